"""How much of a design stays in memory, and the most that a fit will hold at once."""

import numpy as np

from nestgam_cli.model.model import Model

# The numbers of the design that stay in memory. Rows beyond are evaluated afresh in every pass,
# which costs a wide design more, so that one may keep up to three times as many.
DESIGN_BUDGET = 48_000_000
_WIDE = 600


def rows_kept(model: Model) -> float:
    width = _design_width(model)
    return DESIGN_BUDGET * float(np.clip(width / _WIDE, 1, 3)) / width


def _design_width(model: Model) -> int:
    fixed = sum(placed.linear.stop - placed.linear.start for placed in model.layout)
    if (pattern := model.pattern) is None:
        return fixed
    return fixed - (len(pattern) - len(pattern.rest)) + 2 * pattern.members.shape[1]


def peak_numbers(model: Model, rows: int) -> float:
    return 0
