"""Not zero with probability pi, and then a Poisson count with mean mu, given that it is not zero."""

from typing import ClassVar

import numpy as np

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.base import FAMILIES, proportion
from nestgam_cli.families.limits import separation, vanished, warning
from nestgam_cli.families.links import CAUCHIT, CLOGLOG, LOGIT, POSITIVE, PROBIT, LinkChoices, log_any_event
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.families.poisson import Poisson, poisson_cdf, truncated_mu
from nestgam_cli.jets import Value


@FAMILIES.register
class HurdlePoisson(Poisson):
    name = "hurdle_poisson"
    link_choices: ClassVar[LinkChoices] = {"mu": POSITIVE, "pi": (CLOGLOG, LOGIT, PROBIT, CAUCHIT)}

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        truncated = super().log_density(y, p) - log_any_event(p.log("mu"))
        return jets.where(y == 0, p.log_complement("pi"), p.log("pi") + truncated)

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        return self.to_eta(truncated_mu(y, weights), proportion(np.sum(weights * (y > 0)), weights.sum()))

    def inflation(self, p: FamilyParameters) -> Array:
        return p.pi / -np.expm1(-p.mu)

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        # Adding up from zero is exact in the lower tail, but cancels when mu is small.
        added = np.exp(p.log_complement("pi")) + (y >= 1) * self.inflation(p) * (poisson_cdf(y, p.mu) - np.exp(-p.mu))
        above = self.survival(y, p)
        return np.where((y >= 0) & (above > 0.5) & ((p.mu > 1) | (y < 1)), added, 1 - above)

    def boundaries(self, p: FamilyParameters) -> list[str]:
        return separation(p, "pi") + warning(
            vanished(p.log("mu") - 1, p, "mu"),
            "mu is almost zero in {rows}, as happens where no count is above 1. Use `family: binomial`, or "
            "give mu fewer terms.",
        )
