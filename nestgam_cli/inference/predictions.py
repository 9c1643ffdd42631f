"""Tables of predictions, and of scored rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.families import Distribution
from nestgam_cli.families.averaging import is_normal
from nestgam_cli.families.links import LOG, LOGIT
from nestgam_cli.families.mixture import mixed
from nestgam_cli.families.untransformed import untransformed
from nestgam_cli.inference.conditioning import conditioned
from nestgam_cli.inference.original import NO_MEAN, original_scale
from nestgam_cli.inference.predictive import (
    Predictive,
    level_probabilities,
    mean_and_quantiles,
    predictive_distribution,
)
from nestgam_cli.inference.scores import scored_rows
from nestgam_cli.inference.serial import given_earlier
from nestgam_cli.inference.small_samples import student_widths
from nestgam_cli.inference.widening import Widening
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import Predictors, predictors_at, screen_terms
from nestgam_cli.model.response import Response, as_written, given_for_predicting, read_response

_TOO_EXTREME = "a covariate too extreme to compute with"


@dataclass(frozen=True)
class Request:
    """What a prediction is to hold beside the parameters and the mean."""

    quantiles: Sequence[float] = ()
    se: bool = False
    terms: bool = False
    level: float = 0.95
    corrected: bool = True
    predictive: str | None = None  # by default, the model's own
    original: bool = False
    exclude: Sequence[str] = ()
    lpmatrix: bool = False  # in place of all else

    @property
    def uncertainty(self) -> Predictive:
        return Predictive(self.predictive, self.corrected)

    def __post_init__(self) -> None:
        _ = self.uncertainty
        if self.lpmatrix and (self.quantiles or self.se or self.terms or self.original):
            raise InputError("--lpmatrix writes only the matrix. Ask for the other columns in a call of their own.")
        for level in (*self.quantiles, self.level):
            if not 0 < level < 1:
                raise InputError(f"A level must lie between 0 and 1, such as 0.95; {level:g} does not.")


def predict_rows(model: Model, rows: TableRows, request: Request, widening: Widening) -> pd.DataFrame:
    """A row for each of `rows`, empty where it cannot be predicted; `rows.reasons` then says why."""
    family = model.family
    if family.categorical and not family.ordered and request.quantiles:
        raise InputError("Categories have no quantiles. The prediction gives each level's probability.")
    screen_terms(model, rows)
    given, usable = given_for_predicting(model, rows)[~rows.excluded], rows.complete()
    # A Gaussian's mean is the same either way, and variances cost more than all the rest.
    needs_spread = len(request.quantiles) > 0 or request.original or family.censored or not is_normal(family)
    posterior = request.uncertainty.is_posterior(model) and needs_spread
    covariance = request.uncertainty.covariance(model) if request.se or posterior else None
    predictors = predictors_at(model, usable, covariance, request.terms, with_freedom=request.se)
    predictors, ahead = conditioned(model, usable, predictors)
    distribution = predictive_distribution(model, ahead, given, posterior)
    if request.original:
        distribution = untransformed(distribution, original_scale(model))
    plain = family.at(list(predictors.eta), given.trials)
    columns = plain.parameters()
    columns |= level_probabilities(model, distribution, posterior)
    if request.quantiles:
        widening.add(model, usable, given, request.uncertainty)
    columns |= as_written(model, mean_and_quantiles(model, distribution, request.quantiles), given)
    if request.original and not family.categorical:
        columns |= as_written(model, {"median": distribution.quantile(0.5)}, given)
        if count := int(np.isinf(columns["mean"]).sum()):
            rows.warn(f"{NO_MEAN}, so `mean` is infinite; use `median`", count)
    if request.se:
        widths = student_widths(request.level, predictors.log_variance_errors)
        columns |= parameter_intervals(plain, predictors, widths)
    owners = {
        f"{placed.predictor.name}.{name}": j
        for j, placed in enumerate(model.layout)
        for name in ("intercept", "(adapt)", *placed.predictor.terms)
    }
    for key, values in predictors.terms.items():
        columns[key] = values
        if request.se:
            error, width = np.sqrt(np.abs(predictors.term_variances[key])), widths[owners[key]]
            columns |= {
                f"{key}_se": error,
                f"{key}_lower": values - width * error,
                f"{key}_upper": values + width * error,
            }
    table = np.full((len(columns), len(rows)), np.nan)
    predicted = ~rows.excluded
    table[:, predicted] = list(columns.values())
    rows.exclude(np.isnan(table[: len(family.parameters)]).any(axis=0), _TOO_EXTREME)
    if posterior:
        overflowed = np.zeros(len(rows), dtype=bool)
        overflowed[predicted] = ~np.isfinite(predictors.covariance).all(axis=(0, 1))
        rows.exclude(overflowed, _TOO_EXTREME)
    table[:, rows.excluded] = np.nan
    return pd.DataFrame(table.T, columns=list(columns))


def parameter_intervals(distribution: Distribution, predictors: Predictors, widths: Array) -> dict[str, Array]:
    """Each interval is symmetric on the scale of a link that keeps the parameter in its range."""
    family = distribution.family
    columns: dict[str, Array] = {}
    gradients = distribution.parameter_gradients()
    for name, value in distribution.parameters().items():
        variance = np.einsum("jn,jkn,kn->n", gradients[name], predictors.covariance, gradients[name])
        error = np.sqrt(np.abs(variance))
        if name in family.parameters and name not in family.levels:
            j = family.parameters.index(name)
            link, usual = family.links[j], family.offered_links()[name][0]
            width = widths[j]
            margin = width * np.sqrt(np.abs(predictors.covariance[j, j]))
            ends = np.array([link.inverse(predictors.eta[j] + sign * margin) for sign in (-1, 1)])
        else:
            link, usual, ends, width = None, LOGIT, np.array([value, value]), widths.max(axis=0)
        if link is None or (link is not usual and (not link.unit_free or (link, usual) == (LOG, LOGIT))):
            centre = usual.forward(value)
            margin = width * error / usual.slope(centre)
            within = np.array([usual.inverse(centre + sign * margin) for sign in (-1, 1)])
            ends = np.where(np.isfinite(within).all(axis=0), within, ends)
        columns |= {f"{name}_se": error, f"{name}_lower": ends.min(axis=0), f"{name}_upper": ends.max(axis=0)}
    return columns


def score_training_rows(model: Model, rows: TableRows, eta: Sequence[Array], response: Response) -> pd.DataFrame:
    """By the fitted distribution, given any earlier errors: these rows have had their say in the coefficients."""
    distribution = mixed(model.family, np.array(eta), None, response.given)
    if model.errors and model.errors.history:
        none = np.zeros((len(eta), len(rows)))
        plain = Predictors(np.array(eta), np.zeros((0, 0, 0)), {}, {}, none, none)
        given = given_earlier(model, rows, plain, model.errors.history, delay=0)
        distribution = predictive_distribution(model, given, response.given, posterior=False)
    return _scored(model, rows, eta, distribution, response, Predictive(), with_quantiles=False)


def score_new_rows(
    model: Model, rows: TableRows, predictive: Predictive, widening: Widening, response: Response | None = None
) -> pd.DataFrame:
    """By the predictive distribution. `response` is for rows whose own is hidden from the model."""
    response, posterior = response or read_response(model, rows), predictive.is_posterior(model)
    predictors = predictors_at(model, rows, predictive.covariance(model) if posterior else None)
    predictors, ahead = conditioned(model, rows, predictors)
    distribution = predictive_distribution(model, ahead, response.given, posterior)
    widening.add(model, rows, response.given, predictive)
    if predictive.original:
        distribution = untransformed(distribution, scale := original_scale(model))
        response = Response(scale.inverse(response.values), response.given)
    return _scored(model, rows, list(predictors.eta), distribution, response, predictive, with_quantiles=True)


def _scored(
    model: Model,
    rows: TableRows,
    eta: Sequence[Array],
    distribution: Distribution,
    response: Response,
    predictive: Predictive,
    with_quantiles: bool,
) -> pd.DataFrame:
    """`row` is the position in the file, from 0, and `instant` the time as a number."""
    columns = {"row": rows.positions}
    if model.data.main.time:
        columns["instant"] = rows.source.times[rows.positions]
    scored = as_written(model, scored_rows(distribution, response.values, with_quantiles), response.given)
    if model.levels:
        scored["observed_level"] = np.array(model.levels, dtype=object)[response.values.astype(int)]
        scored |= level_probabilities(model, distribution, predictive.is_posterior(model))
    taken = {*columns, *scored, "mean", "split"}
    plain = model.family.at(eta, response.trials).parameters()
    parameters = {f"p.{name}" if name in taken else name: values for name, values in plain.items()}
    return pd.DataFrame(columns | parameters | scored, copy=False)
