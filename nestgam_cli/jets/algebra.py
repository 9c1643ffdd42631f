"""The jet and its two rules: Leibniz's for products, Faà di Bruno's for functions.

Which entries meet in which sum depends only on the keys present, so it is planned once and cached.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, wraps
from itertools import combinations_with_replacement, islice, product
from math import factorial, prod
from typing import Any, TypeAlias

import numpy as np

from nestgam_cli.arrays import Array

MAX_ORDER = 3

Key = tuple[int, ...]
Value: TypeAlias = Any
"""A jet, an array or a float: what a formula written with this package takes and gives."""


class Jet:
    """A value with its partial derivatives up to `order`.

    `terms[0, 1, 1]` is ∂³/∂x₀∂x₁². Keys are sorted, and an absent key is zero. An entry is a float or an
    array of the smallest shape that broadcasts to the value's. Entries may share memory: never write to one.
    """

    __slots__ = ("order", "terms", "value")
    __array_ufunc__ = None

    def __init__(self, value: Array, terms: dict[Key, Any], order: int) -> None:
        self.value = value
        self.terms = terms
        self.order = order

    def map(self, linear: Callable[[Any], Any]) -> "Jet":
        """Apply a linear operation, such as a sum over an axis, to the value and to each derivative."""
        return Jet(linear(self.value), {key: linear(term) for key, term in self.terms.items()}, self.order)

    def __neg__(self) -> "Jet":
        return self.map(lambda entry: -entry)

    def __add__(self, other: Value) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.terms, self.order)
        terms = dict(self.terms)
        for key, term in other.terms.items():
            terms[key] = terms[key] + term if key in terms else term
        return Jet(self.value + other.value, terms, self.order)

    __radd__ = __add__

    def __sub__(self, other: Value) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value - other, self.terms, self.order)
        terms = dict(self.terms)
        for key, term in other.terms.items():
            terms[key] = terms[key] - term if key in terms else -term
        return Jet(self.value - other.value, terms, self.order)

    def __rsub__(self, other: Value) -> "Jet":
        return Jet(other - self.value, {key: -term for key, term in self.terms.items()}, self.order)

    def __mul__(self, other: Value) -> "Jet":
        if not isinstance(other, Jet):
            return self.map(lambda entry: _times(entry, other))
        left, right = [self.value, *self.terms.values()], [other.value, *other.terms.values()]
        terms = {
            key: _total(_times(left[i], right[j], count) for count, i, j in pairs)
            for key, pairs in _leibniz(tuple(self.terms), tuple(other.terms), self.order)
        }
        return Jet(self.value * other.value, terms, self.order)

    __rmul__ = __mul__

    def __truediv__(self, other: Value) -> "Jet":
        return self * (1.0 / other)

    def __rtruediv__(self, other: Value) -> "Jet":
        return self**-1 * other

    def __pow__(self, power: float) -> "Jet":
        return chain(self, _powers(self.value, power))

    def __rpow__(self, base: Value) -> "Jet":
        exponent = self * np.log(base)
        return chain(exponent, [np.exp(exponent.value)] * (self.order + 1))


def variables(values: Sequence[Array], order: int) -> list[Jet]:
    """An independent variable for each array of `values`, numbered from 0, to be differentiated `order` times.

    >>> x, y = variables([np.array([2.0]), np.array([3.0])], order=1)
    >>> (x * y).terms
    {(1,): array([2.]), (0,): array([3.])}
    """
    if not 0 <= order <= MAX_ORDER:
        raise ValueError(f"The order must be from 0 to {MAX_ORDER}, not {order}.")
    return [
        Jet(np.asarray(value, dtype=float), {(index,): 1.0} if order else {}, order)
        for index, value in enumerate(values)
    ]


def value_of(x: Value) -> Any:
    """A jet's value without its derivatives, as a condition needs it. Anything else is returned as it is."""
    return x.value if isinstance(x, Jet) else x


def chain(x: Value, derivatives: Iterable[Any]) -> Value:
    """f(x), given f, f′, f″, f‴ at x's value. Only those needed are drawn; any not given is zero.

    >>> (x,) = variables([np.array([3.0])], order=1)
    >>> chain(x, [x.value**2, 2 * x.value, 2.0]).terms
    {(0,): array([6.])}
    """
    if not isinstance(x, Jet):
        return next(iter(derivatives))
    outer = list(islice(derivatives, x.order + 1))
    inner = list(x.terms.values())
    heads, plan = _faa_di_bruno(tuple(x.terms), x.order, len(outer) - 1)
    partial: dict[Key, Any] = {(m,): derivative for m, derivative in enumerate(outer)}
    for head in heads:
        partial[head] = _times(partial[head[:-1]], inner[head[-1]])
    terms = {
        key: _total(_times(partial[head], inner[last], count) for count, head, last in summands)
        for key, summands in plan
    }
    return Jet(outer[0], terms, x.order)


