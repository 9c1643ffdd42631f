"""What tells the rows of one time apart, as the sites of a panel."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array


def label_hashes(columns: Sequence[pd.Series], count: int) -> Array:
    """A number for each row, equal where the columns' values are."""
    combined = np.zeros(count, dtype=np.uint64)
    for values in columns:
        is_number = pd.api.types.is_float_dtype(values.dtype)
        cells = np.nan_to_num(values.to_numpy(dtype=float), nan=np.inf) + 0.0 if is_number else values.astype(str)
        cells = cells if is_number else np.where(values.isna(), "", cells).astype(object)
        combined = combined * np.uint64(1_000_003) ^ pd.util.hash_array(cells)
    return combined


def row_codes(times: Array, series: Array) -> Array:
    """Equal for the rows of one time and series."""
    own, kinds = pd.factorize(series)
    return pd.factorize(pd.factorize(times, use_na_sentinel=False)[0] * max(len(kinds), 1) + own)[0]


def series_columns(times: Array, candidates: Mapping[str, pd.Series], declared: Collection[str] = ()) -> list[str]:
    """Those that are `declared`, then as few of the others as will tell apart the rows that share a time."""

    def distinct(names: Sequence[str]) -> int:
        return row_codes(times, label_hashes([candidates[name] for name in names], len(times))).max(initial=-1) + 1

    chosen = [name for name in candidates if name in declared]
    while (count := distinct(chosen)) < len(times) and (others := [name for name in candidates if name not in chosen]):
        best = max(others, key=lambda name: (distinct([*chosen, name]), -candidates[name].nunique()))
        if distinct([*chosen, best]) == count:
            break
        chosen.append(best)
    return chosen
