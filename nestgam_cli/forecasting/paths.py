"""Joint draws of a run's responses after an origin: what `predict` would say, step by step, of simulated ones."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.data.dataset import Dataset
from nestgam_cli.data.row_keys import label_hashes
from nestgam_cli.data.rows import TableRows
from nestgam_cli.errors import InputError
from nestgam_cli.families import Given
from nestgam_cli.forecasting.dependence import GROUP, Dependence, Normals
from nestgam_cli.forecasting.members import Member
from nestgam_cli.forecasting.merging import codes_of_rows
from nestgam_cli.forecasting.path_rows import Simulated
from nestgam_cli.forecasting.reads import NO_ROWS, Reads, tree_of
from nestgam_cli.forecasting.stepping import Stepper
from nestgam_cli.model.predict import screen_terms
from nestgam_cli.model.response import as_written, given_for_predicting

_MOST_NUMBERS = 10**8  # rows times paths
_NUMBERS_AT_ONCE = 100_000
_SHORT_DAY = 0.95  # on a local clock, a lag of a day may be 23 hours
_GAP = 1.5  # usual steps


@dataclass(frozen=True)
class Plan:
    origin: float | None  # None for a run with no time
    count: int
    seed: int
    is_balanced: bool = False  # draws are stratified and mirrored, which steadies a mean and quantiles
    draws_coefficients: bool = False  # even where the spec's `predictive` is plug_in
    keeps_predictors: bool = False  # of every path, and not only the first
    starts_from_given: bool = False  # a row that cannot be simulated keeps any response that it has
    end: float = np.inf  # rows from this time on are only there for a lead to read


@dataclass
class Paths:
    """Of the file's rows that could be simulated, in its order. Arrays end in (rows, paths)."""

    rows: Array
    members: Array  # the position of each one's
    given: Given
    values: Array  # as the response is written: censored, or as proportions
    eta: Array  # at which each response was drawn
    shown: Array  # the predictors of the parameters
    notes: Counter[str]
    reasons: Counter[str]

    def take(self, chosen: Array) -> "Paths":
        by_row = self.rows[chosen], self.members[chosen], self.given[chosen], self.values[chosen]
        return Paths(*by_row, self.eta[:, chosen], self.shown[:, chosen], self.notes, self.reasons)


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
        self.positions = member.chosen[(times[member.chosen] > plan.origin) & (times[member.chosen] < plan.end)]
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
                known = values.dropna()
                values.iloc[simulated] = known.sort_values().iloc[len(known) // 2] if len(known) else np.nan
                source.reader.read[key] = values
        rows = TableRows(source, self.positions)
        screen_terms(model, rows)
        given = given_for_predicting(model, rows)
        if given.trials is not None:
            rows.exclude(np.isnan(given.trials), f"missing {model.trials}")
        for side, expression in model.censored.items():
            rows.exclude(np.isnan(getattr(given, side)), f"missing {expression}")
        # A stored row that the file skips is none of the user's.
        if (rows.excluded & (rows.positions < source.new_count)).any():
            self.reasons.update(
                rows.reasons if rows.positions.max() < source.new_count else self._reasons_in_file(rows)
            )
        self.given, self.rows, self.positions = given[~rows.excluded], rows.complete(), rows.positions[~rows.excluded]
        return bool(rows.excluded.any())

    def _reasons_in_file(self, rows: TableRows) -> dict[str, int]:
        lost = rows.take(rows.excluded & (rows.positions < rows.source.new_count))
        screen_terms(self.member.model, lost)
        lost.exclude(~lost.excluded, "missing trials or bounds")
        return lost.reasons

    def stepper(self, simulated: Simulated, normals: Normals, rng: np.random.Generator) -> Stepper:
        model, source = self.member.model, self.rows.source
        for expression in filter(None, (model.trials, *model.censored.values())):
            if simulated.is_read_by(tree_of(source, expression)):
                raise InputError(f"Paths cannot go through '{expression}': trials and bounds must be known ahead.")
        if len(known := TableRows(source, self.earlier)):
            screen_terms(model, known)
        own = rng if self.plan.draws_coefficients or model.predictive == "posterior" else None
        return Stepper(model, self.rows, self.given, known.complete(), simulated, normals, own)

    def written(self, block: Array, drawn: Array) -> Array:
        given = self.given[block]
        values = np.clip(drawn.T, *given.bounds) if given.bounds else drawn.T
        return as_written(self.member.model, {"values": values}, given)["values"].T


def draw_paths(members: Sequence[Member], dependence: Dependence, plan: Plan) -> Paths:
    every = _screened([_Share(member, plan) for member in members])
    shares = [share for share in every if len(share.positions)]
    edges = np.cumsum([0, *(len(share.positions) for share in shares)])
    if edges[-1] * plan.count > _MOST_NUMBERS:
        raise InputError(
            f"{plan.count:,} paths of {edges[-1]:,} rows would not fit in memory. Ask for fewer of either."
        )
    rng, shape = np.random.default_rng(plan.seed), (edges[-1], plan.count)

    def normals(rows: int) -> Array:
        if not plan.is_balanced:
            return rng.standard_normal((rows, plan.count))
        size = -(-plan.count // 2)
        strata = rng.permuted(np.tile(np.arange(size), (rows, 1)), axis=1)
        half = special.ndtri((strata + 1 - rng.random(strata.shape)) / (2 * size)) * rng.choice([-1, 1], strata.shape)
        return np.hstack([half, -half])[:, : plan.count]

    owners = np.repeat(np.arange(len(shares)), np.diff(edges))
    times = _joined(np.zeros(len(x.rows)) if plan.origin is None else x.rows.source.times[x.positions] for x in shares)
    series = _joined((_series_of(share, dependence) for share in shares), np.uint64)
    scores = dependence.scores(times, series, normals) if shares else np.zeros(shape)
    kept_paths = plan.count if plan.keeps_predictors else 1
    eta, shown = np.empty((2, len(members[0].model.predictors), edges[-1], kept_paths))
    values, column = np.empty(shape), np.full(shape, np.nan)
    views = [_view(share, shares, edges, column) for share in shares]
    steppers = [share.stepper(view, normals, rng) for share, view in zip(shares, views)]
    span, reads_back = min(x.reads.shortest_delay for x in every), any(x.reads_back for x in every)
    for block in _blocks(times, _SHORT_DAY * span, _NUMBERS_AT_ONCE // plan.count):
        for owner in np.unique(owners[block]):
            at, share = block[owners[block] == owner], shares[owner]
            drawn, *predictors = steppers[owner].step(own := at - edges[owner], scores[at])
            values[at] = share.written(own, drawn)
            eta[:, at], shown[:, at] = (each[..., :kept_paths] for each in predictors)
            if reads_back:
                response = share.member.model.data.response
                column[at] = views[owner].column_from(response, values[at], share.positions[own])

    in_file = _joined(np.r_[x.member.in_file, -1][np.minimum(x.positions, len(x.member.in_file))] for x in shares)
    kept = np.flatnonzero(in_file >= 0)[np.argsort(in_file[in_file >= 0])]
    places = np.array([every.index(share) for share in shares], dtype=int)[owners[kept]]
    named = [name for name, each in vars(shares[0].given).items() if each is not None] if shares else []
    given = Given(**{name: _joined(getattr(share.given, name) for share in shares)[kept] for name in named})
    notes, reasons = Counter[str](), sum((share.reasons for share in every), Counter[str]())
    for share in every:
        notes.update(share.dataset.all_notes())
    if reasons and reads_back and plan.origin is not None and not plan.starts_from_given:
        asked = np.concatenate([share.dataset.main.times[share.member.chosen] for share in every])
        if asked[asked > plan.origin].min(initial=np.inf) - plan.origin > _GAP * dependence.step:
            notes["the file skips the times just after the origin; give those rows too, with no response"] = 0
    return Paths(in_file[kept], places, given, values[kept], eta[:, kept], shown[:, kept], notes, reasons)


def _screened(shares: list[_Share]) -> list[_Share]:
    pools: dict[int, list[_Share]] = {}  # the groups that are slices of one series read each other's paths
    for share in shares:
        if len(share.positions):
            pools.setdefault(id(share.member.table), []).append(share)
    for pool in pools.values():
        is_losing = True
        while is_losing:  # a row that is lost takes with it those that lag it
            simulated = np.concatenate([share.positions for share in pool])
            is_losing = sum(share.screen(simulated) for share in pool) > 0 and pool[0].reads_back
    return shares


def _view(share: _Share, shares: Sequence[_Share], edges: Array, column: Array) -> Simulated:
    slots, origin = np.full(len(share.rows.source), -1), share.plan.origin
    for other, first in zip(shares, edges):
        if other.member.table is share.member.table:
            slots[other.positions] = first + np.arange(len(other.positions))
    return Simulated(share.rows.source, share.reads, -np.inf if origin is None else origin, slots, column)


def _blocks(times: Array, span: float, most: int) -> Iterator[Array]:
    """Rows in order of time, as many together as lie within `span`, and so cannot read each other."""
    order, done = np.argsort(times, kind="stable"), 0
    ordered = times[order]
    while done < len(order):
        end = max(min(int(np.searchsorted(ordered, ordered[done] + span)), done + most), done + 1)
        yield order[done:end]
        done = end


def _joined(parts: Iterable[Array], dtype: type = int) -> Array:
    return np.concatenate([np.zeros(0, dtype=dtype), *parts])


def _series_of(share: _Share, dependence: Dependence) -> Array:
    rows, label = share.rows, pd.Series([share.member.label] * len(share.rows), dtype=object)
    names = [name for name in dependence.series if name == GROUP or rows.source.is_supplied(name)]
    columns = [label if name == GROUP else rows.source.column(name, "text").take(rows.positions) for name in names]
    return label_hashes(columns, len(rows))
