"""A test of a family's derivatives, for those who write one."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.families.base import Family
from nestgam_cli.families.given import Given


def example(family: Family, rows: int = 40, seed: int = 0) -> tuple[Array, list[Array], Array | None]:
    """Responses, the predictors that they were drawn from, and trials: made from the family's own start."""
    rng = np.random.default_rng(seed)
    trials = rng.integers(4, 12, rows).astype(float) if family.has_trials else None
    candidates = (
        rng.gamma(9, 0.5, rows),
        rng.integers(0, 5, rows),
        rng.beta(4, 6, rows),
        rng.integers(0, 2, rows),
    )
    for candidate in candidates:
        y, weights = candidate.astype(float), np.ones(rows)
        if not family.unsupported(y, trials).any():
            break
    else:
        raise ValueError(f"No example lies in the support of the {family.name} family: pass `y` and `eta`.")
    start, units = family.start(y, weights, trials), family.units(y, weights, trials)
    eta = [centre + unit * rng.uniform(-0.3, 0.3, rows) for centre, unit in zip(start, units)]
    return family.at(eta, trials).sample(rng), eta, trials


def check_family(
    family: Family, y: Array | None = None, eta: Sequence[Array] | None = None, trials: Given | Array | None = None
) -> None:
    """Raise AssertionError unless each order of derivatives matches differences of the order below.

    `y` are responses, `eta` has an array for each predictor, and `trials` is for a family that takes them.
    To check a censored likelihood, give `Given(lower=..., upper=...)` as `trials`.
    Unless `y` and `eta` are both given, all three are simulated.

    >>> from nestgam_cli.families import make_family
    >>> check_family(make_family("gamma"))
    """
    if y is None or eta is None:
        y, eta, trials = example(family)

    def entries(order: int, moved: int = 0, by: float = 0.0) -> dict[tuple[int, ...], Array | float]:
        with np.errstate(all="ignore"):
            jet = family.derivatives(y, [x + by * (j == moved) for j, x in enumerate(eta)], order, trials)
        return {(): jet.value, **jet.terms}

    def require(holds: Array, order: int, fault: str) -> None:
        if not np.all(holds):
            raise AssertionError(f"{family.name}, order {order}: {fault} (row {np.argmin(holds)}).")

    require(np.isfinite(entries(0)[()]), 0, "the log-density is not finite")
    step = 2e-5
    for order in (1, 2, 3):
        exact = entries(order)
        for key, lower in entries(order - 1).items():
            require(np.isclose(exact.get(key, 0.0), lower, 1e-9, 1e-11), order, f"entry {key} has changed")
        for last in range(len(eta)):
            around = [entries(order - 1, last, k * step) for k in (-2, -1, 1, 2)]
            for key in combinations_with_replacement(range(last + 1), order - 1):
                far_left, left, right, far_right = (near.get(key, 0.0) for near in around)
                estimate = (8 * (right - left) - (far_right - far_left)) / (12 * step)
                names = ", ".join(family.parameters[j] for j in (*key, last))
                fault = f"the derivative in {names} disagrees with finite differences"
                require(np.isclose(exact.get((*key, last), 0.0), estimate, 1e-6, 1e-6), order, fault)
