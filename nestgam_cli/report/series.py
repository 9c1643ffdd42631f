"""The panels of an exponential smooth: the series beside its smooth, and ω against its covariates."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from nestgam_cli.arrays import Array, is_constant
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.times import describe_duration
from nestgam_cli.graph import Parameters, apply
from nestgam_cli.report.curves import covariate_axis, curve_panels
from nestgam_cli.report.effect import Effect, Learnt
from nestgam_cli.report.ordinary import ordinary_panels
from nestgam_cli.report.panel import Axis, Panel
from nestgam_cli.report.sample import thinned, times_of
from nestgam_cli.report.text import number
from nestgam_cli.rows import Series
from nestgam_cli.transforms.exp_smooth import ExpSmooth

_HALF_LIVES_SHOWN, _FEWEST_STEPS, _MOST_STEPS = 20, 120, 5000


def series_panels(smooth: ExpSmooth, learnt: Learnt) -> tuple[list[Panel], TableRows]:
    """Also some records of the series, which are the rows that its source is evaluated on."""
    series = smooth.series(learnt.rows)
    records = cast(TableRows, series.records)
    # The longest gap is kept, since gaps are rare and are what ω is most often let vary with.
    chosen = np.union1d(thinned(len(records)), [np.nan_to_num(series.steps).argmax()])
    gaps = smooth.gaps(series)[chosen]
    rates = _rates(smooth, learnt, records.take(chosen).with_column("gap", gaps))
    return [_series(smooth, learnt, series), *rates], records.take(chosen)


def _series(smooth: ExpSmooth, learnt: Learnt, series: Series) -> Panel:
    logits = np.array([special.logit(smooth.fixed) if smooth.fixed else smooth.logit(learnt.parameters[0])])
    steps = float(-np.log(2) / special.log_expit(logits[0]))
    half_life = describe_duration(steps * smooth.step, smooth.time_is_numeric)
    step = describe_duration(smooth.step, smooth.time_is_numeric)
    note = f"ω = {number(special.expit(logits[0]), 4)} for a step of {step}."
    if not smooth.fixed:
        ends = learnt.quantities().loc[1, ["lower", "upper"]] * (1 if smooth.time_is_numeric else 3600)
        low, high = (describe_duration(end, smooth.time_is_numeric) for end in ends)
        note += f" The half-life's 95% interval is {low} to {high}."
    if smooth.half_life:
        low, high = (describe_duration(end, smooth.time_is_numeric) for end in smooth.half_life)
        note += f" The spec holds it between {low} and {high}."

    bounds = np.r_[np.flatnonzero(np.isnan(series.steps)), len(series.steps)]
    longest = np.diff(bounds).argmax()
    length = int(np.clip(_HALF_LIVES_SHOWN * steps, _FEWEST_STEPS, _MOST_STEPS))
    window = np.arange(max(bounds[longest], bounds[longest + 1] - length), bounds[longest + 1])
    records = cast(TableRows, series.records).take(window)
    times, axis = times_of(records)
    which = f" for {smooth.by} = {records.labels(smooth.by)[1][0]}" if smooth.by else ""
    note += f" The last {len(window):,} training values{which} are shown."
    [source] = learnt.parts(records)
    smoothed = learnt.to_user_scale(smooth.smoother(series)(Parameters(learnt.parameters)).value[window])
    table = pd.DataFrame({"x": times, "value": source.values(), "smooth": smoothed})
    title = f"{smooth.source.label} and its smooth: half-life {half_life}"
    return Panel("series", "series", title, table, axis, covariate_axis(smooth.source, records), note)


def _rates(smooth: ExpSmooth, learnt: Learnt, records: TableRows) -> list[Panel]:
    parameters, covariance = learnt.parameters.copy(), learnt.covariance
    if smooth.bounds is not None:  # the first parameter becomes logit ω, by the delta method
        logit, slopes = apply(smooth.bounds.logit, Parameters(parameters[:1].copy())), np.ones(len(parameters))
        parameters[0], slopes[0] = logit.value[0], logit.jacobian[0, 0]
        covariance = covariance * np.outer(slopes, slopes)

    def omega(span: Array) -> Effect:
        base = np.zeros(len(learnt.parameters))
        base[0], base[1 + span] = 1, -smooth.centre[span] / smooth.scale[span]
        axis = Axis("ω, the weight of the past")
        return Effect.of(parameters, covariance, 1 + span, 1 / smooth.scale[span], axis, base, special.expit)

    panels = []
    note = "Any other covariates of the rate are at their usual values."
    note *= len(smooth.rate.covariates) + len(smooth.rate.terms) > 1
    for j, (name, covariate) in enumerate(smooth.rate.covariates.items()):
        values, axis = covariate.values(records), covariate_axis(covariate, records)
        if name == "gap":
            axis = Axis("gap (steps missed)")
        if not is_constant(values):
            limits, effect = (values.min(), values.max()), omega(np.array([j]))
            panels += curve_panels(
                f"omega-{name}", f"ω against {name}", effect, np.atleast_2d, values, limits, axis, note=note
            )
    for (name, term), span in zip(smooth.rate.terms.items(), smooth.rate.term_spans):
        for panel in ordinary_panels(term, omega(np.r_[span]), records):
            panels.append(replace(panel, name=f"omega-{name}", title=f"ω against {term.label}", note=note))
    return panels
