"""A first model of a series that is to be forecast some time ahead: its calendar, lags, memory and `adapt`."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import TableScope
from nestgam_cli.data.expressions import expand_pattern, quote
from nestgam_cli.data.row_keys import label_hashes, row_codes, series_columns
from nestgam_cli.data.times import DAY_SECONDS, duration, usual_step
from nestgam_cli.errors import InputError
from nestgam_cli.starter.proposals import Proposal
from nestgam_cli.starter.survey import Candidate

_WEEK = 7 * DAY_SECONDS
_TEMPERATURE = re.compile(r"(?i)(^|[\W_])(air_?)?(temp|temperature|t2m)($|[\W_\d])")
_HOLIDAY = re.compile(r"(?i)^(is|public|bank)?[\W_]?holidays?$")
_LEAST_LAGGED = 0.7  # the share of training rows that must have a lag, since the others are dropped
_FEWEST_TO_ADAPT = 60  # days, or steps if those are longer
_FEWEST_FOR_A_PROFILE, _FEWEST_DAYS = 6, 28  # times in a day, and days of training
_LARGEST_PROFILE = 20
_YEAR, _DAY = [0.5, 366.5], [0, 24]
_LOGGED = {"poisson": "log1p", "negative_binomial": "log1p", "tweedie": "log1p", "gamma": "log"}
_FIRST = 2.0  # as a strength, above that of any column


@dataclass
class SeriesDraft:
    proposals: list[Proposal]
    derive: dict[str, str] = field(default_factory=dict)
    spread: list[Proposal] = field(default_factory=list)  # for sigma
    adapt: dict[str, Any] | None = None


class _Series:
    def __init__(self, source: TableScope, time: Candidate, candidates: list[Candidate], train: Array) -> None:
        self.source, self.time, self.is_dated = source, quote(time.name), time.kind == "time"
        self._times = time.values[train]
        labels = {each.name: source.column(each.name, "text")[train] for each in candidates if each.kind == "text"}
        names = series_columns(self._times, labels)
        codes = row_codes(self._times, label_hashes([labels[name] for name in names], len(self._times)))
        if len(names) > 1 or codes.max() + 1 < len(codes):
            raise InputError(
                f"--horizon: Several rows share a time in '{time.name}', and no one column of text tells their series "
                "apart. If the clocks go back then, give the zone with --csv timezone=NAME."
            )
        self.by, self.step = quote(names[0]) if names else None, usual_step(np.unique(self._times))
        self.days = np.ptp(self._times) / DAY_SECONDS if self.is_dated else 0
        self.is_daily = self.is_dated and self.step <= DAY_SECONDS

    def written(self, length: float) -> str | float:
        if not self.is_dated:
            return int(length) if length == int(length) else length
        unit, size = next((x for x in (("d", DAY_SECONDS), ("h", 3600), ("min", 60)) if not length % x[1]), ("s", 1))
        return f"{length / size:.15g}{unit}"

    def lag(self, expression: str, length: float) -> str:
        amount = f'"{self.written(length)}"' if self.is_dated else self.written(length)
        return f"lag({', '.join(filter(None, [expression, str(amount), self.by]))})"

    def has_lag(self, length: float) -> bool:
        distinct = np.unique(self._times)
        nearest = distinct[np.minimum(np.searchsorted(distinct, distinct - length * (1 + 1e-9)), len(distinct) - 1)]
        return bool(np.isclose(distinct - nearest, length).mean() >= _LEAST_LAGGED)

    def smooth_of(self, expression: str, **options: Any) -> dict[str, Any]:
        return {"exp_smooth": expression, **options} | ({"by": self.by} if self.by else {})


def series_draft(
    source: TableScope,
    time: Candidate | None,
    candidates: list[Candidate],
    train: Array,
    proposals: list[Proposal],
    response: str,
    family: str,
    horizon: str,
) -> SeriesDraft:
    """`proposals` are those for any table. No term reads a response that is less than `horizon` old."""
    if time is None:
        raise InputError("--horizon needs a column of dates or times, and the table has none that can be read.")
    if family in ("multinomial", "ordinal"):
        raise InputError(f"--horizon is for a quantity, and '{response}' looks like categories. Leave it out.")
    try:
        ahead = duration(horizon, time.kind != "time")
    except InputError as error:
        raise InputError(f"--horizon: {error}") from None
    if ahead <= 0:
        raise InputError(f"--horizon must be longer than zero, not {horizon}.")
    series, draft = _Series(source, time, candidates, train), SeriesDraft(list(proposals))
    periods = [series.step] * (not series.is_daily or ahead < DAY_SECONDS) + [DAY_SECONDS, _WEEK] * series.is_daily
    lags = sorted(filter(series.has_lag, {period * math.ceil(ahead / period - 1e-9) for period in periods}))
    own = quote(response) if source.has(response) else response
    past, delay = f"{_LOGGED[family]}({own})" if family in _LOGGED else own, series.written(ahead)
    for length in lags:
        draft.proposals.append(
            Proposal(f"lag_{series.written(length)}", {"linear": series.lag(past, length)}, 1, _FIRST)
        )
    note = "the recent level, with a learnt memory"
    draft.proposals.append(Proposal("level", {"linear": series.smooth_of(past, delay=delay)}, 2, _FIRST, note))
    hour = _add_calendar(draft, series, candidates, train, lags) if series.is_daily else None
    _add_weather(draft, series, candidates, lags, hour)
    if (series.days if series.is_daily else len(np.unique(time.values[train]))) >= _FEWEST_TO_ADAPT + (
        max(lags, default=0) / max(series.step, DAY_SECONDS * series.is_daily)
    ):
        draft.adapt = {"delay": delay} | ({"by": [series.by, *filter(None, [hour])]} if series.by else {})
    return draft


def _derived(draft: SeriesDraft, series: _Series, name: str, expression: str) -> str:
    while series.source.has(name):
        name += "_"
    draft.derive[name] = expression
    return name


def _add_calendar(
    draft: SeriesDraft, series: _Series, candidates: list[Candidate], train: Array, lags: list[float]
) -> str | None:
    """Returns the name of the time of day, if the day has a profile."""
    if series.days < _FEWEST_DAYS:
        return None
    time, flags = series.time, (x.name for x in candidates if x.kind == "number" and set(x.values[train]) == {0, 1})
    flag, holiday = next(filter(_HOLIDAY.match, flags), None), ""
    if flag:
        holiday, week = f" or {quote(flag)} == 1", f"weekday({time})"
        draft.proposals = [x for x in draft.proposals if x.term not in ({"linear": flag}, {"factor": week})]
        day = {"factor": f"if_else({quote(flag)} == 1, 8, {week})"}
        draft.proposals.append(Proposal("day", day, 7, _FIRST, "a holiday is an eighth day of the week"))
    kinds = f'if_else(weekday({time}) == 7{holiday}, "sunday", if_else(weekday({time}) == 6, "saturday", "working"))'
    count, hour = round(DAY_SECONDS / series.step), None
    daily = {"basis": "cyclic", "period": _DAY}
    if count >= _FEWEST_FOR_A_PROFILE:
        hour = _derived(draft, series, "time_of_day", f"hour({time}) + minute({time}) / 60")
        k, kind = min(count, _LARGEST_PROFILE), _derived(draft, series, "kind_of_day", kinds)
        draft.proposals = [each for each in draft.proposals if each.term.get("period") != _DAY]
        profile = {"smooth": hour, **daily, "k": k, "by": kind}
        draft.proposals.append(Proposal("profile", profile, 3 * k, _FIRST, "the shape of each kind of day"))
        draft.spread.append(Proposal("profile", {"smooth": hour, **daily, "k": min(k, 8)}, 8, _FIRST))
        if any(each.term.get("period") == _YEAR for each in draft.proposals):
            margins = {"tensor": [hour, f"day_of_year({time})"], "basis": "cyclic", "period": [_DAY, _YEAR]}
            term = margins | {"k": [min(k, 10), 6], "interaction_only": True}
            draft.proposals.append(Proposal("seasonal_profile", term, 32, _FIRST / 2))
    elif count > 1:
        draft.proposals.append(Proposal("time_of_day", {"factor": f"hour({time})"}, count, _FIRST))
    # Without holidays or a profile, the weekday says all that this would.
    if (hour or holiday) and (days := [length for length in lags if length % _WEEK and not length % DAY_SECONDS]):
        off = _derived(draft, series, "day_off", f"weekday({time}) >= 6{holiday}")
        change = f"{off} - {series.lag(off, days[0])}"
        term = {"smooth": hour, **daily, "k": min(count, 12), "by": change} if hour else {"linear": change}
        note = "the lag may be of another kind of day"
        draft.proposals.append(Proposal("change_of_day", term, 12 if hour else 1, _FIRST, note))
    return hour


def _add_weather(
    draft: SeriesDraft, series: _Series, candidates: list[Candidate], lags: list[float], hour: str | None
) -> None:
    """For the columns that are named as temperatures; failing those, for the strongest curve or index."""
    names = [quote(each.name) for each in candidates if each.kind == "number" and _TEMPERATURE.search(each.name)]
    numbers = [each.name for each in candidates if each.kind == "number"]
    for each in sorted(draft.proposals, key=lambda each: -each.strength):
        argument = each.term.get("smooth")
        columns = argument.get("single_index", []) if isinstance(argument, dict) else [argument]
        columns = expand_pattern(columns, numbers) if isinstance(columns, str) else columns
        names = names or [quote(name) for name in columns if name in numbers]
    if not names:
        return
    value = names[0] if len(names) == 1 else _derived(draft, series, "weather", f"mean({', '.join(names)})")
    note = "such as the heat that buildings hold; its half-life is learnt"
    draft.proposals.append(Proposal("memory", {"smooth": series.smooth_of(value)}, 11, _FIRST, note))
    if lags:
        term, note = {"smooth": series.lag(value, lags[0]), "k": 6}, "so that the lag's weather is not carried over"
        draft.proposals.append(Proposal("weather_then", term, 5, _FIRST / 2, note))
    if hour:
        margins = {"tensor": [value, hour], "basis": ["cubic", "cyclic"], "period": [_DAY]}
        draft.proposals.append(Proposal("weather_by_hour", margins | {"k": [5, 6], "interaction_only": True}, 16, 1.0))
    draft.spread.append(Proposal("weather", {"smooth": value, "k": 6}, 5, _FIRST))
