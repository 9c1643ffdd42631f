"""Joint draws of a run's responses after an origin: what `predict` would say, step by step, of simulated ones."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.row_keys import label_hashes
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.forecasting.dependence import GROUP, Dependence
from nestgam_cli.forecasting.members import Member
from nestgam_cli.forecasting.merging import codes_of_rows
from nestgam_cli.forecasting.path_rows import Simulated
from nestgam_cli.forecasting.reads import NO_ROWS, Reads
from nestgam_cli.forecasting.stepping import Stepper
from nestgam_cli.model.predict import screen_terms
from nestgam_cli.model.response import given_for_predicting

_MOST_NUMBERS = 10**8  # rows times paths
_NUMBERS_AT_ONCE = 100_000
_SHORT_DAY = 0.95  # on a local clock, a lag of a day may be 23 hours
_GAP = 1.5  # usual steps


@dataclass(frozen=True)
class Plan:
    origin: float | None  # None for a run with no time
    count: int
    seed: int
    is_antithetic: bool = False  # paths come in mirrored pairs, which steadies a mean
    draws_coefficients: bool = False  # even where the spec's `predictive` is plug_in
    keeps_predictors: bool = False
    needs_column: bool = False
    starts_from_given: bool = False  # a row that cannot be simulated keeps any response that it has


@dataclass
class Paths:
    """Of the file's rows that could be simulated, in its order. Arrays end in (rows, paths)."""

    rows: Array
    members: Array  # the position of each one's
    trials: Array
    values: Array
    column: Array  # the column that the response is made of, if it was needed
    eta: Array  # at which each response was drawn, if they were kept
    shown: Array  # those of the parameters
    notes: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)


