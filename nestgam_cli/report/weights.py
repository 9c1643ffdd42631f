"""The figures of a stack's weights themselves. Those of its terms are on the scale of log-odds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.effects.curves import CURVES_IN_A_PANEL
from nestgam_cli.effects.panel import Axis, Panel, Section, shown
from nestgam_cli.inference.scores import WEIGHT
from nestgam_cli.model.predict import predictors_at
from nestgam_cli.report.sample import Training
from nestgam_cli.store.results import Results
from nestgam_cli.transforms import Column

_GROUPS = 40  # of rows along a covariate
_RANGE = (0.05, 0.95)
_MEANING = "The mean, and the range of 90% of the rows that learnt the weights. This is not their uncertainty."


def weights_section(run: Results, training: Training) -> Section:
    names = [each["name"] for each in run.info["runs"]]
    learning = run.rows.loc[run.rows["split"] == "train", [WEIGHT + name for name in names]].set_axis(names, axis=1)
    low, high = (learning.quantile(level).to_numpy() for level in _RANGE)
    table = {"name": np.array(names), "estimate": learning.mean().to_numpy(), "lower": low, "upper": high}
    overall = Panel("overall", "intervals", "Each run's weight", table, Axis("weight"), Axis("run"), _MEANING)
    return Section("weights", "The weights", "", [overall, *_along_covariates(training, names)])


def _along_covariates(training: Training, names: list[str]) -> Iterator[Panel]:
    model, rows = training.model, training.sample
    weights = pd.DataFrame(model.family.at(list(predictors_at(model, rows).eta)).parameters())
    covariates = (each for placed in model.terms() for each in placed.term.covariates() if isinstance(each, Column))
    for label, covariate in {each.label: each for each in covariates}.items():
        x, axis = covariate.values(rows), covariate.axis(rows)
        for first in range(0, len(names), CURVES_IN_A_PANEL):
            tables = [_grouped(x, weights[name], axis).assign(level=name) for name in names[first:][:CURVES_IN_A_PANEL]]
            title, note = f"The weights along {label}", f"Rows are grouped by {label}. {_MEANING}"
            yield Panel(label, "curve", title, pd.concat(tables), axis, Axis("weight"), note, legend="run")


def _grouped(x: Array, weights: pd.Series, axis: Axis) -> pd.DataFrame:
    codes = np.searchsorted(np.unique(np.quantile(x, np.linspace(0, 1, _GROUPS + 1)[1:-1])), x)
    groups, centres = weights.groupby(codes), pd.Series(x).groupby(codes).mean().to_numpy()
    low, high = (groups.quantile(level) for level in _RANGE)
    return pd.DataFrame({"x": shown(centres, axis), "estimate": groups.mean(), "lower": low, "upper": high})
