"""The predictive distribution of new rows, under `predictive: plug_in` or `posterior`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestgam_cli.algebra import Covariance
from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.families import Distribution, Given
from nestgam_cli.families.mixture import mixed
from nestgam_cli.inference.scores import quantile_name
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import Predictors
from nestgam_cli.model.response import level_values

SETTINGS = ("plug_in", "posterior")
# Where a parameter has run to its boundary, as under separation, the posterior is one-sided and its Gaussian
# approximation has an sd of hundreds. Half of that would lie on values that the data rule out.
LARGEST_LINK_SD = 3.0


@dataclass(frozen=True)
class Predictive:
    """Which uncertainty enters the mean, quantiles and scores. An unseen level's variance always does."""

    setting: str | None = None  # by default, the model's own
    corrected: bool = True
    original: bool = False  # whether they are of the column under a response such as log(price)

    def __post_init__(self) -> None:
        if self.setting is not None and self.setting not in SETTINGS:
            hint = suggestion(str(self.setting), SETTINGS)
            raise InputError(f"`predictive` must be plug_in or posterior, not '{self.setting}'.{hint}")

    def is_posterior(self, model: Model) -> bool:
        return (self.setting or model.predictive) == "posterior"

    def covariance(self, model: Model) -> Covariance:
        return model.uncertainty(self.corrected)


def predictive_covariance(model: Model, predictors: Predictors, posterior: bool) -> Array | None:
    """Of each row's predictors. Under `posterior`, `predictors` must have been given a covariance."""
    count = len(predictors.eta)
    if not posterior and not predictors.unseen.any():
        return None
    unseen = np.eye(count)[:, :, None] * predictors.unseen
    if not posterior:
        return unseen
    family, estimation = model.family, predictors.covariance - unseen
    sd = np.sqrt(np.abs(np.einsum("jjn->jn", estimation)))
    limits = np.array([[LARGEST_LINK_SD if link.unit_free or family.categorical else np.inf] for link in family.links])
    shrink = 1 / np.maximum(sd / limits, 1)
    estimation[np.arange(count), np.arange(count)] = sd**2
    return estimation * shrink * shrink[:, None] + unseen


def predictive_distribution(model: Model, predictors: Predictors, given: Given, posterior: bool) -> Distribution:
    return mixed(model.family, predictors.eta, predictive_covariance(model, predictors, posterior), given)


def mean_and_quantiles(model: Model, distribution: Distribution, levels: Sequence[float]) -> dict[str, Array]:
    """Ordered levels count as the numbers that they stand for, and other categories have neither."""
    quantiles = {quantile_name(level): distribution.quantile(level) for level in levels}
    if not model.family.categorical:
        return {"mean": distribution.mean()} | quantiles
    if not model.family.ordered:
        return {}
    values = level_values(model.family.levels)
    quantiles = {name: np.interp(codes, np.arange(len(values)), values) for name, codes in quantiles.items()}
    return {"mean": values @ distribution.level_probabilities()} | quantiles


def level_probabilities(model: Model, distribution: Distribution, posterior: bool) -> dict[str, Array]:
    """The levels' predictive probabilities, as `mean.LEVEL`, wherever they can differ from its parameters."""
    if not posterior and not any(each.term.is_random for each in model.terms()):
        return {}
    levels = enumerate(model.levels or ())
    return {f"mean.{level}": np.exp(distribution.log_density(np.array([float(k)]))) for k, level in levels}
