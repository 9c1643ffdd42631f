"""The settings of `adapt`, from the forecasts that it would have made of the training rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from nestgam_cli.adapt.correction import Correction, correction_from, observations, with_responses
from nestgam_cli.adapt.filter import Reading, latest_usable, run_filters
from nestgam_cli.adapt.surprise import centre_of, curvature, information, is_linear, score_and_information, uncensored
from nestgam_cli.arrays import Array, is_constant
from nestgam_cli.data.row_keys import series_columns
from nestgam_cli.data.rows import TableRows
from nestgam_cli.effects.panel import thinned
from nestgam_cli.families import Family
from nestgam_cli.families.mixture import mixed
from nestgam_cli.model.adaptation import Adaptation, FilterState, Observations, corrections_start
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import Predictors
from nestgam_cli.model.response import Response

RATES = 10.0 ** np.arange(-6, -0.9, 0.5)
# The fit has seen the training rows and absorbed part of their drift, so they favour too slow a rate. The fastest is
# taken whose mean log-score is this near the best, which is what intervals half a percent wider would cost.
_TOLERANCE = 0.005
_BURN_IN = 60  # periods, or a third of the training rows' span if that is less
_MOST_SCORED, _MOST_PROBED = 8000, 200
_PROBE = 0.1  # a change of the log of a dispersion, or of the spread
_LEAST_ELASTICITY = 0.2  # below it the dispersion has little say in the width, as near a Poisson limit
_WORST_SCORE = 30.0  # above the median, so that one row outside a bounded support does not rule a rate out


def learn_adaptation(
    model: Model, train: TableRows, given: Predictors, response: Response, test: TableRows
) -> tuple[dict[str, Any], Array]:
    """Settle the model's adaptation. Returns its entry in summary.json, and each training row's quantile residual."""
    adaptation, family, source = model.adaptation, model.family, train.source
    assert adaptation is not None
    _learn_features(model, adaptation, given.terms)
    both = np.r_[train.positions, test.positions]
    labels = {name: values.take(both) for (name, kind), values in source.reader.read.items() if kind == "text"}
    adaptation.series = series_columns(source.times[both], labels)
    seen = observations(model, train, given, response)
    _learn_family(family, adaptation, seen)

    # The checkpoint comes before any test row, and before any row that `update` may correct.
    starts = [corrections_start(source.times[both], train.time_is_numeric), *source.times[test.positions]]
    until = min(starts) - adaptation.wait
    rates = RATES if adaptation.rate is None else np.array([adaptation.rate])
    reading, misses, checkpoint = _forecasts(family, adaptation, seen, until, rates)
    first = seen.times.min()
    is_settled = seen.times >= first + min(_BURN_IN * adaptation.period, np.ptp(seen.times) / 3)
    usual, chosen = misses[is_settled].mean(axis=0), np.flatnonzero(is_settled)[thinned(is_settled.sum(), _MOST_SCORED)]
    parts = reading.shift[chosen], reading.variance[chosen], reading.volatility(usual)[chosen]
    sample = seen.take(chosen)
    calibrations, scores = np.array(
        [_calibrated(family, adaptation, sample, *own) for own in zip(*(x.T for x in parts))]
    ).T
    best = int(np.flatnonzero(scores <= np.nanmin(scores) + _TOLERANCE)[-1])

    is_learnt, adaptation.rate = adaptation.rate is None, float(rates[best])
    adaptation.usual_miss, adaptation.calibration = float(usual[best]), float(calibrations[best])
    kept = {name: getattr(checkpoint, name)[:, best, None] for name in ("mean", "covariance", "misses")}
    adaptation.seen, adaptation.checkpoint = with_responses(seen), replace(checkpoint, until=until, **kept)
    shift, variance, missed = (each[:, best, None] for each in (reading.shift, reading.variance, reading.misses))
    reading = Reading(shift, variance, missed, reading.count)
    forecast = correction_from(family, adaptation, seen, reading).forecast(family, adaptation, given)
    variances = np.eye(len(forecast.eta))[:, :, None] * forecast.unseen
    residuals = mixed(family, forecast.eta, variances, response.given).residuals(seen.values, np.random.default_rng(0))
    info = {"delay": adaptation.delay, "filters": len(checkpoint.filters), "rate": adaptation.rate}
    return info | {"rate_is_learnt": is_learnt, "spread_factor": adaptation.calibration}, residuals


def _learn_features(model: Model, adaptation: Adaptation, terms: dict[str, Array]) -> None:
    """An offset is known, and keeps its weight."""
    adaptation.terms = [
        each.key for each in model.layout[0].terms if len(each.columns) and not is_constant(terms[each.key])
    ]
    adaptation.centres = np.array([terms[key].mean() for key in adaptation.terms])
    adaptation.spreads = np.array([terms[key].std() for key in adaptation.terms])


def _learn_family(family: Family, adaptation: Adaptation, seen: Observations) -> None:
    """Which parameter sets the distribution's width and how, and how much a row says of the first predictor."""
    some = seen.take(thinned(len(seen), _MOST_PROBED))

    def widths(eta: Array) -> Array:
        distribution = family.at(list(eta), some.trials)
        return distribution.quantile(0.95) - distribution.quantile(0.05)

    scales = [j for j, name in enumerate(family.parameters) if j and name in family.dispersion and not family.discrete]
    if scales:
        adaptation.spread_predictor, zeros = scales[0], np.zeros(len(some))
        wider = Correction(zeros, zeros, zeros + np.exp(_PROBE), zeros).moved(family, adaptation, some.eta.T)
        changes = np.log(widths(wider) / widths(some.eta.T)) / _PROBE
        if not is_linear(family, adaptation):
            adaptation.elasticity = float(np.median(changes[np.isfinite(changes)])) if np.isfinite(changes).any() else 0
        if abs(adaptation.elasticity) < _LEAST_ELASTICITY:
            adaptation.spread_predictor, adaptation.elasticity = None, 1.0
    eta, values = seen.eta.T, uncensored(family, seen)
    nominal = information(family, adaptation, eta, seen.trials)
    if is_linear(family, adaptation):
        squares = (values - centre_of(family, eta, seen.trials)) ** 2 * nominal
        factor = 1 / np.minimum(squares, np.quantile(squares, 0.999)).mean()  # a heavy tail may have no variance
    else:
        factor = np.nansum(curvature(family, eta, seen.trials, values)) / nominal.sum()
    adaptation.information_factor = float(factor) if 0 < factor < np.inf else 1.0
    adaptation.variance = float(np.median(1 / nominal[seen.trials > 0])) / adaptation.information_factor


