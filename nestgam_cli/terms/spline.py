"""What the ordinary smooths share: a basis, rewritten so that its penalty is as plain as it can be.

The unpenalised functions come first, orthonormal on the training rows. On the rest the penalties sum
to the identity, so a single one is the identity, and a huge λ costs the Hessian no accuracy.
Subtracting each column's mean makes the term sum to zero and leaves the penalty as it was.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array, psd_root
from nestgam_cli.bases import BASES, Basis
from nestgam_cli.bases.cyclic import period_of_grid
from nestgam_cli.bases.knots import distinct_rows
from nestgam_cli.bases.shapes import inequalities
from nestgam_cli.effects import Effect, Panel, TermFit
from nestgam_cli.effects.surfaces import surface_panels
from nestgam_cli.engine.coefficients import VAGUE_SPREAD, Coefficients, PenaltyBlock
from nestgam_cli.errors import InputError
from nestgam_cli.rows import Columns, Rows
from nestgam_cli.support.machine import require_memory
from nestgam_cli.support.parallel import row_blocks, summed
from nestgam_cli.terms.base import Term
from nestgam_cli.terms.levels import By, copied, copies_of
from nestgam_cli.transforms import Column, Transformation

_KEPT_NUMBERS = 64_000_000
_CHECKED_ROWS = 100_000
_USED_UP = 0.85  # of its degrees of freedom, beyond which a penalty is not what limits a smooth
_PATTERN_LEVEL, _MATERIAL_SHARE = 1e-4, 0.01  # strict, since every smooth of every fit is tested
# Known even where the training rows cover only a part of the cycle.
_CALENDAR_PERIODS = {"month": (0.5, 12.5), "weekday": (0.5, 7.5), "hour": (-0.5, 23.5), "minute": (-0.5, 59.5)}


@dataclass(eq=False)
class Spline(Term):
    """A subclass builds the basis, and may say how it is evaluated."""

    name = "spline"

    arguments: list[Transformation]
    basis_names: list[str]
    sizes: list[int | None]
    by: By | None = None
    lambdas: list[float] | None = None
    shrink: bool = False
    periods: list[list[float] | None] = field(default_factory=list)
    basis: Basis | None = None
    mix: Array = field(default_factory=lambda: np.zeros((0, 0)))
    means: Array = field(default_factory=lambda: np.zeros(0))
    unpenalised: int = 0
    roots: list[Array] = field(default_factory=list)
    shape: str | None = None

    def covariates(self) -> list[Transformation]:
        return self.arguments

    def multiplier(self) -> By | None:
        return self.by

    def inputs(self, rows: Rows) -> Array:
        """(rows, arguments)."""
        return np.column_stack([argument.values(rows) for argument in self.arguments])

    def build(self, x: Array, rows: Rows) -> Basis:
        raise NotImplementedError

    def evaluator(self, mix: Array) -> Callable[[Array], Array]:
        assert self.basis is not None
        return self.basis.evaluator(mix)

    def margin(self, position: int, x: Array, arguments: Sequence[Transformation], rows: Rows) -> Basis:
        """The basis that the spec gives at `position`, for `x`, with no more functions than distinct values."""
        kind, dimension = BASES[self.basis_names[position]], x.shape[1]
        size, least = self.sizes[position] or kind.default_size(dimension), kind.min_size(dimension)
        label = ", ".join(argument.label for argument in arguments)
        distinct = _distinct_rows(x, enough=max(size, least))
        if distinct < least:
            held = "is constant" if distinct == 1 else f"has {distinct} distinct values"
            raise InputError(
                f"'{label}' {held} on the training rows, and a {kind.name} smooth needs {least}. "
                f"{'Take the term out' if distinct == 1 else 'Use `linear` or `factor`'}."
            )
        if distinct < size:
            rows.warn(f"'{label}' has {distinct} distinct values, so k is {distinct} instead of {size}")
        size = min(size, distinct)
        require_memory(8 * size**2, f"A basis of k = {size:,}", "Reduce `k`.")
        for argument in arguments:
            if kind.name == "cyclic" and isinstance(argument, Column):
                argument.limits = None  # values outside wrap round
        if kind.name == "cyclic" and self.periods and self.periods[position] is None:
            _warn_of_joined_ends(label, x[:, 0], rows)
        return kind.build(x, size, self.periods[position] if self.periods else None)

    def learn(self, rows: Rows) -> None:
        super().learn(rows)
        x = self.inputs(rows)
        self.basis = self.build(x, rows)
        mix, self.roots = _separated(self.basis)
        null = self.basis.null_dimension
        if self.shrink:
            mix[:, null:] = self.basis.spared_by_shrinkage(mix[:, null:])
        evaluate = self.evaluator(mix)
        shares = rows.weights / rows.weights.sum()
        # A basis in several dimensions is dear to evaluate, so its values wait for `design`.
        keep = x.shape[1] > 1 and mix.shape[1] * len(x) <= _KEPT_NUMBERS
        kept = np.empty((mix.shape[1], len(x) if keep else 0))

        def moments(block: slice) -> list[Array]:
            columns = evaluate(x[block])
            if keep:
                kept[:, block] = columns
            weighted = columns * shares[block]
            return [
                weighted.sum(axis=1),
                np.einsum("ij,ij->i", weighted, columns),
                weighted[:null] @ columns[:null].T,
            ]

        means, squares, products = summed(moments, row_blocks(len(x), mix.shape[1]))
        numeric_by = self.by is not None and self.by.factor is None
        if numeric_by or self.basis.constant() is None:
            means = np.zeros_like(means)
        # Centring leaves the constant, and a distributed lag's functions of the lag alone, with no variance.
        size = np.sqrt(np.maximum(squares[:null], 1e-16 * squares[:null].max(initial=0)))
        variances, directions = np.linalg.eigh((products - np.outer(means[:null], means[:null])) / np.outer(size, size))
        varying = variances > 1e-11
        whitening = directions[:, varying] / np.sqrt(variances[varying]) / size[:, None]
        largest = np.sqrt((squares - means**2)[null:].max())

        def rescaled(values: Array) -> Array:
            """In place, along the first axis."""
            values[null - whitening.shape[1] : null] = whitening.T @ values[:null]
            values[null:] /= largest
            return values[null - whitening.shape[1] :]

        self.mix, self.means, self.unpenalised = rescaled(mix.T.copy()).T, rescaled(means), whitening.shape[1]
        if keep:
            columns = rescaled(kept)
            columns -= self.means[:, None]
            rows.remembered(self, lambda: [columns])
        _ = self.coefficients  # which checks `lambda` against the penalties

    @property
    def coefficients(self) -> Coefficients:
        size, null = len(self.means), self.unpenalised
        shrunk = self.shrink and null > 0
        blocks = [PenaltyBlock("", slice(null, size), self.roots)]
        if shrunk:
            blocks.append(PenaltyBlock("shrink", slice(0, null)))
        spread = [np.inf if shrunk else VAGUE_SPREAD] * null + [np.inf] * (size - null)
        names = [f"basis.{j + 1}" for j in range(size)]
        one = Coefficients.named(names, spread=spread, penalties=blocks)
        if self.shape and self.basis:
            one = one.constrained(inequalities(self.basis.pieces(self.mix), self.shape))
        return copied(one, self.by, self.lambdas)

    def columns_at(self, x: Array) -> Array:
        """One copy's columns at any inputs."""
        return self.evaluator(self.mix)(x) - self.means[:, None]

    def columns(self, rows: Rows) -> Columns:
        if waiting := rows.remembered(self, list[Array]):
            kept = waiting.pop()
            return lambda block: kept[:, block]
        evaluate, x = self.evaluator(self.mix), self.inputs(rows)
        return lambda block: np.subtract(values := evaluate(x[block]), self.means[:, None], out=values)

    def columns_along(self, grid: Array, rows: Rows) -> Array:
        return self.columns_at(grid[:, None])

    def checks(self, fit: TermFit) -> Iterator[str]:
        """In one dimension, look for a pattern left in the residuals; otherwise, for a basis nearly used up."""
        size = len(self.coefficients)
        if self.by or len(self.arguments) > 1:
            symptom = f"it uses {fit.edf:.1f} of {size} degrees of freedom" * (fit.edf > _USED_UP * size)
        else:
            x, weights = self.inputs(fit.rows), fit.rows.weights
            scores = self._beyond_basis(x, fit.scores, weights) if self.shape else fit.scores
            share = _pattern_share(x[:, 0], scores, weights, size)
            symptom = f"a pattern along its covariate still holds {share:.0%} of the residual variance" * (share > 0)
        if symptom:
            yield f"the basis may be too small: {symptom}; raise k and compare"
        yield from super().checks(fit)

    def _beyond_basis(self, x: Array, scores: Array, weights: Array) -> Array:
        """The scores less what a free curve would follow, since a larger basis is no cure for what a shape forbids."""
        every = _checked_rows(len(x))
        columns = self.columns_at(x[every])
        free = np.linalg.lstsq((columns * weights[every]) @ columns.T, columns @ scores[every], rcond=None)[0]
        return scores - weights * (self.evaluator(self.mix @ free[:, None])(x)[0] - self.means @ free)

    def panels(self, effect: Effect, rows: Rows) -> list[Panel]:
        if len(self.arguments) == 1:
            return super().panels(effect, rows)
        x, axes = self.inputs(rows), [each.axis(rows) for each in self.arguments]
        limits = np.array([each.training_range(values) for each, values in zip(self.arguments[:2], x.T)])
        is_isotropic = len(self.basis_names) == 1
        return surface_panels(copies_of(effect, self.by, rows), self.columns_at, x, limits, axes, is_isotropic)


