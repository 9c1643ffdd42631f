"""The job of `update`: take observed rows into a model's history and its state, with no refit.

The state of the rows that can still be corrected is always worked out again from the history. So it does not
depend on the order in which rows came, nor on how often.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from nestgam_cli.adapt.correction import observations, with_responses
from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset, TableScope
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.forecasting.drift import Drift, drift_of
from nestgam_cli.forecasting.members import Member
from nestgam_cli.forecasting.merging import merge
from nestgam_cli.forecasting.pruning import pruned
from nestgam_cli.forecasting.reads import Reads, stored_dataset
from nestgam_cli.inference.serial import errors_of, given_earlier
from nestgam_cli.model.adaptation import Updates, corrections_start
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import predictors_at, screen_terms
from nestgam_cli.model.prepare import Prepared
from nestgam_cli.model.response import answered, read_response, screen_response

_GAP = 1.5  # usual steps


@dataclass(frozen=True)
class Updated:
    """`model` is the member's own if nothing changed."""

    model: Model
    added: Array  # rows of the file
    corrected: int
    last: float  # the time of the latest response
    notes: dict[str, int]
    unused: dict[str, int]  # the file's rows that have a response and cannot be forecast, by the reason
    drift: Drift | None = None


def keep_for_updates(prepared: Prepared, only: Array | None) -> None:
    """A correction changes the forecasts of later rows, so a model with a state stores every column in use."""
    model, source = prepared.model, prepared.dataset.main
    if model.has_state:
        source.usage.history |= {name for name, _ in source.reader.read}
        is_modelled = np.ones(len(source), dtype=bool) if only is None else only.copy()
        is_modelled[prepared.weightless] = False
        times = source.times[np.r_[prepared.train.positions, prepared.test.positions]]
        model.updates = Updates(is_modelled, float(times.max()), corrections_start(times, source.time_is_numeric))


def known_times(source: TableScope, reads: Reads) -> Array:
    """Those of the rows that have a response."""
    stored = {each.name for each in source.memory.history}
    keys = [key for key in reads.response_keys(source) if key[0] in stored or source.is_supplied(key[0])]
    is_known = source.reader.column(*keys[0]).notna().to_numpy() if keys else np.zeros(len(source), dtype=bool)
    return source.times[is_known & ~np.isnan(source.times)]


def update_member(member: Member) -> Updated:
    model = member.model
    if not model.data.main.time:
        raise InputError("The run has no data.time, so new rows have no place after its own. Fit again with them.")
    reads, dataset = Reads(model), Dataset(model.data, member.table, member.tables, is_training=False)
    source, before = dataset.main, stored_dataset(model.data).main
    known = known_times(before, reads)
    if (updates := model.updates) is None:
        times = known if len(known) else before.times[~np.isnan(before.times)]
        start = corrections_start(times, before.time_is_numeric)
        updates = Updates(np.zeros(len(before), dtype=bool), float(times.max(initial=-np.inf)), start)
    digests = " ".join([member.table.digest(), *(f"{k}={v.digest()}" for k, v in sorted(member.tables.items()))])
    digest = hashlib.sha256(f"{digests} {member.table.options}".encode()).hexdigest()
    unchanged = Updated(model, np.zeros(0, dtype=int), 0, float(known.max(initial=-np.inf)), {}, {})
    if digest == updates.digest:
        return unchanged

    main = merge(source, reads, reads.columns, updates)
    others = {name: merge(dataset.tables[name], reads, (), updates) for name in member.tables}
    if not any(each.added or each.corrected for each in (main, *others.values())):
        return replace(unchanged, notes=dataset.all_notes())
    if main.added:
        _require_columns(model, source, reads)
    own = main.places[member.chosen]
    is_modelled = np.r_[updates.is_modelled, np.zeros(main.added, dtype=bool)]
    is_modelled[own[own >= len(before)]] = True
    data = replace(model.data, main=main.memory, tables=model.data.tables | {k: v.memory for k, v in others.items()})
    model = replace(model, data=data, updates=replace(updates, is_modelled=is_modelled, digest=digest))

    after = stored_dataset(data).main
    given = TableRows(after, own[own >= 0])
    given = given.take(answered(model, given) & (after.times[given.positions] >= updates.corrections_from))
    if model.has_state:
        screen_terms(model, given)
    notes = dataset.all_notes()
    recent = TableRows(after, np.flatnonzero(is_modelled & (after.times >= updates.corrections_from)))
    recent = recent.take(answered(model, recent))
    screen_terms(model, recent)
    _check_responses(model, source, member.chosen)
    drift = _restate(model, recent.complete(), updates.corrections_from)
    now = known_times(after, reads)
    if data.main.is_joined and len(known) > 1 and len(later := now[now > known.max()]):
        steps = np.diff(np.unique(known)[-200:])
        if later.min() - known.max() > _GAP * steps.max(initial=0):
            notes["the new rows leave a gap after the run's last response; give the missing ones in a later update"] = 0
    start = max(updates.corrections_from, corrections_start(now, after.time_is_numeric))
    added = member.in_file[member.chosen[own >= len(before)]]
    last = float(now.max(initial=-np.inf))
    return Updated(pruned(model, after, reads, start), added, main.corrected, last, notes, given.reasons, drift)


def _require_columns(model: Model, source: TableScope, reads: Reads) -> None:
    """Those that later forecasts will need of a new row. A file that only corrects rows may leave them out."""
    count, needed = source.new_count, {name for name, _ in reads.response_keys(source)}
    is_of_fit = model.updates is None or model.has_state
    for column in source.memory.history if source.memory.is_joined else ():
        was_fitted = source.reader.column(column.name, column.kind)[count:][source.is_training[count:]].notna().any()
        if (is_of_fit or was_fitted) and (column.name, column.kind) in reads.columns:
            needed.add(column.name)
    for name in sorted(needed):
        source.require_columns(name)


def _check_responses(model: Model, source: TableScope, chosen: Array) -> None:
    rows = TableRows(source, chosen)
    if (has_response := answered(model, rows)).any():
        screen_response(model, rows := rows.take(has_response))
        read_response(model, rows)


def _restate(model: Model, rows: TableRows, start: float) -> Drift | None:
    """Replace the model's errors and observations from `start` on by those of these rows."""
    response, plain = read_response(model, rows), predictors_at(model, rows, by_term=model.adaptation is not None)
    given = one_step = plain
    if (errors := model.errors) and errors.history:
        history = errors.history.take(errors.history.times < start).joined(errors_of(model, rows, plain.eta, response))
        model.errors = replace(errors, history=history)
        given, one_step = (given_earlier(model, rows, plain, history, x) for x in (rows.duration(errors.delay), 0))
    if (adaptation := model.adaptation) and adaptation.seen is not None:
        own = with_responses(observations(model, rows, given, response))
        model.adaptation = replace(adaptation, seen=adaptation.seen.take(adaptation.seen.times < start).extended(own))
    return drift_of(model, rows, one_step, response)
