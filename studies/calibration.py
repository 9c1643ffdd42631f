"""Do intervals cover, and tests hold their level?

The table `transformations` is described here, and each of the others in its own module.
For this one, each replicate draws new covariates and noise for y = sin(πx₀) + amplitude · f(z) + N(0, 1),
where z is the standardised transformation and f, a bent curve, has unit variance.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import nestgam_cli
from nestgam_cli.arrays import Array
from preparation.console import faults_reported
from studies.checks import warning_rates
from studies.dependent import dependent_rates, noisy_rates
from studies.designs import design_rates
from studies.margins import margin_rates
from studies.markdown import filled, publish, table
from studies.questions import question_rates
from studies.runner import ROOT
from studies.shapes import shape_rates
from studies.spatial import noise_rates, spatial_rates
from studies.workers import on_all_cores

ROWS = 400
AMPLITUDES = {"strong": 1.0, "weak": 0.25, "null": 0.0}
NOT_IDENTIFIED = "identified"


@dataclass(frozen=True)
class Setting:
    transformation: dict[str, Any]
    columns: dict[str, Array]
    value: Array
    truth: dict[str, float]
    stations: pd.DataFrame | None = None


def single_index(rng: np.random.Generator) -> Setting:
    x = rng.normal(size=(4, ROWS)) + 0.5 * rng.normal(size=ROWS)
    weights, names = np.array([1.0, 0.6, -0.5, 0.2]), ["x1", "x2", "x3", "x4"]
    value = weights @ x
    return Setting({"single_index": names}, dict(zip(names, x)), value, dict(zip(names, weights / value.std())))


def exp_smooth(rng: np.random.Generator) -> Setting:
    x, omega = rng.normal(size=ROWS), 0.8
    value = lfilter([1 - omega], [1, -omega], x, zi=[omega * x[0]])[0]
    return Setting({"exp_smooth": "x"}, {"x": x}, value, {"omega": omega})


def kernel_smooth(rng: np.random.Generator) -> Setting:
    places, stations, bandwidth = rng.uniform(0, 10, (2, ROWS)), rng.uniform(0, 10, (2, 50)), 0.8
    wind = rng.normal(size=50)
    weights = np.exp(-((places[:, :, None] - stations[:, None]) ** 2).sum(axis=0) / (2 * bandwidth**2))
    return Setting(
        {"kernel_smooth": "stations.wind", "over": ["east", "north"]},
        {"east": places[0], "north": places[1]},
        weights @ wind / weights.sum(axis=1),
        {"bandwidth": bandwidth},
        pd.DataFrame({"east": stations[0], "north": stations[1], "wind": wind}),
    )


SETTINGS: dict[str, Callable[[np.random.Generator], Setting]] = {
    each.__name__: each for each in (single_index, exp_smooth, kernel_smooth)
}


def replicate(job: tuple[str, str, int]) -> dict[str, Any]:
    name, signal, seed = job
    rng = np.random.default_rng([seed, list(SETTINGS).index(name), list(AMPLITUDES).index(signal)])
    setting, x0 = SETTINGS[name](rng), rng.uniform(-1, 1, ROWS)
    z = (setting.value - setting.value.mean()) / setting.value.std()
    curve = np.sin(z) + 0.5 * z + 0.25 * z**2
    mean = np.sin(np.pi * x0) + AMPLITUDES[signal] * (curve - curve.mean()) / curve.std()
    frame = pd.DataFrame(setting.columns | {"x0": x0, "t": np.arange(ROWS), "y": mean + rng.normal(size=ROWS)})
    tables = {} if setting.stations is None else {"stations": setting.stations}
    spec = {
        "data": {"time": "t", "tables": dict.fromkeys(tables, "given as a frame")},
        "response": "y",
        "predictors": {"mu": {"plain": {"smooth": "x0"}, "nested": {"smooth": setting.transformation}}},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nestgam_cli.NestgamWarning)
        run = nestgam_cli.fit(spec, frame, tables=tables)
        predicted = run.predict(frame, se=True)
    found = run.transformations.set_index("parameter").loc[list(setting.truth)]
    truth = pd.Series(setting.truth)
    covered = float(truth.between(found["lower"], found["upper"]).mean()) if signal != "null" else np.nan
    identified = not any("mu.nested" in note and NOT_IDENTIFIED in note for note in run.info["warnings"])
    return {
        "transformation": name,
        "signal": signal,
        "converged": run.converged,
        "linearised": run.info["linearised"],
        "mean covered": float(pd.Series(mean).between(predicted["mu_lower"], predicted["mu_upper"]).mean()),
        "identified": identified,
        "inner covered, if identified": covered if identified else np.nan,
        "inner covered, all": covered,
        "rejected at 5%": run.terms.set_index("term").loc["nested", "p_value"] < 0.05,
    }


def summarised(results: list[dict[str, Any]]) -> pd.DataFrame:
    """Shares of replicates, those that did not converge included."""
    return pd.DataFrame(results).groupby(["transformation", "signal"], sort=False).mean()


def transformation_rates(replicates: int) -> str:
    """A Markdown table."""
    jobs = [(name, signal, seed) for name in SETTINGS for signal in AMPLITUDES for seed in range(replicates)]
    shares = summarised(on_all_cores(replicate, jobs))
    rows = ([*key, *("" if np.isnan(share) else f"{share:.1%}" for share in row)] for key, row in shares.iterrows())
    return table([*shares.index.names, *shares.columns], rows)


class Study(NamedTuple):
    title: str  # of its block in docs/uncertainty.md
    rates: Callable[[int], str]
    replicates: int


STUDIES = {
    "transformations": Study("Calibration", transformation_rates, 500),
    "designs": Study("Awkward designs", design_rates, 500),
    "dependent": Study("Autoregressive errors", dependent_rates, 300),
    "latent": Study("A latent series beside a dispersion", noisy_rates, 300),
    "margins": Study("Learnt margins", margin_rates, 150),
    "shapes": Study("Shapes", shape_rates, 150),
    "questions": Study("Questions", question_rates, 1000),
    "spatial": Study("Slopes beside the neighbours", spatial_rates, 300),
    "spatial_noise": Study("Neighbours on independent noise", noise_rates, 100),
    "checks": Study("Checks", warning_rates, 500),
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.calibration", description=__doc__)
    defaults = ", ".join(f"{study.replicates} for {name}" for name, study in STUDIES.items())
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES), help="default: every table")
    parser.add_argument("--replicates", type=int, help=f"for each row; default: {defaults}")
    parser.add_argument("--out", type=Path, default=Path("runs/calibration"), help="default: %(default)s")
    parser.add_argument("--docs", action="store_true", help="also rewrite these tables in docs/uncertainty.md")
    options = parser.parse_args(arguments)
    if options.replicates is not None and options.replicates < 1:
        parser.error("--replicates must be at least 1")
    chosen = {name: study for name, study in STUDIES.items() if name in options.only}
    page = ROOT / "docs" / "uncertainty.md" if options.docs else None
    with faults_reported():
        if page:  # a missing block should not be found only after the fits
            filled(page.read_text(encoding="utf-8"), {study.title: "" for study in chosen.values()})
        options.out.mkdir(parents=True, exist_ok=True)
        for name, study in chosen.items():
            rates = study.rates(options.replicates or study.replicates)
            publish({study.title: rates}, options.out / f"{name}.md", page)


if __name__ == "__main__":
    main()
