"""Where a forecast starts, and what `predict` should say of the stored responses that it reads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.data.dataset import Dataset, TableScope
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.times import instant, written_time
from nestgam_cli.errors import InputError
from nestgam_cli.forecasting.members import Member
from nestgam_cli.forecasting.reads import Reads, some_history
from nestgam_cli.forecasting.update import known_times
from nestgam_cli.model.model import Model
from nestgam_cli.model.response import answered
from nestgam_cli.tables.table import Table


def file_scope(model: Model, table: Table) -> TableScope:
    """The file alone, read as training's was, in which an expression may name any of its columns."""
    own = some_history(model.data.main, slice(0))
    copies: dict[str, Any] = {name: dict(value) for name, value in vars(own).items() if isinstance(value, dict)}
    memory = replace(model.data, main=replace(own, **copies, history=[]), tables={})
    return Dataset(memory, table, {}, is_training=True).main


def last_known(members: Sequence[Member]) -> float:
    """The time of the latest response, stored or given."""
    found, seen = [], set()
    for member in members:
        found.append(member.fitted()[0]["instant"].max())
        if id(member.table) not in seen:
            seen.add(id(member.table))
            source = Dataset(member.model.data, member.table, {}, is_training=False).main
            found.append(known_times(source, Reads(member.model)).max(initial=-np.inf))
    return float(np.nanmax(found))


def origin_of(members: Sequence[Member], clock: pd.Series, given: Any) -> tuple[float, list[str]]:
    """With any warnings about it."""
    try:
        origin = last_known(members) if given is None else instant(given, clock)
    except InputError as error:
        raise InputError(f"--origin: {error}") from None
    refuse_let_go(members, clock, origin)
    trained = max(rows["instant"][rows["split"] == "train"].max() for rows, _ in (each.fitted() for each in members))
    flattered = f"the fit has seen the rows up to {written_time(trained, clock)}, which flatters their forecasts"
    return origin, [flattered] * bool(origin < trained)


def refuse_let_go(members: Sequence[Member], clock: pd.Series, origin: float) -> None:
    for model in (member.model for member in members):
        if _is_let_go(model, np.array([origin])).any() and model.updates:
            start = written_time(model.updates.corrections_from, clock)
            raise InputError(f"The run has let go of what it knew then. It can start from {start} or later.")


def _is_let_go(model: Model, times: Any) -> Any:
    if not (updates := model.updates) or not model.data.main.is_joined:
        return np.zeros(len(times), dtype=bool)
    return (times > updates.fit_end) & (times < updates.corrections_from)


def note_stored_responses(model: Model, rows: TableRows, has_test_rows: bool) -> None:
    """A file of the test period that lacks its responses would pass for a forecast of many steps."""
    source = rows.source
    if not model.data.main.is_joined or not model.data.main.time or not len(rows):
        return
    times = source.times[rows.positions]
    if count := int((_is_let_go(model, times) & ~rows.excluded).sum()):
        rows.warn("the run has let go of the history of these times, so it does not predict them as it did then", count)
    if not has_test_rows:
        return
    stored = source.times[source.new_count :]
    trained = np.nanmax(stored[source.is_training[source.new_count :]], initial=-np.inf)
    tested = stored[(stored > trained) & (stored <= (model.updates.fit_end if model.updates else np.inf))]
    is_within = (times > trained) & (times <= tested.max(initial=-np.inf)) & ~rows.excluded
    if not is_within.any():
        return
    reads = Reads(model)
    if np.isinf(reads.horizon) or not (is_within := is_within & ~answered(model, rows)).any():
        return
    known = known_times(source, reads)
    first = known[np.isin(known, tested)].min(initial=np.inf)
    if count := int((is_within & (times - reads.horizon >= first) & (times <= known.max(initial=-np.inf))).sum()):
        rows.warn(
            "these predictions read responses of the run's test rows, which the file does not have; "
            "for a forecast that reads none after some time, use `forecast` with an origin",
            count,
        )
