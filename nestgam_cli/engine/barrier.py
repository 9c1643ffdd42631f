"""Linear inequalities Cζ ≥ 0, held by a faint logarithmic barrier, Σ μ log(Cζ), in the log prior.

The barrier is infinite outside, so every point that Newton's method accepts obeys them. It is too faint to move an
estimate that does not press on it, and rounds off the corner where one begins to, so the mode is smooth in λ.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nestgam_cli.algebra import Penalties, Symmetric
from nestgam_cli.arrays import Array, consecutive
from nestgam_cli.engine.coefficients import Constraint

# Σ μ over one curve, which keeps it within about a tenth of a standard error of the exact constrained one. LAML leaves
# out the barrier's normalising constant, whose slope in log λ is at most half this: that of a hundredth of an e.d.f.
STRENGTH = 0.01
_KEPT = 0.01  # the least share of a margin, or of a multiplier, that one step leaves
_CENTRED = 0.05  # the relative error in margin × multiplier = μ at which a step is found
_MOST_ROUNDS = 60
_DIVERGED = 1e40  # a stiffness that only rounds gone astray reach, as they can in a trust region; it would overflow
_EASING = 0.1  # the share of its present size to which each round aims to cut margin × multiplier


class Barrier:
    def __init__(self, constraints: Sequence[Constraint], size: int) -> None:
        self.constraints, self._size = constraints, size
        counts = np.array([len(each.matrix) for each in constraints], dtype=int)
        self._counts, self._firsts, self._rows = counts, np.cumsum(counts) - counts, consecutive(counts.tolist())
        self._weights = np.repeat(STRENGTH / counts, counts)

    def margins(self, zeta: Array) -> Array:
        """Cζ."""
        return np.concatenate([each.matrix @ zeta[each.columns] for each in self.constraints])

    def value(self, zeta: Array) -> float:
        margins = self.margins(zeta)
        return float(self._weights @ np.log(margins)) if (margins > 0).all() else -np.inf

    def gradient(self, zeta: Array) -> Array:
        return self._force(self._weights / self.margins(zeta))

    def add_precision(self, precision: Symmetric, zeta: Array) -> Symmetric:
        return self._stiffened(precision, self._weights / self.margins(zeta) ** 2)

    def shortened(self, zeta: Array, step: Array) -> Array:
        """The step, with the part of each curve that it would take outside cut short."""
        step = step.copy()
        for each in self.constraints:
            margins, change = each.matrix @ zeta[each.columns], each.matrix @ step[each.columns]
            if (margins > 0).all() and (margins + change <= 0).any():
                step[each.columns] *= _room(margins, change).min()
        return step

    def step(
        self, zeta: Array, hessian: Symmetric, gradient: Array, solve: Callable[[Symmetric, Array], Array]
    ) -> tuple[Array, float]:
        """The step to the top of a quadratic plus the barrier, and the mean slope along it of all but the curvature.

        `hessian` and `gradient` leave the barrier out. Its own quadratic model is good only within a margin, so
        Newton's steps would creep along it, each for a pass over the rows. These primal–dual rounds need none.
        """
        present = self.margins(zeta)
        margins, multipliers, aim = present, self._weights / present, self._weights
        steps: list[Array] = []
        for _ in range(_MOST_ROUNDS):
            stiffness = multipliers / margins
            if steps and not stiffness.max() < _DIVERGED:
                break
            force = aim / margins + multipliers - stiffness * present
            step = solve(self._stiffened(hessian * 1, stiffness), gradient + self._force(force))
            steps.append(step)
            change = self.margins(step)
            reached, pressing = present + change, force - stiffness * change
            if (reached > 0).all() and np.abs(reached * pressing / self._weights - 1).max() < _CENTRED:
                if (slope := self._slope(present, gradient, step)) > 0:
                    return step, slope
                break
            margins, multipliers = self._towards(margins, reached), self._towards(multipliers, pressing)
            mean = np.add.reduceat(margins * multipliers, self._firsts) / self._counts
            aim = np.maximum(_EASING * np.repeat(mean, self._counts), self._weights)
        # The first round's step is Newton's own, which is sure to rise for half of the way to the boundary.
        steps = [steps[0] * _room(present, self.margins(steps[0])).min() / 2, steps[-1]]
        slopes = [self._slope(present, gradient, each) for each in steps]
        return steps[np.argmax(slopes)], max(*slopes, 0.0)

    def _slope(self, margins: Array, gradient: Array, step: Array) -> float:
        shares = self.margins(step) / margins
        return float(gradient @ step + self._weights @ np.log1p(shares)) if (shares > -1).all() else -np.inf

    def _towards(self, values: Array, aim: Array) -> Array:
        """As far as they stay positive. Each curve has its own length, lest the levels of a `by` wait on each other."""
        lengths = np.minimum.reduceat(_room(values, aim - values), self._firsts)
        return values + np.repeat(lengths, self._counts) * (aim - values)

    def _force(self, multipliers: Array) -> Array:
        force = np.zeros(self._size)
        for each, rows in zip(self.constraints, self._rows):
            force[each.columns] += multipliers[rows] @ each.matrix
        return force

    def _stiffened(self, precision: Symmetric, stiffness: Array) -> Symmetric:
        roots = [np.sqrt(stiffness[rows, None]) * each.matrix for each, rows in zip(self.constraints, self._rows)]
        penalties = Penalties(self._size, [each.columns for each in self.constraints], roots)
        precision.add_prior(np.zeros(self._size), penalties, np.ones(len(roots)))
        return precision


def _room(values: Array, change: Array) -> Array:
    """The share of its change that each value can take."""
    most = (1 - _KEPT) * values
    return most / np.maximum(-change, most)
