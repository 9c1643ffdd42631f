"""One of K levels, coded from 0. Each level but the first has a predictor: its log-odds against the first."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.families.base import FAMILIES, Family
from nestgam_cli.families.limits import vanished, warning
from nestgam_cli.families.links import IDENTITY, LinkChoices
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Jet, Value


@FAMILIES.register
class Multinomial(Family):
    name = "multinomial"
    support = "one of the levels in the training rows"
    discrete = True
    categorical = True
    in_response_units = ()
    dispersion = ()

    def offered_links(self) -> LinkChoices:
        if len(self.levels) == 1:
            raise InputError(f"A multinomial needs two levels or more, but the response is always '{self.levels[0]}'.")
        return dict.fromkeys(self.levels[1:], (IDENTITY,))

    def unsupported(self, y: Array, trials: Array | None = None) -> Array:
        return super().unsupported(y) | (y >= len(self.levels))

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        logs = _log_probabilities(p)
        observed = y == np.arange(len(logs))[:, None]
        value = np.where(observed, logs, 0).sum(axis=0)
        eta = list(p.eta.values())
        if not isinstance(eta[0], Jet):
            return value
        # With c[j][k] = δⱼₖ − pₖ, ∂pⱼ/∂ηₖ = pⱼ c[j][k]. By hand, as 1 − pⱼ must come from log pⱼ.
        chance, rest, free = np.exp(logs[1:]), -np.expm1(logs[1:]), range(len(eta))
        c = [[rest[j] if j == k else -chance[k] for k in free] for j in free]
        formulas: list[Callable[..., Array]] = [
            lambda j: np.where(observed[j + 1], rest[j], -chance[j]),
            lambda j, k: -chance[j] * c[j][k],
            lambda j, k, m: chance[j] * (chance[k] * c[k][m] - c[j][k] * c[j][m]),
        ]
        terms = {
            key: formula(*key)
            for order, formula in enumerate(formulas[: eta[0].order], 1)
            for key in combinations_with_replacement(free, order)
        }
        return Jet(value, terms, eta[0].order)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        counts = np.bincount(y.astype(int), weights, len(self.levels))
        logs = np.log(counts if counts.all() else counts + 0.5)
        return logs[1:] - logs[0]

    def outputs(self, p: FamilyParameters) -> dict[str, Value]:
        return {level: jets.exp(self.log_density(np.array([k]), p)) for k, level in enumerate(self.levels)}

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return np.sum(np.exp(_log_probabilities(p)) * (np.arange(len(self.levels))[:, None] <= y), axis=0)

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return np.sum(np.exp(_log_probabilities(p)) * (np.arange(len(self.levels))[:, None] > y), axis=0)

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        """The most probable level, since levels have no order."""
        return _log_probabilities(p).argmax(axis=0)

    def draw(self, rng: np.random.Generator, p: FamilyParameters) -> Array:
        return np.sum(np.exp(_log_probabilities(p))[:-1].cumsum(axis=0) <= rng.random(p.rows), axis=0)

    def mean(self, p: FamilyParameters) -> Array:
        raise InputError("A multinomial response has no mean. Use the probability of each level.")

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        """The Brier score, summed over the levels."""
        logs = _log_probabilities(p)
        observed = y == np.arange(len(logs))[:, None]
        return np.sum(np.where(observed, np.expm1(logs), np.exp(logs)) ** 2, axis=0)

    def boundaries(self, p: FamilyParameters) -> list[str]:
        return [
            message
            for level, logs in zip(self.levels, _log_probabilities(p))
            for message in warning(
                vanished(logs, p, *self.parameters),
                f"The probability of '{level}' is almost 0 in {{rows}}. If it never occurs at some level or "
                "in some range of a covariate (separation), that estimate and its standard error mean "
                "little: merge levels, or drop the term.",
            )
        ]


def _log_probabilities(p: FamilyParameters) -> Array:
    """(levels, rows). The likeliest level stays out of the sum, so its distance from 1 is kept."""
    eta = np.array(np.broadcast_arrays(0.0, *map(jets.value_of, p.eta.values())))
    others = np.arange(len(eta))[:, None] != eta.argmax(axis=0)
    eta -= eta.max(axis=0)
    return eta - np.log1p(np.sum(np.exp(eta) * others, axis=0))
