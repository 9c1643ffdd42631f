"""What the checks of residuals share: the training rows' residuals, their leverage, and the groups that they fall in.

A fit takes up part of the noise, so residuals have covariance I − H up to a factor, with H the hat matrix. Terms with
a coefficient for each level make H uneven and tie a level's rows together. Their part of H is found level by level,
with no matrix over the levels, and the other terms' degrees of freedom are spread over the rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.coefficients import consecutive
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.point import Block
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.terms import Term
from nestgam_cli.terms.levels import By, Levels
from nestgam_cli.transforms import Transformation

# Each check's level. Several run on every fit, and together they should trouble few right models.
LEVEL = 0.002
# Past this leverage a residual is mostly the error of the approximation to H.
MOST_LEVERAGE = 0.9


def levels_of(term: Term) -> Levels | None:
    """The factor whose levels have a coefficient each."""
    return getattr(term, "factor", None)


def by_of(term: Term) -> By | None:
    return term.curve.by if term.curve else getattr(term, "by", None)


def is_random(term: Term) -> bool:
    return levels_of(term) is not None and bool(term.coefficients.penalties)


def is_curved(term: Term) -> bool:
    return term.curve.spline.size > 1 if term.curve else bool(term.covariates() and term.coefficients.penalties)


def inputs_of(transformation: Transformation) -> Iterator[Transformation]:
    """It, and all that feeds it."""
    yield transformation
    for part in transformation.parts().values():
        yield from inputs_of(part)


def factors_of(model: Model) -> list[Levels]:
    """Every factor that a term reads, once."""
    found = [levels_of(each.term) or ((by := by_of(each.term)) and by.factor) for each in model.terms()]
    return list({factor.label: factor for factor in found if factor}.values())


def lies_within(fine: Array, coarse: Array) -> bool:
    """Whether rows that share a code in `fine` share one in `coarse`."""
    owner = np.zeros(fine.max() + 1, dtype=coarse.dtype)
    owner[fine] = coarse
    return bool((owner[fine] == coarse).all())


@dataclass(frozen=True)
class LevelHat:
    """One term's part of H: `loading[i] · loading[j]` for rows of one level, and otherwise zero."""

    codes: Array
    loading: Array

    def times(self, x: Array) -> Array:
        return self.loading * np.bincount(self.codes, self.loading * x)[self.codes]


@dataclass(frozen=True)
class Residuals:
    """Of the training rows, with H for the first predictor."""

    rows: TableRows
    values: Array  # quantile residuals
    leverage: Array
    hats: list[LevelHat]
    fitted: Array  # the first predictor, unit-free, less the random effects, which hold a part of each row's noise

    def covariance(self, first: Array, second: Array) -> float:
        """Σ (I − H)ᵢⱼ over pairs of different rows, as far as terms of levels make it."""
        return -sum(
            float((hat.loading[first] * hat.loading[second]) @ (hat.codes[first] == hat.codes[second]))
            for hat in self.hats
        )


def residuals_of(model: Model, laml: Laml, posterior: Posterior, rows: TableRows, values: Array) -> Residuals:
    root, fitted = np.empty((2, len(rows)))

    def fill(block: Block) -> list[Array]:
        root[block.rows], fitted[block.rows] = np.sqrt(np.maximum(-block.derivative(0, 0), 0)), block.eta[0]
        return []

    laml.point.over_blocks(fill, differentiated=False)
    placed, leverage = model.layout[0], np.zeros(len(rows))
    hats: list[LevelHat] = []
    grouped = [(each, factor) for each in placed.terms if (factor := levels_of(each.term))]
    # The finest first, so that each later term needs only what these leave of its column within a level.
    for each, factor in sorted(grouped, key=lambda pair: -len(pair[1])):
        codes, slope = factor.codes(rows), getattr(each.term, "slope", None)
        multiplier = slope.multipliers(rows)(slice(0, len(rows)))[0] if slope else 1.0
        column = root * multiplier
        left = column - sum(hat.times(column) for hat in hats if lies_within(hat.codes, codes))
        precision = np.bincount(codes, column * left) + _lambda(model, laml, each)
        is_absorbed = precision <= 1e-9 * np.bincount(codes, column**2)
        hats.append(LevelHat(codes, left / np.sqrt(np.where(is_absorbed, np.inf, precision))[codes]))
        leverage += hats[-1].loading ** 2
        if is_random(each.term):
            fitted -= laml.point.coefficients[each.linear][codes] * multiplier
    for each in placed.terms:
        if (by := by_of(each.term)) and by.factor:
            codes = by.factor.codes(rows)
            edf = posterior.edf[np.r_[each.linear, each.outer]].reshape(len(by.factor), -1).sum(axis=1)
            leverage += (edf / np.bincount(codes))[codes]
    free = np.maximum(1 - leverage, 0)
    leverage += (posterior.edf[placed.columns].sum() - leverage.sum()) * free / max(free.sum(), 1)
    # Rounded, or the error of subtracting the random effects would rank rows whose fitted values are equal.
    return Residuals(rows, values, np.clip(leverage, 0, 1), hats, fitted.round(9))


def _lambda(model: Model, laml: Laml, placed: PlacedTerm) -> float:
    """The precision of a random term's coefficients; zero for a factor."""
    blocks = laml.point.problem.coefficients.penalties
    for block, own in zip(blocks, consecutive([block.count for block in blocks])):
        if block.columns.start == placed.linear.start:
            return float(np.exp(model.log_lambdas[own.start]))
    return 0.0
