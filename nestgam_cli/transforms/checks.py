"""Finite-difference checks of a transformation's derivatives, for ours and for plug-ins."""

from collections.abc import Callable

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.graph import Contraction, Node, Parameters, curvature

_STEP = 1e-5


def check_transformation(function: Callable[[Parameters], Node], at: Array, tolerance: float = 1e-6) -> None:
    """Compare all that the engine asks of `function`, the result of `bind`, with central differences.

    Raises AssertionError, naming the first derivative that disagrees.
    """
    rng, size = np.random.default_rng(0), len(at)
    node = function(Parameters(at))
    root = rng.normal(size=(size, size))
    covariance = root @ root.T / size
    on_value, on_trace = rng.normal(size=(2, len(node)))
    on_jacobian = rng.normal(size=(size, len(node)))

    def differences(read: Callable[[Node], Array]) -> Array:
        steps = _STEP * np.eye(size)
        rises = [read(function(Parameters(at + step))) - read(function(Parameters(at - step))) for step in steps]
        return np.array(rises) / (2 * _STEP)

    def weighted_sum(each: Node) -> Array:
        trace = Contraction(each, covariance).trace
        return on_value @ each.value + np.vdot(on_jacobian, each.full_jacobian(size)) + on_trace @ trace

    second = differences(lambda each: each.full_jacobian(size))
    contraction = Contraction(node, covariance)
    comparisons = {
        "Jacobian": (node.full_jacobian(size), differences(lambda each: each.value)),
        "weighted sum of Hessians": (curvature(node, on_value, size), second @ on_value),
        "trace of the Hessians": (contraction.trace, np.einsum("jk,jki->i", covariance, second)),
        "third-order gradient": (
            contraction.gradient(on_value, on_jacobian, on_trace),
            differences(weighted_sum),
        ),
    }
    floor = np.abs(comparisons["Jacobian"][1]).max()
    for name, (exact, numerical) in comparisons.items():
        error = np.abs(exact - numerical).max() / max(np.abs(numerical).max(), floor)
        if not error <= tolerance:
            raise AssertionError(f"The {name} differs from finite differences by {error:.2g} of its size.")
