"""A penalised curve for each level of a factor, which `random` gives with `curve`: mgcv's "fs".

A curve is a height, a slope and a bend, orthogonal on the training rows. Each of the three has one variance for all
the levels, and a mean square of one over the rows, so that variance is its 1/λ.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nestgam_cli.arrays import Array, weighted_covariance
from nestgam_cli.effects import Effect, Panel, TermFit, curve_panels, interval_panel
from nestgam_cli.effects.curves import Copies
from nestgam_cli.engine.coefficients import Coefficients, PenaltyBlock, fixed_lambdas
from nestgam_cli.errors import InputError
from nestgam_cli.rows import Columns, Rows
from nestgam_cli.support.parallel import row_blocks, summed
from nestgam_cli.terms.base import Term
from nestgam_cli.terms.levels import Levels, ones
from nestgam_cli.transforms import Transformation

_USED_UP = 0.95  # of its degrees of freedom, beyond which the basis and not the penalty limits the curves
_MOST_DRAWN = 12


@dataclass(eq=False)
class LevelCurves(Term):
    name = "level_curves"
    is_random = True

    factor: Levels
    smooth: Term  # whose columns, with a constant, span one level's curve
    lambdas: list[float] | None = None
    mix: Array = field(default_factory=lambda: np.zeros((0, 0)))  # from those columns to a level's own
    slope_scale: float | None = None  # the slope column's rise per unit of the covariate; a cyclic curve has none

    @property
    def label(self) -> str:
        return f"random({self.smooth.label} | {self.factor.label})"

    def covariates(self) -> list[Transformation]:
        return self.smooth.covariates()

    def levels(self) -> Levels:
        return self.factor

    def learn(self, rows: Rows) -> None:
        self.factor.learn(rows)
        self.smooth.learn(rows)
        described = self.smooth.coefficients
        free = 1 + int((~described.is_penalised).sum())
        if free > 2 or any(block.roots for block in described.penalties):
            raise InputError("A curve for each level needs a basis with one penalty, such as thin_plate or cubic.")
        columns, shares = self._spanning(rows), rows.weights / rows.weights.sum()

        def products(block: slice) -> list[Array]:
            own = columns(block)
            return [(own * shares[block]) @ own.T]

        [gram] = summed(products, row_blocks(len(rows), len(described) + 1))
        mix = np.eye(len(gram))
        mix[free:, :free] = -np.linalg.solve(gram[:free, :free], gram[:free, free:]).T
        mix[free:] /= np.sqrt(np.trace(mix[free:] @ gram @ mix[free:].T))
        if free == 2:
            x = self.covariates()[0].values(rows)
            rise = np.diff(self.smooth.columns_along(np.array([x.min(), x.max()]), rows)[0])[0]
            mix[1] *= np.sign(rise)
            self.slope_scale = float(weighted_covariance(x, x, rows.weights) ** -0.5)
        self.mix = mix
        _ = self.coefficients  # which checks `lambda` against the penalties

    def _spanning(self, rows: Rows) -> Columns:
        columns = self.smooth.columns(rows)
        return lambda block: np.vstack([ones(block), columns(block)])

    @property
    def _parts(self) -> dict[str, Array]:
        """Which of a level's coefficients each penalty covers."""
        free = ["height"] if self.slope_scale is None else ["height", "slope"]
        owners = np.minimum(np.arange(len(self.mix)), len(free))
        return {name: owners == g for g, name in enumerate([*free, "bend"])}

    @property
    def coefficients(self) -> Coefficients:
        parts, count = self._parts, len(self.factor)
        *free, _ = parts
        own = [*free, *(f"bend.{j + 1}" for j in range(parts["bend"].sum()))]
        names, fixed = [f"{level}.{name}" for level in self.factor.levels or () for name in own], self._fixed()
        blocks = [
            PenaltyBlock(name, slice(0, len(names)), (), value, True, np.flatnonzero(np.tile(covered, count)))
            for (name, covered), value in zip(parts.items(), fixed)
        ]
        scale = np.tile([self.slope_scale if name == "slope" else 1.0 for name in own], count)  # type: ignore[arg-type]
        return Coefficients.named(names, spread=np.inf, scale=scale, penalties=blocks)

    def _fixed(self) -> list[list[float] | None]:
        fixed = fixed_lambdas(self.lambdas, len(self._parts))
        return [[value] for value in fixed] if fixed else [None for _ in self._parts]

    def columns(self, rows: Rows) -> Columns:
        columns = self._spanning(rows)
        return lambda block: self.mix @ columns(block)

    def columns_along(self, grid: Array, rows: Rows) -> Array:
        return self.mix @ np.vstack([np.ones(len(grid)), self.smooth.columns_along(grid, rows)])

    def unseen_variances(self, rows: Rows, lambdas: Array, fitted: Effect) -> Array | None:
        if not (unseen := self.copy_codes(rows) < 0).any():
            return None
        squares = self.columns(rows)(slice(0, len(rows))) ** 2
        return unseen * ((np.array([*self._parts.values()]) / lambdas[:, None]) @ squares)

    def checks(self, fit: TermFit) -> Iterator[str]:
        if fit.edf > _USED_UP * (size := len(self.factor) * len(self.mix)):
            yield f"the basis may be too small: it uses {fit.edf:.1f} of {size} degrees of freedom; raise k and compare"

    def panels(self, effect: Effect, rows: Rows) -> list[Panel]:
        [covariate], label, width = self.covariates(), self.factor.label, len(self.mix)
        names, heights = np.array(self.factor.levels, dtype=object), effect.part(slice(None, None, width)).each()
        drawn, note = np.arange(len(names)), ""
        if len(names) > _MOST_DRAWN:
            ranks = np.linspace(0, len(names) - 1, _MOST_DRAWN).round().astype(int)
            drawn = np.argsort(heights["estimate"], kind="stable")[ranks]
            note = f"{_MOST_DRAWN} of the {len(names):,} levels, evenly spaced from the lowest to the highest."
        places = np.full(len(names) + 1, -1)
        places[drawn] = np.arange(len(drawn))
        effects = [effect.part(slice(level * width, (level + 1) * width)) for level in drawn]
        copies = Copies(effects, label, list(names[drawn]), places[self.factor.codes(rows)])
        values, axis = covariate.values(rows), covariate.axis(rows)
        shown = values, covariate.training_range(values), axis
        curves = curve_panels(
            "", f"Random curve of {axis.label}", copies, lambda x: self.columns_along(x, rows), *shown
        )
        title, table = f"Mean height of each curve, by {label}", {"name": names, **heights}
        return [
            *(replace(panel, note=note) for panel in curves),
            interval_panel("heights", title, table, effect.axis, label, reference=effect.neutral),
        ]
