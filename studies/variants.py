"""Set composed, constrained, adaptive and crossed transformations against the plain nested model, on real data.

Within a study the variant is chosen on the training rows alone. Only then are its test scores read.
"""

import argparse
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from nestgam_cli.spec.reader import read_spec
from preparation.console import faults_reported
from studies.markdown import publish, signed, table, with_error
from studies.runner import ROOT, SPECS, Fitted, Fitter, differences, require


@dataclass(frozen=True)
class Study:
    title: str
    plain: Path
    variants: Mapping[str, Sequence[str]]  # overrides of the plain spec, by description
    # A kernel smooth of the response makes the likelihood a pseudo-likelihood, which AIC does not suit.
    by_validation: bool = False

    @property
    def data(self) -> Path:
        return Path(read_spec(self.plain).data.path or "")


_FELT = 'predictors.mu.inertia.smooth.exp_smooth={single_index: "w*", constraint: positive}'
_POSITIVE_STATIONS = "predictors.mu.temperature.smooth.constraint=positive"
_POSITIVE_WIND = "predictors.mu.wind.smooth.constraint=positive"
_DECAYING_LAGS = "predictors.mu.lags.smooth={penalty: null, constraint: decaying}"


def _bandwidth_by(*covariates: str) -> list[str]:
    return [f"predictors.mu.neighbours.smooth.bandwidth={{by: [{', '.join(covariates)}]}}"]


def _crossed_with_hour(term: str) -> list[str]:
    surface = "{tensor: [{exp_smooth: temp}, clock], basis: cyclic, period: [[0, 24]], k: [7, 6]}"
    return [f"predictors.mu.{term}={surface}"]


_NEIGHBOURS = "{kernel_smooth: log(price), over: [easting, northing], neighbours: 25}"
_NEIGHBOURS_IN_SCALE = f"predictors.sigma.neighbours={{smooth: {_NEIGHBOURS}}}"


def _neighbours_crossed(margins: str, sizes: str) -> str:
    return f"predictors.mu.neighbours={{tensor: [{_NEIGHBOURS}, {margins}], k: [{sizes}]}}"


_BY_AGE_AND_AREA = _neighbours_crossed("sqrt(age), log(living_area)", "5, 5, 4")
_LUCAS = ROOT / "nestgam_cli" / "examples" / "lucas"

STUDIES = {
    "gefcom": Study(
        "GEFCom2014",
        SPECS / "gefcom" / "nested.yaml",
        {
            "inertia of a positive index": [_FELT],
            "the same, and positive weights for the hour's temperature": [_FELT, _POSITIVE_STATIONS],
        },
    ),
    "netdemand": Study(
        "Net-demand",
        SPECS / "netdemand" / "nested.yaml",
        {
            "positive wind weights": [_POSITIVE_WIND],
            "decaying lags": [_DECAYING_LAGS],
            "positive wind weights and decaying lags": [_POSITIVE_WIND, _DECAYING_LAGS],
        },
    ),
    "lucas": Study(
        "Lucas County",
        _LUCAS / "kernel.yaml",
        {
            "bandwidth by lot size": _bandwidth_by("log(lot_size)"),
            "bandwidth by age": _bandwidth_by("sqrt(age)"),
            "bandwidth by lot size and age": _bandwidth_by("log(lot_size)", "sqrt(age)"),
        },
        by_validation=True,
    ),
    "lucas_margins": Study(
        "Lucas County, with residuals",
        _LUCAS / "nested.yaml",
        {
            "prices crossed with age": [_neighbours_crossed("sqrt(age)", "5, 5")],
            "prices crossed with age and area": [_BY_AGE_AND_AREA],
            "the same, and prices in sigma": [_BY_AGE_AND_AREA, _NEIGHBOURS_IN_SCALE],
        },
        by_validation=True,
    ),
    "victoria": Study(
        "Victoria",
        SPECS / "victoria" / "nested.yaml",
        {
            "one memory crossed with the hour": _crossed_with_hour("short_memory"),
            "both crossed with the hour": [*_crossed_with_hour("short_memory"), *_crossed_with_hour("long_memory")],
        },
    ),
}


def validation_split(study: Study, plain: Fitted) -> list[str]:
    """Overrides that discard the test rows, and hold out a quarter of the others."""
    rows = pd.read_parquet(plain.path / "rows.parquet", columns=["row", "split"])
    training = plain.path.with_name("training.parquet")
    pd.read_parquet(study.data).iloc[rows.loc[rows["split"] == "train", "row"]].to_parquet(training, index=False)
    return [f"data.path={json.dumps(str(training), ensure_ascii=False)}", "split={fraction: 0.25, seed: 2}"]


def compare(study: Study, fit: Fitter) -> tuple[list[list[str]], list[str]]:
    """A row for each variant's merit on the training rows, and one for the best on the test rows."""
    plain = fit("plain", study.plain)
    split = validation_split(study, plain) if study.by_validation else []
    prefix = "validation_" if split else ""
    baseline = fit(f"{prefix}plain", study.plain, split) if split else plain
    runs = {
        name: fit(f"{prefix}variant_{number}", study.plain, [*overrides, *split])
        for number, (name, overrides) in enumerate(study.variants.items(), 1)
    }

    def merit(run: Fitted) -> float:
        return float(run.scores["log_score"] if split else run.info["aic_corrected"])

    best = min(runs, key=lambda name: (not runs[name].info["converged"], merit(runs[name])))
    choices = [
        [
            study.title,
            run.label(f"**{name}**" if name == best else name),
            "validation log-score" if split else "AIC",
            signed(merit(run) - merit(baseline)),
            f"{run.info['seconds'] / baseline.info['seconds']:.1f}",
        ]
        for name, run in runs.items()
    ]
    chosen = fit("chosen", study.plain, study.variants[best]) if split else runs[best]
    changes = differences(chosen, plain)
    crps, crps_error = (100 * each / plain.scores["crps"] for each in changes["crps"])
    return choices, [
        study.title,
        chosen.label(best),
        f"{plain.scores['log_score']:,.1f}".replace("-", "−"),
        with_error(*changes["log_score"]),
        with_error(crps, crps_error, digits=2),
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.variants", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(STUDIES), default=list(STUDIES), help="default: all")
    parser.add_argument("--out", type=Path, default=Path("runs/variants"), help="default: %(default)s")
    parser.add_argument("--reuse", action="store_true", help="keep the runs that --out already holds")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables of docs/reproduction.md")
    options = parser.parse_args(arguments)
    with faults_reported():
        for name in options.only:
            require(STUDIES[name].data, "data/README.md says how to get it; --only runs the other studies.")
        results = [compare(STUDIES[name], Fitter(options.out / name, options.reuse)) for name in options.only]
        tables = {
            "Choice on the training rows": table(
                ["data", "variant", "criterion", "less plain", "time ratio"],
                [row for choices, _ in results for row in choices],
            ),
            "Test rows": table(
                ["data", "variant", "plain log-score", "change", "change in CRPS, %"],
                [row for _, row in results],
            ),
        }
        publish(tables, options.out / "tables.md", ROOT / "docs" / "reproduction.md" if options.docs else None)


if __name__ == "__main__":
    main()
