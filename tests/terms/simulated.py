"""Responses drawn from every registered family, and the specs that fit them."""

import numpy as np
import pandas as pd
from families.family_cases import NAMES, build

__all__ = ["NAMES", "build", "covariates", "draw", "spec_for", "usual_eta"]

# Ordinary values of the parameters. A family that is not listed has every predictor at zero.
USUAL = {
    "gaussian": (5, 0.5),
    "shash": (5, 0.5, 0.3, 0.9),
    "student_t": (5, 0.4, 5),
    "gamma": (3, 0.2),
    "beta": (0.4, 15),
    "poisson": (5,),
    "binomial": (0.4,),
    "beta_binomial": (0.4, 5),
    "ordinal": (1, 1, 1),
    "negative_binomial": (8, 4),
    "zero_inflated_poisson": (6, 0.25),
    "hurdle_poisson": (5, 0.6),
    "tweedie": (2, 0.8, 1.5),
    "gev": (5, 0.5, 0.1),
    "gumbel": (5, 0.5),
    "gpd": (2, 0.1),
}


def covariates(rows, rng):
    frame = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "c"])
    frame[["x", "east", "north"]] = rng.random((rows, 3))
    return frame.assign(t=np.arange(rows), g=rng.choice(["p", "q", "r"], rows), trials=rng.integers(4, 12, rows))


def usual_eta(family, rows):
    centre = family.to_eta(*USUAL[family.name]) if family.name in USUAL else np.zeros(len(family.parameters))
    return np.repeat(centre[:, None], rows, axis=1)


def draw(family, eta, frame, rng):
    y = family.at(list(eta), frame["trials"].to_numpy(float) if family.has_trials else None).sample(rng)
    return frame.assign(y=np.array(family.levels)[y.astype(int)] if family.categorical else y)


def spec_for(name, predictors, links=None, **more):
    family = (
        {"name": name} | ({"links": links} if links else {}) | ({"trials": "trials"} if build(name).has_trials else {})
    )
    family |= {"levels": list(build(name).levels)} if build(name).ordered else {}
    return {"response": "y", "family": family, "predictors": predictors, **more}
