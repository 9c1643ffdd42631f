"""New rows joined to a table's history. A row of a time and series that is stored already corrects it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.history import StoredColumn, TableMemory
from nestgam_cli.data.row_keys import label_hashes, row_codes, series_columns
from nestgam_cli.data.times import instants, is_time, written_time
from nestgam_cli.errors import InputError
from nestgam_cli.forecasting.reads import Reads
from nestgam_cli.model.adaptation import Updates
from nestgam_cli.tables.options import Kind

Key = tuple[str, Kind]


@dataclass(frozen=True)
class Merged:
    memory: TableMemory
    places: Array  # of each new row in the history; -1 if it was old and said nothing new
    added: int
    corrected: int


def checksum(columns: list[pd.Series], earlier: list[int] | None = None) -> list[int]:
    """The count of some rows and a sum of their hashes, which neither their order nor their batches change."""
    hashes = label_hashes([pd.Series(instants(each)) if is_time(each) else each for each in columns], len(columns[0]))
    count, total = earlier or (0, 0)
    return [count + len(hashes), (total + int(hashes.sum())) % 2**64]


def codes_of_rows(source: TableScope, reads: Reads, keys: Collection[Key]) -> Array:
    """Equal for a new row and the stored one that it stands for."""
    names = [name for name, _ in keys]
    declared, is_new = reads.series_columns(source, names), np.arange(len(source)) < source.new_count
    for name in declared:
        source.require_columns(name)
    candidates = {
        name: source.reader.column(name, kind)
        for name, kind in sorted(keys)
        if (kind == "text" or name in declared) and source.is_supplied(name)
    }
    chosen = series_columns(row_codes(source.times, is_new), candidates, declared)
    return row_codes(source.times, label_hashes([candidates[name] for name in chosen], len(source)))


def merge(source: TableScope, reads: Reads, wanted: Collection[Key], updates: Updates) -> Merged:
    """A blank cell leaves the stored one as it is."""
    memory, count = source.memory, source.new_count
    source.require_columns(source.time_expression)
    if (is_timeless := np.isnan(source.times[:count])).any():
        raise InputError(f"{source.place(int(is_timeless.argmax()))} has no time, so it has no place in the history.")
    stored_keys = {(each.name, each.kind) for each in memory.history}
    keys = sorted(stored_keys | {key for key in wanted if source.is_supplied(key[0])})
    frame = pd.DataFrame({place: source.reader.column(*key) for place, key in enumerate(keys)})
    codes = codes_of_rows(source, reads, keys)
    _refuse_ambiguity(source, frame, codes)

    first = np.full(codes.max(initial=0) + 1, -1)  # the new row that has each code
    first[codes[:count][::-1]] = np.arange(count)[::-1]
    matched = count + np.flatnonzero(first[codes[count:]] >= 0)
    added = np.flatnonzero((first[codes[:count]] == np.arange(count)) & ~np.isin(codes[:count], codes[matched]))
    old, new = (frame.iloc[rows].reset_index(drop=True) for rows in (matched, first[codes[matched]]))
    changes = (new.notna() & ~(new == old).fillna(False)).to_numpy(dtype=bool, copy=True)
    # The fit stores only the columns that are looked back at. The others of its rows are no news.
    is_of_fit = source.times <= updates.fit_end
    was_stored = frame[count:][is_of_fit[count:]].notna().any().to_numpy()
    changes[is_of_fit[matched]] &= was_stored

    late = added[source.times[added] < updates.corrections_from]
    is_let_go = len(late) and checksum([frame[j].take(late) for j in frame]) == updates.let_go.get(source.name or "")
    refused = first[codes[matched[changes.any(axis=1) & (source.times[matched] < updates.corrections_from)]]]
    if (memory.is_joined or source.name) and len(refused := np.r_[refused, late[:0] if is_let_go else late]):
        others = f", as are {len(refused) - 1:,} more rows" * (len(refused) > 1)
        start = written_time(updates.corrections_from, source.value(source.time_expression))
        raise InputError(
            f"Corrections reach back to {start}. "
            f"{source.place(int(refused.min()))} is earlier, and is not what the run holds{others}. "
            "Leave such rows out, or fit again. The run is unchanged."
        )
    added = np.setdiff1d(added, late)
    added = added[np.argsort(source.times[added], kind="stable")]
    history, rows = [], np.r_[count : len(source), added]
    for place, key in enumerate(keys):
        chosen = np.arange(len(source))
        chosen[matched[changes[:, place]]] = first[codes[matched[changes[:, place]]]]
        history.append(StoredColumn.of(*key, frame[place].take(chosen[rows])))
    places = np.full(len(first), -1)
    places[codes[rows]] = np.arange(len(rows))
    is_training = np.r_[memory.is_training, np.zeros(len(added), dtype=bool)]
    changed = replace(memory, history=history, is_training=is_training)
    return Merged(changed, places[codes[:count]], len(added), int(changes.any(axis=1).sum()))


def _refuse_ambiguity(source: TableScope, frame: pd.DataFrame, codes: Array) -> None:
    involved = np.flatnonzero(np.isin(codes, codes[: source.new_count]))
    rows = frame.iloc[involved].assign(code=codes[involved], is_new=involved < source.new_count).drop_duplicates()
    if (is_repeated := rows.duplicated(["code", "is_new"], keep=False)).any():
        place = rows.index[rows["code"] == rows["code"][is_repeated].iloc[0]][0]
        raise InputError(
            f"{source.place(place)} shares its time with a row that differs from it, and no column tells their series "
            "apart. Keep one row for each time or, where several are meant, name each in data.id and fit again."
        )
