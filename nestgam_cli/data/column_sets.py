"""The ways that a spec names many columns at once, and a matrix in a file."""

import re
from pathlib import Path

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.expressions import expand_pattern, parse, quote
from nestgam_cli.data.times import duration, usual_step
from nestgam_cli.errors import InputError
from nestgam_cli.options import Lags
from nestgam_cli.tables.table import open_table

MOST_LAGS = 2000


def expand_columns(columns: str | Lags, source: TableScope) -> dict[str, str]:
    """Expressions by the name that outputs give them."""
    if isinstance(columns, Lags):
        return _lags(columns, source)
    if source.has(columns) or not re.search(r"[*?\[]", columns):
        return {columns: columns}
    table, _, pattern = columns.partition(".")
    if table in source.dataset.tables:
        names = expand_pattern(pattern, source.dataset.tables[table].names)
        found = {f"{table}.{name}": f"{table}.{quote(name)}" for name in names}
    else:
        found = {name: name for name in expand_pattern(columns, source.names)}
    if _is_product(columns, source) or (not found and _is_expression(columns)):
        return {columns: columns}
    if not found:
        raise InputError(f"The pattern '{columns}' matches no column. The columns: {', '.join(source.names[:30])}.")
    return found


def _is_expression(text: str) -> bool:
    try:
        parse(text)
    except InputError:
        return False
    return True


def _is_product(text: str, source: TableScope) -> bool:
    """Whether `a*b` multiplies two columns, in which case it is no pattern."""
    return _is_expression(text) and len(parse(text).names) > 1 and all(map(source.has, parse(text).names))


def _lags(lags: Lags, source: TableScope) -> dict[str, str]:
    numeric = source.time_is_numeric
    first, last = duration(lags.from_, numeric), duration(lags.to, numeric)
    table = lags.lags.partition(".")[0]
    owner = source.dataset.tables.get(table, source) if not source.has(lags.lags) else source
    if lags.step is not None:
        step = duration(lags.step, numeric)
    else:
        step = usual_step(np.unique(owner.times[owner.value(lags.lags).notna().to_numpy()]))
    if not 0 <= first <= last or step <= 0:
        raise InputError("Lags need 0 ≤ `from` ≤ `to`, and a `step` above zero.")
    count = (last - first) / step
    if abs(count - round(count)) > 1e-6:
        raise InputError(f"From {lags.from_} to {lags.to} is not a whole number of steps of {_written(step, numeric)}.")
    if count >= MOST_LAGS:
        raise InputError(f"That is {round(count) + 1:,} lags, and the limit is {MOST_LAGS:,}. Set a longer `step`.")
    series, by = (quote(each) if source.has(each) else each for each in (lags.lags, lags.by or ""))
    found = {}
    for amount in np.linspace(first, last, round(count) + 1).tolist():
        # Times must match exactly, so a step such as 1/12 keeps all its digits but in the name.
        exact = repr(amount if numeric else _written(amount, False, digits=15))
        found[f"{lags.lags}_lag_{_written(amount, numeric)}"] = f"lag({series}, {exact}{f', {by}' if by else ''})"
    return found


def _written(amount: float, numeric_time: bool, digits: int = 12) -> str:
    if numeric_time:
        return f"{amount:.12g}"
    unit, size = next(((u, s) for u, s in (("h", 1800), ("min", 60)) if amount % s == 0), ("s", 1))
    return f"{amount / (3600 if unit == 'h' else size):.{digits}g}{unit}"


def read_matrix(path: Path) -> Array:
    """Numbers with or without a header, or a NumPy file."""
    try:
        if path.suffix == ".npy":
            matrix = np.load(path, allow_pickle=False).astype(float)
        else:
            lines = path.read_text(encoding="utf-8-sig").replace(",", " ").replace(";", " ").splitlines()
            matrix = np.loadtxt(lines or ["nan"], ndmin=2)
            matrix = matrix[1:] if len(matrix) == matrix.shape[1] + 1 else matrix  # a header of numbers
    except (OSError, ValueError):
        table = open_table(path)
        names = table.columns[1:] if len(table.columns) == len(table) + 1 else table.columns  # row names
        matrix = np.column_stack([table.column(name, "number") for name in names])
    if not np.isfinite(matrix).all():
        raise InputError(f"{path} must hold a finite number in every cell.")
    return matrix
