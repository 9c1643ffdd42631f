"""A file of pairs of neighbouring areas."""

from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.tables.levels import level
from nestgam_cli.tables.table import open_table
from nestgam_cli.terms.levels import natural_order


def read_adjacency(path: Path, known: Collection[str], warn: Callable[[str], None]) -> tuple[list[str], Array]:
    """The areas, and each pair of different ones as positions among them. `known` are the areas of the data.

    An area beside itself or an empty cell is on the map, and gains no neighbour.
    """
    table = open_table(path)
    if len(table.columns) != 2:
        raise InputError(
            f"{path} must have a header and two columns, with a pair of neighbouring areas in each row. "
            f"Its columns: {', '.join(table.columns[:10])}{', …' * (len(table.columns) > 10)}."
        )
    cells = np.column_stack([table.column(name, "text").to_numpy(dtype=object) for name in table.columns])
    names, heading = set(cells[pd.notna(cells)]), [level(name) for name in table.columns]
    if set(heading) & (names | set(known)):
        warn(
            f"the adjacency file begins with '{heading[0]}' and '{heading[1]}', which are read as a pair of areas; "
            "give it a header that names no area"
        )
        cells, names = np.vstack([np.array(heading, dtype=object), cells]), names | set(heading)
    if not names:
        raise InputError(f"{path} lists no areas.")
    ordered = sorted(names, key=natural_order)
    pairs = np.sort(pd.Index(ordered).get_indexer(cells.ravel()).reshape(-1, 2), axis=1)
    return ordered, np.unique(pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] != pairs[:, 1])], axis=0)
