"""Checks that the rows hold as much information as the fit takes them to: overdispersion, and the size of weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from nestgam_cli.arrays import Array
from nestgam_cli.checks.residuals import LEVEL, Residuals
from nestgam_cli.families import Family, make_family
from nestgam_cli.model.model import Model
from nestgam_cli.model.response import Response

# At this dispersion a 95% interval covers 92%.
_OVERDISPERSED = 1.25
# Weights of this average, or its reciprocal, put standard errors out by a factor of two.
_FAR_FROM_ONE = 4.0


@dataclass(frozen=True)
class Dispersion:
    """The variance of the fit's score over that which the family gives it, and so the like for the estimates."""

    ratio: float
    p_value: float


def scale_of(family: Family) -> str | None:
    """The parameter that sets the spread."""
    return next((name for name in ("sigma", "phi", "theta") if name in family.parameters), None)


def dispersion_of(model: Model, eta: Sequence[Array], response: Response, residuals: Residuals) -> Dispersion | None:
    """For counts whose mean sets their variance. One trial has no room to vary more."""
    family, trials = model.family, response.trials
    if not family.discrete or family.categorical or scale_of(family):
        return None
    counted = np.ones(len(response.values), dtype=bool) if trials is None else trials > 1
    if family.has_trials and (trials is None or not counted.any()):
        return None
    # Under the default link, the score is y − E y and the information is Var y, for a Poisson or a binomial.
    links = {name: link for name, link in model.links.items() if name != family.parameters[0]}
    canonical = make_family(model.family_name, links, model.family_options, model.levels)
    first = eta[0]
    if canonical.links[0].name != family.links[0].name:
        first = canonical.links[0].forward(family.links[0].inverse(first))
    jet = canonical.derivatives(response.values, [first, *eta[1:]], 2, trials)
    score, information = jet.terms[0,], -jet.terms[0, 0]
    counted &= np.isfinite(score) & np.isfinite(information)
    weights = residuals.rows.weights
    average = float(weights.mean())
    score, information, share, free = (
        each[counted] for each in (score, information, weights / average, 1 - residuals.leverage)
    )
    expected = float(share @ (information * free))
    if not expected > 0:
        return None
    # Weights above 1 count rows. Those below allow for a dispersion, as a quasi-likelihood does.
    ratio = min(average, 1) * float(share @ score**2) / expected
    # A scaled χ² with the variance of a Poisson's squared score, 2μ² + μ, which bounds a binomial's.
    degrees = 2 * expected**2 / float(share**2 @ ((2 * information**2 + np.abs(information)) * free))
    return Dispersion(ratio, float(special.chdtrc(degrees, degrees * ratio)))


def check_overdispersion(family: Family, dispersion: Dispersion | None) -> list[str]:
    if dispersion is None or dispersion.ratio < _OVERDISPERSED or dispersion.p_value > LEVEL:
        return []
    remedy = "use `family: negative_binomial`"
    if family.has_trials:
        remedy = (
            "use `family: beta_binomial`, add a `random` term for the unit whose probability varies, or allow for it "
            f"in the estimates, though not in predictive quantiles, with `weights: 1 / {dispersion.ratio:.3g}` "
            "(times any weights that you have)"
        )
    return [
        f"the counts are overdispersed: they vary {dispersion.ratio:.3g} times as much as the {family.name} family "
        f"allows, so intervals and p-values are too confident and curves too wiggly; {remedy}"
    ]


def check_weights(weights: Array, dispersion: Dispersion | None) -> list[str]:
    average = float(weights.mean())
    if 1 / _FAR_FROM_ONE <= average <= _FAR_FROM_ONE:
        return []
    if average < 1 and dispersion and dispersion.ratio > 1 / _OVERDISPERSED**2:  # they allow for overdispersion
        return []
    condition = "if the weights are only relative"
    if (weights == weights.round()).all():
        condition = "that is right if each weight counts identical rows, but if they are sizes or sampling weights"
    return [
        f"the weights average {average:.4g}, so the {len(weights):,} training rows count as {weights.sum():,.7g} in "
        f"smoothness, intervals and p-values; {condition}, divide them by their mean"
    ]
