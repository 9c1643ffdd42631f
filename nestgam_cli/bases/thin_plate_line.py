"""Thin plate regression splines of one covariate: η(r) = r³, and the functions are natural cubic splines.

A function is held as its value and slope at the first knot, followed by its second derivative at every
knot. Its roughness is integrated from those, so it is exact even where rounding blurs E's eigenvectors.
"""

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases.eigen import leading_eigenpairs, probes
from nestgam_cli.bases.piecewise import PiecewiseCubic

# A function that bends between two nearly equal knots hardly shows at any: do not magnify it further.
_SMALLEST_AMPLITUDE = 1e-8


def solve(points: Array, widths: Array, k: int) -> tuple[Array, Array]:
    """The k functions' coefficients and roughness, for sorted `points` that are `widths` apart."""
    count = len(points)
    line = np.column_stack([np.ones(count), (points - points.mean()) / points.std()])
    curvatures = _unit_roughness(_curvature_span(points, widths, line, k), widths)
    wiggles = np.pad(curvatures, ((2, 0), (0, 0)))
    lines = np.zeros((count + 2, 2))
    lines[:2] = [line[0], [0, 1 / points.std()]]

    values = _integrate(widths, wiggles)[0]
    trend = line.T @ values / count
    shapes, amplitudes, rotation = np.linalg.svd(values - line @ trend, full_matrices=False)
    amplitudes = np.maximum(amplitudes, _SMALLEST_AMPLITUDE * amplitudes[0]) / np.sqrt(count)
    signs = np.copysign(1, probes(1, count)[0] @ shapes)
    wiggles = (wiggles - lines @ trend) @ (rotation.T * signs / amplitudes)
    return np.hstack([lines, wiggles]), np.concatenate([[0, 0], amplitudes**-2])


def functions(knots: Array, scale: float, coefficients: Array) -> PiecewiseCubic:
    """The functions that `coefficients` describe, ready to evaluate."""
    widths = np.diff(knots) / scale
    values, slopes = _integrate(widths, coefficients)
    curvatures = coefficients[2:]
    cubic_terms = np.diff(curvatures, axis=0) / (6 * widths[:, None])
    return PiecewiseCubic(knots, scale, np.stack([values[:-1], slopes[:-1], curvatures[:-1] / 2, cubic_terms]))


def added_lines(widths: Array, coefficients: Array) -> Array:
    """The value at the first knot and the slope of the line that each function adds to Σᵢ δᵢ |x − xᵢ|³.

    That sum has opposite tangents at the two ends, so the line is the mean of the function's.
    """
    values, slopes = _integrate(widths, coefficients)
    return np.array([values[0] + values[-1] - slopes[-1] * widths.sum(), slopes[0] + slopes[-1]]) / 2


def _curvature_span(points: Array, widths: Array, line: Array, k: int) -> Array:
    """k − 2 columns that span the second derivatives, at the inner knots, of the truncated spline."""
    if k == len(points):
        return np.eye(k - 2)
    _, vectors = leading_eigenpairs(lambda rows: _times_kernel(points, rows), len(points), k, block=2)
    allowed = np.linalg.qr(vectors @ line, mode="complete")[0][:, 2:]
    # δᵢ is the jump of f‴ at knot i.
    third_derivatives = np.cumsum(vectors.T @ allowed, axis=0)[:-1]
    return np.cumsum(third_derivatives * widths[:, None], axis=0)[:-1]


def _times_kernel(points: Array, rows: Array) -> Array:
    """Σⱼ vⱼ |xᵢ − xⱼ|³ for each row v: expand the cube, and keep running sums of vⱼxⱼᵖ on either side."""
    result = np.zeros_like(rows)
    for binomial in (1, -3, 3, -1):
        below = np.cumsum(rows, axis=1)
        result = result * points + binomial * (2 * below - below[:, -1:])
        rows = rows * points
    return result


def _unit_roughness(inner: Array, widths: Array) -> Array:
    """Second derivatives at all the knots, spanning the same as `inner` but with ∫ fᵢ″fⱼ″ = δᵢⱼ."""
    # The trapezium rule is within a factor of three of the integral, so what is left is well conditioned.
    root_weights = np.sqrt(widths[:-1] + widths[1:])[:, None]
    curvatures = np.pad(np.linalg.qr(inner * root_weights)[0] / root_weights, ((1, 1), (0, 0)))
    root_widths = np.sqrt(widths)[:, None]
    means = root_widths * (curvatures[1:] + curvatures[:-1]) / 2
    changes = root_widths * np.diff(curvatures, axis=0)
    gram = means.T @ means + changes.T @ changes / 12
    return np.linalg.solve(np.linalg.cholesky(gram), curvatures.T).T


def _integrate(widths: Array, coefficients: Array) -> tuple[Array, Array]:
    """Values and slopes at every knot."""
    h = widths[:, None]
    left, right = coefficients[2:-1], coefficients[3:]
    slopes = np.cumsum(np.vstack([coefficients[1], h * (left + right) / 2]), axis=0)
    rises = h * (slopes[:-1] + h * (2 * left + right) / 6)
    return np.cumsum(np.vstack([coefficients[0], rises]), axis=0), slopes
