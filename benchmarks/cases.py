"""The benchmark's cases. Each adds rows to a `Bench`."""

import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from benchmarks import simulated
from benchmarks.measure import NESTGAM, Timing, peer, race, release_1, time_shares, timed
from studies import houses
from studies.runner import ROOT, SPECS, Fitted, settings

DATA = ROOT / "data"
VICTORIA = DATA / "victoria" / "halfhourly.parquet"


@dataclass(frozen=True)
class Comparison:
    case: str
    ours: Timing
    against: str
    theirs: Timing | str  # or why there is none


@dataclass
class Bench:
    directory: Path
    london: Mapping[str, Path]  # the table for the nested and for the standard model
    repeats: int
    with_peers: bool
    comparisons: list[Comparison] = field(default_factory=list)
    calls: list[Comparison] = field(default_factory=list)  # in a warm process
    shares: dict[str, dict[str, float] | None] = field(default_factory=dict)

    def fit(
        self, name: str, spec: Path, *options: object, repeats: int = 0, sampled: bool = False, **environment: str
    ) -> Timing:
        run = Fitted(self.directory / "fit")
        command = [NESTGAM, "fit", spec, "--out", run.path, "--force", "--quiet", *options]
        shutil.rmtree(run.path, ignore_errors=True)  # which another release may have written
        timing = timed(command, repeats or self.repeats, **environment)
        facts = run.scores | run.info
        if sampled:
            self.shares[name] = time_shares(command, self.directory)
        return replace(timing, facts=facts)

    def against_release_1(self, name: str, ours: Timing, spec: Path, *options: object, repeats: int = 0) -> None:
        theirs: Timing | str = "its commit is not in this copy" if self.with_peers else "not asked for"
        if self.with_peers and (folder := release_1(self.directory)):
            theirs = self.fit(name, spec, *options, repeats=repeats, PYTHONPATH=str(folder))
        self.comparisons.append(Comparison(name, ours, "release 1", theirs))

    def against_one_core(self, name: str, ours: Timing, spec: Path, *options: object, repeats: int = 0) -> None:
        alone = self.fit(name, spec, *options, repeats=repeats, NESTGAM_THREADS="1")
        self.comparisons.append(Comparison(name, ours, "one core", alone))

    def against_peer(
        self, name: str, ours: Timing, case: str, optimisers: Mapping[str, str], tables: Mapping[str, Path]
    ) -> None:
        """`optimisers` maps the peer's to their labels. BFGS, being slow, runs at the first one's best threads."""
        threads: Sequence[int] = ()
        for table, path in tables.items() if self.with_peers else ():
            read = pd.read_parquet if path.suffix == ".parquet" else pd.read_csv
            read(path).to_csv(self.directory / f"{table}.csv", index=False)
        for optimiser, label in optimisers.items():
            theirs = peer(case, optimiser, self.directory, threads) if self.with_peers else "not asked for"
            self.comparisons.append(Comparison(name, ours, label, theirs))
            if isinstance(theirs, Timing) and optimiser == "efs":
                threads = [theirs.facts["threads"]]


def netdemand(bench: Bench) -> None:
    name = "net-demand, nested"
    ours = bench.fit(name, spec := SPECS / "netdemand" / "nested.yaml", sampled=True)
    bench.against_release_1(name, ours, spec)
    tables = {table: DATA / "netdemand" / f"{table}.parquet" for table in ("days", "temperature")}
    bench.against_peer(name, ours, "netdemand", {"efs": "gamFactory `efs`", "bfgs": "gamFactory BFGS"}, tables)


def _london(bench: Bench, model: str, spec: str, label: str) -> None:
    table = bench.london[model]
    name, call = f"{table.stem}, {spec.replace('_', ', k = ')}", settings(houses.on_table(table))
    ours = bench.fit(name, path := SPECS / "houses" / f"{spec}.yaml", *call, sampled=model == "nested")
    if model == "nested":
        bench.against_release_1(name, ours, path, *call)
    bench.against_peer(name, ours, f"london_{model}", {"efs": label}, {"postcodes": table})


def london_nested(bench: Bench) -> None:
    _london(bench, "nested", "nested", "gamFactory `efs`")


def london_standard(bench: Bench) -> None:
    _london(bench, "standard", "standard_1000", "mgcv `gam`, `efs`")


def chicago(bench: Bench) -> None:
    ours = bench.fit("Chicago", SPECS / "chicago" / "nested.yaml")
    tables = {"chicago": DATA / "chicago" / "chicago.csv"}
    bench.against_peer("Chicago", ours, "chicago", {"efs": "gamFactory `efs`"}, tables)


def victoria(bench: Bench) -> None:
    name, spec = "Victoria, nested", SPECS / "victoria" / "nested.yaml"
    bench.against_release_1(name, bench.fit(name, spec, sampled=True), spec)


def ordinary(bench: Bench) -> None:
    ours = race("nestgam")
    theirs = race("gamrs") if bench.with_peers and find_spec("gamrs") else {}
    absence = "not installed" if bench.with_peers else "not asked for"
    bench.calls += [Comparison(name, timing, "gamrs", theirs.get(name, absence)) for name, timing in ours.items()]


