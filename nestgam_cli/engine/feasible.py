"""Starts that obey the constraints, from starts that were found without them."""

import numpy as np

from nestgam_cli.algebra.small import Cholesky
from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import Constraint, Pin
from nestgam_cli.engine.nested import Nested
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.prior import Prior, normalised
from nestgam_cli.graph import Parameters

# How far inside a start is put, in standard errors. The later ones are for when rounding defeats the first.
_DEPTHS = (0.03, 1.0, 30.0, 1e3)
_PLAIN_PRECISION = 100.0  # of each unit-free coefficient, where the information is no guide


def nearest_inside(constraint: Constraint, values: Array, precision: Array) -> tuple[Array, float]:
    """The nearest coefficients that obey the constraint, and the log density that the move costs."""
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    margins = constraint.matrix @ values
    if (margins > 0).all():
        return values, 0.0
    root = Cholesky.repaired(precision).root if np.isfinite(precision).all() else np.eye(len(values))
    normals = solve_triangular(root, constraint.matrix.T, lower=True)
    errors = np.linalg.norm(normals, axis=0)
    for depth in _DEPTHS:
        # The shortest move within half-spaces is a non-negative least squares problem (Lawson and Hanson 1974).
        needed = depth - margins / errors
        system, target = np.vstack([normals / errors, needed / needed.max()]), np.eye(len(values) + 1)[-1]
        residual = system @ nnls(system, target, maxiter=100 * len(errors))[0] - target
        move = needed.max() * residual[:-1] / max(-residual[-1], 1e-30)
        inside = values + solve_triangular(root.T, move)
        if (constraint.matrix @ inside > 0).all():
            break
    return inside, float(0.5 * move @ move)


def cost_of_shape(term: Nested, outer: Array, precision: Array) -> float:
    """The log density that a term's free curves lose by taking their shape. An index may change its sign to suit."""
    ways = [outer, term.mirrored(outer)] if term.parameters.pins else [outer]
    return min(
        sum(
            nearest_inside(each, way[each.columns], precision[each.columns, each.columns])[1]
            for each in term.curves.constraints
        )
        for way in ways
    )


def feasible(point: Point, prior: Prior) -> Point:
    """The point itself if it obeys the prior's constraints, or else one near it that does."""
    if prior.barrier is None or np.isfinite(prior.barrier.value(point.coefficients)):
        return point
    best, cost = _projected(point, prior)
    for term in point.problem.awake:
        for pin in term.parameters.pins:
            if cost and (turned := _turned(point, term, pin)):
                other, other_cost = _projected(turned, prior)
                if other_cost < cost:
                    point, best, cost = turned, other, other_cost
    if (nearest := Point(point.problem, best)).is_finite:
        return nearest
    # Where the information is next to none, a move that it rates as short can be long enough to overflow.
    return Point(point.problem, _projected(point, prior, by_information=False)[0])


def _projected(point: Point, prior: Prior, by_information: bool = True) -> tuple[Array, float]:
    assert prior.barrier is not None
    zeta, total, precision = point.coefficients.copy(), 0.0, prior.gaussian_precision * 1
    precision += point.outer_product_information
    for each in prior.barrier.constraints:
        metric = precision.on(each.columns) if by_information else np.eye(each.matrix.shape[1]) * _PLAIN_PRECISION
        zeta[each.columns], cost = nearest_inside(each, zeta[each.columns], metric)
        total += cost
    return normalised(zeta, [pin for pin in prior.pins if (zeta != point.coefficients)[pin.columns].any()]), total


def _turned(point: Point, term: Nested, pin: Pin) -> Point | None:
    """The same predictors, from an index of the opposite sign and mirrored curves; None if that is no help."""
    if not (term.parameters.constraints or term.curves.constraints):
        return None
    zeta = point.coefficients.copy()
    inner, margin = zeta[term.inner], next(m for m, span in enumerate(term.margins) if pin.columns.start < span.stop)
    inner[pin.columns] *= -1
    before, after = (term.by_margin(z.value)[margin] for z in (point.z[term], term.transform(Parameters(inner))))
    zeta[term.outer] = term.mirrored(zeta[term.outer], margin)
    return Point(point.problem, zeta) if np.allclose(after, -before, atol=1e-6) else None
