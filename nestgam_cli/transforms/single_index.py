"""The single index Σⱼ wⱼ xⱼ.

Columns are centred and scaled: each by its own spread, or all by one where a penalty or `decaying`
compares their weights. Free weights are pinned so that the index has unit variance. A learnt entry's
variance moves with its parameters, so in that rule it counts as standardised and uncorrelated.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, MinLen

from nestgam_cli import jets
from nestgam_cli.arrays import Array, is_constant, psd_root, weighted_mean, weighted_spread
from nestgam_cli.bases import BASES
from nestgam_cli.effects import Axis, Learnt, Panel
from nestgam_cli.effects.panel import taken
from nestgam_cli.engine.coefficients import Coefficients, PenaltyBlock, Pin, fixed_lambdas
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.graph import Constant, Node, Parameters, apply, combine, take
from nestgam_cli.options import BasisName, Count, Expression, Lags, TermOptions, TransformationOptions, option
from nestgam_cli.rows import Rows
from nestgam_cli.support.pace import expect_seconds
from nestgam_cli.transforms import index_weights
from nestgam_cli.transforms.base import TRANSFORMS, Function, Quantity
from nestgam_cli.transforms.entries import Entries, largest_weights, refuse_inner_terms
from nestgam_cli.transforms.index import UNIT_VARIANCE, Index
from nestgam_cli.transforms.spline_index import DEFAULT_BASIS, SplineIndex

_MANY_WEIGHTS = 300  # beyond which a parameter for each makes a fit slow
_SECONDS_PER_ROW_AND_PAIR = 3e-9  # a fit forms the products of every two columns, at each of its steps

Weights = list[float] | dict[str, float]


@dataclass(frozen=True)
class Difference:
    difference: Count = option(help="Penalise differences of this order between neighbouring weights.")


@dataclass(frozen=True)
class PenaltyFile:
    matrix: Path = option(help="A table of the square, positive semi-definite penalty matrix.")


@TRANSFORMS.register
@dataclass(eq=False)
class SingleIndex(Index):
    name = "single_index"

    @dataclass(frozen=True)
    class Options(TransformationOptions):
        single_index: Annotated[list[Expression | Lags | TransformationOptions | TermOptions], MinLen(1)] = option(
            help="The entries: columns, patterns, ranges of lags, transformations or smooth terms."
        )
        times: Expression | None = option(None, help="Multiplies every entry.")
        penalty: Literal["ridge"] | Difference | PenaltyFile | None = option(
            None, help="A penalty on the weights, whose strength is estimated."
        )
        lambda_: Annotated[float, Ge(0)] | None = option(None, help="A fixed strength for the penalty.")
        constraint: Literal["positive", "decaying"] | None = option(
            None, help="A weighted average, or weights that shrink in size along the entries."
        )
        start: Weights | None = option(None, help="Weights to start from, in order or by name.")
        fixed: Weights | None = option(None, help="Weights to use as they are, in order or by name.")
        basis: BasisName | None = option(
            None, help="Weights that lie on a spline along the columns; pspline if only `k` is given."
        )
        k: Count | None = option(None, help="The size of that basis; 20 by default.")
        spacing: Literal["even", "log"] | None = option(
            None, help="Of its knots. `log` puts more among the first columns, and is the default for a range of lags."
        )

        @property
        def has_basis(self) -> bool:
            return self.basis is not None or self.k is not None

        @property
        def is_one_range(self) -> bool:
            return len(self.single_index) == 1 and isinstance(self.single_index[0], Lags)

        def _check_basis(self) -> None:
            for key in ("penalty", "constraint", "fixed"):
                if getattr(self, key) is not None:
                    raise InputError(f"Weights on a `basis` are learnt under its own penalty, so they take no `{key}`.")
            if not all(isinstance(entry, str | Lags) for entry in self.single_index):
                raise InputError("Weights on a `basis` need columns as entries, and no term or transformation.")
            if self.basis == "adaptive":
                raise InputError("An index's weights have one smoothing parameter, so they cannot be adaptive.")
            kind = BASES[self.basis or DEFAULT_BASIS]
            if self.k is not None and self.k < kind.min_size(1):
                raise InputError(f"`k` must be at least {kind.min_size(1)} for this {kind.name} basis.")

        def __post_init__(self) -> None:
            if self.has_basis:
                self._check_basis()
            elif self.spacing is not None:
                raise InputError("`spacing` is for weights on a spline. Give the index a `basis` or `k`.")
            terms = [entry for entry in self.single_index if isinstance(entry, TermOptions)]
            refuse_inner_terms(terms)
            for key in ("penalty", "constraint", "start"):
                if self.fixed is not None and getattr(self, key) is not None:
                    raise InputError(f"`fixed` leaves nothing to estimate, so `{key}` has no use.")
            for key in ("penalty", "constraint", "start", "fixed"):
                if terms and getattr(self, key) is not None:
                    raise InputError(f"`{key}` is about one weight per entry, and a term as an entry has many.")
            if self.lambda_ is not None and self.penalty is None and not self.has_basis:
                raise InputError("`lambda` is the strength of the index's `penalty`, and it has none.")
            if self.penalty is not None and self.constraint == "decaying":
                raise InputError("`decaying` already ties neighbouring weights together; drop `penalty`.")
            for entry in self.single_index:
                free = isinstance(entry, type(self)) and entry.fixed is None and entry.constraint is None
                if free and self.fixed is None:
                    raise InputError(
                        "An index within an index cannot be identified: only the products of their weights "
                        "matter. List all the columns in one."
                    )

    constraint: str | None = None
    penalty_root: Array | None = None
    fixed_lambda: float | None = None
    start: Array | None = None
    fixed: Array | None = None
    centre: Array = field(default_factory=lambda: np.zeros(0))
    scale: Array = field(default_factory=lambda: np.zeros(0))
    covariance: Array = field(default_factory=lambda: np.zeros(0))  # of the scaled columns
    orientation: Array = field(default_factory=lambda: np.zeros(0))  # the sign rule: orientation · w > 0
    sign: float = 1.0  # of the first decaying weight

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Index:
        entries = Entries.declare(options.single_index, rows)
        names = list(entries.covariates)
        if options.constraint and len(names) < 2:
            raise InputError(f"`constraint: {options.constraint}` needs at least two entries.")
        if options.has_basis:
            spacing = options.spacing or ("log" if options.is_one_range and options.basis != "cyclic" else "even")
            start = _in_order(options.start, names, "start")
            return SplineIndex.of(entries, options.times, options.basis, options.k, spacing, options.lambda_, start)
        if options.fixed is None:
            expect_seconds(
                _SECONDS_PER_ROW_AND_PAIR * len(rows) * len(names) ** 2,
                f"the work grows as the square of the index's {len(names):,} columns",
                "Put its weights on a spline, with `basis: pspline`; "
                "or give `lags` a longer `step` or an earlier `to`.",
            )
        if len(names) > _MANY_WEIGHTS and options.fixed is None:
            rows.warn(
                f"an index with a parameter for each of {len(names):,} columns is slow to fit, and may not converge; "
                "put its weights on a spline, with `basis: pspline` in place of any `penalty` or `constraint`"
            )
        return cls(
            entries,
            options.times,
            options.constraint,
            _penalty_root(options.penalty, len(names), rows),
            options.lambda_,
            _in_order(options.start, names, "start"),
            _in_order(options.fixed, names, "fixed"),
        )

    def _matrix(self, rows: Rows) -> Array:
        matrix = self.entries.matrix(rows)
        if self.times:
            matrix *= rows.numbers(self.times)
        return matrix

    @property
    def _learnt(self) -> list[int]:
        return [j for j, part in enumerate(self.parts().values()) if len(part.parameters)]

    def learn(self, rows: Rows) -> None:
        self.entries.learn(rows)
        matrix, count = self._matrix(rows), len(self.parts())
        for name, values in zip(self.parts(), matrix):
            if self.fixed is None and is_constant(values):
                raise InputError(f"'{name}' is constant on the training rows. Take it out of the index.")
        self.centre = weighted_mean(matrix, rows.weights)
        matrix -= self.centre[:, None]
        spread = np.sqrt(weighted_mean(matrix**2, rows.weights))
        self.scale = np.ones(len(matrix))
        if self.fixed is None:
            shared = self.penalty_root is not None or self.constraint == "decaying"
            self.scale[:count] = np.sqrt(np.mean(spread**2)) if shared else spread[:count]
            if self.times:
                self.scale[count:] = np.sqrt(weighted_mean(rows.numbers(self.times) ** 2, rows.weights))
        matrix /= self.scale[:, None]
        self.covariance = (matrix * rows.weights) @ matrix.T / rows.weights.sum()
        for j in self._learnt:
            self.covariance[j] = self.covariance[:, j] = np.where(np.arange(len(matrix)) == j, self.covariance[j], 0)
        self.orientation = spread / self.scale
        for term, span in zip(self.entries.terms.values(), self.entries.term_spans):
            for covariate in term.covariates()[:1]:
                x = covariate.values(rows) - covariate.origin
                self.orientation[span] = weighted_mean(matrix[span] * x, rows.weights)
                self.orientation[span] /= weighted_spread(x, rows.weights) or 1.0
        self._warn_if_collinear(rows, count)

    def _warn_if_collinear(self, rows: Rows, count: int) -> None:
        if self.fixed is not None or self.penalty_root is not None or count < 2:
            return
        spread = self.orientation[:count]
        values, vectors = np.linalg.eigh(self.covariance[:count, :count] / np.outer(spread, spread))
        involved = np.abs(vectors[:, values < 1e-9]).max(axis=1, initial=0) > 1e-3
        if involved.any():
            names = ", ".join(name for name, yes in zip(self.parts(), involved) if yes)
            rows.warn(
                f"{names} are collinear. The index is still determined, but their separate weights are "
                "not: the smallest that fit are reported. Drop one of them"
            )

    def own_parameters(self) -> Coefficients:
        if self.fixed is not None:
            return Coefficients.named([])
        names = list(self.parts())
        if self.constraint == "decaying":
            ratios = [f"atanh_ratio.{name}" for name in names[1:]]
            centre = index_weights.usual_ratio(len(names))
            return Coefficients.named(ratios, centre=centre, spread=index_weights.RATIO_SPREAD)
        if self.constraint == "positive":
            logs = [f"log_weight.{name}" for name in names]
            own = Coefficients.named(logs, spread=index_weights.LOG_WEIGHT_SPREAD, shift=-np.log(self.scale))
        else:
            own = self.entries.coefficients(self.scale, index_weights.FREE_SPREAD)
            own = replace(own, pins=[Pin(slice(0, len(own)), self.covariance)])
        if self.penalty_root is None:
            return own
        block = PenaltyBlock("weights", slice(0, len(own)), [self.penalty_root], fixed_lambdas(self.fixed_lambda, 1))
        return replace(own, penalties=[block])

    def _weights(self, own: Parameters) -> Node:
        """On the scaled columns. The index that they give is the one reported."""
        if self.fixed is not None:
            return Constant(self.fixed)
        if self.constraint == "decaying":
            weights = index_weights.decaying(own) * self.sign
            variance = combine(weights * combine(weights, self.covariance), np.ones((len(weights), 1)))
            return weights * variance**-0.5
        if self.constraint == "positive":
            weights = index_weights.positive(own)
            return weights / combine(weights, 1 / self.scale[:, None])
        return own

    def bind(self, rows: Rows) -> Function:
        # An average keeps its level, which moves with the weights.
        centre = np.full_like(self.centre, self.origin) if self.constraint == "positive" else self.centre
        matrix = self._matrix(rows)
        matrix -= centre[:, None]
        matrix /= self.scale[:, None]
        matrix[self._learnt] = 0
        factor = rows.numbers(self.times) if self.times else 1.0
        parts = list(self.parts().values())
        fed = {j: parts[j].bind(rows) for j in self._learnt}

        def index(parameters: Parameters) -> Node:
            weights = self._weights(parameters[self.spans[0]])
            total = combine(weights, matrix)
            for j, entry in fed.items():
                offset = (parts[j].origin * factor - centre[j]) / self.scale[j]
                scaled = entry(parameters[self.spans[j + 1]]) * (factor / self.scale[j]) + offset
                total = total + take(weights, np.array([j])) * scaled
            return total

        return index

    @property
    def origin(self) -> float:
        if self.constraint == "positive":
            return float(self.centre.mean())
        return 0.0 if self.fixed is None else float(self.fixed @ self.centre)

    @property
    def is_standardised(self) -> bool:
        return self.fixed is None and self.constraint is None and not self._learnt

    def own_candidates(self, rng: np.random.Generator) -> Array:
        count = len(self.parts())
        if self.fixed is not None:
            return np.zeros((1, 0))
        if self.constraint == "positive":
            return index_weights.positive_candidates(count, rng)
        if self.constraint == "decaying":
            return index_weights.decaying_candidates(count)
        if self.penalty_root is not None and len(self.penalty_root) < count:
            shapes = np.linalg.eigh(self.penalty_root.T @ self.penalty_root)[1].T[:8]  # the smoothest
            shapes = shapes * np.where(shapes @ np.sqrt(np.arange(2, count + 2)) < 0, -1, 1)[:, None]
        else:
            penalised = self.entries.coefficients(self.scale, 1.0).is_penalised
            spread = np.sqrt(np.diag(self.covariance))
            shapes = np.eye(len(spread))[~penalised | (spread > 0.99 * spread[penalised].max(initial=0))]
        return index_weights.free_candidates(self.covariance, shapes, rng)

    def own_start(self) -> Array | None:
        if self.start is None:
            return None
        scaled = self.start * self.scale
        if self.constraint == "decaying":
            return index_weights.decaying_start(scaled)
        return index_weights.positive_start(scaled) if self.constraint else scaled

    def own_quantities(self, own: Parameters) -> list[Quantity]:
        names = list(self.parts())
        if self.constraint is None:
            return self.entries.quantities(own, self.scale, self.covariance, has_unit_variance=True)
        per_unit = self._weights(own) * (1 / self.scale)
        if self.constraint == "decaying":
            return [Quantity(names, per_unit, largest=largest_weights(self.covariance) / self.scale)]
        others = combine(per_unit, 1 - np.eye(len(names)))
        return [Quantity(names, apply(lambda w, rest: jets.log(w) - jets.log(rest), per_unit, others), jets.expit)]

    def orient(self, values: Array) -> float:
        own = values[self.spans[0]]
        if self.fixed is not None or self.constraint == "positive":
            return 1.0
        if self.constraint is None:
            for j, (part, span) in enumerate(zip(self.parts().values(), self.spans[1:])):
                if self.penalty_root is None and part.orient(values[span]) < 0:
                    own[j], self.centre[j] = -own[j], -self.centre[j]
        if self.own_parameters().constraints:  # an entry's shape has settled the sign
            return 1.0
        sign = -1.0 if self.orientation @ self._weights(Parameters(own)).value < 0 else 1.0
        if self.constraint is None:
            own *= sign
        else:
            self.sign *= sign
        return sign

    def may_reach_bound(self, parameter: str) -> bool:
        return "log_weight." in parameter or "atanh_ratio." in parameter or super().may_reach_bound(parameter)

    def own_panels(self, learnt: Learnt) -> list[Panel]:
        panels = [self._weights_panel(learnt)] if self.entries.covariates else []
        for (name, term), span in zip(self.entries.terms.items(), self.entries.term_spans):
            for panel in term.panels(learnt.effect(span, self.scale[span], Axis("part of the index")), learnt.rows):
                panels.append(replace(panel, name=f"{name}-{panel.name}", title=f"Inside the index: {name}"))
        return panels

    def _weights_panel(self, learnt: Learnt) -> Panel:
        names, is_average = list(self.entries.covariates), self.constraint == "positive"
        table = taken(self.own_results(learnt), slice(len(names)))
        note = "They sum to one." if is_average else UNIT_VARIANCE
        if self.fixed is not None:
            unknown, note = np.nan * self.fixed, "Fixed."
            table = {"name": np.array(names), "estimate": self.fixed, "lower": unknown, "upper": unknown}
        is_differenced = self.penalty_root is not None and len(self.penalty_root) < len(names)
        return self.weights_panel(table, note, is_differenced or self.constraint == "decaying", is_average)


def _in_order(given: Weights | None, names: list[str], key: str) -> Array | None:
    if given is None:
        return None
    if isinstance(given, dict):
        for name in given.keys() - names:
            raise InputError(f"`{key}` names '{name}', which is not in the index.{suggestion(name, names)}")
        given = [given[name] for name in names if name in given]
    if len(given) != len(names):
        raise InputError(f"`{key}` has {len(given)} weights, for {len(names)} entries: {', '.join(names)}.")
    if not any(given):
        raise InputError(f"`{key}` needs a weight that is not zero.")
    return np.array(given, dtype=float)


def _penalty_root(penalty: str | Difference | PenaltyFile | None, count: int, rows: Rows) -> Array | None:
    if isinstance(penalty, Difference):
        if penalty.difference >= count:
            raise InputError(f"Differences of order {penalty.difference} need more than {count} entries.")
        return np.diff(np.eye(count), penalty.difference, axis=0)
    if not isinstance(penalty, PenaltyFile):
        return None if penalty is None else np.eye(count)
    matrix = rows.matrix(penalty.matrix)
    if matrix.shape != (count, count):
        raise InputError(f"{penalty.matrix} is {' by '.join(map(str, matrix.shape))}, for {count} entries.")
    size = np.abs(matrix).max()
    if size == 0 or np.abs(matrix - matrix.T).max() > 1e-6 * size or np.linalg.eigvalsh(matrix)[0] < -1e-6 * size:
        raise InputError(f"{penalty.matrix} must be symmetric, positive semi-definite and not all zero.")
    return psd_root(matrix / size, tolerance=1e-9)
