"""Whether a group's model reads rows of other groups.

Groups that share no time are slices of one series, such as its hours, and each reads the whole table.
Groups that share times are parallel series, such as regions, and each reads only its own rows, unless
a term asks for more: a kernel smooth of a covariate, or a lag or exponential smooth along a series
that it names and that runs through several groups.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.expressions import quote
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.syntax import SyntaxNode, parse
from nestgam_cli.errors import InputError
from nestgam_cli.many.inputs import Inputs


def reads_whole_table(inputs: Inputs, rows: TableRows, by: str, groups: Array) -> bool:
    if inputs.spec.data.time:
        with inputs.at("data", "time"):
            if not _crosses(rows.source.times, groups):
                return True
    written = list(_everything_in(inputs.spec.resolved()))
    if None in _kernel_tables(written, rows, by):
        return True
    for series in _named_series(written):
        with suppress(InputError):  # which the fits report, at the term's key
            if _crosses(rows.source.value(series, "text"), groups):
                return True
    return False


def divided_tables(inputs: Inputs, rows: TableRows, by: str) -> list[str]:
    """The other tables that hold a series for each group, and that no kernel averages across groups."""
    averaged, found = _kernel_tables(list(_everything_in(inputs.spec.resolved())), rows, by), []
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
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _everything_in(item)


def _kernel_tables(written: list[Any], rows: TableRows, by: str) -> set[str | None]:
    """The tables, None for the main one, whose records are averaged whatever their group."""
    found = set()
    for options in written:
        value = options.get("kernel_smooth") if isinstance(options, dict) else None
        if isinstance(value, str) and options.get("match") != by:
            with suppress(InputError):
                if not rows.reads_response(value, partly=True):  # those neighbours are the group's training rows
                    found.add(rows.table_of(value))
    return found


def _named_series(written: list[Any]) -> Iterator[str]:
    """The columns that lags and exponential smooths use to tell a panel's series apart."""
    for item in written:
        if isinstance(item, dict) and item.keys() & {"exp_smooth", "lags"} and isinstance(item.get("by"), str):
            yield item["by"]
        elif isinstance(item, str) and "lag" in item.lower():
            with suppress(InputError):
                yield from _lag_series(parse(item).root)


def _lag_series(node: SyntaxNode, inside: bool = False) -> Iterator[str]:
    if inside and node.operation == "name":
        yield quote(".".join(node.value))
    for place, operand in enumerate(node.operands):
        yield from _lag_series(operand, inside or (node.operation == "lag" and place == 1))
