"""The likelihood of a stack's weights: log Σₖ wₖ pₖ(y), where each row's log pₖ(y) is given.

The weights are a multinomial's probabilities, so once they are fitted they are stored and predicted as one. No spec
can name this family.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.given import Given, as_given
from nestgam_cli.families.multinomial import Multinomial
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Jet

# Each run is credited with this much of a row, spread over all the rows. For constant weights it is a Dirichlet prior.
# A run that adds nothing then has a small weight with a finite log-odds, and equal runs have equal weights.
PRIOR_ROWS = 0.1
_FLOOR = 60.0  # below a row's best log-density, where another run's counts for nothing at any weight that can occur
_EM_STEPS = 200


class Stacking(Multinomial):
    """`levels` name the runs. The response is not read: `Given.log_densities` has all that is known of it."""

    @dataclass(frozen=True)
    class Options:
        start: Sequence[float] = ()  # the runs' weights
        prior_share: float = 0.0  # `PRIOR_ROWS` for each unit of the rows' weight

    def derivatives(self, y: Array, eta: Sequence[Array], order: int, given: Given | Array | None = None) -> Jet:
        """With J(η) = log w₀ = −log Σₖ exp ηₖ, the log-density is d₀ + J(η) − J(η + d − d₀)."""
        densities, share = as_given(given).log_densities, self.options.prior_share
        assert densities is not None
        first, *others = floored(densities).T

        def log_first_weight(at: Sequence[Array]) -> jets.Value:
            return self.log_density(np.zeros(1), self.bind(jets.variables(at, order) if order else at))

        shifted = [each + own - first for each, own in zip(eta, others)]
        value = log_first_weight(eta) * (1 + share * len(self.levels)) - log_first_weight(shifted) + first
        for each in jets.variables(eta, order) if order else eta:
            value = value + each * share
        return value if order else Jet(value, {}, 0)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        logs = np.log(self.options.start)
        return logs[1:] - logs[0]

    def boundaries(self, p: FamilyParameters) -> list[str]:
        return []  # a weight near zero is an ordinary result


def floored(log_densities: Array) -> Array:
    """Finite, as long as each row has one run that allows its response."""
    return np.maximum(log_densities, log_densities.max(axis=1, keepdims=True) - _FLOOR)


def constant_weights(log_densities: Array, row_weights: Array) -> Array:
    """Nearly the best that do not vary, by EM. `log_densities` are (rows, runs)."""
    densities = special.softmax(log_densities, axis=1)
    weights = np.full(densities.shape[1], 1 / densities.shape[1])
    for _ in range(_EM_STEPS):
        credited = weights * ((row_weights / (densities @ weights)) @ densities) + PRIOR_ROWS
        weights = credited / credited.sum()
    return weights
