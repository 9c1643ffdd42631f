"""Going back from a response such as `log(price)` to the column that it was made of."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.data.syntax import SyntaxNode, parse
from nestgam_cli.errors import InputError
from nestgam_cli.families import Distribution, Family
from nestgam_cli.families.untransformed import ResponseScale, untransformed
from nestgam_cli.inference.scores import QUANTILE_LEVELS, quantile_name
from nestgam_cli.model.model import Model

NO_MEAN = "the tail is too heavy for a mean to exist on the original scale"


def original_scale(model: Model) -> ResponseScale:
    """What `families.untransformed.untransformed` needs to undo the model's response."""
    scale = response_scale(model.data.response, model.data.main.derive, model.data.main.kinds)[0]
    if model.proportions and scale.curve == "identity" and scale.outer[1]:
        raise InputError(
            f"'{model.data.response}' is read as a proportion, of which only a multiple can be undone. "
            "Leave out --original, and shift the predictions."
        )
    return scale


def response_scale(
    response: str, derive: Mapping[str, str], columns: Collection[str] = ()
) -> tuple[ResponseScale, str | None]:
    """The scale, and the column under it. That is None for a formula of several, as in `log(price / area)`."""

    def resolved(text: str, seen: tuple[str, ...] = ()) -> SyntaxNode:
        def within(node: SyntaxNode) -> SyntaxNode:
            if node.operation == "name" and (name := ".".join(node.value)) in derive and name not in seen:
                return resolved(name, seen)
            return replace(node, operands=tuple(map(within, node.operands)))

        if text in derive and text not in seen:
            return resolved(derive[text], (*seen, text))
        return SyntaxNode("name", value=(text,)) if text in columns or _is_name(text) else within(parse(text).root)

    node, outer = _linear(resolved(response))
    scale = ResponseScale(outer=outer)
    if found := _curve(node):
        node, inner = _linear(found[2])
        scale = ResponseScale(found[0], found[1], inner, outer)
    if node.operation == "name":
        return scale, ".".join(node.value)
    if len(_names(node)) == 1:
        raise InputError(
            f"The response '{response}' has no original scale that can be worked out. It must be one log, log1p, "
            "root or logit of a column, with any constants added or multiplied."
        )
    return scale, None


def _is_name(text: str) -> bool:
    """As `sale price` is, and `sale-price (£)`, which no expression could be."""
    try:
        parse(text)
    except InputError:
        return True
    return False


def _names(node: SyntaxNode) -> set[Any]:
    return {node.value} if node.operation == "name" else set().union(*map(_names, node.operands))


def _constant(node: SyntaxNode) -> float | None:
    if node.operation == "number":
        return float(node.value)
    functions: dict[str, Any] = {"negate": np.negative, "log": np.log, "/": np.divide, "*": np.multiply}
    operands = [*map(_constant, node.operands)]
    if node.operation not in functions or None in operands:
        return None
    return float(functions[node.operation](*operands))


def _linear(node: SyntaxNode) -> tuple[SyntaxNode, tuple[float, float]]:
    """The node as slope · part + shift."""
    part, slope, shift = None, 1.0, 0.0
    if node.operation in ("negate", "keep"):
        part, slope = node.operands[0], -1.0 if node.operation == "negate" else 1.0
    elif node.operation in ("+", "-", "*", "/"):
        left, right = map(_constant, node.operands)
        if right is not None and (right or node.operation in "+-"):
            forms = {"+": (1.0, right), "-": (1.0, -right), "*": (right, 0.0), "/": (1 / (right or 1), 0.0)}
            part, (slope, shift) = node.operands[0], forms[node.operation]
        elif left is not None and node.operation != "/" and (left or node.operation != "*"):
            forms = {"+": (1.0, left), "-": (-1.0, left), "*": (left, 0.0)}
            part, (slope, shift) = node.operands[1], forms[node.operation]
    if part is None:
        return node, (1.0, 0.0)
    part, inner = _linear(part)
    return part, (slope * inner[0], slope * inner[1] + shift)


def _curve(node: SyntaxNode) -> tuple[Any, float, SyntaxNode] | None:
    """Its kind, its power and its argument."""
    if not node.operands:
        return None
    argument = node.operands[0]
    if node.operation == "log1p":
        return "log", 1.0, SyntaxNode("+", (argument, SyntaxNode("number", value=1.0)))
    if node.operation == "log":
        if argument.operation == "/":
            (top, own), (bottom, other) = map(_linear, argument.operands)
            if top == bottom and other == (-own[0], 1 - own[1]):
                return "logit", 1.0, argument.operands[0]
        return "log", 1.0, argument
    power = 0.5 if node.operation == "sqrt" else _constant(node.operands[1]) if node.operation == "**" else None
    return ("power", power, argument) if power is not None and 0 < power < 1 else None


def untransformed_rows(rows: pd.DataFrame, family: Family, scale: ResponseScale) -> pd.DataFrame:
    """Rows that were scored by models that are gone, as a backtest's were, on the original scale.

    The mean and CRPS come from the family at the stored parameters, stretched to the stored median and 95% interval.
    So they are exact under `plug_in`, and close under `posterior`.
    """
    names = [f"p.{name}" if f"p.{name}" in rows else name for name in family.parameters]
    if family.discrete or family.categorical:
        raise InputError(f"A {family.name} response counts or names things, so it has no original scale to go back to.")
    if family.censored:
        raise InputError(
            "The rows of a backtest or a cross-validation do not keep their bounds, so a censored response cannot go "
            "back to its original scale. Fit with a `split`, and evaluate that run with --original."
        )
    with np.errstate(all="ignore"):
        response = _Stretched(family, [link.forward(rows[name].to_numpy()) for link, name in zip(family.links, names)])
        response.fit_to(*(rows[quantile_name(level)].to_numpy() for level in (0.025, 0.5, 0.975)))
        z, own = rows["observed"].to_numpy(), untransformed(response, scale)
        y = scale.inverse(z)
        change = response.log_density(z) - own.log_density(y)
        change = np.where(np.isnan(change), scale.log_slope(z), change)  # outside the support at these parameters
        found = {"observed": y, "log_score": rows["log_score"] + change, "crps": own.crps(y), "mean": own.mean()}
        for level, mirrored in zip(QUANTILE_LEVELS, QUANTILE_LEVELS[:: 1 if scale.is_rising else -1]):
            found[quantile_name(level)] = scale.inverse(rows[quantile_name(mirrored)].to_numpy())
    return rows.assign(**found)


class _Stretched(Distribution):
    """Moved in all that the original scale's scores read."""

    def fit_to(self, low: Array, median: Array, high: Array) -> None:
        width = super().quantile(0.975) - super().quantile(0.025)
        self._factor = np.where(width > 0, (high - low) / width, 1)
        self._shift = median - self._factor * super().quantile(0.5)

    def quantile(self, p: float) -> Array:
        return self._shift + self._factor * super().quantile(p)

    def cdf(self, y: Array) -> Array:
        return super().cdf((y - self._shift) / self._factor)

    def log_density(self, y: Array) -> Array:
        return super().log_density((y - self._shift) / self._factor) - np.log(self._factor)

    def mean(self) -> Array:
        return self._shift + self._factor * super().mean()

    def crps(self, y: Array) -> Array:
        return self._factor * super().crps((y - self._shift) / self._factor)
