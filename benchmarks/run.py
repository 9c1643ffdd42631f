"""Our whole process beside each peer's fitting call. Run it on an idle machine."""

import argparse
import compileall
from pathlib import Path

from benchmarks.cases import Bench, Comparison, needs
from benchmarks.measure import Timing
from preparation.console import faults_reported, note
from studies import houses
from studies.markdown import publish, table
from studies.runner import ROOT


def _fit_of(timing: Timing) -> str:
    if spreads := timing.facts.get("random_effect_std"):
        return f"sd {next(iter(spreads.values())) if isinstance(spreads, dict) else spreads:.4f}"
    if "log_score" in timing.facts:
        return f"{timing.facts['log_score']:,.1f}"
    return f"ℓ {timing.facts['log_likelihood']:,.1f}".replace("-", "−") if "log_likelihood" in timing.facts else ""


def _memory(timing: Timing) -> str:
    return "" if timing.peak_memory_mb is None else f"{timing.peak_memory_mb:,.0f}"


def _ratio(ours: Timing, theirs: Timing) -> str:
    ratio = theirs.seconds / ours.seconds
    return f"{ratio:.1f}× faster" if ratio > 1 else f"{1 / ratio:.1f}× the time"


def _call_row(comparison: Comparison) -> list[str]:
    ours, theirs = comparison.ours, comparison.theirs
    if isinstance(theirs, str):
        return [comparison.case, f"{ours.seconds:.3f}", theirs, "", f"{ours.facts['error']:.3f}"]
    errors = f"{ours.facts['error']:.3f} / {theirs.facts['error']:.3f}"
    return [comparison.case, f"{ours.seconds:.3f}", f"{theirs.seconds:.3f}", _ratio(ours, theirs), errors]


def _row(comparison: Comparison) -> list[str]:
    ours, theirs = comparison.ours, comparison.theirs
    if isinstance(theirs, str):
        return [
            comparison.case,
            f"{comparison.against}: {theirs}",
            f"{ours.seconds:.2f}",
            "",
            "",
            _memory(ours),
            _fit_of(ours),
        ]
    return [
        comparison.case,
        comparison.against,
        f"{ours.seconds:.2f}",
        f"{theirs.seconds:.2f}",
        _ratio(ours, theirs),
        *(" / ".join(filter(None, map(cell, (ours, theirs)))) for cell in (_memory, _fit_of)),
    ]


def tables(bench: Bench) -> dict[str, str]:
    header = ["case", "against", "ours, s", "theirs, s", "ratio", "peak MB, ours / theirs", "log-score, ours / theirs"]
    fits = {each.case: each.ours.facts for each in bench.comparisons}
    profile = []
    for name, shares in bench.shares.items():
        facts = fits.get(name)
        added = f"{facts['seconds'] / facts['estimation_seconds'] - 1:.0%}" if facts else ""
        cells = [f"{share:.0%}" for share in shares.values()] if shares else ["py-spy could not sample it", "", ""]
        profile.append([name, *cells, added])
    peaks = {
        each.case: (each.ours.peak_memory_mb, each.ours.facts.get("memory_estimate_mb")) for each in bench.comparisons
    }
    memory = [[case, f"{peak:,.0f}", f"{estimate:,}"] for case, (peak, estimate) in peaks.items() if peak and estimate]
    return {
        "Memory": table(["case", "peak MB", "estimate"], memory),
        "Speed": table(header, map(_row, bench.comparisons)),
        "Calls": table(["model", "ours, s", "gamrs, s", "ratio", "RMSE, ours / theirs"], map(_call_row, bench.calls)),
        "Where the time goes": table(["case", "BLAS and LAPACK", "imports", "the rest", "inference adds"], profile),
    }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.run", description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="CASE", help="some of the cases in benchmarks/cases.py")
    parser.add_argument("--no-peers", action="store_true", help="time nestgam alone")
    parser.add_argument("--repeats", type=int, choices=range(1, 10, 2), default=3, help="of our shorter runs")
    for model in ("nested", "standard"):
        parser.add_argument(f"--{model}-table", type=Path, default=houses.TABLE, help=f"for London's {model} model")
    parser.add_argument("--out", type=Path, default=Path("runs/bench"), help="default: %(default)s")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables of docs/speed.md")
    options = parser.parse_args(arguments)
    london = {"nested": options.nested_table, "standard": options.standard_table}
    bench = Bench(options.out, london, options.repeats, not options.no_peers)
    cases = {case.__name__: (case, needed) for case, needed in needs(bench).items()}
    if unknown := set(options.only or ()) - cases.keys():
        parser.error(f"no case {', '.join(sorted(unknown))}; choose from {', '.join(cases)}")
    options.out.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(ROOT / "nestgam_cli", quiet=1)  # as an install does
    with faults_reported():
        for name in options.only or cases:
            case, needed = cases[name]
            if needed is None or needed.exists():
                case(bench)
            else:
                note(f"Leaving out {name}: there is no {needed}. See data/README.md.")
        publish(tables(bench), options.out / "tables.md", ROOT / "docs" / "speed.md" if options.docs else None)


if __name__ == "__main__":
    main()
