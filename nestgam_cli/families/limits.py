"""Warnings, shared between families, that a parameter has run to the edge of its range.

The likelihood would take such a predictor to infinity; the fit's weak prior stops it 8 to 15 units out.
A sound model of rare events can be as far out, but there the data hold it, and its standard error is small.
"""

from collections.abc import Callable

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.families.parameters import FamilyParameters

FAR_OUT = 8.0
_RARE = 2.5
_LOOSE = 5.0  # a standard error on the scale of the link; the weak prior alone leaves about 30


def warning(reached: Array, message: str) -> list[str]:
    """The message, if any row has reached the limit, with their number in place of `{rows}`."""
    count = np.count_nonzero(reached)
    rows = "every row" if count == reached.size else "1 row" if count == 1 else f"{count:,} rows"
    return [message.replace("{rows}", rows)] if count else []


def vanished(log_value: Array, p: FamilyParameters, *names: str) -> Array:
    """The rows in which a probability or mean is on its way to zero, carried by one of the named predictors."""
    far, rare = log_value < -FAR_OUT, log_value < -_RARE
    if p.errors is None or not rare.any():
        return far
    loose = rare & (np.max([p.errors()[name] for name in names], axis=0) > _LOOSE)
    # Other links reach zero at a finite η, with no large standard error to show for it.
    return loose if all(p.links[name].unit_free for name in names) else loose | far


def separation(p: FamilyParameters, name: str) -> list[str]:
    rest = p.log_complement(name)
    at_one = (rest < -FAR_OUT) & (p.links[name].name == "log")  # which this link reaches at η = 0
    return warning(
        vanished(p.log(name), p, name) | vanished(rest, p, name) | at_one,
        f"The probability {name} is almost 0 or 1 in {{rows}}. If a level or a range of a covariate has only "
        "one outcome (separation), its estimate and standard error mean little: merge levels, make the "
        "factor a `random` term, or drop the term.",
    )


def zero_mean(expected_events: Array, p: FamilyParameters) -> list[str]:
    return warning(
        vanished(np.log(expected_events), p, "mu"),
        "The mean mu is almost zero in {rows}. If a level or a range of a covariate has only zeros, its "
        "estimate and standard error mean little: merge levels, make the factor a `random` term, or drop "
        "those rows.",
    )


def unrestrained(p: FamilyParameters, *links: str) -> list[str]:
    """Under these links a level with one outcome has no curvature, and the fit may stall anywhere short of the edge."""
    link = p.links["mu"]
    if p.errors is None or link.name not in links:
        return []
    return warning(
        p.errors()["mu"] * np.abs(link.slope(p.eta["mu"])) > _LOOSE * p.mu,
        f"The {link.name} link lets mu run to the edge of its range in {{rows}}, as happens where a level has "
        "only one outcome. Use the default link, or merge levels.",
    )


def wholly_censored(quantile: Callable[[Array, FamilyParameters], Array], p: FamilyParameters) -> list[str]:
    """Where every response is past a bound, nothing holds the first parameter, and its error dwarfs the noise."""
    if p.errors is None:
        return []
    name, link = next(iter(p.links.items()))
    error = p.errors()[name]
    if not link.unit_free:
        low, high = (quantile(np.full(p.rows, level), p) for level in (0.16, 0.84))
        error = error * np.abs(link.slope(p.eta[name])) / ((high - low) / 2)
    return warning(
        error > _LOOSE,
        f"The data say almost nothing of {name} in {{rows}}. If a level or a range of a covariate has only censored "
        "responses, its estimate and standard error mean little, though predictions at the bound are sound: merge "
        "levels, make the factor a `random` term, or drop those rows.",
    )


def range_end(p: FamilyParameters, name: str, low: float, high: float, remedies: tuple[str, str]) -> list[str]:
    """For a parameter that a logit link keeps between `low` and `high`."""
    if p.links[name].name != "logit":
        return []
    message = "{} is at {:g}, the end of its range, in {{rows}}, so its standard error means little. {}"
    return [
        *warning(p.eta[name] < 1 - FAR_OUT, message.format(name, low, remedies[0])),
        *warning(p.eta[name] > FAR_OUT - 1, message.format(name, high, remedies[1])),
    ]
