"""The Laplace approximate marginal likelihood, as a function of ρ = log λ.

LAML = L(ζ̂) + ½ log|S^λ|₊ − ½ log|H| + ½ M log 2π,        V = H⁻¹,        b_g = λ_g S_g ζ̂.

All of this file is algebra on coefficients: none of it passes over rows.
"""

from functools import cached_property

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import consecutive
from nestgam_cli.engine.linalg import Cholesky
from nestgam_cli.engine.prior import Prior


class Criterion:
    """LAML and its derivatives; each is computed when first asked for."""

    def __init__(self, prior: Prior, coefficients: Array, log_posterior: float, factor: Cholesky) -> None:
        self.prior, self.coefficients, self._factor = prior, coefficients, factor
        self.log_lambdas = prior.log_lambdas
        log_penalty, self.ranks, self._rank_slopes = prior.log_determinant()
        unpenalised = len(coefficients) - self.ranks.sum()
        self.value = float(
            log_posterior + 0.5 * (log_penalty - factor.log_determinant() + unpenalised * np.log(2 * np.pi))
        )

    @cached_property
    def trace_gradient(self) -> Array:
        """t = ∇tr(V ∇²L)."""
        raise NotImplementedError

    @cached_property
    def covariance(self) -> Array:
        return self._factor.inverse()

    @cached_property
    def sensitivity(self) -> Array:
        """dζ̂/dρ_g = −V b_g, a column for each g."""
        return -self.covariance @ self.prior.pulls(self.coefficients)

    @cached_property
    def gradient(self) -> Array:
        """∂LAML/∂ρ_g = ½ [ −ζᵀb_g + ∂log|S^λ|₊/∂ρ_g − λ_g tr(V S_g) + tᵀ dζ/dρ_g ]."""
        return self.direct_gradient + self.indirect_gradient

    @cached_property
    def direct_gradient(self) -> Array:
        """The gradient as if the likelihood's Hessian did not depend on ζ."""
        return 0.5 * (self.freedom - self.prior.roughness(self.coefficients))

    @cached_property
    def indirect_gradient(self) -> Array:
        return 0.5 * self.trace_gradient @ self.sensitivity

    @cached_property
    def curvature(self) -> Array:
        """The Hessian as if the likelihood's Hessian did not depend on ζ:

        A_gh = b_gᵀV b_h − ½ δ_gh (ζᵀb_g + λ_g tr(V S_g)) + ½ λ_g λ_h tr(V S_g V S_h) + ½ ∂²log|S^λ|₊/∂ρ_g∂ρ_h.
        """
        starts = [own.start for own in self.root_rows]
        products = np.add.reduceat(np.add.reduceat(self.rooted_covariance**2, starts), starts, axis=1)
        own = self.prior.roughness(self.coefficients) + self.ranks - self.freedom
        pulled = -self.prior.pulls(self.coefficients).T @ self.sensitivity
        return pulled + 0.5 * (products - np.diag(own) + self._rank_slopes)

    @cached_property
    def freedom(self) -> Array:
        """∂log|S^λ|₊/∂ρ_g − λ_g tr(V S_g): the degrees of freedom that penalty g leaves and could take."""
        diagonal = np.diag(self.rooted_covariance)
        return self.ranks - [diagonal[own].sum() for own in self.root_rows]

    @cached_property
    def root_rows(self) -> list[slice]:
        return consecutive([penalty.rank for penalty in self.prior.penalties])

    def rooted(self, matrix: Array) -> Array:
        """E @ matrix, where E stacks every √λ_g R_g."""
        pairs = zip(self.prior.lambdas, self.prior.penalties)
        return np.vstack([matrix[:0], *(np.sqrt(strength) * each.rooted(matrix) for strength, each in pairs)])

    @cached_property
    def rooted_covariance(self) -> Array:
        """E V Eᵀ."""
        return self.rooted(self.rooted(self.covariance).T)
