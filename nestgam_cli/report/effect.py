"""Linear functions of some coefficients, with pointwise 95% intervals from the corrected covariance."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.coefficients import consecutive
from nestgam_cli.graph import Parameters
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.report.panel import Axis
from nestgam_cli.report.sample import axis_of
from nestgam_cli.terms.levels import By
from nestgam_cli.transforms import Transformation
from nestgam_cli.transforms.base import Quantity

WIDTH = float(special.ndtri(0.975))


@dataclass(frozen=True, eq=False)
class Effect:
    """inverse(base + Σ coefficient · column). The base is the last of `values`, and is zero for a plain term."""

    values: Array
    covariance: Array
    axis: Axis
    inverse: Callable[[Array], Array] | None = None

    @classmethod
    def of(
        cls,
        values: Array,
        covariance: Array,
        chosen: Array,
        factor: Array | float,
        axis: Axis,
        base: Array | None = None,
        inverse: Callable[[Array], Array] | None = None,
    ) -> "Effect":
        """The `chosen` values times `factor`; `base` holds the weight of each value in the base."""
        base = np.zeros(len(values)) if base is None else base
        factor = np.broadcast_to(factor, len(chosen))
        joint = np.empty((len(chosen) + 1,) * 2)
        joint[:-1, :-1] = covariance[np.ix_(chosen, chosen)] * factor * factor[:, None]
        joint[-1] = joint[:, -1] = np.r_[(covariance @ base)[chosen] * factor, base @ covariance @ base]
        return cls(np.r_[values[chosen] * factor, base @ values], joint, axis, inverse)

    @property
    def neutral(self) -> float | None:
        """The value that means no effect."""
        return None if self.inverse else 0.0

    def copies(self, by: By | None) -> Iterator[tuple[str, "Effect"]]:
        """One for each level of `by`; for a number, the effect per unit of it."""
        if by is None:
            yield "", self
            return
        axis, size = self.axis, (len(self.values) - 1) // len(by.copies)
        if by.factor is None:
            per_unit = f"{'at 1' if self.inverse else 'per unit'} of {by.expression}"
            axis = replace(axis, label=f"{axis.label}, {per_unit}")
        factor = np.r_[np.full(size, 1 / by.scale), 1.0]
        for name, span in zip(by.copies, consecutive([size] * len(by.copies))):
            own = np.r_[span, -1]
            covariance = self.covariance[np.ix_(own, own)] * factor * factor[:, None]
            yield name, Effect(self.values[own] * factor, covariance, axis, self.inverse)

    def at(self, columns: Array) -> dict[str, Array]:
        """For (coefficients, points)."""
        columns = np.vstack([columns, np.ones(columns.shape[1])])
        return self._described(self.values @ columns, column_dot(columns, self.covariance @ columns))

    def each(self, with_reference: bool = False) -> dict[str, Array]:
        """Each coefficient alone, after a reference level that has none."""
        variances = np.diag(self.covariance)[:-1] + 2 * self.covariance[-1, :-1]
        first = [0.0] * with_reference
        return self._described(
            np.r_[first, self.values[:-1]] + self.values[-1], np.r_[first, variances] + self.covariance[-1, -1]
        )

    def _described(self, estimate: Array, variance: Array) -> dict[str, Array]:
        error = np.sqrt(np.abs(variance))
        found = {"estimate": estimate, "lower": estimate - WIDTH * error, "upper": estimate + WIDTH * error}
        if self.inverse:
            return {name: self.inverse(values) for name, values in found.items()}
        factors = dict(zip(("factor", "factor_lower", "factor_upper"), map(np.exp, found.values())))
        return found | {"se": error} | (factors if self.axis.undo == "factor" else {})


def effect_of(model: Model, placed: PlacedTerm, rows: TableRows) -> Effect:
    """A term's fixed columns and then its outer curves, on the scale of the link."""
    predictor, chosen = placed.predictor, np.r_[placed.linear, placed.outer]
    first = next(each.columns.start for each in model.layout if each.predictor is predictor)
    factor = predictor.unit * ~np.isin(chosen - first, predictor.aliased)
    return Effect.of(
        model.coefficients, model.corrected_covariance, chosen, factor, _effect_axis(model, predictor.name, rows)
    )


def _effect_axis(model: Model, parameter: str, rows: TableRows) -> Axis:
    family, response = model.family, axis_of(model.data.response, rows)
    link = family.links[family.parameters.index(parameter)].name
    if family.categorical:
        return Axis(f"effect on log-odds of {parameter} against {family.levels[0]}", "factor", "multiplies the odds by")
    if link == "identity" and parameter == "mu":
        label = f"effect on {response.label}"
        return Axis(label, "factor", f"multiplies {response.plain} by") if response.undo == "exp" else Axis(label)
    if link == "log" and parameter != "nu":  # nu's link is the log of nu − 2
        return Axis(f"effect on log {parameter}", "factor", f"multiplies {parameter} by")
    if link == "logit" and parameter in ("mu", "pi"):
        return Axis(f"effect on logit {parameter}", "factor", "multiplies the odds by")
    return Axis(f"effect on {parameter}" + ("" if link == "identity" else f" ({link} scale)"))


RESULTS = ["estimate", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Learnt:
    """A transformation with its fitted parameters, and the rows that it is evaluated on."""

    transformation: Transformation
    parameters: Array
    covariance: Array
    rows: TableRows
    results: Array  # the `RESULTS` of each of its quantities, and then of its parts'

    def parts(self, rows: TableRows) -> list["Learnt"]:
        fed = list(zip(self.transformation.parts().values(), self.transformation.spans[1:]))
        counts = [len(_names(part.quantities(Parameters(self.parameters[span])))) for part, span in fed]
        return [
            Learnt(part, self.parameters[span], self.covariance[span, span], rows, self.results[own])
            for (part, span), own in zip(fed, consecutive(counts, len(self.quantities())))
        ]

    def to_user_scale(self, bound: Array) -> Array:
        return self.transformation.origin + bound

    def values(self, rows: TableRows | None = None) -> Array:
        bound = self.transformation.bind(self.rows if rows is None else rows)
        return self.to_user_scale(bound(Parameters(self.parameters)).value)

    def effect(self, chosen: Array, factor: Array, axis: Axis) -> Effect:
        return Effect.of(self.parameters, self.covariance, chosen, factor, axis)

    def quantities(self) -> pd.DataFrame:
        """Its own results, as transformations.csv has them."""
        own = self.parameters[self.transformation.spans[0]]
        names = _names(self.transformation.own_quantities(Parameters(own))) if len(own) else []
        return pd.DataFrame(self.results[: len(names)], columns=RESULTS).assign(name=names)[["name", *RESULTS]]


def _names(quantities: list[Quantity]) -> list[str]:
    return [name for each in quantities for name in each.names]
