"""The check for a spread that varies, by regressing the residuals' sizes on each thing that the model reads.

As in Levene's test, sizes are absolute values and are judged against their own variance, so that neither heavy tails
nor the estimator of the scale matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.checks.dispersion import scale_of
from nestgam_cli.checks.residuals import (
    LEVEL,
    MOST_LEVERAGE,
    Residuals,
    factors_of,
    inputs_of,
    is_curved,
)
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.laml import Laml
from nestgam_cli.model.model import Model, PlacedPredictor
from nestgam_cli.transforms import Column

# A spread with a smaller coefficient of variation leaves nearly all 90% intervals between 80% and 97%.
_MATERIAL = 0.15
# Enough to find that much with a χ² of about 200.
_MOST_ROWS = 5000
# With fewer rows for each degree of freedom, sums of sizes are too skewed for the F distribution.
_LEAST_ROWS = 10
# Polynomials of a covariate's ranks: a trend, a bowl, and a wave.
_DEGREES = (1, 2, 4)
_BINS = 12  # enough to see a pattern of two or three waves
# The most levels for which a factor in the scale is advised, and not a random term.
_FEW_LEVELS = 20
# A term that can be written out is advised before a vaguer remedy, if it has this share of the other's evidence.
_NEARLY_AS_GOOD = 0.7


@dataclass(frozen=True)
class _Suspect:
    name: str
    remedy: str
    fits: list[tuple[float, int]]  # the share of the sizes' variance that a regression explains, and its rank
    is_vague: bool = False
    values: Array | None = None  # of a covariate


class _Sizes:
    """The standardised residuals' sizes on a sample of the rows."""

    def __init__(self, residuals: Residuals, chosen: Array) -> None:
        free, weights = 1 - residuals.leverage[chosen], residuals.rows.weights[chosen]
        self.chosen, self.shares = chosen, weights / weights.sum()
        sizes = np.abs(residuals.values[chosen]) / np.sqrt(free)
        self.relative = sizes / (self.shares @ sizes) - 1
        self.variance = float(self.shares @ self.relative**2)
        # Residuals that share a coefficient are alike in size: those of a pair may count as one.
        self.count = float(self.shares @ free / (self.shares @ self.shares))

    def on_columns(self, columns: Array) -> tuple[float, int]:
        """`columns` is (rows, columns)."""
        root = np.sqrt(self.shares)
        centred = (columns - self.shares @ columns) * root[:, None]
        towards = centred.T @ (root * self.relative)
        slopes, _, rank, _ = np.linalg.lstsq(centred.T @ centred, towards, rcond=1e-10)
        return float(slopes @ towards / self.variance), int(rank)

    def on_curves(self, x: Array) -> list[tuple[float, int]]:
        powers = np.vander(_ranks(x), max(_DEGREES) + 1, increasing=True)
        return [self.on_columns(powers[:, 1 : degree + 1]) for degree in _DEGREES]

    def on_levels(self, codes: Array) -> tuple[float, int]:
        """Small levels are pooled."""
        codes = np.unique(np.where(np.bincount(codes)[codes] < _LEAST_ROWS, -1, codes), return_inverse=True)[1]
        totals, shares = np.bincount(codes, self.shares * self.relative), np.bincount(codes, self.shares)
        return float(np.sum(totals**2 / shares) / self.variance), len(totals) - 1

    def evidence(self, explained: float, rank: int) -> float:
        """−log p of the F test, or zero for a variation too small to matter."""
        left = self.count - rank - 1
        if not 0 < rank < left or self.variation(explained, rank) < _MATERIAL:
            return 0.0
        p_value = special.betainc(left / 2, rank / 2, max(1 - explained, 0))
        return float(-np.log(p_value) if p_value > 0 else -left / 2 * np.log(max(1 - explained, 1e-300)))

    def variation(self, explained: float, rank: int) -> float:
        """The spread's coefficient of variation, less what noise would give."""
        return float(np.sqrt(max(explained - rank / self.count, 0) * self.variance))


def check_spread(model: Model, laml: Laml, residuals: Residuals, basis_is_small: bool) -> list[str]:
    """`basis_is_small` says that the user has been told to raise a k."""
    scale = scale_of(model.family)
    usable = np.flatnonzero(residuals.leverage < MOST_LEVERAGE)
    if scale is None or len(usable) < 2 * _LEAST_ROWS:
        return []
    if len(usable) > _MOST_ROWS:  # evenly among the residuals, so that the order of the rows has no say
        ordered = usable[np.argsort(residuals.values[usable])]
        usable = np.sort(ordered[((np.arange(_MOST_ROWS) + 0.5) * len(usable) / _MOST_ROWS).astype(int)])
    sizes = _Sizes(residuals, usable)
    if not sizes.variance > 0:
        return []
    own = model.layout[model.family.parameters.index(scale)]
    suspects = list(_suspects(model, laml, residuals, sizes, own))
    evidence = np.array([max(sizes.evidence(*fit) for fit in each.fits) for each in suspects])
    # Bonferroni's bound counts suspects and not regressions, since those of one suspect are nearly one test.
    if not suspects or evidence.max() < np.log(len(suspects) / LEVEL):
        return []
    found = suspects[np.argmax(evidence * [_NEARLY_AS_GOOD if each.is_vague else 1 for each in suspects])]
    remedy = found.remedy
    if found.values is not None and _has_pattern(residuals.values[usable], found.values):
        # A modelled spread would only hide a mean that is wrong in places.
        if basis_is_small:
            return []
        remedy = (
            f"the residuals' mean varies with it too, so first mend its effect in {model.layout[0].predictor.name}, "
            f"as with a `smooth` or a larger k, and if this warning stays, {remedy}"
        )
    variation = max(sizes.variation(*fit) for fit in found.fits)
    return [
        f"the spread varies with {found.name}, by about ±{variation:.0%}, so intervals and p-values are off, in "
        f"places too confident; {remedy}"
    ]


