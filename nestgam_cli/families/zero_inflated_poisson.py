"""An extra zero with probability pi, and otherwise a Poisson count with mean mu."""

from typing import ClassVar

import numpy as np

from nestgam_cli import jets
from nestgam_cli.arrays import Array, weighted_mean
from nestgam_cli.families.base import FAMILIES
from nestgam_cli.families.limits import FAR_OUT, vanished, warning, zero_mean
from nestgam_cli.families.links import POSITIVE, PROBABILITY, LinkChoices
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.families.poisson import Poisson, poisson_cdf, truncated_mu
from nestgam_cli.jets import Value


@FAMILIES.register
class ZeroInflatedPoisson(Poisson):
    name = "zero_inflated_poisson"
    link_choices: ClassVar[LinkChoices] = {"mu": POSITIVE, "pi": PROBABILITY}

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        counted = p.log_complement("pi") + super().log_density(y, p)
        return jets.where(y == 0, jets.logaddexp(p.log("pi"), counted), counted)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        mu = truncated_mu(y, weights)
        return self.to_eta(mu, np.clip(1 - weighted_mean(y, weights) / mu, 0.05, 0.999))

    def inflation(self, p: FamilyParameters) -> Array:
        return np.exp(p.log_complement("pi"))

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return np.where(y < 0, 0.0, np.minimum(p.pi + self.inflation(p) * poisson_cdf(y, p.mu), 1))

    def boundaries(self, p: FamilyParameters) -> list[str]:
        return [
            *zero_mean(p.mu, p),
            *warning(
                p.log("pi") < 1 - FAR_OUT,
                "pi is almost 0 in {rows}: there are no more zeros than Poisson counts have. Use "
                "`family: poisson`, or give pi fewer terms.",
            ),
            *warning(
                vanished(p.log_complement("pi"), p, "pi"),
                "pi is almost 1 in {rows}. If a level or a range of a covariate has only zeros, its estimate "
                "and standard error mean little: merge levels, or drop those rows.",
            ),
        ]
