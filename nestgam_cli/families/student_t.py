"""Student's t with location mu, scale sigma and nu > 2 degrees of freedom."""

from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.base import FAMILIES, Family, mean_and_spread
from nestgam_cli.families.limits import FAR_OUT, warning
from nestgam_cli.families.links import POSITIVE, REAL, LinkChoices, log_above
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value
from nestgam_cli.jets.functions import HALF_LOG_TWO_PI


@FAMILIES.register
class StudentT(Family):
    name = "student_t"
    link_choices: ClassVar[LinkChoices] = {"mu": REAL, "sigma": POSITIVE, "nu": (log_above(2),)}
    location_family = True
    dispersion = ("sigma", "nu")
    orthogonal = True

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        square = (p.mu - y) ** 2 * jets.exp(-2 * p.log("sigma"))
        ratio = square / p.nu
        kernel = jets.log1p(ratio) * (-0.5 - 0.5 * p.nu)
        if np.any(jets.value_of(p.nu) > 1e3):
            # Written z² R(z²/ν), the derivatives of ν log(1 + z²/ν) do not cancel as ν grows.
            near_normal = square * jets.log1p_ratio(ratio) * (-0.5 - 0.5 / p.nu)
            kernel = jets.where(jets.value_of(ratio) < 1, near_normal, kernel)
        return kernel + (_log_peak(p.nu) - p.log("sigma"))

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        mu, spread = self.start_location(*mean_and_spread(y, weights))
        nu = 8.0
        return self.to_eta(mu, spread * np.sqrt(1 - 2 / nu), nu)

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return special.stdtr(p.nu, (y - p.mu) / p.sigma)

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return special.stdtr(p.nu, (p.mu - y) / p.sigma)

    def quantile(self, level: Array, p: FamilyParameters) -> Array:
        return p.mu + p.sigma * special.stdtrit(p.nu, level)

    def mean(self, p: FamilyParameters) -> Array:
        return p.mu

    def crps(self, y: Array, p: FamilyParameters) -> Array:
        """E|Y − y| − ½ E|Y − Y′|."""
        z, nu = (y - p.mu) / p.sigma, p.nu
        density = p.sigma * np.exp(self.log_density(y, p))
        distance = z * (2 * self.cdf(y, p) - 1) + 2 * density * (nu + z * z) / (nu - 1)
        peaks = np.exp(2 * _log_peak(nu) - _log_peak(2 * nu - 1))
        return p.sigma * (distance - 2 * nu / (nu - 1) * np.sqrt(nu / (2 * nu - 1)) * peaks)

    def boundaries(self, p: FamilyParameters) -> list[str]:
        return warning(
            p.nu > 200,
            "nu is above 200 in {rows}: the tails are no heavier than a Gaussian's. Use `family: gaussian`, "
            "or give nu fewer terms.",
        ) + warning(
            p.eta["nu"] < 1 - FAR_OUT,
            "nu is at 2, the end of its range, in {rows}: the tails are too heavy to have a variance. Look "
            "for outliers, transform the response, or use `family: shash`.",
        )


def _log_peak(nu: Value) -> Value:
    """log Γ((ν + 1)/2) − log Γ(ν/2) − ½ log νπ, with the large parts cancelled by hand."""
    errors = jets.stirling_error((nu + 1) / 2) - jets.stirling_error(nu / 2)
    return 0.5 * jets.log1p_ratio(1 / nu) + errors - (0.5 + HALF_LOG_TWO_PI)