def _suspects(
    model: Model, laml: Laml, residuals: Residuals, sizes: _Sizes, own: PlacedPredictor
) -> Iterator[_Suspect]:
    """All that the model reads, but for what the scale already follows freely."""
    rows, chosen, where = residuals.rows, sizes.chosen, f"predictors.{own.predictor.name}"
    sample = rows.take(chosen)
    followed = {x.label for each in own.terms if is_curved(each.term) for x in each.term.covariates()}
    straight = {x.label: each.key for each in own.terms if not is_curved(each.term) for x in each.term.covariates()}
    columns = _columns(model, sample)
    for expression, x in columns.items():
        if expression not in followed:
            kind = "smooth" if len(np.unique(x)) >= _LEAST_ROWS else "factor"
            instead = f", in place of {straight[expression]}" if expression in straight else ""
            yield _Suspect(expression, f"add `{kind}: {expression}` to {where}{instead}", sizes.on_curves(x), values=x)

    levelled = {factor.label for each in own.terms if (factor := each.term.levels())}
    for factor in factors_of(model):
        if factor.label not in levelled:
            kind = "factor" if len(factor) <= _FEW_LEVELS else "random"
            written = factor.columns[0] if len(factor.columns) == 1 else f"[{', '.join(factor.columns)}]"
            fit = sizes.on_levels(factor.codes(rows)[chosen])
            yield _Suspect(factor.label, f"add `{kind}: {written}` to {where}", [fit])

    for each in model.terms():
        for argument in each.term.covariates():
            if isinstance(argument, Column) or argument.label in followed or each.predictor is own.predictor:
                continue
            learnt = [margin.transformation for margin in each.term.curve.margins] if each.term.curve else []
            if argument in learnt:
                nested = laml.point.problem.nested_at(each.inner)
                z = nested.by_margin(laml.point.z[nested].value)[learnt.index(argument), chosen]
            else:
                z = argument.values(sample)
            # The scale's own index may point elsewhere than the mean's.
            parts = [x.expression for x in argument.parts().values() if isinstance(x, Column)]
            fits = sizes.on_curves(z) + _jointly(sizes, [columns[name] for name in parts if name in columns])
            yield _Suspect(argument.label, f"add a copy of the term {each.key} to {where}", fits, values=z)

    first = model.layout[0]
    if {each.term.label for each in first.terms} - {each.term.label for each in own.terms}:
        remedy = f"give {where} the terms of {first.predictor.name}"
        yield _Suspect(f"the fitted {first.predictor.name}", remedy, sizes.on_curves(residuals.fitted[chosen]), True)
        if fits := _jointly(sizes, [x for expression, x in columns.items() if expression not in followed]):
            yield _Suspect("several covariates together", remedy, fits, True)


def _has_pattern(residuals: Array, x: Array) -> bool:
    """Whether their mean differs from zero along x, by a test that holds however their spread varies."""
    bins = np.unique(np.floor((_ranks(x) + 1) / 2 * _BINS), return_inverse=True)[1]
    statistics = np.bincount(bins, residuals) ** 2 / np.maximum(np.bincount(bins, residuals**2), 1e-300)
    return bool(special.chdtrc(len(statistics), statistics.sum()) < LEVEL)


def _columns(model: Model, rows: TableRows) -> dict[str, Array]:
    """The numbers that terms read, within transformations too, if every row has its own."""
    expressions = []
    for each in model.terms():
        for argument in each.term.covariates():
            parts = [x for x in inputs_of(argument) if isinstance(x, Column)]
            expressions += [x.expression for x in parts if x is argument or x.source_table(rows) is None]
        expressions += [by.expression for by in [each.term.multiplier()] if by and by.factor is None]
    usable = [name for name in dict.fromkeys(expressions) if not rows.reads_response(name, partly=True)]
    return {name: x for name in usable if np.isfinite(x := rows.numbers(name)).all()}


def _jointly(sizes: _Sizes, columns: list[Array]) -> list[tuple[float, int]]:
    if not 1 < len(columns) <= sizes.count / _LEAST_ROWS:
        return []
    return [sizes.on_columns(np.column_stack([_ranks(x) for x in columns]))]


def _ranks(x: Array) -> Array:
    """Mid-ranks between −1 and 1, which no outlying value can sway."""
    _, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    return ((2 * np.cumsum(counts) - counts) / len(x) - 1)[codes]