def million(bench: Bench) -> None:
    name, spec = "1 million rows, five smooths", simulated.five_smooths(bench.directory / "million", 1_000_000)
    ours, peers = bench.fit(name, spec, sampled=True), {"discrete": "mgcv `bam`, `discrete=TRUE`"}
    bench.against_peer(name, ours, "million", peers, {"million": spec.with_name("rows.parquet")})
    bench.against_one_core(name, ours, spec)
    larger = "10 million rows, five smooths"
    timing = bench.fit(larger, simulated.five_smooths(bench.directory / "million", 10_000_000), repeats=1)
    bench.comparisons.append(Comparison(larger, timing, "1 million rows", ours))


def scaling(bench: Bench) -> None:
    name, fewer = "1 million rows, three transformations", "100,000 rows, three transformations"
    small, large = (simulated.three_transformations(bench.directory / str(n), n) for n in (100_000, 1_000_000))
    base, ours = bench.fit(fewer, small, sampled=True), bench.fit(name, large, repeats=1)
    bench.against_one_core(fewer, base, small)
    bench.comparisons.append(Comparison(name, ours, "100,000 rows", base))
    bench.against_release_1(name, ours, large, repeats=1)
    bench.against_one_core(name, ours, large, repeats=1)


def _added(bench: Bench, key: str, write: Callable[[Path, int], Path], removal: str) -> None:
    for count, label in ((100_000, "100,000"), (1_000_000, "1 million")):
        name, spec = f"{label} rows, `{key}`", write(bench.directory / key, count)
        plain = bench.fit(name, spec, *settings([removal]), repeats=1)
        bench.comparisons.append(Comparison(name, bench.fit(name, spec, repeats=1), "the fit without", plain))


def errors(bench: Bench) -> None:
    _added(bench, "errors", simulated.serial, "errors=null")


def residuals(bench: Bench) -> None:
    _added(bench, "residual_smooth", simulated.spatial, "predictors.mu.nearby=null")


def daily(bench: Bench) -> None:
    """What `adapt` adds to a fit, and a day's `update` beside its `predict`."""
    name, spec = "Victoria, `adapt`", SPECS / "victoria" / "adaptive.yaml"
    frame, history, day = (
        pd.read_parquet(VICTORIA),
        bench.directory / "history.parquet",
        bench.directory / "day.parquet",
    )
    frame[:-48].to_parquet(history)
    frame[-48:].to_parquet(day)
    plain = bench.fit(name, spec, "--data", history, *settings(["adapt=null"]), repeats=1)
    bench.comparisons.append(
        Comparison(name, bench.fit(name, spec, "--data", history, repeats=1), "the fit without", plain)
    )
    run, out = bench.directory / "fit", bench.directory / "updated"
    predict = timed([NESTGAM, "predict", run, day, "--out", bench.directory / "p.parquet"], bench.repeats)
    update = timed([NESTGAM, "update", run, day, "--out", out, "--force", "--quiet"], bench.repeats)
    bench.comparisons.append(Comparison("Victoria, `update` with a day", update, "`predict` of it", predict))


def levels(bench: Bench) -> None:
    name, spec = "20,000 random levels", simulated.many_levels(bench.directory / "levels", 20_000)
    base = bench.fit(name, spec)
    bench.against_peer(name, base, "levels", {"reml": "lme4 `lmer`"}, {"levels": spec.with_name("rows.parquet")})
    others: dict[str, Callable[[Path], Path]] = {
        "200,000 random levels": partial(simulated.many_levels, levels=200_000),
        "20,000 levels crossed with 500": partial(simulated.many_levels, levels=20_000, crossed=500),
        "20,000 levels and an index": partial(simulated.many_levels, levels=20_000, nested=True),
        "a smooth `by` 300 levels": partial(simulated.many_curves, levels=300),
    }
    for other, write in others.items():
        ours = bench.fit(other, write(bench.directory / "levels"), repeats=1)
        bench.comparisons.append(Comparison(other, ours, name, base))


def start_up(bench: Bench) -> None:
    bench.fit("", SPECS / "netdemand" / "nested.yaml", repeats=1)
    days, rows = pd.read_parquet(DATA / "netdemand" / "days.parquet"), bench.directory / "2018.parquet"
    days[days["time"].dt.year == 2018].to_parquet(rows)
    predict = [NESTGAM, "predict", bench.directory / "fit", rows, "--out", bench.directory / "p.parquet"]
    repeats = 3 * bench.repeats
    pandas = timed([sys.executable, "-c", "import pandas"], repeats)
    for name, command in (("`nestgam --help`", [NESTGAM, "--help"]), ("`predict`, 332 rows", predict)):
        bench.comparisons.append(Comparison(name, timed(command, repeats), "importing pandas", pandas))


def by_hour(bench: Bench) -> None:
    name, call = "GEFCom2014 by hour, 24 models", (SPECS / "gefcom" / "by_hour.yaml", "--by", "hour(time)")
    ours = bench.fit(name, *call, repeats=1)
    bench.against_release_1(name, ours, *call, repeats=1)
    bench.against_one_core(name, ours, *call, "--jobs", 1, repeats=1)


def needs(bench: Bench) -> dict[Callable[[Bench], None], Path | None]:
    """Each case, with a table that it cannot run without."""
    days = DATA / "netdemand" / "days.parquet"
    return {
        netdemand: days,
        london_nested: bench.london["nested"],
        chicago: DATA / "chicago" / "chicago.csv",
        london_standard: bench.london["standard"],
        victoria: VICTORIA,
        daily: VICTORIA,
        ordinary: None,
        million: None,
        scaling: None,
        errors: None,
        residuals: None,
        levels: None,
        start_up: days,
        by_hour: DATA / "gefcom2014" / "hourly.parquet",
    }
