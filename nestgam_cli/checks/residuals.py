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
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.point import Block
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.model.model import Model
from nestgam_cli.terms import Term
from nestgam_cli.terms.levels import Levels, lies_within
from nestgam_cli.transforms import Transformation

# Each check's level. Several run on every fit, and together they should trouble few right models.
LEVEL = 0.002
# Past this leverage a residual is mostly the error of the approximation to H.
MOST_LEVERAGE = 0.9


def is_curved(term: Term) -> bool:
    return term.curve.spline.size > 1 if term.curve else bool(term.covariates() and term.coefficients.penalties)


def inputs_of(transformation: Transformation) -> Iterator[Transformation]:
    """It, and all that feeds it."""
    yield transformation
    for part in transformation.parts().values():
        yield from inputs_of(part)


def factors_of(model: Model) -> list[Levels]:
    """Every factor that a term reads, once."""
    found = [each.term.grouping() for each in model.terms()]
    return list({factor.label: factor for factor in found if factor}.values())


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
    fitted: Array  # the first predictor, unit-free, less random effects and a latent series, which hold the row's noise

    def covariance(self, first: Array, second: Array) -> float:
        """Σ (I − H)ᵢⱼ over pairs of different rows, as far as terms of levels make it."""
        return -sum(
            float((hat.loading[first] * hat.loading[second]) @ (hat.codes[first] == hat.codes[second]))
            for hat in self.hats
        )


def residuals_of(model: Model, laml: Laml, posterior: Posterior, rows: TableRows, values: Array) -> Residuals:
    root, fitted = np.empty((2, len(rows)))
    of_errors = laml.coefficients * (np.arange(len(laml.coefficients)) >= model.size)

    def fill(block: Block) -> list[Array]:
        root[block.rows], fitted[block.rows] = np.sqrt(np.maximum(-block.derivative(0, 0), 0)), block.eta[0]
        if model.errors and model.errors.is_latent:
            fitted[block.rows] -= block.jacobian(0).along(of_errors)
        return []

    laml.point.over_blocks(fill, differentiated=False)
    placed, leverage = model.layout[0], np.zeros(len(rows))
    hats: list[LevelHat] = []
    penalties = laml.prior.gaussian_precision.diagonal() - laml.prior.coefficients.precision
    grouped = [(each, factor) for each in placed.terms if (factor := each.term.levels())]
    # The finest first, so that each later term needs only what these leave of its column within a level.
    for each, factor in sorted(grouped, key=lambda pair: -len(pair[1])):
        codes, columns = factor.codes(rows), root * each.term.copy_columns(rows)(slice(0, len(rows)))
        for column, penalty in zip(columns, np.r_[penalties[each.linear], 0]):
            left = column - sum(hat.times(column) for hat in hats if lies_within(hat.codes, codes))
            precision = np.bincount(codes, column * left) + penalty
            is_absorbed = precision <= 1e-9 * np.bincount(codes, column**2)
            hats.append(LevelHat(codes, left / np.sqrt(np.where(is_absorbed, np.inf, precision))[codes]))
            leverage += hats[-1].loading ** 2
    for each in placed.terms:
        if each.term.is_random:
            fitted -= each.term.values(rows, laml.coefficients[each.linear])
        if (by := each.term.multiplier()) and by.factor:
            codes = by.factor.codes(rows)
            edf = posterior.edf[np.r_[each.linear, each.outer]].reshape(len(by.factor), -1).sum(axis=1)
            leverage += (edf / np.bincount(codes))[codes]
    free = np.maximum(1 - leverage, 0)
    leverage += (posterior.edf[placed.columns].sum() - leverage.sum()) * free / max(free.sum(), 1)
    # Rounded, or the error of subtracting the random effects would rank rows whose fitted values are equal.
    return Residuals(rows, values, np.clip(leverage, 0, 1), hats, fitted.round(9))
