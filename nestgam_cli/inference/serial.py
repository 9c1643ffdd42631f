"""What autoregressive errors add to a fit's results, and to the prediction of a row from earlier ones."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.autoregression import coefficients_of, regression
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.latent_series import correlation_and_spread
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import Predictors, predictors_at
from nestgam_cli.model.response import Response, answered, read_response
from nestgam_cli.model.serial import ErrorHistory, Errors, scale_predictor
from nestgam_cli.support.parallel import row_blocks

_WIDTH = float(special.ndtri(0.975))
_LATENT_REACH = 16  # a latent error is seen through noise, so many earlier rows say something of the next
_NEWTON_STEPS, _LONGEST_STEP = 12, 1.0
_SHORTFALL = 1e-6  # of a step, by which rounding may leave a row short of `delay`


def settle_errors(model: Model, laml: Laml, posterior: Posterior) -> dict[str, Any]:
    """Leave the fitted errors in the model, and give them with 95% intervals, as summary.json has them."""
    errors, problem = model.errors, laml.point.problem
    assert errors is not None
    errors.estimates_correlation = _estimates_correlation(laml, posterior, model.size)
    if problem.errors is not None:
        errors.parameters = laml.coefficients[problem.errors.columns]
        covariance = posterior.corrected.on(problem.errors.columns)
        if errors.order == 1:
            return _interval("phi", errors.parameters, np.sqrt(covariance[0]), np.tanh)
        slopes = np.array([coefficients_of(errors.parameters + 1e-30j * step)[0].imag for step in np.eye(errors.order)])
        error = np.sqrt(column_dot(slopes, covariance @ slopes)) * 1e30
        return _interval("phi", coefficients_of(errors.parameters)[0], error, np.asarray)

    def unbounded(log_lambdas: Array) -> Array:
        phi, spread = correlation_and_spread(np.exp(log_lambdas))
        return np.array([np.arctanh(phi), np.log(spread * model.predictors[0].unit)])

    own, values = laml.log_lambdas[-2:], unbounded(laml.log_lambdas[-2:])
    slopes = np.array([unbounded(own + 1e-5 * step) - values for step in np.eye(2)]) / 1e-5
    error = np.sqrt(column_dot(slopes, posterior.log_lambda_covariance[-2:, -2:] @ slopes))
    errors.parameters, errors.spread = values[:1], float(np.exp(values[1]))
    found = _interval("phi", values[:1], error[:1], lambda x: np.maximum(np.tanh(x), 0))
    return found | {"latent_std": errors.spread}


def remember_errors(model: Model, train: TableRows, response: Response, test: TableRows) -> Array:
    """Store the errors of every row that has a response. Returns the training rows' predictors without them."""
    assert model.errors is not None
    with train.dataset.notes.muted():
        eta = predictors_at(model, train).eta
        model.errors.history = errors_of(model, train, eta, response)
        model.errors.history = known_errors(model, test, predictors_at(model, test).eta)
    return eta


def _interval(name: str, values: Array, error: Array, to_user: Any) -> dict[str, Any]:
    ends = {"lower": values - _WIDTH * error, "upper": values + _WIDTH * error}
    return {key: to_user(each).tolist() for key, each in ({name: values} | ends).items()}


def _estimates_correlation(laml: Laml, posterior: Posterior, size: int) -> float:
    block = laml.point.block(laml.point.problem.blocks[0])
    jacobian = block.plain_jacobian(0).restricted(np.arange(len(laml.coefficients)) < size)
    earlier, later = (jacobian.rows(slice(first, min(len(block), 2000) - 1 + first)) for first in (0, 1))
    form = posterior.covariance.form
    return float(np.clip(form(earlier, later).sum() / form(later, later).sum(), 0, 1))


def error_scale(model: Model, errors: Errors, eta: Array) -> tuple[Array, Array]:
    """Each row's unit of error, and how far a skewed family's mean lies from its location in that unit."""
    if errors.is_latent:
        return np.full(eta.shape[1], errors.spread), np.zeros(eta.shape[1])
    scale = np.exp(eta[scale_predictor(model.family)])
    return scale, np.nan_to_num((model.family.at(list(eta)).mean() - eta[0]) / scale, posinf=0, neginf=0)


def errors_of(model: Model, rows: TableRows, eta: Array, response: Response) -> ErrorHistory:
    """Each row's own response alone says this of its error."""
    errors = model.errors
    assert errors is not None
    scale, centre = error_scale(model, errors, eta)
    values, noise = (response.values - eta[0]) / scale - centre, np.zeros(len(rows))
    if errors.is_latent:
        # The likelihood of each error, as a Gaussian about its mode under the stationary prior.
        values = np.zeros(len(rows))
        for _ in range(_NEWTON_STEPS):
            jet = model.family.derivatives(response.values, [eta[0] + scale * values, *eta[1:]], 2, response.trials)
            score, information = scale * jet.terms[0,], np.maximum(-(scale**2) * jet.terms[0, 0], 1e-12)
            seen, step = values + score / information, (score - values) / (information + 1)
            values = values + np.clip(step, -_LONGEST_STEP / scale, _LONGEST_STEP / scale)
        values, noise = seen, 1 / information
    is_finite = np.isfinite(values)
    every = errors.series_of(rows), rows.source.times[rows.positions], values, noise
    return ErrorHistory(*(each[is_finite] for each in every))


