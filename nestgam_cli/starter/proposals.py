"""A term for each column, date or set of numbered columns, and the choice of those that the rows can bear."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.expressions import expand_pattern, quote
from nestgam_cli.starter.survey import MOST_FACTOR_LEVELS, Candidate, association

_MOST_TERMS, _MOST_COEFFICIENTS = 16, 400
_ROWS_PER_COEFFICIENT = 8
_INDEX_SIZES = range(3, 101)
_SHORT_NAMES = {"day_of_year": "doy", "hour": "tod", "weekday": "dow"}
_COORDINATES = (("easting", "northing"), ("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))


@dataclass
class Proposal:
    name: str
    term: dict[str, Any]
    size: int
    strength: float
    note: str = ""
    is_chosen: bool = False


def propose(candidates: list[Candidate], response: Candidate, train: Array, columns: list[str]) -> list[Proposal]:
    """`columns` are all the table's, which a pattern must not catch by accident."""
    strengths = {each.name: association(each, response, train) for each in candidates}
    distinct = {each.name: len(np.unique(each.values[train])) for each in candidates}
    continuous = [each.name for each in candidates if each.kind == "number" and distinct[each.name] > 10]
    proposals, taken = [], set()
    for stem, members in _numbered(continuous).items():
        if len(members) + 10 <= train.sum() / _ROWS_PER_COEFFICIENT:
            proposals.append(_index(stem, members, columns, max(map(strengths.__getitem__, members))))
            taken |= set(members)
    by_folded = {name.casefold(): name for name in continuous if distinct[name] > 30 and name not in taken}
    places = [[by_folded[name] for name in pair] for pair in _COORDINATES if set(pair) <= by_folded.keys()]
    if places and train.sum() >= 500:
        note = f"a surface; for local detail, smooth a kernel_smooth of the response over [{', '.join(places[0])}]"
        proposals.append(Proposal("space", {"smooth": places[0]}, 30, 1.0, note))
        taken |= {name for pair in places for name in pair}
    plain = [
        _plain(each, distinct[each.name], int(train.sum()), strengths[each.name])
        for each in candidates
        if each.name not in taken
    ]
    return plain + proposals


def _plain(candidate: Candidate, distinct: int, rows: int, strength: float) -> Proposal:
    name = candidate.name
    if candidate.kind == "text":
        if distinct <= MOST_FACTOR_LEVELS and rows >= 5 * distinct:
            return Proposal(name, {"factor": name}, distinct - 1, strength)
        return Proposal(name, {"random": name}, distinct, strength, f"{distinct} levels, shrunk towards each other")
    k = min(10, distinct - 1, rows // 20)
    if candidate.kind == "time" or k < 4:
        note = "use `factor` if these numbers are codes" if 2 < distinct < 5 else ""
        return Proposal(name, {"linear": name}, 1, strength, note)
    return Proposal(name, {"smooth": name} | ({"k": k} if k < 10 else {}), k - 1, strength)


def _numbered(names: list[str]) -> dict[str, list[str]]:
    """Sets such as lag_1, lag_2, … or wind_A, wind_B, …, by what their names share."""
    sets: dict[str, list[str]] = {}
    for name in names:
        if parts := re.fullmatch(r"(.*\D)\d+|(.*[_. -])[A-Z]", name):
            sets.setdefault(parts[1] or parts[2], []).append(name)
    return {stem: expand_pattern("*", members) for stem, members in sets.items() if len(members) in _INDEX_SIZES}


def _index(stem: str, members: list[str], columns: list[str], strength: float) -> Proposal:
    pattern = f"{stem}*"
    is_exact = re.fullmatch(r"\w+", stem) and pattern not in columns and expand_pattern(pattern, columns) == members
    index: dict[str, Any] = {"single_index": pattern if is_exact else members}
    if "lag" in stem.casefold() and len(members) > 5:
        index["penalty"] = {"difference": 2}
    note = f"one learnt combination of {len(members)} columns; if they are unrelated, give each its own term"
    return Proposal(stem, {"smooth": index}, len(members) + 10, strength, note)


def calendar(name: str, times: pd.Series, response: Candidate, train: Array, others: list[Candidate]) -> list[Proposal]:
    """The cycles that the training rows go round at least twice, and that have no column of their own."""
    clock, column = times.dt, quote(name)
    days = (times[train].max() - times[train].min()).days
    cycles = [
        ("season", "day_of_year", clock.day_of_year, 700, 12, [0.5, 366.5]),
        ("hour", "hour", clock.hour, 2, 12, [0, 24]),
        ("weekday", "weekday", clock.day_of_week, 14, 5, None),
    ]
    proposals = []
    for label, function, part, least_days, least_values, period in cycles:
        is_own = any(each.name.casefold() in (function, _SHORT_NAMES[function]) for each in others)
        if not is_own and days >= least_days and part[train].nunique() >= least_values:
            argument = f"{function}({column})"
            term = {"smooth": argument, "basis": "cyclic", "period": period} if period else {"factor": argument}
            values = Candidate(label, "number" if period else "text", part.to_numpy(dtype=float))
            proposals.append(Proposal(label, term, 8 if period else 6, association(values, response, train)))
    return proposals


def choose(proposals: list[Proposal], information: float, copies: int) -> None:
    """The strongest, while there are rows enough for `copies` of each. Names become valid and distinct."""
    room, chosen = min(information / _ROWS_PER_COEFFICIENT, _MOST_COEFFICIENTS) / copies, 0
    for each in sorted(proposals, key=lambda each: -each.strength):
        if each.size > max(room, 1) and isinstance(each.term.get("smooth"), str) and "period" not in each.term:
            each.term, each.size = {"linear": each.term["smooth"]}, 1
        if chosen < _MOST_TERMS / min(copies, 2) and each.size <= max(room, 0 if chosen else 1):
            each.is_chosen, room, chosen = True, room - each.size, chosen + 1
    used = {"intercept"}
    for each in proposals:
        stem = name = re.sub(r"[\W_]+", "_", each.name)[:40].strip("_") or "term"
        for number in range(2, len(used) + 2):
            if name.casefold() in used:
                name = f"{stem}_{number}"
        each.name = name
        used.add(name.casefold())
