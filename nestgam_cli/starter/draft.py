"""The text of a first spec: its choices, and the reasons for them as comments."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array, is_constant
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.expressions import quote
from nestgam_cli.model.prepare import held_out_at_random
from nestgam_cli.spec.writer import to_line
from nestgam_cli.starter.clock import open_with_time
from nestgam_cli.starter.proposals import Proposal, calendar, choose, propose
from nestgam_cli.starter.series import SeriesDraft, series_draft
from nestgam_cli.starter.survey import Candidate, choose_family, fingerprint, survey
from nestgam_cli.tables.paths import is_standard_input
from nestgam_cli.terms.levels import natural_order

_TEST_SHARE, _SEED = 0.2, 1
_LEAST_TO_SPLIT = 50
_LEAST_FOR_SPREAD = 500  # training rows
_MOST_COMMENTED = 40
_TIME_NAMES = ("time", "timestamp", "datetime", "date", "day", "t")


def first_spec(
    path: Path,
    response: str,
    csv: Mapping[str, Any],
    warn: Callable[[str], None] = lambda note: None,
    horizon: str | None = None,
) -> str:
    """What reading the table took for granted goes to `warn`, and into the spec's comments.

    With a `horizon`, it is a spec for forecasting that far ahead.
    """
    opened = open_with_time(path, response, csv)
    table, source = opened.table, opened.scope()
    response = table.find(response) or response
    observed = source.value(response)
    is_number = pd.api.types.is_numeric_dtype(observed.dtype)
    is_infinite = np.isinf(observed.to_numpy(dtype=float)) if is_number else np.zeros(len(table), dtype=bool)
    usable = observed.notna().to_numpy() & ~is_infinite
    family, reason = choose_family(observed[usable], response)
    values = observed.to_numpy(dtype=float) if is_number else pd.factorize(observed)[0].astype(float)
    target = Candidate(response, "number" if is_number else "text", values)

    inputs = {table.find(name) for name in source.inputs(response)}
    names = [*opened.derive, *(name for name in table.columns if name not in inputs and name not in opened.parts)]
    candidates, complete, left_out = survey(source, names, usable)
    left_out |= dict.fromkeys(opened.parts, "part of the time")
    if len(np.unique(values[complete])) < len(np.unique(values[usable])) and len(np.unique(values[usable])) <= 20:
        whole = [each for each in candidates if not np.isnan(each.values[usable]).any()]
        reason_left = "its missing values could drop every row of one of the responses"
        left_out |= {each.name: reason_left for each in candidates if each.name not in {kept.name for kept in whole}}
        candidates, complete = whole, usable
    time = _time_of([each for each in candidates if each.name in opened.derive] or candidates)
    split, split_note, is_test = _split(source, candidates, time, complete, ~is_infinite)
    train = complete & ~is_test
    if is_constant(values[train]) or (not is_number and set(values[train]) != set(values[complete])):
        split, train = None, complete
    candidates = _distinct(candidates, target, train, left_out)
    for name in left_out.keys() & source.inputs((split or {}).get("test", "0")):
        left_out[name] = "marks the test rows"

    proposals = propose(candidates, target, train, table.columns)
    if time and time.kind == "time":
        proposals += calendar(time.name, source.column(time.name), target, train, candidates)
    for each in proposals:
        if time and time.name in (each.term.get("smooth"), each.term.get("linear")):
            each.name, each.term, each.size = "trend", {"linear": time.name}, 1
    series = SeriesDraft(proposals)
    if horizon is not None:
        series = series_draft(source, time, candidates, train, proposals, response, family, horizon)
    proposals, derive = series.proposals, opened.derive | series.derive
    predictors = _predictors(observed[train]) if family == "multinomial" else ["mu"]
    # Categories inform a model only as far as the rarer ones do.
    commonest = np.unique(values[train], return_counts=True)[1].max()
    choose(proposals, min(train.sum(), 2 * (train.sum() - commonest)), len(predictors))

    written_path = str(path) if is_standard_input(path) else os.path.abspath(os.path.expanduser(path))
    for note in table.notes:
        warn(note)
    doubts = _capped([_comment(f"  {note.removeprefix(table.name).lstrip(',: ')}") for note in table.notes])
    lines = [
        _comment(f"A first model of {response}, from {len(table):,} rows and {len(table.columns):,} columns."),
        "# Check it with `nestgam validate`, and fit it with `nestgam fit`.",
        *([_advice_on_series(horizon)] if time and family not in ("multinomial", "ordinal") else []),
        *(["# Check how the table is read:", *doubts] if doubts else []),
        "data:",
        _entry(1, "path", written_path, "a relative path starts from this file"),
        *([_entry(1, "csv", opened.csv, opened.reason)] if opened.csv else []),
        *([_entry(1, "derive", derive)] if len(derive) == 1 else []),
        *(["  derive:", *(_entry(2, *each) for each in derive.items())] if len(derive) > 1 else []),
        *([_entry(1, "time", time.name, "orders the rows for lag() and exp_smooth")] if time else []),
    ]
    if is_infinite.any():
        expression = quote(response) if source.has(response) else response
        lines.append(_entry(1, "where", f"abs({expression}) < 1e300", "leaves out the infinite responses"))
    lines.append(_entry(0, "split", split, split_note) if split else "# There are too few rows to hold any out.")
    lines += [_entry(0, "response", response), _entry(0, "family", family, reason)]
    lines += [_entry(0, "predictive", "posterior", "intervals allow for the coefficients' uncertainty")]
    if series.adapt:
        lines.append(_entry(0, "adapt", series.adapt, "forecasts follow the responses that are this old"))
    lines.append("predictors:")
    for predictor in predictors:
        lines += [f"  {to_line(predictor)}:", *_terms(proposals, with_others=predictor == predictors[0])]
    if family == "gaussian" and series.spread and train.sum() >= _LEAST_FOR_SPREAD:
        lines += ["  sigma:", *(_entry(2, each.name, each.term) for each in series.spread)]
    elif family == "gaussian":
        lines.append("  # sigma: takes terms too, and lets the spread vary")
    if left_out:
        lines += ["", "# Columns left out:", *_capped([_comment(f"  {name}: {why}") for name, why in left_out.items()])]
    return "\n".join(lines) + "\n"


def _advice_on_series(horizon: str | None) -> str:
    if horizon is None:
        return "# To forecast it, draft again with --horizon, which adds lags, a calendar, a memory and `adapt`."
    return _comment(
        f"It reads no response less than {horizon} old. Every other column must be known or forecast by then."
    )


def _time_of(candidates: list[Candidate]) -> Candidate | None:
    """Dates before numbers, then the likeliest name, then the finest."""

    def preference(each: Candidate) -> tuple[bool, bool, int]:
        return each.kind == "time", each.name.casefold() in _TIME_NAMES, len(np.unique(each.values))

    def is_clock(each: Candidate) -> bool:
        steps = np.diff(each.values)
        return each.kind == "number" and each.name.casefold() in _TIME_NAMES and bool((steps >= 0).all())

    return max((each for each in candidates if each.kind == "time" or is_clock(each)), key=preference, default=None)


def _split(
    source: TableScope, candidates: list[Candidate], time: Candidate | None, complete: Array, kept: Array
) -> tuple[dict[str, Any] | None, str, Array]:
    """The spec's split, its comment, and the test rows. `kept` are the rows that pass data.where."""
    is_test = np.zeros(len(source), dtype=bool)
    if complete.sum() < _LEAST_TO_SPLIT:
        return None, "", is_test
    for each in candidates:
        levels = set(source.column(each.name).dropna()) if each.kind == "text" else set()
        marked = [level for level in levels if level.casefold() == "test"]
        if marked and any(level.casefold() in ("train", "training") for level in levels):
            is_marked = source.column(each.name).isin(marked[:1]).to_numpy()
            if 0 < is_marked[complete].mean() <= 0.5:
                return {"test": f'{quote(each.name)} == "{marked[0]}"'}, "as the table marks them", is_marked
    if time:
        times = source.column(time.name)
        first = times[complete].sort_values().iloc[int((1 - _TEST_SHARE) * complete.sum())]
        for written, moment in _boundaries(first):
            is_later = (times >= moment).to_numpy()
            if 0.1 <= is_later[complete].mean() <= 0.35:
                return {"test": f"{quote(time.name)} >= {written}"}, "the latest rows are only scored", is_later
    split = {"fraction": _TEST_SHARE, "seed": _SEED}
    return split, "these rows are only scored", held_out_at_random(kept, _TEST_SHARE, _SEED)


