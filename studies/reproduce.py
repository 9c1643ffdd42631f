"""Fit every model of the paper's two tables, set the results beside the paper's, and test its claims."""

import argparse
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from preparation.console import faults_reported
from studies import houses
from studies.markdown import publish, signed, table, with_error
from studies.published import MGCV_NETDEMAND, MINUTE, PAPER_HOUSES, PAPER_NETDEMAND, Figures
from studies.runner import ROOT, SPECS, Fitted, Fitter, differences, require

Runs = Mapping[str, Fitted]

RANKS = (400, 1000, 1600, 2000)
SCORES = {"log_score": "log-score", "crps": "CRPS", "rmse": "RMSE", "mae": "MAE"}
NAMES = {"m1": "M1", "m2": "M2", "m3": "M3", "m4": "M4", "nested": "nested", "nested_100": "nested, L = 100"}
NAMES |= {f"standard_{rank}": f"standard, k = {rank}" for rank in RANKS}
NAMES["nested_joint"] = "nested, `fit.scale: joint`"
JOINT = ["fit.scale=joint"]  # the paper's estimator of the scale; the other rows have the default, `marginal`


def score_cells(run: Fitted, digits: Sequence[int]) -> list[str]:
    return [f"{run.scores[name]:,.{places}f}" for name, places in zip(SCORES, digits)]


def comparison(runs: Runs, paper: Mapping[str, Figures], digits: Sequence[int]) -> str:
    """Our figures, each with the paper's in brackets."""
    rows = []
    for name, run in runs.items():
        cells = [*score_cells(run, digits), f"{run.info['aic']:,.0f}", f"{run.info['seconds']:.1f} s"]
        if figures := paper.get(name.removesuffix("_joint")):
            theirs = [*(f"{value:,g}" for value in figures[:-1]), f"{figures.seconds / MINUTE:,g} min"]
            cells = [f"{ours} ({other})" for ours, other in zip(cells, theirs)]
        rows.append([run.label(NAMES[name]), *cells, f"{run.info['edf']:.0f}"])
    return table(["model", *SCORES.values(), "AIC", "time", "e.d.f."], rows)


def nested_by_table(runs: Runs) -> str:
    rows = [
        [
            run.label(f"`{name}`"),
            f"{run.info['n']:,}",
            f"{run.info['n_test']:,}",
            *score_cells(run, (1, 1, 4, 4)),
            f"{run.learnt('bandwidth')[0]:.0f} m",
            f"{run.info['edf']:.0f}",
            f"{run.info['seconds']:.1f} s",
        ]
        for name, run in runs.items()
    ]
    return table(["table", "training rows", "test rows", *SCORES.values(), "bandwidth", "e.d.f.", "time"], rows)


def verdict(change: float, std_error: float) -> str:
    """Whether a score fell, as claimed, by more than two standard errors."""
    if abs(change) > 2 * std_error:
        return "yes" if change < 0 else "no"
    return f"{'better' if change < 0 else 'worse'}, but within noise"


def improvement(runs: Runs, name: str, baseline: str) -> list[str]:
    found = differences(runs[name], runs[baseline])["log_score"]
    return [f"{NAMES[name]} beats {NAMES[baseline]}", f"log-score {with_error(*found)}", verdict(*found)]


def netdemand_claims(runs: Runs) -> str:
    rows = [improvement(runs, later, earlier) for earlier, later in (*pairwise(runs), ("m1", "nested"))]
    fast, slow = sorted(runs["nested"].learnt("omega"))
    rows.append(
        [
            "one temperature memory is fast and one slow (ω = 0.19 and 0.996)",
            f"ω = {fast:.2f} and {slow:.4f}",
            "yes" if fast < 0.9 and slow > 0.99 else "no",
        ]
    )
    for name, theirs in MGCV_NETDEMAND.items():
        gaps = {score: 100 * (runs[name].scores[score] / value - 1) for score, value in theirs.items()}
        found = ", ".join(f"{SCORES[score]} {signed(gap, 2)}%" for score, gap in gaps.items())
        rows.append([f"{NAMES[name]} is within 1% of mgcv", found, "yes" if max(map(abs, gaps.values())) < 1 else "no"])
    return table(["claim", "found", "holds"], rows)


