"""Other modes of the marginal likelihood that come near the fitted one. No interval says anything of them."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from nestgam_cli.engine.modes import moved_terms
from nestgam_cli.engine.outer import Outcome
from nestgam_cli.graph import Parameters
from nestgam_cli.model.model import Model

_LEVEL = 0.05  # a term with a larger p-value is reported as not identified, which says more
_MOST_SHOWN = 6


def other_modes(model: Model, outcome: Outcome, p_values: Mapping[str, float]) -> list[dict[str, Any]]:
    """For each mode and each term that differs there, its `laml` and what the `term` has learnt, as `parameters`."""
    found = []
    for rival in outcome.rivals:
        moved = [term.inner for term in moved_terms(outcome.laml, rival)]
        for each in model.terms():
            if each.term.curve and each.inner in moved and p_values[each.key] < _LEVEL:
                transformation, inner = deepcopy(each.term.curve.transformation), rival.coefficients[each.inner].copy()
                transformation.orient(inner)
                parameters = {
                    name: float(value)
                    for quantity in transformation.quantities(Parameters(inner))
                    for name, value in zip(quantity.names, quantity.to_user(quantity.node.value))
                }
                found.append({"term": each.key, "laml": rival.value, "parameters": parameters})
    return found


def describe_modes(modes: list[dict[str, Any]], laml: float) -> Iterator[str]:
    for mode in modes:
        shown = [f"{name} {value:.3g}" for name, value in mode["parameters"].items()]
        listed = ", ".join(shown[:_MOST_SHOWN]) + ", …" * (len(shown) > _MOST_SHOWN)
        yield (
            f"{mode['term']}: a second mode fits nearly as well (LAML {abs(laml - mode['laml']):.1f} apart), with "
            f"{listed}. The intervals cover only the first; choose between them with `start`, or add a second term"
        )