def _boundaries(first: Any) -> list[tuple[str, Any]]:
    """Ways to write a time, roundest first."""
    if not isinstance(first, pd.Timestamp):
        return [(f"{first:.{digits}g}", float(f"{first:.{digits}g}")) for digits in (9, 17)]
    day = pd.Timestamp(first.date()).tz_localize(first.tz, ambiguous="NaT", nonexistent="NaT")
    return [(f'"{first.date()}"', day), (f'"{first.isoformat()}"', first)]


def _distinct(
    candidates: list[Candidate], target: Candidate, train: Array, left_out: dict[str, str]
) -> list[Candidate]:
    """Those that vary on the training rows, and repeat neither the response nor an earlier column."""
    seen = {fingerprint(target, train): "the response"}
    for each in candidates:
        if is_constant(each.values[train]):
            left_out[each.name] = "constant on the training rows"
        elif (original := seen.setdefault(fingerprint(each, train), each.name)) != each.name:
            left_out[each.name] = f"repeats {original}"
    return [each for each in candidates if each.name not in left_out]


def _predictors(observed: pd.Series) -> list[str]:
    return sorted(set(observed), key=natural_order)[1:]


def _terms(proposals: list[Proposal], with_others: bool) -> list[str]:
    lines = [_entry(2, each.name, each.term, each.note) for each in proposals if each.is_chosen]
    others = sorted((each for each in proposals if not each.is_chosen), key=lambda each: -each.strength)
    if others and with_others:
        lines.append("    # Weaker on their own, or too large for these rows:")
        lines += _capped([f"    # {_entry(0, each.name, each.term)}" for each in others])
    return lines


def _capped(lines: list[str]) -> list[str]:
    hidden = len(lines) - _MOST_COMMENTED
    return lines if hidden <= 0 else [*lines[:_MOST_COMMENTED], f"{lines[0].partition('#')[0]}# and {hidden:,} more"]


def _entry(depth: int, key: str, value: Any, note: str = "") -> str:
    return f"{'  ' * depth}{to_line(key)}: {to_line(value)}" + (f"  {_comment(note)}" if note else "")


def _comment(text: str) -> str:
    """On one line, and with nothing that a terminal would obey."""
    return "# " + "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:300])
