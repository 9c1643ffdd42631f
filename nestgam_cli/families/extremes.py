"""What the extreme-value families share: the shape xi, and the change of variable that removes it."""

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.families.limits import range_end
from nestgam_cli.families.links import IDENTITY, logit_within
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Jet, Value

SHAPE_LINKS = (logit_within(-1, 0.5), IDENTITY)


def reduced(z: Value, xi: Value) -> Value:
    """s = log(1 + ξz)/ξ, a standard Gumbel or exponential variable; not finite outside the support."""
    product = xi * z
    if isinstance(product, Jet):
        return z * jets.log1p_ratio(product)
    return z * jets.log1p_ratio(np.maximum(product, -1))


def unreduced(s: Array, xi: Array) -> Array:
    return s * special.exprel(xi * s)


def within_support(log_density: Value, s: Value) -> Value:
    outside = ~np.isfinite(jets.value_of(s))
    return jets.where(outside, -np.inf, log_density) if outside.any() else log_density


def beyond_support(log_tail: Value, s: Value, is_empty: Array | bool) -> Value:
    """A tail that starts outside the support holds nothing, or everything."""
    outside = ~np.isfinite(jets.value_of(s))
    return jets.where(outside, np.where(is_empty, -np.inf, 0.0), log_tail) if outside.any() else log_tail


def shape_limits(p: FamilyParameters) -> list[str]:
    remedies = (
        "The response seems to stop at a hard upper limit: look for capped values, or give xi fewer terms.",
        "The tail is too heavy for that range: set `links: {xi: identity}`, or take the log of the response.",
    )
    return range_end(p, "xi", -1, 0.5, remedies)
