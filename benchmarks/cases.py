"""The benchmark's cases. Each adds rows to a `Bench`."""

import json
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks import simulated
from benchmarks.measure import NESTGAM, Timing, peer, time_shares, timed
from nestgam_cli.support.parallel import thread_count
from studies import houses
from studies.runner import ROOT, SPECS, Fitted, settings

DATA = ROOT / "data"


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
    shares: dict[str, dict[str, float] | None] = field(default_factory=dict)

    def fit(self, name: str, spec: Path, *options: object, repeats: int = 0, sampled: bool = True) -> Timing:
        run = Fitted(self.directory / "fit")
        command = [NESTGAM, "fit", spec, "--out", run.path, "--force", "--quiet", *options]
        timing = timed(command, repeats or self.repeats)
        facts = run.scores | run.info
        if sampled:
            self.shares[name] = time_shares(command, self.directory)
        return replace(timing, facts=facts)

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
    ours = bench.fit(name, SPECS / "netdemand" / "nested.yaml")
    tables = {table: DATA / "netdemand" / f"{table}.parquet" for table in ("days", "temperature")}
    bench.against_peer(name, ours, "netdemand", {"efs": "gamFactory `efs`", "bfgs": "gamFactory BFGS"}, tables)


def _london(bench: Bench, model: str, spec: str, label: str) -> None:
    table = bench.london[model]
    name = f"{table.stem}, {spec.replace('_', ', k = ')}"
    ours = bench.fit(name, SPECS / "houses" / f"{spec}.yaml", *settings(houses.on_table(table)))
    bench.against_peer(name, ours, f"london_{model}", {"efs": label}, {"postcodes": table})


def london_nested(bench: Bench) -> None:
    _london(bench, "nested", "nested", "gamFactory `efs`")


def london_standard(bench: Bench) -> None:
    _london(bench, "standard", "standard_1000", "mgcv `gam`, `efs`")


def chicago(bench: Bench) -> None:
    ours = bench.fit("Chicago", SPECS / "chicago" / "nested.yaml")
    tables = {"chicago": DATA / "chicago" / "chicago.csv"}
    bench.against_peer("Chicago", ours, "chicago", {"efs": "gamFactory `efs`"}, tables)


def million(bench: Bench) -> None:
    name, spec = "1 million rows, five smooths", simulated.five_smooths(bench.directory / "million", 1_000_000)
    peers = {"plain": "mgcv `bam`", "discrete": "mgcv `bam`, `discrete=TRUE`"}
    bench.against_peer(name, bench.fit(name, spec), "million", peers, {"million": spec.with_name("rows.parquet")})


def scaling(bench: Bench) -> None:
    name = "1 million rows, three transformations"
    small, large = (simulated.three_transformations(bench.directory / str(n), n) for n in (100_000, 1_000_000))
    ours = bench.fit(name, large, repeats=1, sampled=False)
    bench.comparisons.append(
        Comparison(name, ours, "100,000 rows", bench.fit("100,000 rows, three transformations", small))
    )


def levels(bench: Bench) -> None:
    name, spec = "20,000 random levels", simulated.many_levels(bench.directory / "levels", 20_000)
    base = bench.fit(name, spec, sampled=False)
    bench.against_peer(name, base, "levels", {"reml": "lme4 `lmer`"}, {"levels": spec.with_name("rows.parquet")})
    others: dict[str, Callable[[Path], Path]] = {
        "200,000 random levels": partial(simulated.many_levels, levels=200_000),
        "20,000 levels crossed with 500": partial(simulated.many_levels, levels=20_000, crossed=500),
        "20,000 levels and an index": partial(simulated.many_levels, levels=20_000, nested=True),
        "a smooth `by` 300 levels": partial(simulated.many_curves, levels=300),
    }
    for other, write in others.items():
        ours = bench.fit(other, write(bench.directory / "levels"), repeats=1, sampled=False)
        bench.comparisons.append(Comparison(other, ours, name, base))


def start_up(bench: Bench) -> None:
    bench.fit("", SPECS / "netdemand" / "nested.yaml", repeats=1, sampled=False)
    days, rows = pd.read_parquet(DATA / "netdemand" / "days.parquet"), bench.directory / "2018.parquet"
    days[days["time"].dt.year == 2018].to_parquet(rows)
    predict = [NESTGAM, "predict", bench.directory / "fit", rows, "--out", bench.directory / "p.parquet"]
    repeats = 3 * bench.repeats
    pandas = timed([sys.executable, "-c", "import pandas"], repeats)
    for name, command in (("`nestgam --help`", [NESTGAM, "--help"]), ("`predict`, 332 rows", predict)):
        bench.comparisons.append(Comparison(name, timed(command, repeats), "importing pandas", pandas))


def by_hour(bench: Bench) -> None:
    out, timings = bench.directory / "by_hour", []
    command = [NESTGAM, "fit", SPECS / "gefcom" / "by_hour.yaml", "--by", "hour(time)", "--out", out, "--force"]
    for cores in (thread_count(), 1):
        timing = timed([*command, "--quiet", "--jobs", cores], 1, NESTGAM_THREADS=str(cores))
        timings.append(replace(timing, facts=json.loads((out / "scores.json").read_text(encoding="utf-8"))))
    bench.comparisons.append(Comparison("GEFCom2014 by hour, 24 models", timings[0], "one core", timings[1]))


def needs(bench: Bench) -> dict[Callable[[Bench], None], Path | None]:
    """Each case, with a table that it cannot run without."""
    days = DATA / "netdemand" / "days.parquet"
    return {
        netdemand: days,
        london_nested: bench.london["nested"],
        chicago: DATA / "chicago" / "chicago.csv",
        london_standard: bench.london["standard"],
        million: None,
        scaling: None,
        levels: None,
        start_up: days,
        by_hour: DATA / "gefcom2014" / "hourly.parquet",
    }
