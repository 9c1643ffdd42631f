"""What a term is: fixed columns with their penalties, and perhaps an offset or a nested part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge

from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.records import Record, adopt_options, named_tag
from nestgam_cli.rows import Rows
from nestgam_cli.support.registry import Registry
from nestgam_cli.transforms import Transformation

if TYPE_CHECKING:
    from nestgam_cli.terms.curve import LearntCurve

TERMS: Registry[type["Term"]] = Registry("term", "nestgam_cli.terms")

Columns = Callable[[slice], Array]
"""A term's columns on a block of rows, as (coefficients, rows)."""

Lambdas = list[Annotated[float, Ge(0)]]


@dataclass(eq=False)
class Term(Record, tag="term"):
    """Terms follow the steps described in `nestgam_cli.rows`."""

    name: ClassVar[str]
    Options: ClassVar[Any]

    def __init_subclass__(cls, tag: str | None = None, formerly: str | Sequence[str] = ()) -> None:
        super().__init_subclass__(tag=tag or named_tag(cls, "term"), formerly=formerly)
        adopt_options(cls)

    @classmethod
    def declare(cls, options: Any, rows: Rows) -> "Term":
        raise NotImplementedError

    @property
    def label(self) -> str:
        """Such as "smooth(temp)"."""
        return f"{self.name}({', '.join(each.label for each in self.covariates())})"

    @property
    def overlaps_by_design(self) -> bool:
        """Whether columns that repeat other terms' are to be expected, and dropped without a warning."""
        return False

    def covariates(self) -> list[Transformation]:
        """Its numeric arguments."""
        return []

    def reads_response(self, rows: Rows) -> bool:
        return any(each.reads_response(rows) for each in self.covariates())

    def screen(self, rows: Rows) -> None:
        for each in self.covariates():
            each.screen(rows)

    def learn(self, rows: Rows) -> None:
        for each in self.covariates():
            each.learn(rows)

    @property
    def coefficients(self) -> Coefficients:
        """Those of its fixed columns."""
        return Coefficients.named([])

    def design(self, rows: Rows) -> Columns:
        return lambda block: np.zeros((0, block.stop - block.start))

    @property
    def at_zero(self) -> Array:
        """What each column adds to the intercept that users see, which is at covariates of zero."""
        return np.zeros(len(self.coefficients))

    def offset(self, rows: Rows) -> Array | None:
        return None

    def unseen_spread(self, rows: Rows) -> Array | None:
        """For rows of a level that was not fitted, the column that its coefficient would have had."""
        return None

    @property
    def curve(self) -> "LearntCurve | None":
        return None
