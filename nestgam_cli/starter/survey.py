"""What a table offers a model: a family for its response, and the columns that could explain it."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array, is_constant
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.times import instants, is_time
from nestgam_cli.errors import InputError

MOST_FACTOR_LEVELS, MOST_RANDOM_LEVELS = 20, 200
_LEAST_COMPLETE = 0.75  # the share of rows that must survive all the columns' missing values
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key)$|^unnamed(_|: )\d+$|^(index|row|rownames|__index_level_\d+__)$)|[a-z]I[Dd]$"
)
_RATING_NAME = re.compile(r"(?i)(^|[\W_])(rating|grade|stars|likert|severity|stage|satisfaction|quality)($|[\W_])")


@dataclass(frozen=True)
class Candidate:
    name: str
    kind: str  # number, text or time
    values: Array  # floats, NaN where missing: codes for text, and seconds for a time


def _is_rating(y: Array, name: str) -> bool:
    """A few whole numbers under a rating's name; or a usual scale from 1 that is full to its top, as counts are not."""
    values, counts = np.unique(y, return_counts=True)
    if not 3 <= len(values) <= 11 or np.ptp(values) > 10 or (values != np.floor(values)).any():
        return False
    if _RATING_NAME.search(name):
        return True
    is_scale = values[0] == 1 and values[-1] == len(values) and len(values) in (3, 4, 5, 6, 7, 10)
    return bool(is_scale and counts[-1] >= max(counts.max() / 5, 5))


def choose_family(response: pd.Series, name: str) -> tuple[str, str]:
    """The family and the reason for it, from the values that are present."""
    if is_time(response):
        raise InputError(f"'{name}' holds dates, which no family models. To model a number of days: days({name}).")
    if (distinct := response.nunique()) < 2:
        raise InputError(f"'{name}' {'is constant' if distinct else 'has no values'}, so there is nothing to model.")
    if not pd.api.types.is_numeric_dtype(response.dtype):
        if distinct > MOST_FACTOR_LEVELS:
            raise InputError(
                f"'{name}' is text with {distinct:,} different values, such as {response.iloc[0][:40]!r}: too many "
                f"for categories (up to {MOST_FACTOR_LEVELS}). Choose another --response, or make this one numeric."
            )
        return "multinomial", f"the response has {distinct} categories; if they have an order, use ordinal and `levels`"
    y = response.to_numpy(dtype=float)
    if np.isin(y, (0, 1)).all():
        return "binomial", "the response is true or false"
    if _is_rating(y, name):
        return "ordinal", f"the response looks like a rating of {distinct} levels; if it is a count, use poisson"
    if y.min() >= 0 and (y == np.floor(y)).all() and np.median(y) <= 500 and (y.min() < 10 or y.var() > y.mean()):
        if y.var() <= 1.5 * y.mean():
            return "poisson", "the response looks like counts; if it is a measurement, use gaussian"
        return "negative_binomial", "the response looks like overdispersed counts; if not counts, use gaussian"
    if y.min() > 0 and y.max() < 1 and y.max() > 0.1:
        return "beta", "the response lies between 0 and 1"
    skewness = np.mean(((y - y.mean()) / y.std()) ** 3)
    if y.min() > 0 and skewness > 1:
        return "gamma", "the response is positive, with a long right tail"
    if y.min() == 0 and (y == 0).mean() > 0.05 and skewness > 1:
        return "tweedie", "the response is positive or exactly zero, with a long right tail"
    return "gaussian", "for skew or heavy tails, try shash or student_t"


def survey(source: TableScope, names: list[str], usable: Array) -> tuple[list[Candidate], Array, dict[str, str]]:
    """The columns worth a term, the `usable` rows that have them all, and why each other column is left out."""
    found, left_out = [], {}
    for name in names:
        try:
            candidate = _read(source, name)
        except InputError as error:
            left_out[name] = str(error).split(f", column '{name}'", 1)[-1].lstrip(",: ")
            continue
        if objection := _objection(candidate, candidate.values[usable]):
            left_out[name] = objection
        else:
            found.append(candidate)
    complete = usable
    for candidate in sorted(found, key=lambda each: np.isnan(each.values[usable]).sum()):
        present = ~np.isnan(candidate.values)
        if (complete & present).sum() >= max(_LEAST_COMPLETE * usable.sum(), min(usable.sum(), 10)):
            complete = complete & present
        else:
            left_out[candidate.name] = (
                f"missing in {1 - present[usable].mean():.0%} of the rows, which would be dropped"
            )
    return [each for each in found if each.name not in left_out], complete, left_out


def _read(source: TableScope, name: str) -> Candidate:
    series = source.column(name)
    if not is_time(series) and not pd.api.types.is_numeric_dtype(series.dtype):
        codes = pd.factorize(series)[0]
        return Candidate(name, "text", np.where(codes < 0, np.nan, codes))
    return Candidate(name, "time" if is_time(series) else "number", instants(series))


def _objection(candidate: Candidate, values: Array) -> str | None:
    values = values[~np.isnan(values)]
    if not len(values):
        return "empty"
    if (np.abs(values) > 1e100).any():
        return "has infinite or enormous values"
    if is_constant(values):
        return "constant"
    distinct = len(np.unique(values))
    if candidate.kind == "text" and distinct > min(MOST_RANDOM_LEVELS, max(2, len(values) / 3)):
        return f"an identifier or free text, with {distinct:,} different values"
    if candidate.kind == "number" and _ID_NAME.search(candidate.name) and (values == np.floor(values)).all():
        return "looks like an identifier"
    return None


def association(candidate: Candidate, response: Candidate, rows: Array) -> float:
    """Roughly the share of the response's variation that the column explains alone, less what chance would."""
    x, y = candidate.values[rows], response.values[rows]
    if candidate.kind != "text":
        x = np.floor(pd.Series(x).rank().to_numpy() / (len(x) + 1) * np.clip(len(x) // 10, 2, 10))
    groups = pd.factorize(x)[0]
    columns = [y == code for code in np.unique(y)] if response.kind == "text" else [pd.Series(y).rank().to_numpy()]
    centred = [column - column.mean() for column in columns]
    between = sum((np.bincount(groups, column) ** 2 / np.bincount(groups)).sum() for column in centred)
    return float(between / max(sum(column @ column for column in centred), 1e-300) - groups.max() / len(x))


def fingerprint(candidate: Candidate, rows: Array) -> bytes:
    """Equal for columns that are each other in other units or other words."""
    values = candidate.values[rows]
    if candidate.kind == "text" or len(np.unique(values)) == 2:
        return pd.factorize(values)[0].tobytes()
    values = values - values[0]
    first = values[np.argmax(np.abs(values) > 1e-3 * np.abs(values).max())]
    return (np.round(values / np.abs(values).max() * np.sign(first), 6) + 0.0).tobytes()
