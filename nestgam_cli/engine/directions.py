"""A wide search for the direction of an index.

A curve that turns several times, such as sin 3u, shows nothing until the direction is nearly right, and in ten
dimensions a few dozen candidates miss it. Whatever its shape, it puts a peak along that direction in the residuals'
periodogram, |Σ rᵢ exp(i wᵀxᵢ)|², and thousands of frequencies w can climb that together at little cost.
"""

import numpy as np

from nestgam_cli.arrays import Array

_MOST_ROWS = 3000
_BUDGET = 600_000  # starts × rows: more rows widen a peak's basin, so fewer starts find it
_FREQUENCIES = (1.0, 4.0)  # the range of the starts, in radians for each standard deviation of the index
_ROUNDS = ((1.0, 2), (0.2, 3), (0.03, 6))  # the share of the starts that is kept, and their steps
_ALIKE = 0.9  # a correlation of two indices
_PEAKS = 2


def periodogram_peaks(candidates: Array, columns: Array, residuals: Array, known: Array) -> Array:
    """Weights on `columns`, in the span of `candidates`, at the highest peaks that are unlike the `known` weights."""
    if len(residuals) > _MOST_ROWS:
        # By rank, so that the choice does not depend on the order of the rows.
        chosen = np.argsort(known @ columns)[:: -(-len(residuals) // _MOST_ROWS)]
        columns, residuals = columns[:, chosen], residuals[chosen]
    columns = columns - columns.mean(axis=1, keepdims=True)
    covariance = columns @ columns.T / len(residuals)
    values, vectors = np.linalg.eigh(candidates @ covariance @ candidates.T)
    kept = values > 1e-6 * values[-1]
    whitening = (vectors[:, kept] / np.sqrt(values[kept])).T @ candidates
    if len(whitening) < 2 or not residuals.std() > 0:
        return candidates[:0]
    # An eigenvector's sign is arbitrary, and must not decide where the starts fall.
    whitening *= np.where(whitening @ np.sqrt(np.arange(2, len(columns) + 2)) < 0, -1, 1)[:, None]
    standardised = np.clip((residuals - residuals.mean()) / residuals.std(), -3, 3)
    peaks = _climb((whitening @ columns).astype(np.float32), standardised.astype(np.float32)) @ whitening

    found = [known / np.sqrt(known @ covariance @ known)]
    for peak in peaks:
        if len(found) <= _PEAKS and np.abs(np.array(found) @ covariance @ peak).max() < _ALIKE:
            found.append(peak)
    return np.array(found)[1:]


def _climb(x: Array, residuals: Array) -> Array:
    """Unit directions, the highest first. About a peak the log-periodogram is quadratic with a known curvature."""
    rng = np.random.default_rng(0)
    count = min(_BUDGET // len(residuals), 200 * len(x), 4 ** len(x))
    w = rng.normal(size=(count, len(x)))
    w *= (rng.uniform(*_FREQUENCIES, count) / np.linalg.norm(w, axis=1))[:, None]
    w, height = w.astype(np.float32), np.zeros(count)
    moments = np.vstack([residuals, x * residuals]).T
    for share, steps in _ROUNDS:
        w = w[np.argsort(-height, kind="stable")[: max(int(share * count), 8)]]
        for _ in range(steps):
            phase = w @ x
            real, imaginary = np.cos(phase) @ moments, np.sin(phase) @ moments
            height = real[:, 0] ** 2 + imaginary[:, 0] ** 2
            step = (imaginary[:, :1] * real[:, 1:] - real[:, :1] * imaginary[:, 1:]) / (height[:, None] + 1e-9)
            w += step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), 1)
    w = w[np.argsort(-height, kind="stable")].astype(float)
    return w / np.maximum(np.linalg.norm(w, axis=1, keepdims=True), 1e-12)
