"""A block of rows whose errors are autoregressive, each row being taken given the earlier ones.

For row t and the row s that is l before it, with errors e = y − μ, log scale η and weights c from `Filter`,

    μ̃ = μ_t + Σ_l A_l e_s,        A_l = c_l exp(η_t − η_s),        η̃ = η_t + log v.

The family sees μ̃ and η̃. With D = ∇(η_t − η_s) and R = exp(η_t − η_s),

    ∇A = R (∇c + c D),        ∇μ̃ = J_t + Σ_l (e_s ∇A − A J_s),
    ∇²μ̃ = K_t + Σ_l (e_s ∇²A − A K_s − ∇A J_sᵀ − J_s ∇Aᵀ).
"""

import numpy as np

from nestgam_cli.algebra import Covariance, Jacobian, Symmetric
from nestgam_cli.arrays import NONE, Array, column_dot
from nestgam_cli.engine.autoregression import Filter
from nestgam_cli.engine.block import Block, State
from nestgam_cli.support.parallel import lazy


class SerialBlock(Block):
    def __init__(self, state: State, rows: slice, weights: Filter) -> None:
        assert state.problem.errors is not None
        self._errors, self._filter = state.problem.errors, weights
        super().__init__(state, rows)
        self._pattern, self._scale = self._errors.pattern_of[rows], self._errors.scale
        self._lags = range(self._errors.reach)
        self._has_ratio = not state.problem.predictors[self._scale].is_constant
        self._filtered: dict[int, Jacobian] = {}

    def _earlier(self, values: Array, lag: int) -> Array:
        """From the span to the rows, for `lag` + 1 rows back. A row that has none gets any value, at no weight."""
        first = self.rows.start - self.span.start - lag - 1
        if first >= 0:
            return values[..., first : first + len(self)]
        return values[..., np.maximum(np.arange(first, first + len(self)), 0)]

    def _own(self, values: Array) -> Array:
        return self._earlier(values, -1) if values.shape[-1] > 1 else values

    def _lagged(self, jacobian: Jacobian, lag: int) -> Jacobian:
        sparse = jacobian.sparse
        sparse = None if sparse is None else sparse[self._earlier(np.arange(sparse.shape[0]), lag)]
        return Jacobian(jacobian.columns, [self._earlier(part, lag) for part in jacobian.parts], sparse)

    @lazy
    def _residuals(self) -> Array:
        """e, on the span."""
        likelihood = self.problem.likelihood
        response = (likelihood.response[self.span] - likelihood.origin[0]) / likelihood.unit[0]
        return response - self.plain_eta[0] - self._errors.centre[self.span]

    @lazy
    def _ratios(self) -> list[Array | float]:
        eta = self.plain_eta[self._scale]
        return [np.exp(self._own(eta) - self._earlier(eta, lag)) if self._has_ratio else 1.0 for lag in self._lags]

    @lazy
    def _weights(self) -> list[Array]:
        """A."""
        return [self._filter.values[lag][self._pattern] * self._ratios[lag] for lag in self._lags]

    def _ratio_slopes(self, lag: int) -> Array:
        """D, on the scale's columns; a constant scale has none."""
        if not self._has_ratio:
            return np.zeros((0, len(self)))
        jacobian = self.plain_jacobian(self._scale).dense
        return self._own(jacobian) - self._earlier(jacobian, lag)

    @lazy
    def _filter_columns(self) -> Array:
        """The coefficients that A depends on."""
        return np.r_[self.problem.predictors[self._scale].columns if self._has_ratio else NONE, self._errors.columns]

    @lazy
    def _weight_slopes(self) -> list[Array]:
        """∇A, on `_filter_columns`."""
        return [
            np.vstack([self._ratio_slopes(lag) * weight, self._filter.slopes[lag][:, self._pattern] * ratio])
            for lag, weight, ratio in zip(self._lags, self._weights, self._ratios)
        ]

    def _seen_eta(self) -> list[Array]:
        eta = [self._own(each) for each in self.plain_eta]
        carried = sum(weight * self._earlier(self._residuals, lag) for lag, weight in enumerate(self._weights))
        eta[0] = eta[0] + self._errors.shift[self.rows] + carried
        eta[self._scale] = eta[self._scale] + self._filter.values[-1][self._pattern]
        return eta

    def filtered(self, j: int, values: Array) -> Array:
        if j:
            return self._own(values)
        result = self._weights[0] * self._earlier(values, 0)
        for lag in self._lags[1:]:
            result += self._weights[lag] * self._earlier(values, lag)
        return np.subtract(self._own(values), result, out=result)

    def spread(self, j: int, weights: Array) -> Array:
        result = self._placed(weights, -1)
        for lag in () if j else self._lags:
            result -= self._placed(self._weights[lag] * weights, lag)
        return result

    def _placed(self, weights: Array, lag: int) -> Array:
        """The transpose of `_earlier`."""
        first, result = self.rows.start - self.span.start - lag - 1, np.zeros((*weights.shape[:-1], self.span_length))
        result[..., max(first, 0) : max(first + len(self), 0)] = weights[..., max(-first, 0) :]
        return result

    def jacobian(self, j: int) -> Jacobian:
        if j not in self._filtered:
            plain = self.plain_jacobian(j)
            own, columns, parts = self._lagged(plain, -1), NONE, []
            if j == 0:
                sparse = own.sparse
                for lag in () if sparse is None else self._lags:
                    sparse = sparse - self._lagged(plain, lag).sparse.multiply(self._weights[lag][:, None]).tocsr()
                own, columns = (
                    Jacobian(own.columns, [self.filtered(0, part) for part in plain.parts], sparse),
                    self._filter_columns,
                )
                parts = [
                    sum(each * self._earlier(self._residuals, lag) for lag, each in enumerate(self._weight_slopes))
                ]
            elif j == self._scale:
                columns, parts = np.r_[self._errors.columns], [self._filter.slopes[-1][:, self._pattern]]
            self._filtered[j] = Jacobian(np.r_[own.columns, columns], [*own.parts, *parts], own.sparse)  # type: ignore[list-item]
        return self._filtered[j]

    def curvature_weights(self, j: int) -> Array:
        weights = super().curvature_weights(j)
        for lag in self._lags if j == self._scale and self._has_ratio else ():
            through = self.derivative(0) * self._weights[lag] * self._earlier(self._residuals, lag)
            weights += self._placed(through, -1) - self._placed(through, lag)
        return weights

    def add_filter_information(self, total: Symmetric) -> None:
        columns, order, score = self._filter_columns, len(self._filter.parameters), self.derivative(0)
        own, on_filter = np.zeros((len(columns),) * 2), []
        for lag, slopes in enumerate(self._weight_slopes):
            total.add_products(self._lagged(self.plain_jacobian(0), lag), Jacobian(columns, [slopes]), score)
            weights, ratio_slopes = score * self._earlier(self._residuals, lag), self._ratio_slopes(lag)
            crossed = (ratio_slopes * weights) @ slopes.T
            own[: len(crossed)] += crossed
            own[-order:, : len(crossed)] += crossed[:, -order:].T
            on_filter.append(weights * self._ratios[lag])
        for weights, curvature in zip([*on_filter, self.derivative(self._scale)], self._filter.curvatures):
            own[-order:, -order:] += curvature @ np.bincount(self._pattern, weights, curvature.shape[-1])
        total.add_at(columns, columns, -own)

    def add_filter_gradient(self, total: Array, weights: Array, values: Array) -> None:
        for lag, slopes in enumerate(self._weight_slopes):
            total[self._filter_columns] -= slopes @ (weights * self._earlier(values, lag)).T

    def add_filter_trace(self, total: Array, covariance: Covariance) -> None:
        plain, count = self.plain_jacobian(0).joined(), len(self.problem.predictors)
        turning = [
            (self.jacobian(k), 2 * self.derivative(0, k)) for k in range(count) if k not in self.problem.dispersion
        ]
        turned = sum(covariance.times(plain.columns, jacobian) * weights for jacobian, weights in turning)
        for lag, slopes in enumerate(self._weight_slopes):
            earlier = self._lagged(plain, lag)
            along = column_dot(earlier.dense, np.asarray(turned))
            if earlier.sparse is not None:
                levels = Jacobian(NONE, [np.zeros((0, len(self)))], earlier.sparse)
                along += sum(covariance.form(levels, jacobian) * weights for jacobian, weights in turning)
            total[self._filter_columns] -= slopes @ along
