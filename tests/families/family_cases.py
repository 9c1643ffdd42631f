"""The families under test, and independent statements of their distributions."""

import numpy as np
from scipy import stats

from nestgam_cli.families import FAMILIES, make_family

NAMES = [name for name, cls in FAMILIES.built_in().items() if cls.__module__.startswith("nestgam_cli.")]


def build(name, links=None):
    return make_family(name, links, levels=["a", "b", "c", "d"] if FAMILIES[name].categorical else None)


LINKED = [
    (name, parameter, link.name)
    for name in NAMES
    for parameter, links in build(name).offered_links().items()
    for link in links
]

SCIPY = {
    "gaussian": lambda mu, sigma: stats.norm(mu, sigma),
    "student_t": lambda mu, sigma, nu: stats.t(nu, mu, sigma),
    "gamma": lambda mu, phi: stats.gamma(1 / phi, scale=mu * phi),
    "beta": lambda mu, phi: stats.beta(mu * phi, (1 - mu) * phi),
    "poisson": lambda mu: stats.poisson(mu),
    "binomial": lambda mu, trials: stats.binom(trials.astype(int), mu),
    "beta_binomial": lambda mu, phi, trials: stats.betabinom(trials.astype(int), mu * phi, (1 - mu) * phi),
    "negative_binomial": lambda mu, theta: stats.nbinom(theta, theta / (theta + mu)),
    "gev": lambda mu, sigma, xi: stats.genextreme(-xi, mu, sigma),
    "gumbel": lambda mu, sigma: stats.gumbel_r(mu, sigma),
    "gpd": lambda sigma, xi: stats.genpareto(xi, scale=sigma),
}

# FamilyParameters (and trials) far from the ordinary, which the battery tries beside its own.
AWKWARD = {
    "shash": [(0, 1, 1.5, 0.3), (5, 0.1, -2, 4), (0, 1, 0.2, 0.1), (0, 1, -1, 50)],
    "student_t": [(1, 1, 2.01), (3, 2, 1e11)],
    "gamma": [(2, 8), (1e6, 1e-6)],
    "beta": [(0.02, 15), (0.4, 1e6)],
    "poisson": [(1e-7,), (0.011,), (1e7,)],
    "binomial": [(1e-6, 10), (1 - 1e-6, 10), (0.5, 1), (0.5, 2), (0.3, 1e7), (0.999, 200)],
    "beta_binomial": [
        (1e-5, 3, 10),
        (0.3, 0.02, 40),
        (0.4, 1e11, 20),
        (0.3, 5, 400),
        (0.01, 0.5, 400),
        (0.6, 1e5, 900),
    ],
    "negative_binomial": [(1e-6, 2), (0.2, 0.01), (300, 0.05), (5, 1e12), (1e4, 30)],
    "zero_inflated_poisson": [(1e-5, 0.5), (1e4, 0.3), (3, 1 - 1e-7)],
    "hurdle_poisson": [(1e-7, 0.5), (1e4, 0.3), (3, 1e-7), (1e-3, 0.999)],
    "tweedie": [
        (1, 1, 1.05),
        (3, 1, 1.008),
        (60, 1, 1.012),
        (150, 1, 1.008),
        (2, 0.5, 1.97),
        (2, 0.5, 1.99999),
        (1e-6, 1, 1.5),
        (0.1, 30, 1.7),
        (1e3, 1e-3, 1.4),
    ],
    "gev": [(0, 1, -0.95), (0, 1, 0), (0, 1, 3e-5), (0, 1, -2e-4), (0, 1, 0.49)],
    "gpd": [(1, -0.95), (1, 0), (1, 0.49)],
}


def at_values(name, values):
    family = build(name)
    trials = np.array([values[-1]], dtype=float) if family.has_trials else None
    return family.at(family.to_eta(*values[: len(family.links)])[:, None], trials)
