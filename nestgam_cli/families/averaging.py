"""A family's formulas, averaged over Gaussian predictors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.families import cubature
from nestgam_cli.families.base import Family
from nestgam_cli.families.gaussian import Gaussian
from nestgam_cli.families.numerics import Formula
from nestgam_cli.families.parameters import FamilyParameters

REFINED = 0  # in place of the first predictor's order: the rule that follows each y
_LINK_SENSITIVITY = 0.6  # a logistic curve rises as Φ(0.6 η) does
_MOST_NODES = 160  # over the predictors after the first, all together
_MOST_ORDER = 48
_SHARP, _SHARP_IN_TAILS = 0.9, 0.3  # sensitivities from which the refined rule is the better one
_WIDE_LINK = 0.7  # with a larger sd, a count's step is much sharper in the upper tail than at the centre
_TAIL_NODES = 2  # at least so many more for densities and tails, which must be accurate where they are small
_TABLE_SIZE = 2**15


def is_normal(family: Family) -> bool:
    """Whether uncertainty in the first predictor just adds to the variance."""
    return type(family) is Gaussian and family.location


@dataclass(frozen=True)
class _Nodes:
    """Quadrature nodes for the arguments `at`, one argument's after another's."""

    at: Array
    owner: Array  # each node's position in `at`
    p: FamilyParameters
    log_weights: Array

    def mean(self, values: Array) -> Array:
        """For each argument, over the nodes that have a value."""
        weights = np.exp(self.log_weights) * ~np.isnan(values)
        return np.bincount(self.owner, np.where(weights > 0, weights * values, 0)) / np.bincount(self.owner, weights)


class GaussianAverage:
    """η ~ N(eta, covariance) in each row. Methods take arguments with the positions of their rows.

    Given the other predictors, the first is integrated exactly for a Gaussian family. Otherwise it gets
    Gauss–Hermite nodes while its uncertainty is small beside the noise, and beyond that a rule that is refined about
    each y. The others get Gauss–Hermite nodes. Where a link lets a parameter leave its range, the normal is cut there.
    """

    def __init__(self, family: Family, eta: Array, covariance: Array, trials: Array | None) -> None:
        self.family, self.eta, self.trials = family, eta, trials
        self.sd = np.sqrt(np.einsum("jjn->jn", covariance))
        # Upper triangular, so that the first variable moves the first predictor alone.
        self.factor = cubature.lower_factor(covariance[::-1, ::-1])[::-1, ::-1]
        self._unit_free = np.array([[link.unit_free or family.categorical] for link in family.links])
        self._may_leave_range = not family.categorical and any(
            not link.unit_free or (link.name == "log" and len(choices) > 1 and choices[0].name == "logit")
            for link, choices in list(zip(family.links, family.offered_links().values()))[int(family.location) :]
        )

    def bind(self, eta: Array, rows: Array | slice = slice(None)) -> FamilyParameters:
        return self.family.bind(list(eta), None if self.trials is None else self.trials[rows])

    @cached_property
    def _reference(self) -> list[Array]:
        """A low and a high response of each row."""
        return [self.family.quantile(np.full(self.eta.shape[1], level), self.bind(self.eta)) for level in (0.1, 0.9)]

    @cached_property
    def sensitivity(self) -> Array:
        """How far one sd of each predictor moves a response's normal score, as (predictors, rows)."""

        def score(y: Array, eta: Array) -> Array:
            return special.ndtri(np.clip(self.family.cdf(y, self.bind(eta)), 1e-15, 1 - 1e-15))

        moves = np.zeros_like(self.eta)
        for y in self._reference:
            centre = score(y, self.eta)
            for j in np.flatnonzero(self.sd.any(axis=1)):
                shift = self.sd * (np.arange(len(moves)) == j)[:, None]
                for eta in (self.eta - shift, self.eta + shift):
                    moves[j] = np.fmax(moves[j], np.abs(score(y, eta) - centre))
        return moves

    @cached_property
    def _steepness(self) -> Array:
        """The sensitivity to each variable of `factor`, once the first has been integrated out."""
        own = np.maximum(self.sensitivity, _LINK_SENSITIVITY * self.sd * self._unit_free)
        moves = np.abs(self.factor) * (own / np.where(self.sd > 0, self.sd, 1))[:, None]
        moves[0, 1:] /= np.hypot(1, moves[0, 0])
        return np.sqrt(np.sum(moves**2, axis=0))

    def _orders(self, steepness: Array, far: bool = False) -> Array:
        most = min(_MOST_ORDER, max(2, int(_MOST_NODES ** (1 / max(len(steepness) - 1, 1)))))
        orders = cubature.hermite_order(steepness, _MOST_ORDER)
        orders += (orders > 1) * np.maximum(orders // 2, _TAIL_NODES) * far
        orders[1:] = np.minimum(orders[1:], most)
        return orders

    def _orders_given_y(self, far: bool) -> Array:
        orders, sharp = self._orders(self._steepness, far), _SHARP_IN_TAILS if far else _SHARP
        is_sharp = (self._steepness[0] > sharp) | (self._unit_free[0] & (self.factor[0, 0] > _WIDE_LINK))
        orders[0] = 1 if is_normal(self.family) else np.where(is_sharp, REFINED, orders[0])
        return orders

    @cached_property
    def _bulk_orders(self) -> Array:
        return self._orders_given_y(far=False)

    @cached_property
    def _tail_orders(self) -> Array:
        return self._orders_given_y(far=True)

    def mean(self) -> Array:
        """The mean has no step, so only the links' curvature asks for nodes."""
        moves = np.abs(self.factor) * _LINK_SENSITIVITY
        moves = np.where(self._unit_free[:, :, None], moves, (moves > 0) * _SHARP_IN_TAILS)
        orders = self._orders(np.sqrt(np.sum(moves**2, axis=0)))
        orders[0] += _TAIL_NODES * (orders[0] > 1)  # under a log link the mean comes from the upper tail
        if self.family.location:
            orders[0] = 1
        rows = np.arange(self.eta.shape[1])
        return self._average(lambda _, p: self.family.mean(p), np.zeros(len(rows)), rows, orders, far=False)

    def cdf(self, y: Array, rows: Array) -> Array:
        """Accurate absolutely, which is all that quantiles and CRPS need."""
        return self._average(self.family.cdf, y, rows, self._bulk_orders, far=False)

    def tails(self, y: Array, uniform: Array) -> tuple[Array, Array]:
        """As `Family.tails` for every row, accurate however improbable."""
        result = np.empty((2, len(y)))
        for nodes in self._nodes(y, np.arange(len(y)), self._tail_orders, far=True):
            own = nodes.at[nodes.owner]
            result[:, nodes.at] = [nodes.mean(each) for each in self.family.tails(y[own], nodes.p, uniform[own])]
        return result[0], result[1]

    def log_density(self, y: Array, rows: Array) -> Array:
        result = np.empty(len(y))
        for nodes in self._nodes(y, rows, self._tail_orders, far=True):
            terms = nodes.log_weights + self.family.log_density(y[nodes.at][nodes.owner], nodes.p)
            terms[np.isnan(terms)] = -np.inf
            top = np.maximum.reduceat(terms, np.searchsorted(nodes.owner, np.arange(len(nodes.at))))
            top[np.isinf(top)] = 0
            total = np.bincount(nodes.owner, np.exp(terms - top[nodes.owner]))
            result[nodes.at] = top + np.log(total / np.bincount(nodes.owner, np.exp(nodes.log_weights)))
        return result

    def level_probabilities(self) -> Array:
        """Of a categorical family, as (levels, rows)."""
        steepness = _LINK_SENSITIVITY * np.sqrt(np.sum(self.factor**2, axis=0))
        levels = np.arange(float(len(self.family.levels)))
        result = np.empty((len(levels), self.eta.shape[1]))
        for orders, rows in _alike(cubature.hermite_order(steepness, _MOST_ORDER)):
            z, log_weights = cubature.product_or_scattered(orders)
            for at in _blocks(rows, len(log_weights)):
                p = self.family.bind(list(self._moved(at, z)))
                for k, level in enumerate(levels):
                    logs = self.family.log_density(np.array([level]), p).reshape(len(at), -1)
                    result[k, at] = np.exp(logs + log_weights).sum(axis=1)
        return result

    def _average(self, formula: Formula, y: Array, rows: Array, orders: Array, far: bool) -> Array:
        result = np.empty(len(y))
        for nodes in self._nodes(y, rows, orders, far):
            result[nodes.at] = nodes.mean(formula(y[nodes.at][nodes.owner], nodes.p))
        return result

    def _moved(self, rows: Array, z: Array) -> Array:
        """η at each node of each row, as (predictors, rows × nodes)."""
        eta = self.eta[:, rows, None] + sum(self.factor[:, j, rows, None] * z[j] for j in range(len(z)))
        return eta.reshape(len(eta), -1)

    def _nodes(self, y: Array, rows: Array, orders: Array, far: bool) -> Iterator[_Nodes]:
        for (first, *others), alike in _alike(orders[:, rows]):
            z, each_weight = cubature.hermite_product((max(first, 1), *others))
            for at in _blocks(alike, len(each_weight) * (16 if first == REFINED else 1)):
                owner = np.repeat(np.arange(len(at)), len(each_weight))
                eta, log_weights = self._moved(rows[at], z), np.tile(each_weight, len(at))
                if first == REFINED:
                    parent, eta, more = self._refined(y[at][owner], eta, rows[at][owner], far)
                    owner, log_weights = owner[parent], log_weights[parent] + more
                of = rows[at][owner]
                if self._may_leave_range:
                    outside = np.isnan(self.family.log_density(self._reference[1][of], self.bind(eta, of)))
                    log_weights[outside] = -np.inf
                if is_normal(self.family):
                    link = self.family.links[1]
                    eta[1] = link.forward(np.hypot(link.inverse(eta[1]), self.factor[0, 0, of]))
                yield _Nodes(at, owner, self.bind(eta, of), log_weights)

    def _refined(self, y: Array, eta: Array, rows: Array, far: bool) -> tuple[Array, Array, Array]:
        """Splits each node along the first predictor: the new nodes' parents, η and log weights."""
        sd, slope = self.factor[0, 0, rows], self.family.links[0].slope(eta[0])

        def moved(z: Array, at: Array) -> Array:
            result = eta[:, at]
            result[0] += sd[at] * z
            return result

        def step(z: Array, at: Array) -> Array:
            p = self.bind(moved(z, at), rows[at])
            below = self.family.cdf(y[at], p)
            if far and self.family.discrete:  # the largest count has its step below it
                below = (below + self.family.cdf(y[at] - 1, p)) / 2
            return np.where(np.isnan(below), z * slope[at] < 0, below)

        parent, z, log_weights = cubature.refined(step, len(y), far)
        return parent, moved(z, parent), log_weights


def _alike(orders: Array) -> Iterator[tuple[tuple[int, ...], Array]]:
    """Each distinct column of `orders`, with its positions."""
    if orders.shape[1]:
        ranked = np.lexsort(orders)
        changes = np.flatnonzero(np.diff(orders[:, ranked]).any(axis=0)) + 1
        for positions in np.split(ranked, changes):
            yield tuple(orders[:, positions[0]].tolist()), positions


def _blocks(positions: Array, nodes: int) -> Iterator[Array]:
    size = max(1, _TABLE_SIZE // nodes)
    return (positions[start : start + size] for start in range(0, len(positions), size))
