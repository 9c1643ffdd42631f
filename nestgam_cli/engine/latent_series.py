"""The prior of a latent autoregression of order 1, as two penalties whose ratio sets its φ.

With innovations of precision τ, its precision is  a I + b ΔᵀΔ + b (1 − φ) E,  where a = τ (1 − φ)², b = τ φ, Δ takes
differences within a series and E marks the two ends of each. So log a and log b serve as smoothing parameters. The last
part is shared between the two penalties as its derivatives in them are, which keeps LAML's gradient exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nestgam_cli.algebra.jacobian import Sparse
from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import PenaltyBlock


def correlation_and_spread(lambdas: Array) -> tuple[Array, Array]:
    """φ and the series' standard deviation."""
    ratio = lambdas[0] / lambdas[1]
    phi = 1 / (1 + ratio / 2 + np.sqrt(ratio + ratio**2 / 4))
    return phi, np.sqrt((1 - phi) / (1 + phi) / lambdas[0])


@dataclass(frozen=True)
class SeriesPenalty(PenaltyBlock):
    continues: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))  # each but the first, the one before it
    is_random_effect: bool = True
    varies = True

    @property
    def count(self) -> int:
        return 2

    def roots_at(self, lambdas: Array) -> Sequence[Sparse]:
        from scipy.sparse import diags_array, eye_array, vstack

        phi, size = correlation_and_spread(lambdas)[0], len(self.continues) + 1
        ends = 2.0 - np.r_[0, self.continues] - np.r_[self.continues, 0]
        differences = (eye_array(size - 1, size, k=1) - eye_array(size - 1, size)).tocsr()[self.continues]
        at_ends = diags_array(np.sqrt(ends * (1 - phi) / (1 + phi)), format="csr")[ends > 0]
        # b (1 − φ) is a φ / (1 − φ).
        return diags_array(np.sqrt(1 + ends * phi**2 / (1 - phi**2)), format="csr"), vstack(
            [differences, at_ends], "csr"
        )

    def log_determinant(self, lambdas: Array) -> tuple[float, Array, Array]:
        """Its Hessian is that with the roots held, as the rest of LAML's curvature is."""
        phi, size = float(correlation_and_spread(lambdas)[0]), len(self.continues) + 1
        series, share = size - self.continues.sum(), phi / (1 + phi)
        first = size * (1 - phi) / (1 + phi) + 2 * series * share**2
        slope = -(1 - phi) * share  # of φ in log(a / b)
        second = (4 * series * share - 2 * size) * slope / (1 + phi) ** 2
        second -= 2 * series * share * (share**2 - share + slope / (1 + phi) ** 2)
        value = size * np.log(lambdas[1] / phi) + series * np.log1p(-(phi**2))
        return float(value), np.array([first, size - first]), second * np.array([[1, -1], [-1, 1]])
