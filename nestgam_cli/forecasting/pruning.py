"""Letting go of the rows that `update` added, once no forecast or correction can read them.

The fit's own rows stay, since its report and its test scores read them.
"""

from dataclasses import replace

import numpy as np

from nestgam_cli.adapt.filter import run_filters
from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.times import DAY_SECONDS
from nestgam_cli.errors import InputError
from nestgam_cli.forecasting.merging import checksum
from nestgam_cli.forecasting.reads import Reads, smooths_in, some_history
from nestgam_cli.graph import Parameters
from nestgam_cli.model.model import Model
from nestgam_cli.rows import Rows
from nestgam_cli.transforms import Transformation
from nestgam_cli.transforms.exp_smooth import ExpSmooth

_FORGOTTEN = 1e-12  # the weight in an exponential smooth of all that is let go
_ERROR_STEPS = 32  # twice as many as a prediction ever reads of earlier errors
_MARGIN = 2 * DAY_SECONDS  # for a change of the clocks, and a calendar's row at the start of its day


def pruned(model: Model, source: TableScope, reads: Reads, start: float) -> Model:
    """With corrections reaching back to `start`, and nothing that only earlier rows would read."""
    assert model.updates is not None
    updates = replace(model.updates, corrections_from=start, let_go=dict(model.updates.let_go))
    model = replace(model, updates=updates)

    def is_kept(times: Array, first: float) -> Array:
        return ~((times > updates.fit_end) & (times < first))

    if (adaptation := model.adaptation) and adaptation.seen is not None and (state := adaptation.checkpoint):
        seen, until = adaptation.seen, max(start - adaptation.wait, state.until)
        passed = seen.take((seen.times > state.until) & (seen.times <= until))
        state = replace(run_filters(model.family, adaptation, state, passed).state, until=until)
        model.adaptation = replace(adaptation, seen=seen.take(is_kept(seen.times, until)), checkpoint=state)
    if start <= updates.fit_end:
        return model
    rows = TableRows(source, np.flatnonzero(source.times >= start))
    if (errors := model.errors) and errors.history:
        first = start - rows.duration(errors.delay) - _ERROR_STEPS * errors.step
        model.errors = replace(errors, history=errors.history.take(is_kept(errors.history.times, first)))

    first = start - reads.longest_lag - _MARGIN * (not source.time_is_numeric) - _longest_memory(model, rows, start)
    tables = {}
    for name, each in [(None, source), *source.dataset.tables.items()]:
        try:
            times = each.times
        except InputError:  # a table with no time is only looked up
            times = np.full(len(each), np.nan)
        # Another table keeps one row more, which later times may still be aligned to.
        keeps = is_kept(times, first if name is None else times[times <= first].max(initial=-np.inf))
        keeps |= name in reads.averaged
        keeps[: np.flatnonzero(each.is_training).max(initial=0)] = True  # terms know training rows by their positions
        tables[name] = some_history(each.memory, keeps)
        if not keeps.all():
            gone = [column.series()[~keeps] for column in sorted(each.memory.history, key=lambda c: (c.name, c.kind))]
            updates.let_go[name or ""] = checksum(gone, updates.let_go.get(name or ""))
        if name is None:
            updates.is_modelled = updates.is_modelled[keeps]
    return replace(
        model, data=replace(model.data, main=tables.pop(None), tables={str(k): v for k, v in tables.items()})
    )


def _longest_memory(model: Model, rows: TableRows, start: float) -> float:
    found = [0.0]
    for each in model.terms():
        if any(smooths_in(each.term)):
            learnt = each.term.curve.transformation if each.term.curve else None
            for covariate in each.term.covariates():
                values = model.coefficients[each.inner] if covariate is learnt else np.zeros(0)
                found.append(_memory(covariate, values, rows, start))
    return max(found)


def _memory(transformation: Transformation, parameters: Array, rows: Rows, start: float) -> float:
    """How long before `start` a record may still have a say, leaving out lags and delays."""
    own, weights = 0.0, list[Array]()
    if len(parameters) != len(transformation.parameters):
        return np.inf  # a plug-in's term, which keeps its parameters in its own way
    if isinstance(transformation, ExpSmooth):
        series = transformation.series(rows)
        rows = series.records
        assert isinstance(rows, TableRows)
        if len(rows):
            transformation.smoother(series, lambda memory, _: weights.append(memory))(Parameters(parameters))
            times, read = rows.source.times[rows.positions], start - rows.duration(transformation.delay)
            faded = np.cumsum(np.log(np.maximum(weights[0], _FORGOTTEN)) * (times <= read))
            ends = np.r_[np.flatnonzero(np.isnan(series.steps))[1:], len(times)] - 1
            last = ends[np.cumsum(np.isnan(series.steps)) - 1]
            # A series that has stopped fades by the time that passes, so only its length counts.
            latest = np.maximum.reduceat(np.where(times <= read, times, -np.inf), np.r_[0, ends[:-1] + 1])
            ages = np.repeat(latest, np.diff(ends, prepend=-1)) - times
            own = float(ages[faded[last] - faded > np.log(_FORGOTTEN)].max(initial=0)) + transformation.step
    parts = zip(transformation.parts().values(), transformation.spans[1:])
    return own + max((_memory(part, parameters[span], rows, start - own) for part, span in parts), default=0.0)
