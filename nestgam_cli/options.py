"""What a spec may say of a term or transformation, as plain frozen dataclasses.

The spec layer derives its validation, messages and JSON Schema from these, by the following rules.

- The first field is named as the kind (`smooth`, `exp_smooth`), and that key identifies the mapping.
- A field's key is its name without a trailing underscore (`lambda_`, `from_`).
- A field typed `TermOptions` or `TransformationOptions` takes any registered kind; any other
  dataclass takes a mapping of its fields; a `Path` is relative to the spec that wrote it.
- Where a field takes a list but no lone item of it, a lone item stands for a list of one.
- `Annotated` carries `annotated_types` bounds and `Role`s, and `option(help=...)` the description.
- `__post_init__` raises `InputError` for a combination that is refused.
"""

from dataclasses import MISSING, dataclass, field, fields
from enum import Enum
from typing import Annotated, Any, ClassVar

from annotated_types import Ge, Gt


class Role(Enum):
    EXPRESSION = "a column or an expression"
    BASIS = "the name of a registered basis"
    DURATION = 'a length of time such as "24h", or a number where time is numeric'
    LEVEL = "a level of a factor, as written"


Expression = Annotated[str, Role.EXPRESSION]
BasisName = Annotated[str, Role.BASIS]
Duration = Annotated[str, Role.DURATION]
Level = Annotated[str, Role.LEVEL]
Positive = Annotated[float, Gt(0)]
Count = Annotated[int, Ge(1)]


def option(default: Any = MISSING, *, help: str) -> Any:
    """A field of an `Options`, such as `k: Count = option(10, help="The size.")`. With no default it is required."""
    return field(default=default, metadata={"help": help})


@dataclass(frozen=True)
class Reach:
    """Rows other than its own that a term reads. `fit --by` gives a group those of other groups only if it must."""

    series: str | None = None  # along time, within each value of this column
    averaged: str | None = None  # or any record of this expression,
    within: str | None = None  # that has the row's value of this column


@dataclass(frozen=True)
class _Options:
    owner: ClassVar[Any]

    @property
    def reach(self) -> Reach:
        return Reach()

    @property
    def kind(self) -> str:
        return fields(self)[0].name

    @property
    def is_learnt(self) -> bool:
        """Whether a transformation with parameters to estimate stands anywhere within."""
        return any(_holds_learnt(getattr(self, each.name)) for each in fields(self))

    def declare(self, rows: Any) -> Any:
        return self.owner.declare(self, rows)


@dataclass(frozen=True)
class TermOptions(_Options):
    """The base of every term's `Options`."""

    has_coefficients: ClassVar[bool] = True


@dataclass(frozen=True)
class TransformationOptions(_Options):
    """The base of every transformation's `Options`."""

    @property
    def is_learnt(self) -> bool:
        return getattr(self, "fixed", None) is None or super().is_learnt


def _holds_learnt(value: Any) -> bool:
    if isinstance(value, list):
        return any(_holds_learnt(item) for item in value)
    return isinstance(value, _Options) and value.is_learnt


Argument = Expression | TransformationOptions


@dataclass(frozen=True)
class Lags:
    lags: Expression = option(help="The series to lag.")
    from_: Duration = option(help="The shortest lag, included.")
    to: Duration = option(help="The longest lag, included.")
    step: Duration | None = option(None, help="The spacing of the lags; by default the series' usual step.")
    by: Expression | None = option(None, help="For a panel, the column that tells its series apart.")

    @property
    def reach(self) -> Reach:
        return Reach(series=self.by)


@dataclass(frozen=True)
class AsFactor:
    factor: Expression = option(help="A column to treat as a factor, even if it holds numbers.")
