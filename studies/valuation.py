"""House prices with and without the neighbours' terms: on test rows, beside other methods, and on held-out areas."""

import argparse
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import nestgam_cli
from nestgam_cli.spec.reader import read_spec
from preparation.console import faults_reported
from studies import houses
from studies.markdown import publish, table, with_error
from studies.runner import ROOT, SPECS, Fitted, Fitter, differences, nestgam, require

LUCAS, KING = Path(nestgam_cli.__file__).parent / "examples" / "lucas", SPECS / "kingcounty"
PLAIN, PRICES, RESIDUALS = "a spline of the place", "and the neighbours' prices", "and the neighbours' residuals"
BOTH, CROSSED = "and both", "both, with the prices crossed with age and area"


@dataclass(frozen=True)
class County:
    title: str
    specs: Mapping[str, Path]  # by description, the baseline first
    block: float  # 2 km, in the unit of its coordinates


COUNTIES = {
    "lucas": County(
        "Lucas County",
        {
            PLAIN: LUCAS / "standard.yaml",
            PRICES: LUCAS / "kernel.yaml",
            RESIDUALS: LUCAS / "residuals.yaml",
            BOTH: LUCAS / "nested.yaml",
            CROSSED: LUCAS / "crossed.yaml",
        },
        2000,
    ),
    "king": County(
        "King County",
        {PLAIN: KING / "standard.yaml", RESIDUALS: KING / "residuals.yaml", BOTH: KING / "nested.yaml"},
        2,
    ),
}


def _cells(run: Fitted) -> list[str]:
    scores = run.scores
    log_score = f"{scores['mean_log_score']:.3f}".replace("-", "−")
    return [f"{scores['rmse']:.3f}", f"{scores['mean_crps']:.4f}", log_score, f"{scores['coverage']['0.9']:.1%}"]


def on_test_rows(county: County, fit: Fitter) -> list[list[str]]:
    runs = {name: fit(spec.stem, spec) for name, spec in county.specs.items()}
    return [[county.title, run.label(name), *_cells(run)] for name, run in runs.items()]


def on_blocks(county: County, fit: Fitter) -> list[list[str]]:
    runs = {}
    for name in (PLAIN, RESIDUALS, BOTH):
        runs[name] = Fitted(fit.directory / f"{county.specs[name].stem}-blocks")
        if not (fit.reuse and runs[name].path.exists()):
            flags = ["--folds", 4, "--blocks", county.block, "--over", "easting,northing", "--set", "split=null"]
            nestgam("crossval", county.specs[name], *flags, "--out", runs[name].path, "--force", "--quiet")
    return [[county.title, name, *_cells(run), _change(run, runs[PLAIN])] for name, run in runs.items()]


def _change(run: Fitted, baseline: Fitted) -> str:
    if run == baseline:
        return ""
    change, error = (100 * each / baseline.scores["crps"] for each in differences(run, baseline)["crps"])
    return with_error(change, error)


def london(path: Path, fit: Fitter) -> list[str]:
    nested, added = (
        fit(name, SPECS / "houses" / f"{name}.yaml", houses.on_table(path)) for name in ("nested", "residuals")
    )
    return [added.label(f"`{path.stem}`"), with_error(*differences(added, nested)["log_score"]), _change(added, nested)]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.valuation", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(COUNTIES), default=list(COUNTIES), help="default: both")
    parser.add_argument("--london", nargs="+", type=Path, default=[], metavar="TABLE", help="London tables to add")
    parser.add_argument("--out", type=Path, default=Path("runs/valuation"), help="default: %(default)s")
    parser.add_argument("--reuse", action="store_true", help="keep the runs that --out already holds")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables of docs/valuation.md")
    options = parser.parse_args(arguments)
    with faults_reported():
        for name in options.only:
            data = read_spec(COUNTIES[name].specs[PLAIN]).table_paths()[0]
            require(data, "data/README.md says how to get it; or use --only lucas.")
        jobs = [(COUNTIES[name], Fitter(options.out / name, options.reuse)) for name in options.only]
        header = ["data", "model", "RMSE", "mean CRPS", "mean log-score", "in the 90% interval"]
        tables = {
            "Test sales": table(header, [row for job in jobs for row in on_test_rows(*job)]),
            "Held-out areas": table([*header, "change in CRPS, %"], [row for job in jobs for row in on_blocks(*job)]),
        }
        if options.london:
            rows = [london(path, Fitter(options.out / path.stem, options.reuse)) for path in options.london]
            tables["London"] = table(["table", "change in log-score", "change in CRPS, %"], rows)
        publish(tables, options.out / "tables.md", ROOT / "docs" / "valuation.md" if options.docs else None)


if __name__ == "__main__":
    main()