class _Share:
    """A member's rows after the origin: the file's, and any stored ones that they skip."""

    def __init__(self, member: Member, plan: Plan) -> None:
        self.member, self.plan, self.reads = member, plan, Reads(member.model)
        self.reasons = Counter[str]()
        model, source = member.model, self._opened().main
        self.earlier, self.positions = NO_ROWS, member.chosen
        self.reads_back = np.isfinite(self.reads.shortest_delay)
        if self.reads_back and model.family.categorical:
            raise InputError("Paths cannot go through earlier values of a response that names categories.")
        if plan.origin is None:
            return
        source.require_columns(source.time_expression)
        times = source.times
        self.reasons[f"missing {source.time_expression}"] = int(np.isnan(times[member.chosen]).sum())
        self.earlier = member.chosen[times[member.chosen] <= plan.origin] if model.has_state else NO_ROWS
        self.positions = member.chosen[times[member.chosen] > plan.origin]
        if model.updates and (self.reads_back or model.has_state):
            last = np.nanmax(times[: source.new_count], initial=-np.inf)
            is_skipped = np.r_[np.zeros(source.new_count, dtype=bool), model.updates.is_modelled]
            if (is_skipped := is_skipped & (times > plan.origin) & (times < last)).any():
                codes = codes_of_rows(source, self.reads, [(each.name, each.kind) for each in source.memory.history])
                self.positions = np.r_[
                    self.positions, np.flatnonzero(is_skipped & ~np.isin(codes, codes[: source.new_count]))
                ]
        self.positions = self.positions[np.argsort(times[self.positions], kind="stable")]

    def _opened(self) -> Dataset:
        self.dataset = Dataset(self.member.model.data, self.member.table, self.member.tables, is_training=False)
        return self.dataset

    def screen(self, simulated: Array) -> bool:
        """With a stand-in for each of these responses, and none other after the origin. True if it lost rows."""
        source, model = self._opened().main, self.member.model
        if self.reads_back and self.plan.origin is not None:
            is_hidden = source.times > self.plan.origin
            if self.plan.starts_from_given:
                is_hidden[: source.new_count] = False
            for key in self.reads.response_keys(source):
                values = source.reader.column(*key).mask(is_hidden)
                given = values.dropna()
                values.iloc[simulated] = given.sort_values().iloc[len(given) // 2] if len(given) else np.nan
                source.reader.read[key] = values
        rows = TableRows(source, self.positions)
        screen_terms(model, rows)
        trials = given_for_predicting(model, rows).trials
        self.trials = (np.ones(len(rows)) if trials is None else trials)[~rows.excluded]
        if (is_lost := rows.excluded & (rows.positions < source.new_count)).any():
            screen_terms(model, own := TableRows(source, rows.positions[is_lost]))
            self.reasons.update(own.reasons | {f"missing {model.trials}": int((~own.excluded).sum())})
        self.rows, self.positions = rows.complete(), rows.positions[~rows.excluded]
        return bool(rows.excluded.any())


def draw_paths(members: Sequence[Member], dependence: Dependence, plan: Plan) -> Paths:
    every = [_Share(member, plan) for member in members]
    pools: dict[int, list[_Share]] = {}  # the groups that are slices of one series read each other's paths
    for share in every:
        if len(share.positions):
            pools.setdefault(id(share.member.table), []).append(share)
    for pool in pools.values():
        is_losing = True
        while is_losing:  # a row that is lost takes with it those that lag it
            simulated = np.concatenate([share.positions for share in pool])
            is_losing = sum(share.screen(simulated) for share in pool) > 0 and pool[0].reads_back
    shares = [share for share in every if len(share.positions)]
    edges = np.cumsum([0, *(len(share.positions) for share in shares)])
    if edges[-1] * plan.count > _MOST_NUMBERS:
        raise InputError(
            f"{plan.count:,} paths of {edges[-1]:,} rows would not fit in memory. Ask for fewer of either."
        )
    rng, shape = np.random.default_rng(plan.seed), (edges[-1], plan.count)

    def normals(rows: int) -> Array:
        if not plan.is_antithetic:
            return rng.standard_normal((rows, plan.count))
        half = rng.standard_normal((rows, -(-plan.count // 2)))
        return np.hstack([half, -half])[:, : plan.count]

    def joined(parts: list[Array], dtype: type = int) -> Array:
        return np.concatenate([np.zeros(0, dtype=dtype), *parts])

    owners = np.repeat(np.arange(len(shares)), np.diff(edges))
    times = joined([np.zeros(len(x.rows)) if plan.origin is None else x.rows.source.times[x.positions] for x in shares])
    series = joined([_series_of(share, dependence) for share in shares], np.uint64)
    scores = dependence.scores(times, series, normals) if shares else np.zeros(shape)
    size = len(members[0].model.predictors) * plan.keeps_predictors
    values, eta, shown = np.empty(shape), np.empty((size, *shape)), np.empty((size, *shape))
    needs_column = plan.needs_column or any(share.reads_back for share in shares)
    column, steppers, views = np.full(shape if needs_column else (0, plan.count), np.nan), [], []
    for share in shares:
        source, model, slots = share.rows.source, share.member.model, np.full(len(share.rows.source), -1)
        for other, first in zip(shares, edges):
            if other.member.table is share.member.table:
                slots[other.positions] = first + np.arange(len(other.positions))
        views.append(Simulated(source, share.reads, -np.inf if plan.origin is None else plan.origin, slots, column))
        if len(known := TableRows(source, share.earlier)):
            screen_terms(model, known)
        own = rng if plan.draws_coefficients or model.predictive == "posterior" else None
        steppers.append(Stepper(model, share.rows, share.trials, known.complete(), views[-1], normals, own))

    order, done = np.argsort(times, kind="stable"), 0
    span, ordered = _SHORT_DAY * min(share.reads.shortest_delay for share in every), times[order]
    while done < len(order):
        end = min(np.searchsorted(ordered, ordered[done] + span), done + _NUMBERS_AT_ONCE // plan.count)
        block, done = order[done : max(end, done + 1)], max(end, done + 1)
        for owner in np.unique(owners[block]):
            at, share = block[owners[block] == owner], shares[owner]
            values[at], *predictors = steppers[owner].step(at - edges[owner], scores[at])
            if size:
                eta[:, at], shown[:, at] = predictors
            if needs_column:
                positions = share.positions[at - edges[owner]]
                column[at] = views[owner].column_from(share.member.model.data.response, values[at], positions)

    in_file = joined([np.r_[x.member.in_file, -1][np.minimum(x.positions, len(x.member.in_file))] for x in shares])
    kept = np.flatnonzero(in_file >= 0)[np.argsort(in_file[in_file >= 0])]
    places = np.array([every.index(share) for share in shares], dtype=int)[owners[kept]]
    trials, column = joined([share.trials for share in shares], float)[kept], column[kept] if needs_column else column
    paths = Paths(in_file[kept], places, trials, values[kept], column, eta[:, kept], shown[:, kept])
    for share in every:
        paths.notes.update(share.dataset.all_notes())
        paths.reasons += share.reasons
    is_skipping = len(times) and plan.origin is not None and times.min() - plan.origin > _GAP * dependence.step
    if is_skipping and not plan.starts_from_given and any(share.reads_back for share in every) and paths.reasons:
        paths.notes["the file skips the times just after the origin; give those rows too, with no response"] = 0
    return paths


def _series_of(share: _Share, dependence: Dependence) -> Array:
    rows, label = share.rows, pd.Series([share.member.label] * len(share.rows), dtype=object)
    names = [name for name in dependence.series if name == GROUP or rows.source.is_supplied(name)]
    columns = [label if name == GROUP else rows.source.column(name, "text").take(rows.positions) for name in names]
    return label_hashes(columns, len(rows))
