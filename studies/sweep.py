"""Fit many random small models, and count how they end: `python -m studies.sweep [--models 500] [--first 0]`."""

import argparse
import sys
import time
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np

import nestgam_cli
from studies.random_models import random_model
from studies.workers import on_all_cores

CONVERGED, NOT_CONVERGED = "converged", "not converged (exit 3)"
_LEAST_CONVERGED = 0.99


@dataclass(frozen=True)
class Ending:
    seed: int
    kind: str
    detail: str
    seconds: float


def attempt(seed: int) -> Ending:
    model, began = random_model(seed), time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", nestgam_cli.NestgamWarning)
            run = nestgam_cli.fit(model.spec, model.frame)
            predictions = run.predict(model.frame, se=True, terms=True)
        run.summary()
        test = run.rows[run.rows["split"] == "test"]
        tables = [run.coefficients, run.terms, run.transformations, run.covariance_corrected, test, predictions]
        facts = [run.info[name] for name in ("log_likelihood", "edf", "aic", "aic_corrected", "laml")]
        if not np.isfinite(facts).all() or any(table.isna().to_numpy().any() for table in tables):
            kind, detail = (
                "NaN in an output",
                str([name for table in tables for name in table if table[name].isna().any()]),
            )
        else:
            kind, detail = (CONVERGED, "") if run.converged else (NOT_CONVERGED, run.info["warnings"][0])
    except nestgam_cli.InputError as error:
        kind, detail = "refused (exit 2)", str(error)
    except Exception:
        kind, detail = "crashed", traceback.format_exc(limit=-2)
    family = "censored " * ("censored" in model.spec["family"]) + model.spec["family"]["name"]
    family += "".join(f" with {key}" for key in ("errors", "adapt") if key in model.spec)
    return Ending(seed, kind, f"{family}, {len(model.frame)} rows: {detail}", time.process_time() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first model's seed")
    options = parser.parse_args()
    endings = on_all_cores(attempt, range(options.first, options.first + options.models))
    for ending in endings:
        if ending.kind != CONVERGED:
            print(f"seed {ending.seed}: {ending.kind}: {ending.detail}")
    counts = Counter(ending.kind for ending in endings)
    for kind, count in counts.most_common():
        print(f"{count:5} {kind} ({count / len(endings):.1%})")
    seconds = [ending.seconds for ending in endings]
    print(f"seconds a model: median {np.median(seconds):.2f}, longest {max(seconds):.1f}")
    sys.exit(counts[CONVERGED] < _LEAST_CONVERGED * len(endings) or not counts.keys() <= {CONVERGED, NOT_CONVERGED})


if __name__ == "__main__":
    main()
