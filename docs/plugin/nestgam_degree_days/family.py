"""The logistic distribution, with location mu and scale sigma."""

from typing import ClassVar

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.families import Family
from nestgam_cli.families.base import mean_and_spread
from nestgam_cli.families.links import IDENTITY, LOG, LinkChoices


class Logistic(Family):
    name = "logistic"
    link_choices: ClassVar[LinkChoices] = {"mu": (IDENTITY,), "sigma": (LOG,)}
    location_family = True

    def log_density(self, y, p):
        z = (y - p.mu) / p.sigma
        return jets.log_expit(z) + jets.log_expit(-z) - p.log("sigma")

    def cdf(self, y, p):
        return special.expit((y - p.mu) / p.sigma)

    def quantile(self, level, p):
        return p.mu + p.sigma * special.logit(level)

    def start(self, y, weights, trials=None):
        mean, spread = mean_and_spread(y, weights)
        return self.to_eta(mean, spread * np.sqrt(3) / np.pi)
