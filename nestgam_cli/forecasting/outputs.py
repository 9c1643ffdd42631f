"""Paths as tables: a summary of each row or of totals, the draws themselves, or scores."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.families import Family
from nestgam_cli.families.mixture import mixed
from nestgam_cli.families.untransformed import untransformed
from nestgam_cli.forecasting.members import Member
from nestgam_cli.forecasting.paths import Paths
from nestgam_cli.inference.original import original_scale
from nestgam_cli.inference.scores import QUANTILE_LEVELS, quantile_name
from nestgam_cli.model.model import Model
from nestgam_cli.model.response import Response, as_written


def summaries(values: Array, levels: Sequence[float], is_discrete: bool) -> dict[str, Array]:
    """Of draws given as (rows, paths). A count's quantile is one of its draws."""
    found = np.quantile(values, levels, axis=1, method="inverted_cdf" if is_discrete else "linear")
    return {"mean": values.mean(axis=1)} | {quantile_name(level): each for level, each in zip(levels, found)}


def totals(values: Array, groups: pd.Series, levels: Sequence[float], is_discrete: bool) -> pd.DataFrame:
    """A row for each of `groups`, in the order that they come. One missing row leaves its total missing."""
    codes, labels = pd.factorize(groups)
    sums = np.zeros((len(labels), values.shape[1]))
    np.add.at(sums, codes[codes >= 0], values[codes >= 0])
    if labels.dtype == float and (labels == np.round(labels)).all():
        labels = labels.astype(int)
    return pd.DataFrame({"group": labels} | summaries(sums, levels, is_discrete))


def draws_table(paths: Paths, members: Sequence[Member], parameters: bool) -> pd.DataFrame:
    count, pieces = paths.values.shape[1], []
    for place, member in enumerate(members):
        model, own = member.model, np.flatnonzero(paths.members == place)
        columns = {"row": np.repeat(paths.rows[own], count), "draw": np.tile(np.arange(count), len(own))}
        if parameters:
            drawn = model.family.at([each[own].ravel() for each in paths.shown]).parameters()
        else:
            values = paths.values[own].ravel()
            drawn = {model.data.response: np.array(model.levels)[values.astype(int)] if model.levels else values}
        pieces.append(pd.DataFrame(columns | {f"p.{k}" if k in columns else k: v for k, v in drawn.items()}))
    return pd.concat(pieces).sort_values("row", kind="stable", ignore_index=True)


def on_original_scale(paths: Paths, model: Model) -> tuple[Array, Array]:
    """The draws of the column under a response such as log(load), and the mask of the rows whose mean is infinite."""
    scale, typical = original_scale(model), mixed(model.family, paths.eta[..., 0], None, paths.given)
    return scale.inverse(paths.values), np.isinf(untransformed(typical, scale).mean())


def scored_paths(paths: Paths, model: Model, response: Response) -> dict[str, Array]:
    """The columns of `scored_rows`, for paths that kept their predictors."""
    values, count, family = paths.values, paths.values.shape[1], model.family
    observed = as_written(model, {"observed": response.values}, response.given)["observed"]
    ordered, rng = np.sort(values, axis=1), np.random.default_rng(0)
    crps = np.abs(values - observed[:, None]).mean(axis=1) - ordered @ (2 * np.arange(count) + 1 - count) / count**2
    below, equal = ((test(values, observed[:, None])).sum(axis=1) for test in (np.less, np.equal))
    residuals = special.ndtri((below + rng.random(len(values)) * (equal + 1)) / (count + 1))
    parameters = family.at(list(paths.shown.mean(axis=2)), response.trials).parameters()
    log_scores = _log_scores(paths, family, response)
    scores = {"observed": observed, "log_score": log_scores, "crps": crps, "residual": residuals}
    scores |= summaries(values, QUANTILE_LEVELS, family.discrete)
    return {f"p.{name}" if name in scores else name: each for name, each in parameters.items()} | scores


def _log_scores(paths: Paths, family: Family, response: Response) -> Array:
    """By the average over paths of the family's density, which has tails where the draws have none.

    That average leaves out the dependence between a row's error and earlier ones, so it is stretched to the
    draws' own spread. A response that is bounded, or a count, cannot be stretched.
    """
    values, observed = paths.values, response.values
    rows, stretch = np.repeat(np.arange(len(values)), values.shape[1]), np.ones(len(values))
    if family.location and not family.discrete and not family.censored:
        centre, noise = values.mean(axis=1, keepdims=True), values - paths.eta[0]
        shuffled = paths.eta[0] + noise[:, np.random.default_rng(0).permutation(values.shape[1])]
        stretch = np.abs(values - centre).mean(axis=1) / np.abs(shuffled - centre).mean(axis=1)
        observed = centre[:, 0] + (observed - centre[:, 0]) / stretch
    distribution = mixed(family, paths.eta.reshape(len(paths.eta), -1), None, response.given[rows])
    densities = distribution.log_density(observed[rows]).reshape(values.shape)
    return np.log(values.shape[1] * stretch) - special.logsumexp(densities, axis=1)
