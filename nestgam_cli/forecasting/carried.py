"""The states that each path carries from row to row: its autoregressive errors, and its adaptive weights."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from nestgam_cli.adapt.correction import Correction, reading_of, state_at
from nestgam_cli.adapt.filter import LONGEST_MOVE, first_state, latest_usable
from nestgam_cli.adapt.surprise import score_and_information
from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.autoregression import regression
from nestgam_cli.forecasting.dependence import Normals
from nestgam_cli.inference.serial import earlier_errors, error_scale
from nestgam_cli.model.adaptation import Observations
from nestgam_cli.model.model import Model
from nestgam_cli.model.serial import ErrorHistory, scale_predictor


class CarriedErrors:
    """Below, `eta` is one row's predictors, as (predictors, paths)."""

    def __init__(self, model: Model, rows: TableRows, known: ErrorHistory, normals: Normals) -> None:
        assert model.errors is not None
        self._model, self._errors, self._normals = model, (errors := model.errors), normals
        series, times, count = errors.series_of(rows), rows.source.times[rows.positions], len(known.times)
        # `adapt` has learnt to correct forecasts that are made at the errors' delay. Else the origin sets it.
        delay = rows.duration(errors.delay) if model.adaptation and not errors.is_latent else 0.0
        every = known.joined(ErrorHistory(series, times, times, np.zeros(len(rows))))
        numbered = replace(every, values=np.arange(len(every.times)))
        lags, earlier, noise = earlier_errors(errors, numbered, series, times, delay)
        weights, left = regression(errors.parameters, lags, noise)
        is_known = earlier < count
        self._expected = np.sum(weights * is_known * np.r_[known.values, 0][np.minimum(earlier, count)], axis=1)
        self._on_known, self._weights = np.sum(weights * is_known, axis=1), weights * ~is_known
        self._earlier, self._shares = np.maximum(earlier - count, 0), np.sqrt(np.maximum(left, 1e-300))
        self._values = np.zeros((len(rows), normals(0).shape[1]))

    def given(self, row: int, eta: Array, estimation: Array | float) -> Array:
        """`estimation` is how far a path's coefficients move the first predictor, and so the known errors too."""
        errors, share, eta = self._errors, self._shares[row], eta.copy()
        scale, centre = error_scale(self._model, errors, eta)
        expected = self._expected[row] + self._weights[row] @ self._values[self._earlier[row]]
        expected -= self._on_known[row] * errors.estimates_correlation * estimation / scale
        if errors.is_latent:
            self._values[row] = expected + share * self._normals(1)[0]
            eta[0] += scale * self._values[row]
        else:
            eta[0] += scale * (expected + (1 - share) * centre)
            eta[scale_predictor(self._model.family)] += np.log(share)
        return eta

    def see(self, row: int, eta: Array, values: Array) -> None:
        if not self._errors.is_latent:
            scale, centre = error_scale(self._model, self._errors, eta)
            self._values[row] = (values - eta[0]) / scale - centre


class CarriedWeights:
    """Each path has its own weights, and all share one covariance. The scale stays as it is known at the origin."""

    def __init__(self, model: Model, asked: Observations, known: Observations, origin: float) -> None:
        assert model.adaptation is not None
        self._family, self._adaptation, self._asked = model.family, (adaptation := model.adaptation), asked
        self._growth, self._latest = (
            adaptation.variance * (adaptation.rate or 0),
            latest_usable(adaptation, asked.times),
        )
        reading = reading_of(model, asked, known, origin)
        self._factors = adaptation.calibration * reading.volatility(adaptation.usual_miss)[:, 0]
        # A row within the delay of the origin may not use all that is known by then.
        early, size = np.flatnonzero(self._latest < origin), asked.features.shape[1]
        units = replace(asked.take(np.repeat(early, size)), features=np.tile(np.eye(size), (len(early), 1)))
        weights = reading_of(model, units, known, origin).shift.reshape(-1, size)
        self._early = dict(zip(early.tolist(), zip(weights, reading.variance[early, 0])))
        state = first_state(adaptation, np.unique(asked.filters), given=state_at(model, known, origin))
        self._states: dict[str, list[tuple[float, Array, Array]]] = defaultdict(list)
        for label, time, mean, covariance in zip(state.filters, state.times, state.mean, state.covariance):
            self._states[label].append((time, mean[0], covariance[0]))

    def _grown(self, row: int, time: float, covariance: Array) -> Array:
        elapsed = np.nan_to_num(self._asked.times[row] - time) / self._adaptation.period
        return covariance + self._growth * elapsed * np.eye(len(covariance))

    def correction(self, row: int, eta: Array, trials: Array, features: Array) -> Correction:
        if row in self._early:
            weights, variance = self._early[row]
        else:
            states, usual = self._states[self._asked.filters[row]], features.mean(axis=0)
            while len(states) > 1 and states[1][0] <= self._latest[row]:  # rows come in order
                del states[0]
            time, weights, covariance = states[0]
            variance = usual @ self._grown(row, time, covariance) @ usual
        shift = np.sum(features * weights, axis=1)
        variances, factors = (np.full(len(shift), each) for each in (variance, self._factors[row]))
        return Correction.of(self._family, self._adaptation, eta, trials, shift, variances, factors)

    def see(self, row: int, eta: Array, trials: Array, features: Array, values: Array) -> None:
        states, usual = self._states[self._asked.filters[row]], features.mean(axis=0)
        time, weights, covariance = states[-1]
        covariance = self._grown(row, time, covariance)
        moved = np.vstack([eta[0] + np.sum(features * weights, axis=1), eta[1:]])
        score, information = score_and_information(self._family, self._adaptation, moved, trials, values)
        towards, typical = covariance @ usual, float(np.median(information))
        variance = towards @ usual
        gain = score / (1 + information * variance)
        if self._family.links[0].unit_free:
            gain /= np.maximum(np.abs(gain * variance) / LONGEST_MOVE, 1)
        covariance = covariance - np.outer(towards, towards) * typical / (1 + typical * variance)
        states.append((self._asked.times[row], weights + gain[:, None] * towards, covariance))
