"""Which rows count as the same row, so that none is its own neighbour."""

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset, TableScope
from nestgam_cli.data.times import instants
from nestgam_cli.errors import InputError

_NO_TRAINING_ROW = 0x9E3779B97F4A7C15  # any number but 0, which is the hash of covariates that are all zero


def settle_identity(dataset: Dataset, held_out: str | None) -> None:
    """Without `data.id`, a row is known by every column that the terms have read, and by `split.test`."""
    if held_out and not dataset.main.headings(held_out) & dataset.main.headings(dataset.memory.response):
        dataset.memory.held_out = held_out
    columns = set(dataset.main.usage.covariates)
    if dataset.main.usage.is_looked_up_by_time:
        columns |= dataset.main.inputs(dataset.main.time_expression)
    dataset.memory.identity = sorted([name, kind] for name, kind in dataset.main.reader.read if name in columns)


def identities(source: TableScope, positions: Array) -> Array:
    memory = source.dataset.memory
    if memory.id is not None:
        ids = source.value(memory.id, "text").take(positions)
        if source.dataset.is_training and ids.isna().any():
            place = source.place(positions[ids.isna().argmax()])
            raise InputError(f"data.id, '{memory.id}', is missing in {place}.")
        if source.table is not None and not all(map(source.is_supplied, source.inputs(memory.id))):
            source.dataset.notes.warn(f"the file has no '{memory.id}', so none of its rows is taken for a training row")
        return _hashed(ids, "text")
    if memory.identity is None:
        return positions
    combined = np.zeros(len(positions), dtype=np.uint64)
    for name, kind in memory.identity:
        combined = combined * np.uint64(1_000_003) ^ _hashed(source.column(name, kind).take(positions), kind)  # type: ignore[arg-type]
    if memory.held_out:
        combined[source.value(memory.held_out).to_numpy()[positions] == 1] = _NO_TRAINING_ROW
    return combined


def _hashed(values: pd.Series, kind: str) -> Array:
    if kind == "text":
        return pd.util.hash_array(values.fillna("").to_numpy(dtype=object))
    return pd.util.hash_array(np.nan_to_num(instants(values), nan=np.inf) + 0.0)  # −0 + 0 is 0


def superseded(places: Array, values: Array, is_new: Array) -> Array:
    """Which remembered records the new ones replace, given a code for each record's place.

    A place that the new records fill at least as fully is theirs. Elsewhere they are only some of its
    records, and each replaces one that has its value, so that part of the training file changes nothing.
    """
    new, stored = (np.bincount(places[side], minlength=places.max() + 1) for side in (is_new, ~is_new))
    records = pd.DataFrame({"place": places, "value": values, "is_new": is_new})
    rank = records.groupby(["place", "value", "is_new"]).cumcount().to_numpy()
    repeated = records.groupby(["place", "value"])["is_new"].transform("sum").to_numpy()
    return ~is_new & ((new >= stored)[places] | (rank < repeated))
