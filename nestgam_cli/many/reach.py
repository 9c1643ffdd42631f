"""Whether a group's model reads rows of other groups.

Groups that share no time are slices of one series, such as its hours, and each reads the whole table.
Groups that share times are parallel series, such as regions, and each reads only its own rows, unless
a term asks for more: a kernel smooth of a covariate, or a lag or exponential smooth along a series
that it names and that runs through several groups.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.expressions import quote
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.syntax import SyntaxNode, parse
from nestgam_cli.errors import InputError
from nestgam_cli.many.inputs import Inputs
from nestgam_cli.options import Reach
from nestgam_cli.spec.models import Spec


def reads_whole_table(inputs: Inputs, rows: TableRows, by: str, groups: Array) -> bool:
    if inputs.spec.data.time:
        with inputs.at("data", "time"):
            if not _crosses(rows.source.times, groups):
                return True
    if None in _averaged_tables(inputs.spec, rows, by):
        return True
    for series in filter(None, (reach.series for reach in _reaches(inputs.spec))):
        with suppress(InputError):  # which the fits report, at the term's key
            if _crosses(rows.source.value(series, "text"), groups):
                return True
    return False


def divided_tables(inputs: Inputs, rows: TableRows, by: str) -> list[str]:
    """The other tables that hold a series for each group, and that no kernel averages across groups."""
    averaged, found = _averaged_tables(inputs.spec, rows, by), []
    for name, source in rows.dataset.tables.items():
        with suppress(InputError):
            if name not in averaged and source.is_supplied(by):
                groups = pd.factorize(source.column(by, "text"))[0]
                found += [name] if _crosses(source.times, groups) else []
    return found


def _crosses(keys: Array | pd.Series, groups: Array) -> bool:
    """Whether some key is found in more than one group."""
    codes = pd.factorize(keys)[0]
    known = (codes >= 0) & (groups >= 0)
    codes, groups = codes[known], groups[known]
    one_group = np.zeros(codes.max(initial=0) + 1, dtype=int)
    one_group[codes] = groups
    return bool((one_group[codes] != groups).any())


def _everything_in(value: Any) -> Iterator[Any]:
    yield value
    value = vars(value) if is_dataclass(value) else value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _everything_in(item)


def _reaches(spec: Spec) -> list[Reach]:
    """What the terms declare, and the lags in any expression."""
    found = [each.reach for each in _everything_in(dict(spec.predictors)) if hasattr(each, "reach")]
    for text in _everything_in(spec.resolved()):
        if isinstance(text, str) and ("lag" in text or "lead" in text):
            with suppress(InputError):
                found += [Reach(series=name) for name in _lag_series(parse(text).root)]
    return found


def _averaged_tables(spec: Spec, rows: TableRows, by: str) -> set[str | None]:
    """The tables, None for the main one, whose records are averaged whatever their group."""
    found = set()
    for reach in _reaches(spec):
        with suppress(InputError):
            # Neighbours that hold the response are the group's own training rows.
            if reach.averaged and reach.within != by and not rows.reads_response(reach.averaged, partly=True):
                found.add(rows.table_of(reach.averaged))
    return found


def _lag_series(node: SyntaxNode, inside: bool = False) -> Iterator[str]:
    if inside and node.operation == "name":
        yield quote(".".join(node.value))
    for place, operand in enumerate(node.operands):
        yield from _lag_series(operand, inside or (node.operation == "lag" and place == 1))
