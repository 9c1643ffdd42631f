"""Whether a point or a comma is the decimal mark: by the column, then its file, then the training file."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pyarrow as pa

from nestgam_cli.tables.amounts import POINT_CURRENCIES, unwrap
from nestgam_cli.tables.arrow import TEXT
from nestgam_cli.tables.conventions import Conventions
from nestgam_cli.tables.number_text import MARK_NAMES, OTHER_MARK, NumberSurvey, number_pattern

# A code for a missing value is one whole number among fractions. This many different ones are measurements.
_MANY_HUNDREDS = 5
_CONFIRM = "Set data.csv.decimal to confirm or change this."
_BOTH_WAYS = re.compile(r"[-+]?[1-9][0-9]?\.[0-9]{3}")


class Mark(NamedTuple):
    mark: str | None  # None if it cannot be told
    note: str | None = None  # any assumption made
    is_shown: bool = True  # as opposed to taken for want of evidence


def file_mark(columns: Iterable[Sequence[str]]) -> str | None:
    """The decimal mark of a sample of each column, if they show just one."""
    distinct = [{cell.strip() for cell in column} for column in columns]
    marked = [cell for cells in distinct for cell in cells if "." in cell or "," in cell]
    fits = {mark: re.compile(number_pattern(mark)).fullmatch for mark in ".,"}
    seen = {
        mark
        for cell in unwrap(pa.array(marked, TEXT))[0].to_pylist()
        for mark, other in OTHER_MARK.items()
        if (mark in cell or cell.count(other) > 1) and fits[mark](cell) and not fits[other](cell)
    }
    if not seen:
        doubtful = (pa.array(list(cells), TEXT) for cells in distinct if any(map(_BOTH_WAYS.fullmatch, cells)))
        seen = {"," for cells in doubtful if _points_part_thousands(NumberSurvey().add(cells))}
    return seen.pop() if len(seen) == 1 else None


def decimal_mark(survey: NumberSurvey, conventions: Conventions, trained: str | None = None) -> Mark:
    options, counts = conventions.options, survey.counts
    shows_own = counts["only ."] or counts["only ,"]
    if options.decimal or options.thousands in OTHER_MARK:
        mark = options.decimal or OTHER_MARK[str(options.thousands)]
        other = OTHER_MARK[mark]
        if not shows_own and counts[f"either {other}"] and conventions.decimal == other:
            contrary = f"though other columns have a decimal {MARK_NAMES[other]}"
            return Mark(mark, f"1{other}234 is read as 1234, as data.csv says, {contrary}.")
        return Mark(mark)
    if shows_own:
        return _by_column(survey, conventions)
    if not counts["either ."] and not counts["either ,"]:
        return Mark(conventions.decimal or ".", is_shown=conventions.decimal is not None)
    if conventions.decimal is None and trained and (trained == "," or counts["either ,"] or conventions.semicolons):
        example = "1.234" if counts["either ."] else "1,234"
        meant = "1.234" if trained in example else "1234"
        return Mark(trained, f"{example} is read as {meant}, by training's decimal {MARK_NAMES[trained]}. {_CONFIRM}")
    if counts["either ,"]:
        if conventions.decimal:
            return _following(survey, conventions) if _may_follow(survey, conventions) else Mark(None)
        is_money = not counts["either ."] and any(sign in POINT_CURRENCIES for sign in survey.signs)
        return Mark("." if is_money else None)
    return _of_points(survey, conventions, trained)


def _by_column(survey: NumberSurvey, conventions: Conventions) -> Mark:
    counts = survey.counts
    mark = "." if counts["only ."] >= counts["only ,"] else ","
    if not counts[f"either {OTHER_MARK[mark]}"] or counts[f"grouped by {OTHER_MARK[mark]}"]:
        return Mark(mark)
    if mark == "," and not (conventions.semicolons or (conventions.is_sheet and conventions.decimal == ",")):
        return Mark(None)  # one slip such as 1,5 must not turn every 1.234 into 1234
    return Mark(mark, _thousands_note(mark))


def _of_points(survey: NumberSurvey, conventions: Conventions, trained: str | None) -> Mark:
    """For a column whose only marks are points with three digits after them."""
    if conventions.decimal == "," and _may_follow(survey, conventions):
        return _following(survey, conventions)
    if conventions.decimal != "." and _points_part_thousands(survey):
        reason = "every point has three digits after it, and every number without one is under 1000"
        return Mark(",", f"1.234 is read as 1234, since {reason}. {_CONFIRM}")
    if conventions.decimal == "," or trained == ",":
        return Mark(None)
    has_currency = bool(survey.signs.keys() - {"", "%"})
    is_parted = survey.hundreds and not survey.counts["long either ."] and not survey.counts["thousands"]
    if conventions.decimal is None and (conventions.semicolons or has_currency or is_parted):
        return Mark(None)
    if (survey.hundreds or survey.counts["tens"]) and not survey.counts["thousands"]:
        doubt = "but every point has three digits after it and no whole number reaches 1000, as with thousands"
        return Mark(".", f"1.234 is read with a decimal point, {doubt}. {_CONFIRM}", is_shown=False)
    return Mark(".", is_shown=conventions.decimal is not None)


def _points_part_thousands(survey: NumberSurvey) -> bool:
    """As in 796, 1.605, 2.168: read as fractions, all the values above 100 would be whole and the rest not."""
    counts = survey.counts
    against = counts["only ."] or counts["long either ."] or counts["thousands"]
    return bool(counts["either ."]) and not against and len(survey.hundreds) >= _MANY_HUNDREDS


def _may_follow(survey: NumberSurvey, conventions: Conventions) -> bool:
    """Outside a sheet or a file of semicolons, another column's 1,5 may be a list, and cannot make 1.234 a thousand."""
    is_local = conventions.semicolons or conventions.is_sheet
    return is_local or not (conventions.decimal == "," and survey.counts["either ."])


def _following(survey: NumberSurvey, conventions: Conventions) -> Mark:
    mark = str(conventions.decimal)
    return Mark(mark, _thousands_note(mark) if survey.counts[f"either {OTHER_MARK[mark]}"] else None)


def _thousands_note(mark: str) -> str:
    return f"1{OTHER_MARK[mark]}234 is read as 1234, since other numbers have a decimal {MARK_NAMES[mark]}. {_CONFIRM}"