def house_claims(runs: Runs) -> str:
    rows = [improvement(runs, "nested", name) for name in runs if name.startswith("standard")]
    change, std_error = differences(runs["nested_100"], runs["nested"])["log_score"]
    gain = runs["standard_400"].scores["log_score"] - runs["nested"].scores["log_score"]
    rows.append(
        [
            "L = 100 changes little: under a tenth of the gain over standard, k = 400",
            f"log-score {with_error(change, std_error)}, against a gain of {gain:.1f}",
            "yes" if abs(change) < gain / 10 else "no",
        ]
    )
    return table(["claim", "found", "holds"], rows)


def netdemand_tables(fit: Fitter) -> dict[str, str]:
    runs = {name: fit(f"netdemand/{name}", SPECS / "netdemand" / f"{name}.yaml") for name in PAPER_NETDEMAND}
    joint = fit("netdemand/nested_joint", SPECS / "netdemand" / "nested.yaml", JOINT)
    return {
        "Net-demand": comparison(runs | {"nested_joint": joint}, PAPER_NETDEMAND, (1, 0, 1, 1)),
        "Net-demand claims": netdemand_claims(runs),
    }


def house_tables(fit: Fitter, overrides: Mapping[Path, list[str]], largest_rank: int) -> dict[str, str]:
    """Every model on the first table, and the nested one on the others."""

    def fit_to(path: Path, name: str) -> Fitted:
        return fit(f"{path.stem}/{name}", SPECS / "houses" / f"{name}.yaml", overrides[path])

    first, *others = overrides
    names = [*(f"standard_{rank}" for rank in RANKS if rank <= largest_rank), "nested"]
    runs = {name: fit_to(first, name) for name in names}
    runs["nested_joint"] = fit(f"{first.stem}/nested_joint", houses.NESTED, [*overrides[first], *JOINT])
    runs["nested_100"] = fit_to(first, "nested_100")
    nested = {first.stem: runs["nested"]} | {path.stem: fit_to(path, "nested") for path in others}
    return {
        "House prices": comparison(runs, PAPER_HOUSES, (1, 1, 4, 4)),
        "House-price claims": house_claims(runs),
        "The nested model on each table": nested_by_table(nested),
    }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.reproduce", description=__doc__)
    parser.add_argument("--only", choices=["netdemand", "houses"], help="one application")
    parser.add_argument("--table", type=Path, default=houses.TABLE, help="default: the one that `make houses` prepares")
    parser.add_argument(
        "--also", type=Path, nargs="+", default=[], metavar="TABLE", help="more London tables, for the nested model"
    )
    parser.add_argument("--largest-k", type=int, choices=RANKS, default=RANKS[-1], help="leave out the larger fits")
    parser.add_argument("--out", type=Path, default=Path("runs/reproduce"), help="default: %(default)s")
    parser.add_argument("--reuse", action="store_true", help="keep the runs that --out already holds")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables of docs/reproduction.md")
    options = parser.parse_args(arguments)
    fit = Fitter(options.out, options.reuse)
    tables: dict[str, str] = {}
    with faults_reported():
        london = [] if options.only == "netdemand" else [options.table, *options.also]
        overrides = {path: houses.on_table(path) for path in london}
        if len({path.stem for path in overrides}) < len(overrides):
            parser.error("the London tables need different file names, which name their runs")
        if options.only != "houses":
            require(ROOT / "data" / "netdemand" / "days.parquet", "`make netdemand` prepares it.")
            tables |= netdemand_tables(fit)
        if overrides:
            tables |= house_tables(fit, overrides, options.largest_k)
        publish(tables, options.out / "tables.md", ROOT / "docs" / "reproduction.md" if options.docs else None)


if __name__ == "__main__":
    main()
