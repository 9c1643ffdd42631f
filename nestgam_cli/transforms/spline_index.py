"""A single index whose weights lie on a spline along its columns: wⱼ = Σₖ aₖ φₖ(j).

That is a free index of the k sums Σⱼ φₖ(j) xⱼ, so the fit never holds the columns themselves. The functions are
chosen to make these sums uncorrelated, which keeps the fit well conditioned however collinear the columns are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from nestgam_cli.algebra.small import chi_square
from nestgam_cli.arrays import Array, weighted_mean, weighted_spread
from nestgam_cli.bases import BASES
from nestgam_cli.bases.base import row_chunks
from nestgam_cli.bases.principal import principal, unit_penalty
from nestgam_cli.effects import Learnt, Panel, TermFit
from nestgam_cli.engine.coefficients import Coefficients, PenaltyBlock, Pin, fixed_lambdas
from nestgam_cli.errors import InputError
from nestgam_cli.graph import Parameters, combine
from nestgam_cli.rows import Rows
from nestgam_cli.transforms import index_weights
from nestgam_cli.transforms.base import Function, Quantity
from nestgam_cli.transforms.entries import Entries
from nestgam_cli.transforms.index import UNIT_VARIANCE, Index, positions_of

DEFAULT_BASIS, DEFAULT_SIZE = "pspline", 20
_COLUMNS_AT_ONCE = 64
_SEARCHED = 10  # the smoothest shapes of the weights, among which a start is sought
# The least variance of their sums. Collinear columns leave shapes that show only noise, and only under huge weights.
_FAINTEST = 1e-4
_FINER = 4  # the factor in size of the basis that the residuals are tried on
_PATTERN_LEVEL, _MATERIAL_SHARE = 1e-4, 0.01  # as for an ordinary smooth
_SLOPE_BINS = 20


@dataclass(eq=False)
class SplineIndex(Index, tag="transformation.spline_index"):
    name = "single_index"

    basis: str = DEFAULT_BASIS
    size: int = DEFAULT_SIZE
    spacing: str = "even"
    fixed_lambda: float | None = None
    start: Array | None = None
    levels: Array = field(default_factory=lambda: np.zeros(0))  # the columns' means
    shapes: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (parameters, columns): the weights in each sum
    variances: Array = field(default_factory=lambda: np.zeros(0))  # of the sums
    orientation: Array = field(default_factory=lambda: np.zeros(0))  # the sign rule: orientation · a > 0
    unpenalised: int = 0

    @classmethod
    def of(
        cls,
        entries: Entries,
        times: str | None,
        basis: str | None,
        size: int | None,
        spacing: str,
        fixed_lambda: float | None,
        start: Array | None,
    ) -> "SplineIndex":
        basis, count = basis or DEFAULT_BASIS, len(entries.covariates)
        if count < (least := BASES[basis].min_size(1)):
            raise InputError(f"Weights on a {basis} basis need at least {least} columns, and there are {count}.")
        if size is not None and size > count:
            raise InputError(f"`k` is {size}, and the index has only {count} columns.")
        return cls(entries, times, basis, size or min(DEFAULT_SIZE, count), spacing, fixed_lambda, start)

    def _functions(self, size: int) -> tuple[Array, int]:
        """(functions, columns), whose penalty is the identity after the null space; and the size of that."""
        x = positions_of(list(self.parts()))[0]
        x = (x - x[0]) / (x[1] - x[0])
        x = np.log1p(x) if self.spacing == "log" else x
        # Built on an even grid, since some bases would put their knots at the columns' quantiles.
        grid, period = np.linspace(0, x[-1], len(x))[:, None], [0, 2 * x[-1] - x[-2]]
        basis = BASES[self.basis].build(grid, size, period if self.basis == "cyclic" else None)
        return basis.evaluator(unit_penalty(basis))(x[:, None]), basis.null_dimension

    def _columns(self, rows: Rows) -> Iterator[tuple[slice, Array]]:
        parts, factor = list(self.parts().values()), rows.numbers(self.times) if self.times else 1.0
        for chunk in row_chunks(len(parts), _COLUMNS_AT_ONCE):
            yield chunk, np.array([part.values(rows) for part in parts[chunk]]) * factor

    def _sums(self, rows: Rows, shapes: Array) -> Array:
        sums = np.zeros((len(shapes), len(rows)))
        for chunk, columns in self._columns(rows):
            sums += shapes[:, chunk] @ (columns - self.levels[chunk, None])
        return sums

    def learn(self, rows: Rows) -> None:
        self.entries.learn(rows)
        functions, null = self._functions(self.size)
        self.levels, spreads = np.zeros((2, functions.shape[1]))
        sums = np.zeros((len(functions), len(rows)))
        for chunk, columns in self._columns(rows):
            self.levels[chunk] = weighted_mean(columns, rows.weights)
            spreads[chunk] = weighted_spread(columns, rows.weights)
            sums += functions[:, chunk] @ (columns - self.levels[chunk, None])
        if not spreads.max() > 1e-14 * np.abs(self.levels).max():
            raise InputError(f"Every column of {self.label} is constant on the training rows. Take the term out.")
        mix, roughness = principal(sums, null, rows.weights)
        self.shapes, self.unpenalised = mix.T @ functions, int((roughness == 0).sum())
        self.variances, self.orientation = 1 / np.maximum(roughness, 1), self.shapes @ spreads

    def own_parameters(self) -> Coefficients:
        size, free = len(self.shapes), self.unpenalised
        return Coefficients.named(
            [f"basis.{j + 1}" for j in range(size)],
            spread=[index_weights.FREE_SPREAD] * free + [np.inf] * (size - free),
            penalties=[PenaltyBlock("weights", slice(free, size), fixed=fixed_lambdas(self.fixed_lambda, 1))],
            pins=[Pin(slice(0, size), np.diag(self.variances))],
        )

    def bind(self, rows: Rows) -> Function:
        sums = self._sums(rows, self.shapes)
        return lambda parameters: combine(parameters, sums)

    def candidates(self, rng: np.random.Generator) -> Array:
        shapes = np.diag(self.variances**-0.5)[self.variances >= _FAINTEST][:_SEARCHED]
        # A sum's sign is arbitrary, and must not decide where the starts fall.
        shapes *= np.where(self.shapes @ np.sqrt(np.arange(2, len(self.levels) + 2)) < 0, -1, 1)
        return index_weights.free_candidates(np.diag(self.variances), shapes, rng)

    def own_start(self) -> Array | None:
        return None if self.start is None else np.linalg.lstsq(self.shapes.T, self.start, rcond=None)[0]

    def own_quantities(self, own: Parameters) -> list[Quantity]:
        return [Quantity(list(self.parts()), combine(own, self.shapes))]

    def orient(self, values: Array) -> float:
        sign = -1.0 if self.orientation @ values < 0 else 1.0
        values *= sign
        return sign

    @property
    def is_standardised(self) -> bool:
        return True

    def own_panels(self, learnt: Learnt) -> list[Panel]:
        return [self.weights_panel(self.own_results(learnt), UNIT_VARIANCE, is_tied=True)]

    def checks(self, fit: TermFit, parameters: Array) -> Iterator[str]:
        """A score test of the weights that only a finer basis could follow."""
        size = min(_FINER * self.size, len(self.levels))
        if fit.z is None or parameters is not fit.parameters or size == self.size:
            return
        weights, z = fit.rows.weights, fit.z.value
        sums = self._sums(fit.rows, np.vstack([self.shapes, self._functions(size)[0]]))
        # Each sum moves the term by the curve's slope, which need only be roughly right.
        features = np.vstack([np.ones(len(z)), sums * _slopes(z, fit.values())]) * np.sqrt(weights)
        own, finer = np.split(features, [1 + len(self.shapes)])
        finer /= np.maximum(np.linalg.norm(finer, axis=1, keepdims=True), 1e-300)
        axes = np.linalg.qr(own.T)[0]
        finer = (finer - finer @ axes @ axes.T) * (fit.scores / np.sqrt(weights))
        statistic, count = chi_square(finer.sum(axis=1), finer @ finer.T, 1e-10)
        if special.chdtrc(max(count, 1), statistic) < _PATTERN_LEVEL and statistic - count > _MATERIAL_SHARE * len(z):
            other = "even" if self.spacing == "log" else "log"
            yield (
                f"the basis of the index's weights may be too small: the residuals follow finer weights than k = "
                f"{self.size} allows; raise the index's k, or try `spacing: {other}`, and compare"
            )


def _slopes(z: Array, values: Array) -> Array:
    """Those of a curve through the values, at each z."""
    bins = np.array_split(np.argsort(z), min(_SLOPE_BINS, len(z)))
    at, first = np.unique([z[each].mean() for each in bins], return_index=True)
    if len(at) < 2:
        return np.ones(len(z))
    return np.interp(z, at, np.gradient([values[bins[j]].mean() for j in first], at))
