"""What earlier responses add to the prediction of a row: its `errors` first, and then `adapt` on what they leave."""

from typing import Any

import numpy as np

from nestgam_cli.adapt.correction import correction_of, observations, with_responses
from nestgam_cli.adapt.learning import learn_adaptation
from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.inference.serial import forecast_predictors
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import Predictors, predictors_at
from nestgam_cli.model.prepare import Prepared
from nestgam_cli.model.response import read_response


def conditioned(model: Model, rows: TableRows, predictors: Predictors) -> tuple[Predictors, Predictors]:
    """The predictors that are shown as the parameters, and those that the mean, quantiles and scores come from."""
    given = forecast_predictors(model, rows, predictors)
    if model.adaptation is None:
        return predictors, given
    correction = correction_of(model, rows, given)
    return correction.parameters(model, predictors), correction.forecast(model.family, model.adaptation, given)


def settle_adaptation(prepared: Prepared) -> tuple[dict[str, Any], Array]:
    """Learn from the training rows, and store the test rows too.

    Returns the entry in summary.json, and the quantile residual of each training row's forecast, by its position.
    """
    model, train, test = prepared.model, prepared.train, prepared.test
    assert model.adaptation is not None
    with prepared.dataset.notes.muted():
        given, later = (forecast_predictors(model, x, predictors_at(model, x, by_term=True)) for x in (train, test))
    info, own = learn_adaptation(model, train, given, prepared.response, test)
    assert model.adaptation.seen is not None
    held_out = observations(model, test, later, read_response(model, test))
    model.adaptation.seen = model.adaptation.seen.extended(with_responses(held_out))
    residuals = np.full(len(train.source), np.nan)
    residuals[train.positions] = own
    return info, residuals
