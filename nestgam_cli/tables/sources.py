"""What every format hands to a table: its cells, and where a user finds them."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.tables.conventions import Conventions
from nestgam_cli.tables.survey import Survey


@dataclass
class Source:
    """Some rows of a file. Columns go by position, since a header may repeat a name."""

    name: str
    header: list[str]
    conventions: Conventions
    cells: Callable[[int], pa.Array]  # raises InputError for a column that cannot be read
    numbers: Array  # the line or row at which a user finds each row
    digest: Callable[[], str]
    unit: str = "row"
    notes: list[str] = field(default_factory=list)
    start: int = 0  # how many rows of the file come before these
    survey: Callable[[int], Survey] | None = None  # of the whole file, where these rows are only part
    first_skipped: int | None = None  # the number of the file's first empty row that has others below it
    original: Callable[[int], pd.Series] | None = None
    doubts: dict[int, str] = field(default_factory=dict)  # by column, told only if it is used; `cells` may add to them
    files: Array | None = None  # the name of each row's file, in a table of several

    def loaded(self) -> "Source":
        """The same with every column in memory. One that cannot be read keeps its fault until it is used."""
        columns: list[pa.Array | InputError] = []
        for place in range(len(self.header)):
            try:
                cells = self.cells(place)
                with suppress(pa.ArrowException):
                    cells = pa.concat_arrays([cells])  # a slice would carry the whole of its parent's memory
                columns.append(cells)
            except InputError as error:
                columns.append(error)
        return replace(self, cells=partial(_held, columns), digest=partial(str, self.digest()), original=None)


def _held(columns: list[pa.Array | InputError], place: int) -> pa.Array:
    if isinstance(cells := columns[place], InputError):
        raise cells
    return cells


def file_digest(path: Path) -> str:
    with reading(path), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the faults of a missing, locked or damaged file into messages."""
    try:
        yield
    except pa.ArrowNotImplementedError as error:
        raise InputError(f"Cannot read {path}: it uses something that Arrow does not support ({error}).") from error
    except (OSError, EOFError, pa.ArrowException) as error:
        reason = getattr(error, "strerror", None) or f"it seems damaged or cut short ({str(error).strip()})"
        raise InputError(f"Cannot read {path}: {reason}.") from error