def known_errors(model: Model, rows: TableRows, eta: Array) -> ErrorHistory:
    """Those that the run stores, then those of any of these rows that have a response."""
    assert model.errors is not None and model.errors.history is not None
    # A model with terms left out has no history, and can know no errors.
    if not len(rows) or not len(model.errors.history.times) or not (has_response := answered(model, rows)).any():
        return model.errors.history
    own = rows.take(has_response)
    return model.errors.history.joined(errors_of(model, own, eta[:, has_response], read_response(model, own)))


def earlier_errors(
    errors: Errors, history: ErrorHistory, series: Array, times: Array, delay: float
) -> tuple[Array, Array, Array]:
    """For each row, the latest errors of its series that are `delay` old: their lags, values and noise.

    Each is (rows, earlier), with a lag of zero where there is none. Of two records of one time the later counts.
    """
    reach = _LATENT_REACH if errors.is_latent else errors.order if errors.order == 1 else 2 * errors.order
    count = len(history.times)
    codes = np.unique(np.concatenate([history.series, series]), return_inverse=True)[1]
    latest = times - max(delay - _SHORTFALL * errors.step, 0)
    # A record at the very time that is asked for sorts after the row that asks, so a row never reads its own.
    order = np.lexsort((np.arange(len(codes)) < count, np.r_[history.times, latest], codes))
    records = order[order < count]
    is_last = np.r_[(np.diff(codes[records]) != 0) | (np.diff(history.times[records]) != 0), True][: len(records)]
    is_counted = np.zeros(len(codes), dtype=bool)
    is_counted[records[is_last]] = True
    before = np.empty(len(codes), dtype=int)
    before[order] = np.cumsum(is_counted[order])
    places = before[count:, None] - 1 - np.arange(reach)
    chosen = np.r_[records[is_last], 0][np.maximum(places, 0)]
    if not count:
        return (np.zeros(places.shape),) * 3  # type: ignore[return-value]
    is_seen = (places >= 0) & (codes[chosen] == codes[count:, None])
    lags = errors.lags(times[:, None] - history.times[chosen])
    is_seen[:, 1:] &= np.diff(lags, axis=1) > 0  # rows that round to one step would be one error with two values
    return np.where(is_seen, lags, 0), history.values[chosen], history.noise[chosen]


def given_earlier(
    model: Model, rows: TableRows, predictors: Predictors, history: ErrorHistory, delay: float
) -> Predictors:
    """The predictors of each row's distribution, given the errors in `history` that are `delay` old."""
    errors = model.errors
    assert errors is not None
    lags, values, noise = earlier_errors(
        errors, history, errors.series_of(rows), rows.source.times[rows.positions], delay
    )
    expected, left, carried = np.empty((3, len(rows)))
    for block in row_blocks(len(rows), 1) if len(rows) else ():
        weights, left[block] = regression(errors.parameters, lags[block], noise[block])
        expected[block], carried[block] = np.sum(weights * values[block], axis=1), weights.sum(axis=1)
    eta, unseen, covariance = predictors.eta.copy(), predictors.unseen.copy(), predictors.covariance.copy()
    (scale, centre), share = error_scale(model, errors, eta), np.sqrt(np.maximum(left, 1e-300))
    eta[0] += scale * (expected + (1 - share) * centre)
    # Earlier errors hold much of what the estimate of this row's predictor is off by, and take that away.
    kept = np.sqrt(np.maximum(1 + carried**2 - 2 * carried * errors.estimates_correlation, 0))
    latent = errors.is_latent * (scale * share) ** 2
    unseen[0] = unseen[0] * kept**2 + latent
    if covariance.size:
        covariance[0] *= kept
        covariance[:, 0] *= kept
        covariance[0, 0] += latent
    if not errors.is_latent:
        eta[scale_predictor(model.family)] += np.log(share)
    return replace(predictors, eta=eta, unseen=unseen, covariance=covariance)


def forecast_predictors(model: Model, rows: TableRows, predictors: Predictors) -> Predictors:
    """Those that the mean, quantiles and scores of new rows come from."""
    if model.errors is None:
        return predictors
    history = known_errors(model, rows, predictors.eta)
    return given_earlier(model, rows, predictors, history, rows.duration(model.errors.delay))
