"""What a family is: parameters with links, a log-density written with jets, and a few formulas."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar

import numpy as np

from nestgam_cli import jets
from nestgam_cli.arrays import Array, weighted_mean, weighted_spread
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.families import numerics
from nestgam_cli.families.given import Given, as_given
from nestgam_cli.families.limits import wholly_censored
from nestgam_cli.families.links import IDENTITY, Link, LinkChoices
from nestgam_cli.families.log_tails import censored_derivatives
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Jet, Value
from nestgam_cli.support.registry import Registry

FAMILIES: Registry[type["Family"]] = Registry("family", "nestgam_cli.families", "nestgam.families")


class Family(ABC):
    """Give `name`, `link_choices`, `log_density`, `cdf`, `start` and, unless discrete, `quantile`.

    Everything else has a general form, to be replaced where a closed one is known. Formulas take
    `FamilyParameters`, work row by row, and run with NumPy's warnings off. `make_family` describes the arguments.

    >>> from nestgam_cli.families.links import LOG
    >>> class Exponential(Family):
    ...     name, link_choices = "exponential", {"mu": (LOG,)}
    ...     def log_density(self, y, p): return -y / p.mu - p.log("mu")
    ...     def cdf(self, y, p): return -np.expm1(-np.maximum(y, 0) / p.mu)
    ...     def quantile(self, level, p): return -p.mu * np.log1p(-level)
    ...     def start(self, y, weights, trials=None): return self.to_eta(weighted_mean(y, weights))
    >>> Exponential().at([np.log([2.0, 5.0])]).mean().round(6)
    array([2., 5.])
    """

    name: ClassVar[str]
    link_choices: ClassVar[LinkChoices]
    """Each parameter, in the order of the predictors, with the links that it may take, the default first."""
    support = "a finite number"
    discrete: ClassVar[bool] = False
    """The response is a whole number from 0."""
    categorical: ClassVar[bool] = False
    ordered: ClassVar[bool] = False
    """The categories have an order."""
    has_trials: ClassVar[bool] = False
    least_trials: ClassVar[int] = 0
    """Some training row must have so many, or a parameter is not identified."""
    censored = False
    location_family: ClassVar[bool] = False
    """The density depends on y and the first parameter only through their difference."""
    in_response_units: ClassVar[tuple[str, ...]] = ("mu", "sigma")
    dispersion: ClassVar[tuple[str, ...]] = ("sigma", "phi")
    """The parameters that set the spread about the first one, which the marginal likelihood estimates."""
    orthogonal = False
    """The expected information between those and the other parameters is zero."""

    @dataclass(frozen=True)
    class _NoOptions:
        pass

    Options: ClassVar[Any] = _NoOptions

    def __init__(
        self,
        links: Mapping[str, str] | None = None,
        options: Mapping[str, Any] | None = None,
        levels: Sequence[str] | None = None,
    ) -> None:
        self._arguments = (dict(links or {}), dict(options or {}), levels)
        self.levels = tuple(levels or ())
        self.options = self._read_options(options or {})
        self.parameters = tuple(self.offered_links())
        for name in links or {}:
            if name not in self.parameters:
                raise InputError(
                    f"The {self.name} family has no parameter '{name}'.{suggestion(name, self.parameters)} "
                    f"Its parameters: {', '.join(self.parameters)}."
                )
        self.links = tuple(self._choose_link(name, (links or {}).get(name)) for name in self.parameters)
        self.location = self.location_family and self.links[0] is IDENTITY

    def __reduce__(self) -> tuple[Any, ...]:
        # Links hold lambdas, so a family travels to another process as its arguments.
        return type(self), self._arguments, {"censored": self.censored, "orthogonal": self.orthogonal}

    def censor(self) -> "Family":
        """Declare that rows come with bounds. A censored row ties the mean to the spread."""
        if self.discrete:
            raise InputError(f"Only a continuous response can be censored, and the {self.name} family's is not.")
        self.censored, self.orthogonal = True, False
        return self

    def _choose_link(self, parameter: str, name: str | None) -> Link:
        choices = {link.name: link for link in self.offered_links()[parameter]}
        if name is not None and name not in choices:
            raise InputError(
                f"'{name}' is not a link for {parameter} in the {self.name} family."
                f"{suggestion(name, choices)} Its links: {', '.join(choices)}."
            )
        return choices[name or next(iter(choices))]

    def _read_options(self, options: Mapping[str, Any]) -> Any:
        known = [field.name for field in fields(self.Options)]
        for name in options:
            if name not in known:
                raise InputError(f"The {self.name} family has no option '{name}'.{suggestion(name, known)}")
        try:
            return self.Options(**options)
        except (TypeError, ValueError) as error:
            raise InputError(f"The options of the {self.name} family are not valid: {error}") from error

    # What every family defines.

    @abstractmethod
    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        """With its constants. Use `nestgam_cli.jets` on whatever depends on `p`."""

    @abstractmethod
    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        """P(Y ≤ y), for any real y."""

    @abstractmethod
    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        """Each predictor's η in a cheap intercept-only fit that gives every row a finite log-density."""

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        """The least y with P(Y ≤ y) ≥ level."""
        if not self.discrete:
            raise NotImplementedError(f"The {self.name} family must define `quantile`.")
        return numerics.count_quantile(self.cdf, level, p)

    # What a family may refine.

    def offered_links(self) -> LinkChoices:
        """`link_choices`, unless the parameters depend on `options` or `levels`."""
        return self.link_choices

    def unsupported(self, y: Array, trials: Array | None = None) -> Array:
        """A mask of the rows that are not `support`."""
        outside = ~np.isfinite(y)
        return outside | (y < 0) | (y != np.floor(y)) if self.discrete else outside

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        """P(Y > y). A direct formula keeps residuals accurate in the upper tail."""
        return 1 - self.cdf(y, p)

    def log_tail(self, y: Array, p: FamilyParameters, upper: bool) -> Value | None:
        """log P(Y > y) if `upper`, or else log P(Y ≤ y), written with jets; None to have the density integrated.

        A family whose support moves with its parameters must give it, if it is to be censored.
        """
        return None

    def support_ends(self, p: FamilyParameters) -> tuple[Array, Array]:
        """The least and the greatest response, which may be infinite."""
        low, high = (self.quantile(np.full(p.rows, level), p) for level in (0.0, 1.0))
        return np.where(np.isfinite(low), low, -np.inf), np.where(np.isfinite(high), high, np.inf)

    def mean(self, p: FamilyParameters) -> Array:
        if not self.discrete:
            return numerics.mean_from_quantiles(self.quantile, p)
        low, high = numerics.bulk_of_counts(self.quantile, p, p.rows)
        return low + numerics.sum_over_counts(lambda k, rows: self.survival(k, p.take(rows)), low, high)

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        if not self.discrete:
            return numerics.crps_from_quantiles(self.cdf, self.quantile, y, p)
        low, high = numerics.bulk_of_counts(self.quantile, p, len(y))
        split = np.clip(y, low, high + 1)
        below = numerics.sum_over_counts(lambda k, rows: self.cdf(k, p.take(rows)) ** 2, low, split - 1)
        above = numerics.sum_over_counts(lambda k, rows: self.survival(k, p.take(rows)) ** 2, split, high)
        return below + above + np.abs(y - split)

    def tails(self, y: Array, p: FamilyParameters, uniform: Array) -> tuple[Array, Array]:
        """The probabilities below and above y; `uniform` is the share of y's own that counts as below."""
        below, above = self.cdf(y, p), self.survival(y, p)
        if self.discrete:
            below = uniform * below + (1 - uniform) * self.cdf(y - 1, p)
            above = uniform * above + (1 - uniform) * self.survival(y - 1, p)
        return below, above

    def normal_score(self, y: Array, p: FamilyParameters, uniform: Array) -> Array:
        """The quantile residual."""
        return numerics.normal_score(*self.tails(y, p, uniform))

    def draw(self, rng: np.random.Generator, p: FamilyParameters) -> Array:
        return self.quantile(rng.random(p.rows), p)

    def outputs(self, p: FamilyParameters) -> dict[str, Value]:
        """The columns of a prediction."""
        return {name: p[name] for name in self.parameters}

    def boundaries(self, p: FamilyParameters) -> list[str]:
        """The warnings for `limits`."""
        return []

    def units(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        """The natural size of a change in each η."""
        _, spread = mean_and_spread(y if trials is None else y / np.maximum(trials, 1), weights)
        units = np.ones(len(self.links))
        for j, eta in enumerate(self.start(y, weights, trials)):
            if self.parameters[j] in self.in_response_units and not self.links[j].unit_free:
                units[j] = spread / abs(self.links[j].slope(eta))
        return units

    # What the engine calls.

    def derivatives(self, y: Array, eta: Sequence[Array], order: int, given: Given | Array | None = None) -> Jet:
        """Each row's log-density with its derivatives in η; −inf or nan where the parameters rule it out."""
        given = as_given(given)
        if given.bounds:
            return censored_derivatives(self, y, eta, order, *given.bounds)
        trials = given.trials
        if order == 0:
            return Jet(self.log_density(y, self.bind(eta, trials)), {}, 0)
        return self.log_density(y, self.bind(jets.variables(eta, order), trials))

    def at(self, eta: Sequence[Array], trials: Array | None = None) -> "Distribution":
        """Each row's distribution, given an array in `eta` for each parameter."""
        return Distribution(self, eta, trials)

    def limits(self, eta: Sequence[Array], errors: Callable[[], Array] | None = None) -> list[str]:
        """Warnings, each with its remedy, about fitted parameters that have run to a boundary.

        `errors` gives η's standard errors as (predictors, rows), and is called only if a fit is near one.
        """
        p = self.bind([np.atleast_1d(x) for x in eta])
        if errors:
            p.errors = cache(lambda: dict(zip(self.parameters, errors())))
        with np.errstate(all="ignore"):
            return self.boundaries(p) + (wholly_censored(self.quantile, p) if self.censored else [])

    def bind(self, eta: Sequence[Value], trials: Array | None = None) -> FamilyParameters:
        return FamilyParameters(dict(zip(self.parameters, self.links)), eta, trials)

    def to_eta(self, *parameters: float) -> Array:
        """The predictors at these values of the parameters."""
        return np.array([link.forward(x) for link, x in zip(self.links, parameters, strict=True)], dtype=float)

    def start_location(self, centre: float, spread: float) -> tuple[float, float]:
        """`centre`, moved if need be to where the first link is defined, and the spread about it."""
        link = self.links[0].name
        if link == "identity" or (link == "inverse" and centre < -spread / 100):
            return centre, spread
        moved = max(centre, spread / 100)
        return moved, float(np.hypot(spread, moved - centre))


class Distribution:
    """A family at given predictors: one predictive distribution for each row.

    Every result has an entry for each row, nan where a predictor or y is nan. Nothing here warns.
    """

    def __init__(self, family: Family, eta: Sequence[Array], trials: Array | None = None) -> None:
        self.family = family
        self._p = family.bind([np.atleast_1d(np.asarray(x, dtype=float)) for x in eta], trials)

    def parameters(self) -> dict[str, Array]:
        """The output columns, by name."""
        with np.errstate(all="ignore"):
            return {name: self._by_row(value) for name, value in self.family.outputs(self._p).items()}

    def parameter_gradients(self) -> dict[str, Array]:
        """d output / dη, as (predictors, rows), for each of `parameters()`."""
        eta = jets.variables(list(self._p.eta.values()), 1)
        with np.errstate(all="ignore"):
            outputs = self.family.outputs(self.family.bind(eta, self._p.trials))
        return {
            name: np.array([self._by_row(jet.terms.get((j,), 0.0)) for j in range(len(eta))])
            for name, jet in outputs.items()
        }

    def log_density(self, y: Array) -> Array:
        """−inf outside the support."""

        def supported(y: Array, p: FamilyParameters) -> Array:
            return np.where(self.family.unsupported(y, p.trials), -np.inf, self.family.log_density(y, p))

        return self._apply(supported, y)

    def cdf(self, y: Array) -> Array:
        return self._apply(self.family.cdf, y)

    def quantile(self, p: float) -> Array:
        if not 0 < p < 1:
            raise InputError(f"A quantile's level must lie between 0 and 1, such as 0.05; {p:g} does not.")
        return self._apply(self.family.quantile, p)

    def mean(self) -> Array:
        """inf where the upper tail is too heavy for a mean to exist."""
        return self._apply(lambda _, p: self.family.mean(p), 0.0)

    def crps(self, y: Array) -> Array:
        """∫ (F(x) − 1[x ≥ y])² dx."""
        return self._apply(self.family.crps, y)

    def pit(self, y: Array, rng: np.random.Generator) -> Array:
        """F(y), drawn uniformly across the jump where y has a probability of its own."""
        return self.tail(y, self._uniform(y, rng))

    def residuals(self, y: Array, rng: np.random.Generator) -> Array:
        """The normal quantile of `pit`, always finite."""
        return self.normal_score(y, self._uniform(y, rng))

    def tail(self, y: Array, uniform: Array) -> Array:
        """`pit`, given each row's share of its jump."""
        return self._apply(lambda y, p, share: self.family.tails(y, p, share)[0], y, uniform)

    def normal_score(self, y: Array, uniform: Array) -> Array:
        """`residuals`, given each row's share of its jump."""
        return self._apply(self.family.normal_score, y, uniform)

    def sample(self, rng: np.random.Generator) -> Array:
        return self._apply(lambda _, p: self.family.draw(rng, p), 0.0)

    def level_probabilities(self) -> Array:
        """Of a categorical family, as (levels, rows)."""
        return np.exp([self.log_density(np.array([float(k)])) for k in range(len(self.family.levels))])

    def _uniform(self, y: Array, rng: np.random.Generator) -> Array:
        """A draw for each complete row."""
        return self._apply(lambda y, _: rng.random(len(y)), y)

    def _by_row(self, value: Array | float) -> Array:
        return np.array(np.broadcast_to(value, self._p.rows), dtype=float)

    def _apply(self, formula: Callable[..., Array], argument: Array | float, *more: Array) -> Array:
        """The formula sees only complete rows, and an argument with an entry for each."""
        p = self._p
        argument, _ = np.broadcast_arrays(np.asarray(argument, dtype=float), np.empty(p.rows))
        complete = ~np.isnan(argument)
        for column in (p.trials, *p.eta.values()):
            complete &= ~np.isnan(column)
        result = np.full(argument.shape, np.nan)
        if complete.any():
            rows = slice(None) if complete.all() else complete
            with np.errstate(all="ignore"):
                result[rows] = formula(argument[rows], p.take(rows), *(each[rows] for each in more))
        return result


def mean_and_spread(y: Array, weights: Array) -> tuple[float, float]:
    """The mean and standard deviation of `y` under `weights`. A constant gets a positive spread all the same.

    >>> mean_and_spread(np.array([1.0, 5.0]), np.ones(2))
    (3.0, 2.0)
    """
    mean = float(weighted_mean(y, weights))
    constant = np.ptp(y[weights > 0]) == 0
    return mean, (abs(mean) or 1.0) if constant else float(weighted_spread(y, weights))


def mean_count(y: Array, weights: Array) -> float:
    """The weighted mean, or that of half an event if there is none."""
    return float(weighted_mean(y, weights) or 0.5 / weights.sum())


def proportion(successes: float, total: float) -> float:
    """The share of successes, kept off 0 and 1."""
    if 0 < successes < total:
        return successes / total
    return (successes + 0.5) / (total + 1)
