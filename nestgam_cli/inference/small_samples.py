"""Degrees of freedom for t and F, where the scale or a random effect's variance is itself uncertain.

After Satterthwaite (1946), an estimated variance v counts as χ² on 2 / var(log v) degrees of freedom. That gives the
exact tests of balanced designs: n − 1 within n pairs, and the subjects' number less two between two groups of them.
The uncertainty of a smooth's λ is left to the corrected covariance.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from nestgam_cli.algebra import Covariance
from nestgam_cli.algebra.small import Cholesky
from nestgam_cli.arrays import Array, column_dot
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.point import Block
from nestgam_cli.inference.posterior import Posterior
from nestgam_cli.model.model import VarianceUncertainty

KNOWN = 1e7  # the degrees of freedom of a variance that is not estimated
_MOST_DIRECTIONS = 12  # for one term; a larger one is averaged over this many random mixtures


def freedom_of(log_variance: Array | float) -> Array:
    """From var(log v)."""
    return np.clip(2 / np.maximum(log_variance, 1e-300), 1, KNOWN)


def student_widths(level: float, log_variance: Array) -> Array:
    """The half-widths of intervals in standard errors. The t quantile is slow, and smooth in var(log v)."""
    grid = np.linspace(0, np.sqrt(2), 400) ** 2
    quantiles = special.stdtrit(np.r_[np.inf, freedom_of(grid[1:])], (1 + level) / 2)
    return np.exp(np.interp(log_variance, grid, np.log(quantiles)))


def term_freedoms(laml: Laml, posterior: Posterior, terms: Sequence[Array]) -> Array:
    """The denominator's degrees of freedom for a test of each term, given as its columns."""
    is_random = _is_random_effect(laml)
    if not terms or not laml.mode.converged or not (is_random.any() or laml.point.problem.dispersion):
        return np.full(len(terms), KNOWN)
    each = [_directions(posterior.covariance, columns, len(posterior.edf)) for columns in terms]
    directions = np.hstack(each)
    membership = np.repeat(np.eye(len(terms)), [own.shape[1] for own in each], axis=0)

    # A direction's precision uᵀHu is the data's part and one for each penalty. The term's own is not in its test.
    penalties = laml.prior.penalties
    of_penalties = penalties.totals(laml.prior.rooted(directions) ** 2) @ membership
    of_penalties[np.transpose([np.isin(penalties.first_columns, columns) for columns in terms])] = 0
    total = column_dot(directions, posterior.information @ directions) @ membership + of_penalties.sum(axis=0)
    total = np.where(total > 0, total, np.inf)

    by_dispersion = _dispersion_slopes(laml, directions) @ membership / total
    by_log_lambda = (of_penalties / total + laml.dispersion_sensitivity.T @ by_dispersion) * is_random[:, None]
    return freedom_of(
        column_dot(by_dispersion, laml.partition.curvature_factor.solve(by_dispersion))
        + column_dot(by_log_lambda, posterior.log_lambda_covariance @ by_log_lambda)
    )


def variance_uncertainty(laml: Laml, posterior: Posterior) -> VarianceUncertainty | None:
    """What predictions need for their own degrees of freedom."""
    problem, is_random = laml.point.problem, _is_random_effect(laml)
    if not laml.mode.converged or not (is_random.any() or problem.dispersion):
        return None
    columns, covariance = np.zeros(0, dtype=int), np.zeros((0, 0))
    if problem.dispersion:
        linear = np.r_[problem.predictors[problem.dispersion[0]].linear]
        columns = linear[~problem.coefficients.is_penalised[linear]]
        own = np.searchsorted(laml.partition.columns, columns)
        # The slope of −½ log|H| in the intercept is half the e.d.f. times that of each row's log variance.
        slope = 2 * laml.tilt.slope[own[0]] / max(posterior.edf[problem.predictors[0].columns].sum(), 1)
        covariance = slope**2 * Cholesky.repaired(laml.partition.curvature[np.ix_(own, own)]).inverse()
    # The variance of an average of dependent rows turns on their φ, which is far less sure than the scale.
    is_serial = problem.errors or problem.predictors[0].has_latent_series
    least = 2 / term_freedoms(laml, posterior, [np.array([0])])[0] if is_serial else 0.0
    return VarianceUncertainty(columns, covariance, np.diag(posterior.log_lambda_covariance) * is_random, float(least))


def _is_random_effect(laml: Laml) -> Array:
    blocks = laml.point.problem.coefficients.penalties
    return np.array([block.is_random_effect for block in blocks for _ in range(block.count)], dtype=bool)


def _directions(covariance: Covariance, columns: Array, size: int) -> Array:
    """Changes of the term's coefficients, of about equal precision, with the other coefficients giving way."""
    weights = np.zeros((size, min(len(columns), _MOST_DIRECTIONS)))
    if len(columns) > _MOST_DIRECTIONS:
        own, signs = covariance.take(columns), np.random.default_rng(0).choice([-1.0, 1.0], weights[columns].shape)
        weights[columns] = own.inverse() @ (np.sqrt(np.abs(own.diagonal()))[:, None] * signs)
    elif len(columns):
        factor = Cholesky.repaired(covariance.on(columns))
        weights[columns] = factor.solve(factor.root)
    return covariance @ weights


def _dispersion_slopes(laml: Laml, directions: Array) -> Array:
    """∂(uᵀÎu)/∂γ for each direction u, through the first predictor."""
    problem = laml.point.problem
    if not problem.dispersion:
        return np.zeros((0, directions.shape[1]))

    def part(block: Block) -> list[Array]:
        moves = block.jacobian(0).along(directions)
        total = block.times((j, (moves**2 * -block.derivative(0, 0, j)).T) for j in problem.dispersion)
        if problem.errors:
            plain = block.plain_jacobian(0).along(directions)
            block.add_filter_gradient(total, -2 * block.derivative(0, 0) * moves, plain)
        return [total]

    return laml.point.condensed.over_blocks(part)[0][problem.dispersion_columns]