def unary(derivatives: Callable[[Any], Iterable[Any]]) -> Callable[[Value], Value]:
    """Decorate a generator of f(x), f′(x), f″(x), f‴(x) to make f, for jets and arrays alike.

    >>> @unary
    ... def sin(x):
    ...     yield from (np.sin(x), np.cos(x), -np.sin(x), -np.cos(x))
    >>> sin(*variables([np.zeros(1)], order=3)).terms[0, 0, 0]
    array([-1.])
    """

    @wraps(derivatives)
    def function(x: Value) -> Value:
        return chain(x, derivatives(value_of(x)))

    return function


def compose(outer: Value, arguments: Sequence[Value]) -> Value:
    """f(u₀, u₁, …), given `outer`, the jet of f in its own `variables` at the arguments' values.

    >>> (x,), (u,) = variables([np.array([2.0])], order=1), variables([np.array([6.0])], order=1)
    >>> compose(u**2, [3 * x]).terms
    {(0,): array([36.])}
    """
    if not isinstance(outer, Jet):
        return outer
    steps = [Jet(np.zeros(1), u.terms if isinstance(u, Jet) else {}, outer.order) for u in arguments]
    monomials: dict[Key, Jet] = {(index,): step for index, step in enumerate(steps)}
    # Taylor's series in the steps u − u(x), which have derivatives but no value.
    result = Jet(np.zeros(1), {}, outer.order)
    for key, term in outer.terms.items():
        for end in range(2, len(key) + 1):
            if key[:end] not in monomials:
                monomials[key[:end]] = _step_product(monomials[key[: end - 1]], steps[key[end - 1]])
        result = result + monomials[key] * (term / _symmetries(key))
    return Jet(outer.value, result.terms, outer.order)


def where(condition: Array, chosen: Value, otherwise: Value) -> Value:
    """As `np.where`: a nan in the branch not taken does no harm.

    >>> (x,) = variables([np.array([-1.0, 2.0])], order=1)
    >>> where(value_of(x) > 0, x**2, 0.0).terms
    {(0,): array([0., 4.])}
    """
    value = np.where(condition, value_of(chosen), value_of(otherwise))
    orders = [x.order for x in (chosen, otherwise) if isinstance(x, Jet)]
    if not orders:
        return value
    first, second = (x.terms if isinstance(x, Jet) else {} for x in (chosen, otherwise))
    terms = {key: np.where(condition, first.get(key, 0.0), second.get(key, 0.0)) for key in first | second}
    return Jet(value, terms, orders[0])


def _step_product(left: Jet, right: Jet) -> Jet:
    a, b = [0.0, *left.terms.values()], [0.0, *right.terms.values()]
    terms = {
        key: _total(_times(a[i], b[j], count) for count, i, j in pairs if i and j)
        for key, pairs in _leibniz(tuple(left.terms), tuple(right.terms), left.order)
        if any(i and j for _, i, j in pairs)
    }
    return Jet(left.value, terms, left.order)


def _powers(x: Array, power: float) -> Iterator[Any]:
    coefficient = 1.0
    while coefficient:
        yield _times(1.0 if power == 0 and coefficient != 1 else x if power == 1 else x**power, coefficient)
        coefficient, power = coefficient * power, power - 1


def _times(a: Any, b: Any, count: int = 1) -> Any:
    if count != 1:
        if getattr(a, "size", 1) < getattr(b, "size", 1):
            a = a * count
        else:
            b = b * count
    if type(a) is float and a == 1.0:
        return b
    return a if type(b) is float and b == 1.0 else a * b


def _total(summands: Iterator[Any]) -> Any:
    total = next(summands)
    for summand in summands:
        total = total + summand
    return total


def _symmetries(items: Iterable[Any]) -> int:
    return prod(factorial(repeats) for repeats in Counter(items).values())


@cache
def _leibniz(left: tuple[Key, ...], right: tuple[Key, ...], order: int) -> list[tuple[Key, list[Key]]]:
    """For each key of a product, its summands as (count, left entry, right entry); entry 0 is the value."""
    plan: dict[Key, list[Key]] = {}
    for (i, a), (j, b) in product(enumerate(((), *left)), enumerate(((), *right))):
        if 0 < len(a + b) <= order:
            count = _symmetries(a + b) // (_symmetries(a) * _symmetries(b))
            plan.setdefault(tuple(sorted(a + b)), []).append((count, i, j))
    return list(plan.items())


@cache
def _faa_di_bruno(keys: tuple[Key, ...], order: int, degree: int) -> tuple[list[Key], list[Any]]:
    """The heads to form, and for each key of f(x) its summands as (count, head, last entry).

    The head (m, i, j) is f⁽ᵐ⁾ times entries i and j; many summands share one.
    """
    plan: dict[Key, list[Any]] = {}
    shortest_first = sorted(range(len(keys)), key=lambda entry: len(keys[entry]))
    for m in range(1, degree + 1):
        for entries in combinations_with_replacement(shortest_first, m):
            key = tuple(sorted(index for entry in entries for index in keys[entry]))
            if len(key) <= order:
                count = _symmetries(key) // (_symmetries(entries) * prod(_symmetries(keys[e]) for e in entries))
                plan.setdefault(key, []).append((count, (m, *entries[:-1]), entries[-1]))
    used = [head for summands in plan.values() for _, head, _ in summands]
    return sorted({head[:end] for head in used for end in range(2, len(head) + 1)}), list(plan.items())