def _forecasts(
    family: Family, adaptation: Adaptation, seen: Observations, until: float, rates: Array
) -> tuple[Reading, Array, FilterState]:
    """One pass at every rate, which stops at `until` to leave a checkpoint."""
    reading, misses = Reading.empty(len(seen), len(rates)), np.zeros((len(seen), len(rates)))
    states: list[FilterState] = []
    is_early, reads_early = seen.times <= until, latest_usable(adaptation, seen.times) <= until
    for taken, asked in ((is_early, reads_early), (~is_early, ~reads_early)):
        found = run_filters(
            family, adaptation, states[0] if states else None, seen.take(taken), seen.take(asked), rates
        )
        misses[taken] = found.misses
        states.append(found.state)
        for name, values in vars(reading).items():
            values[asked] = getattr(found.reading, name)
    return reading, misses, states[0]


def _calibrated(
    family: Family, adaptation: Adaptation, seen: Observations, shift: Array, variance: Array, volatility: Array
) -> tuple[float, float]:
    """The best factor on the spread of these forecasts, and their mean log-score with it."""
    eta, shifted = seen.eta.T, replace(seen, eta=np.column_stack([seen.eta[:, 0] + shift, seen.eta[:, 1:]]))
    score, own = score_and_information(family, adaptation, shifted.eta.T, seen.trials, uncensored(family, shifted))
    z = score / np.sqrt(own * (1 + own * (variance + seen.unseen))) / volatility
    log_factor = float(np.log(np.minimum(z**2, np.quantile(z**2, 0.999)).mean()) / 2)
    correction = Correction.of(family, adaptation, eta, seen.trials, shift, variance, volatility)

    def log_score(log_factor: float) -> float:
        moved = replace(correction, widening=correction.widening * np.exp(log_factor)).moved(family, adaptation, eta)
        scores = np.nan_to_num(-mixed(family, moved, None, seen.given).log_density(seen.values), nan=np.inf)
        return float(np.minimum(scores, np.median(scores) + _WORST_SCORE).mean())

    for _ in range(2 * (adaptation.spread_predictor is not None)):  # Newton's method, by differences
        low, middle, high = (log_score(log_factor + step) for step in (-_PROBE, 0, _PROBE))
        if (second_difference := low - 2 * middle + high) > 0:
            log_factor -= float(np.clip(_PROBE * (high - low) / (2 * second_difference), -0.5, 0.5))
    return float(np.exp(log_factor)), log_score(log_factor)
