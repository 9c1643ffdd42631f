"""How terms and transformations see data: as arrays, asked for by expression.

Each goes through the same four steps. `declare` resolves its options against the table, `screen`
reads what it needs so that incomplete rows are set aside, `learn` takes its constants from the
complete training rows, and `bind` (or `design`) prepares any complete rows for evaluation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

from nestgam_cli.arrays import Array
from nestgam_cli.options import Lags

Kept = TypeVar("Kept")

Columns = Callable[[slice], Array]
"""Some columns on a block of rows, as (columns, rows)."""


@dataclass(frozen=True)
class Series:
    """The complete records of a series, ordered by group and time, and where each asking row reads it."""

    records: "Rows"
    steps: Array  # the time since the group's previous record; NaN at its first
    usual_step: float
    reading: Array  # for each asking row, a position among the records, or -1 before the first
    staleness: Array  # for each asking row, how long before its own (delayed) time that record is
    is_known: Array  # for each record, whether the model was fitted with the series at that time


class Rows(Protocol):
    weights: Array
    positions: Array  # in their table

    @property
    def response(self) -> str:
        """The model's, as an expression."""

    def __len__(self) -> int: ...

    def take(self, chosen: Array) -> "Rows":
        """Some of these rows, by positions or a mask."""

    def numbers(self, expression: str) -> Array:
        """Floats, NaN where missing. Dates and timestamps count days."""

    def labels(self, expression: str) -> tuple[Array, list[str]]:
        """A code for each row, -1 where missing, and the levels that the codes index."""

    def spelling(self, level: str, levels: Sequence[str]) -> str:
        """A level from the spec, as these levels would spell it: `true` for `yes`, `1` for `1.0`."""

    def require(self, expression: str, as_labels: bool = False) -> None:
        """Set aside the rows where the expression is missing."""

    def exclude(self, mask: Array, reason: str) -> None:
        """Set aside the masked rows; users are told how many, and the reason."""

    def warn(self, message: str, count: int = 0) -> None:
        """Tell the user something, about `count` of the rows if given."""

    def recount(self, message: str, count: int) -> None:
        """As `warn`, for a count that depends on parameters: the last call stands, and zero withdraws it."""

    def predicted(self) -> Array:
        """Which of these rows are new or held out; none of a set that a fit evaluates as it searches."""

    def is_text(self, expression: str) -> bool: ...

    def is_time(self, expression: str) -> bool:
        """Whether it is a column of dates or timestamps."""

    def definition(self, expression: str) -> str:
        """What a name under `data.derive` stands for; any other expression as it is."""

    def clock(self) -> tuple[Array, str]:
        """Each row's time on the clock of its own zone, and a label for it."""

    def reads_response(self, expression: str, partly: bool = False) -> bool:
        """Whether it reads, unlagged, every column that the response is made of, or `partly` any."""

    def expand(self, columns: str | Lags) -> dict[str, str]:
        """A pattern, a range of lags or one expression, as expressions by display name."""

    def matrix(self, path: Path) -> Array:
        """The numbers in a file."""

    def adjacency(self, path: Path, areas: str) -> tuple[list[str], Array]:
        """The areas that a file of neighbours names, and its pairs as positions among them. `areas` is their column."""

    def table_of(self, expression: str) -> str | None:
        """The other table whose columns alone the expression reads, if there is one."""

    def table(self, name: str | None) -> "Rows":
        """Every row of another table, or of this one for None."""

    def series(self, table: str | None, screen: Callable[["Rows"], None], by: str | None, delay: str | None) -> Series:
        """The table's records that pass `screen`, up to the last one that these rows read, if any."""

    def with_column(self, name: str, values: Array | float) -> "Rows":
        """These rows, with a column that hides any of that name."""

    def remembered(self, key: object, compute: Callable[[], Kept]) -> Kept:
        """`compute()`, once for each key, so that `learn` and `bind` can share costly work."""

    def duration(self, written: str | None) -> float:
        """A length of time on the table's axis; zero for None."""

    @property
    def time_is_numeric(self) -> bool:
        """Otherwise times are in seconds."""

    def records(self, value: str, place: Sequence[str], match: str | None, before: str | None = None) -> "Rows":
        """The complete records that a kernel may average `value` over: for the response, training rows."""

    def common_codes(self, other: "Rows", expression: str) -> tuple[Array, Array]:
        """Codes for these rows and `other`, equal where the expression's values are."""

    def identities(self) -> Array:
        """A number for each row, equal for rows that count as the same row."""