def _checked_rows(count: int) -> slice:
    return slice(None, None, -(-count // _CHECKED_ROWS))


def _pattern_share(x: Array, scores: Array, weights: Array, size: int) -> float:
    """The share of the scores' variance that bins of x explain; zero unless that is clear and material."""
    every = _checked_rows(len(x))
    order = np.argsort(x[every])
    x, scores, weights = (each[every][order] for each in (x, scores, weights))
    ranks = np.linspace(0, len(x) - 1, int(np.clip(len(x) // 20, 2, max(4 * size, 40))) + 1)
    edges = np.unique(np.interp(ranks, np.arange(len(x)), x))[1:-1]
    bins = np.repeat(np.arange(len(edges) + 1), np.diff(np.searchsorted(x, edges), prepend=0, append=len(x)))
    totals, counts = np.bincount(bins, scores), np.bincount(bins, weights)
    squares = np.maximum(np.bincount(bins, scores**2 / weights), counts * np.sum(scores**2 / weights) / counts.sum())
    statistic = np.sum(totals**2 / np.maximum(squares, 1e-300))
    share = (statistic - len(totals)) / counts.sum()
    is_clear = len(totals) > size + 1 and special.chdtrc(len(totals), statistic) < _PATTERN_LEVEL
    return float(share) if is_clear and share > _MATERIAL_SHARE else 0.0


def _warn_of_joined_ends(label: str, x: Array, rows: Rows) -> None:
    """With no `period`, a cyclic smooth takes its least and greatest values for one point."""
    call = re.fullmatch(r"(\w+)\([^()]*\)", label)
    known = _CALENDAR_PERIODS.get(call[1]) if call else None
    if period := known or period_of_grid(x):
        rows.warn(
            f"with no `period`, the cyclic smooth takes {x.min():g} and {x.max():g} of '{label}' for the same point; "
            f"{'' if known else 'if they are one step apart, '}give it the period [{period[0]:g}, {period[1]:g}]"
        )


def _distinct_rows(x: Array, enough: int) -> int:
    """The number of distinct rows, or any number from `enough` up."""
    found = len(distinct_rows(x[: 20 * enough]))
    return found if found >= enough else len(distinct_rows(x))


def _separated(basis: Basis) -> tuple[Array, list[Array]]:
    """Combinations of the basis with the null space first, and the penalties' roots on the rest if several."""
    penalties, null = basis.penalties(), basis.null_dimension
    total = np.sum(penalties, axis=0)
    if np.count_nonzero(total) == np.count_nonzero(np.diag(total)):
        order = np.argsort(np.diag(total), kind="stable")
        values, mix = np.diag(total)[order], np.eye(len(total))[:, order]
    else:
        values, mix = np.linalg.eigh(total)
        values = np.maximum(values, 1e-15 * values[-1])
    mix[:, null:] /= np.sqrt(values[null:])
    return mix, [psd_root(penalty) @ mix[:, null:] for penalty in penalties] if len(penalties) > 1 else []


def check_basis(name: str, dimension: int, size: int | None, has_period: bool) -> None:
    """Refuse, when the spec is read, what the basis cannot do."""
    kind = BASES[name]
    if kind.max_dimension is not None and dimension > kind.max_dimension:
        raise InputError(f"The {name} basis takes one covariate. For {dimension}, use thin_plate, or `tensor`.")
    if size is not None and size < kind.min_size(dimension):
        raise InputError(f"`k` must be at least {kind.min_size(dimension)} for this {name} basis.")
    if has_period and name != "cyclic":
        raise InputError("`period` is for `basis: cyclic`.")
