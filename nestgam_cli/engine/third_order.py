"""t = ∇tr(V ∇²ℓ) with V held fixed: all that the LAML gradient needs of third derivatives.

With hʲᵏ = J_jᵀ V J_k and c_j = tr(V K_j) for each row, tr(V ∇²ℓ) = Σ (Σ_jk ℓʲᵏ hʲᵏ + Σ_j ℓʲ c_j), so

    t = Σᵢ [ Σ_l (Σ_jk ℓʲᵏˡ hʲᵏ + Σ_j ℓʲˡ c_j) J_l  +  2 Σ_j K_j (Σ_k ℓʲᵏ V J_k)  +  Σ_j ℓʲ ∇c_j ].

That is one O(np²) product, whatever the number of smoothing parameters.
"""

from itertools import combinations_with_replacement

import numpy as np

from nestgam_cli.algebra import Covariance, Jacobian
from nestgam_cli.arrays import Array
from nestgam_cli.engine.block import Block, RowSums
from nestgam_cli.engine.nested import NestedContraction
from nestgam_cli.engine.point import Point
from nestgam_cli.graph import Contraction


def trace_gradient(point: Point, covariance: Covariance, linearised: bool = False) -> Array:
    """`linearised` takes every K as zero."""
    point = point.condensed
    problem = point.problem
    predictors = problem.predictors
    indices = range(len(predictors))
    curved = {} if linearised else point.z
    inner = {term: Contraction(z, covariance.on(term.inner)) for term, z in curved.items()}
    n = problem.row_count
    traces = {term: term.by_margin(contraction.trace) for term, contraction in inner.items()}
    on_value = {term: RowSums(len(term.margins), n) for term in inner}
    on_trace = {term: RowSums(len(term.margins), n) for term in inner}
    on_jacobian = {t: RowSums(len(t.parameters), len(t.margins), n) for t, z in curved.items() if not z.is_linear}
    common: dict[tuple[int, int], float] = {}

    def first_sum(block: Block, jacobians: list[Jacobian]) -> Array:
        """Σ_jk ℓʲᵏˡ hʲᵏ for each l."""
        total = np.zeros((len(predictors), len(block)))
        for j, k in combinations_with_replacement(indices, 2):
            thirds = {m: third for m in indices if (third := block.unweighted(j, k, m)) is not None}
            if j == k and not predictors[j].nested and len(block) > 1 and not problem.errors:
                uniform = [m for m in thirds if predictors[m].is_constant and len(thirds[m]) == 1]
                # Only Σᵢ wᵢ hᵢ is needed for these, and the design's Gram gives it.
                common.update({(j, m): thirds.pop(m)[0] for m in uniform})
            if thirds:
                h = covariance.form(jacobians[j], jacobians[k]) * (1 + (j != k))
                for m in thirds:
                    total[m] += block.derivative(j, k, m) * h
        return total

    def part(block: Block) -> list[Array]:
        block.unweighted(order=3)
        jacobians = [block.jacobian(j).joined() for j in indices]
        along = first_sum(block, jacobians)
        gradient = np.zeros(problem.size)
        for j in indices:
            for nested in block.terms_of(j) if curved else ():
                term = nested.term
                own = NestedContraction(nested, covariance.on(term.columns), traces[term][:, block.span])
                trace, turned = own.trace(), 0.0
                if j == 0:
                    block.add_filter_gradient(gradient, block.derivative(0), trace)
                trace = block.filtered(j, trace)
                for k in indices:
                    second = block.derivative(j, k)
                    along[k] += second * trace
                    turned += covariance.times(term.columns, jacobians[k]) * (2 * second)
                to_outer, to_value, to_jacobian, to_trace = own.trace_adjoint(
                    block.spread(j, np.asarray(turned)), block.curvature_weights(j), linear=term not in on_jacobian
                )
                gradient[term.outer] += to_outer
                on_value[term].add(block, to_value)
                on_trace[term].add(block, to_trace)
                if to_jacobian is not None:
                    on_jacobian[term].add(block, to_jacobian)
        block.add_filter_trace(gradient, covariance)
        for j in indices:
            jacobians[j].add_times(gradient, along[j])
        return [gradient]

    (gradient,) = point.over_blocks(part)
    for (j, m), third in common.items():
        gradient[predictors[m].columns] += third * covariance.product_diagonal(problem.gram(j)).sum()
    for term, contraction in inner.items():
        to_jacobian = on_jacobian[term].stacked() if term in on_jacobian else None
        gradient[term.inner] += contraction.gradient(on_value[term].stacked(), to_jacobian, on_trace[term].stacked())
    return gradient
