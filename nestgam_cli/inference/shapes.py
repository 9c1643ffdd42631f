"""What inference must allow for where a curve has a shape."""

import numpy as np

from nestgam_cli.algebra.small import Cholesky, chi_square
from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import Constraint
from nestgam_cli.engine.laml import Laml
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.inference.significance import log_f_tail
from nestgam_cli.inference.small_samples import KNOWN
from nestgam_cli.model.model import Model

_AGAINST_LEVEL = 1e-4  # strict, since every level of a `by` is tested
_BINDING = 0.1  # the share of what is left unfitted that the barrier must hold back


def _constraints_on(laml: Laml, columns: Array) -> list[Constraint]:
    return [each for each in laml.prior.coefficients.constraints if each.columns.start in columns]


def free_estimate(laml: Laml, columns: Array) -> Array:
    """These coefficients, one Newton step after their own constraints are lifted. Tests know only how that varies."""
    if laml.prior.barrier is None or not _constraints_on(laml, columns):
        return laml.coefficients[columns]
    force = np.zeros(len(laml.coefficients))
    force[columns] = laml.prior.barrier.gradient(laml.coefficients)[columns]
    return (laml.coefficients - laml.free.covariance() @ force)[columns]


def least_p_value(laml: Laml, posterior: Posterior, columns: Array, freedom: float) -> float:
    """A test that ignores the shape also finds effects that it forbids. So claim no more than the fit shows."""
    if not (constraints := _constraints_on(laml, columns)):
        return 0.0
    statistic = 0.0
    for each in constraints:
        curve = laml.coefficients[each.columns]
        statistic += curve @ Cholesky.repaired(posterior.covariance.on(each.columns)).solve(curve)
    return float(np.exp(log_f_tail(statistic, 1, freedom)))


def shape_notes(model: Model, laml: Laml) -> list[str]:
    """The terms whose residuals clearly call for what their shape forbids."""
    if laml.prior.barrier is None:
        return []
    force = laml.prior.barrier.gradient(laml.coefficients)

    def is_opposed(own: slice) -> bool:
        information = laml.point.outer_product_information.on(own)
        statistic, count = chi_square(laml.point.gradient[own], information)
        if not count or log_f_tail(statistic, count, KNOWN) > np.log(_AGAINST_LEVEL):
            return False
        # A fixed λ that is too large leaves a score too, but one that the penalty balances and not the barrier.
        return bool(chi_square(force[own], information)[0] > _BINDING * statistic)

    return [
        f"{term.key}: the data go against its `shape`, which the estimates and intervals take as true; "
        "compare a fit without it"
        for term in model.terms()
        if any(is_opposed(each.columns) for each in _constraints_on(laml, term.columns))
    ]
