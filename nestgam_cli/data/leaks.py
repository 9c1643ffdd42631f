"""Whether a kernel smooth can hand a row its own response by way of other rows."""

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.syntax import SyntaxNode, parse
from nestgam_cli.data.times import duration


def response_lags(source: TableScope, expression: str) -> set[float]:
    """The lags above zero at which an expression reads a column of the response."""
    response = source.headings(source.dataset.memory.response)

    def within(text: str, lag: float) -> set[float]:
        if text in source.memory.derive:
            return within(source.memory.derive[text], lag)
        if source.has(text):
            return {lag} if lag and source.headings(text) & response else set()
        return under(parse(text).root, lag)

    def under(node: SyntaxNode, lag: float) -> set[float]:
        if node.operation == "name":
            name = ".".join(node.value)
            return within(name, lag) if source.has(name) else set()
        if node.operation == "lag":
            return under(node.operands[0], lag + duration(node.value, source.time_is_numeric))
        return set().union(*(under(operand, lag) for operand in node.operands))

    return within(expression, 0.0)


def reaches_later(times: Array, groups: Array, before: Array | None, lag: float | None = None) -> bool:
    """Whether some row may average a later record, or one exactly `lag` later.

    A row averages the records of its group, and with `before` only those whose value of it is smaller.
    """
    rows = pd.DataFrame({"group": groups, "time": times, "before": 0.0 if before is None else before}).dropna()
    moments = rows.groupby(["group", "time"])["before"].agg(["min", "max"]).reset_index()
    if lag is None:
        earlier = moments.groupby("group")["max"].cummax().groupby(moments["group"]).shift()
    else:
        moments = moments.sort_values("time")
        slack = 4 * float(np.spacing(np.abs(moments["time"].to_numpy()).max(initial=0)))
        asked = moments[["group"]].assign(time=moments["time"] - lag)
        earlier = pd.merge_asof(asked, moments, on="time", by="group", tolerance=slack, direction="nearest")["max"]
    return bool(earlier.notna().any() if before is None else (moments["min"].to_numpy() < earlier.to_numpy()).any())
