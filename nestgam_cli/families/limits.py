"""Warnings, shared between families, that a parameter has run to the edge of its range.

The likelihood would take such a predictor to infinity; the fit's weak prior stops it 8 to 15 units out.
"""

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.families.parameters import Parameters

FAR_OUT = 8.0


def warning(reached: Array, message: str) -> list[str]:
    """The message, if any row has reached the limit, with their number in place of `{rows}`."""
    count = np.count_nonzero(reached)
    rows = "every row" if count == reached.size else "1 row" if count == 1 else f"{count:,} rows"
    return [message.replace("{rows}", rows)] if count else []


def separation(p: Parameters, name: str) -> list[str]:
    return warning(
        np.minimum(p.log(name), p.log_complement(name)) < -FAR_OUT,
        f"The probability {name} is almost 0 or 1 in {{rows}}. If a level or a range of a covariate has only "
        "one outcome (separation), its estimate and standard error mean little: merge levels, make the "
        "factor a `random` term, or drop the term.",
    )


def zero_mean(expected_events: Array) -> list[str]:
    return warning(
        expected_events < np.exp(-FAR_OUT),
        "The mean mu is almost zero in {rows}. If a level or a range of a covariate has only zeros, its "
        "estimate and standard error mean little: merge levels, make the factor a `random` term, or drop "
        "those rows.",
    )


def range_end(p: Parameters, name: str, low: float, high: float, remedies: tuple[str, str]) -> list[str]:
    """For a parameter that a logit link keeps between `low` and `high`."""
    if p.links[name].name != "logit":
        return []
    message = "{} is at {:g}, the end of its range, in {{rows}}, so its standard error means little. {}"
    return [
        *warning(p.eta[name] < 1 - FAR_OUT, message.format(name, low, remedies[0])),
        *warning(p.eta[name] > FAR_OUT - 1, message.format(name, high, remedies[1])),
    ]
