"""What each run of a stack predicts for the rows of a file."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.rows import TableRows
from nestgam_cli.families import Distribution, Given
from nestgam_cli.families.mixture import mixed
from nestgam_cli.families.untransformed import ResponseScale, untransformed
from nestgam_cli.forecasting.members import Member
from nestgam_cli.forecasting.origin import note_stored_responses
from nestgam_cli.inference.conditioning import conditioned
from nestgam_cli.inference.original import original_scale
from nestgam_cli.inference.predictive import Predictive, predictive_covariance
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import predictors_at, screen_terms
from nestgam_cli.model.response import given_for_predicting, read_response, screen_response, selected
from nestgam_cli.run import Tally
from nestgam_cli.run.forecasting import ForecastingRun
from nestgam_cli.tables.table import Table


@dataclass(frozen=True)
class Forecast:
    """One run's predictive distribution of some rows. Every array has the rows along its last axis."""

    model: Model  # of a grouped run, any group's: they share a family
    scale: ResponseScale  # which is undone
    positions: Array  # in the file
    eta: Array
    covariance: Array
    given: Given
    observed: Array  # NaN unless the rows are being scored

    def take(self, rows: Array) -> "Forecast":
        arrays = {name: getattr(self, name)[..., rows] for name in ("positions", "eta", "covariance", "observed")}
        return replace(self, given=self.given[rows], **arrays)

    def at(self, positions: Array) -> "Forecast":
        """These rows of the file, all of which it has."""
        order = np.argsort(self.positions)
        return self.take(order[np.searchsorted(self.positions, positions, sorter=order)])

    def distribution(self) -> Distribution:
        return untransformed(mixed(self.model.family, self.eta, self.covariance, self.given), self.scale)


@dataclass(frozen=True)
class Wanted:
    """What the forecasts are for."""

    predictive: Predictive
    scores: bool = False  # so the rows need their response
    intervals: bool = False  # so it matters if they are too narrow


def forecast_of(
    run: ForecastingRun, table: Table, positions: Array, others: Mapping[str, Table], wanted: Wanted, tally: Tally
) -> Forecast:
    """Of those of `positions` that the run can predict; `tally` says why not the others."""
    own = {name: each for name, each in others.items() if name in run.table_names}
    parts = [
        _of_model(each, positions, wanted, tally, run.info["n_test"] > 0) for each in run.members(table, own, tally)
    ]

    def joined(owners: list[Forecast] | list[Given], name: str) -> Array:
        return np.concatenate([getattr(each, name) for each in owners], axis=-1)

    givens = [part.given for part in parts]
    given = Given(**{name: joined(givens, name) for name, values in vars(givens[0]).items() if values is not None})
    arrays: dict[str, Any] = {name: joined(parts, name) for name in ("positions", "eta", "covariance", "observed")}
    return replace(parts[0], given=given, **arrays)


def _of_model(member: Member, positions: Array, wanted: Wanted, tally: Tally, has_test_rows: bool) -> Forecast:
    model, predictive = member.model, wanted.predictive
    dataset = Dataset(model.data, member.table, member.tables, is_training=False)
    rows = TableRows(dataset.main, member.chosen[np.isin(member.in_file[member.chosen], positions)])
    if wanted.scores:
        rows = selected(model, rows)
        screen_response(model, rows)
    screen_terms(model, rows)
    usable, scale = rows.complete(), original_scale(model) if predictive.original else ResponseScale()
    if wanted.scores:
        response = read_response(model, usable)
        given, observed = response.given, scale.inverse(response.values)
    else:
        given, observed = given_for_predicting(model, rows)[~rows.excluded], np.full(len(usable), np.nan)
        note_stored_responses(model, rows, has_test_rows)
    posterior = predictive.is_posterior(model)
    predictors = predictors_at(model, usable, predictive.covariance(model) if posterior else None)
    ahead = conditioned(model, usable, predictors)[1]
    covariance = predictive_covariance(model, ahead, posterior)
    covariance = np.zeros((len(ahead.eta), *ahead.eta.shape)) if covariance is None else covariance
    if wanted.intervals:
        tally.widening.add(model, usable, given, predictive)
    is_finite = np.isfinite(ahead.eta).all(axis=0) & np.isfinite(covariance).all(axis=(0, 1))
    tally.add(rows)
    tally.reasons.update(+Counter({"a covariate too extreme to compute with": int((~is_finite).sum())}))
    tally.notes.update(dataset.all_notes())
    forecast = Forecast(model, scale, member.in_file[usable.positions], ahead.eta, covariance, given, observed)
    return forecast.take(np.flatnonzero(is_finite))
