"""Expressions as checked trees. Python's parser gives the shape; nothing is ever compiled or run.

Names, strings and bare dates are swapped for placeholders first, so that a column may be called
`class` or `air temp`, and 2018-01-01 is never a subtraction.
"""

import ast
import math
import re
import warnings
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NoReturn

from nestgam_cli.data.times import DAY_SECONDS, duration
from nestgam_cli.errors import InputError, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 100
_MOST_DIGITS = 15  # that a float holds

# The fewest and most arguments of each function.
FUNCTIONS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(("log", "log1p", "exp", "sqrt", "abs", "floor", "sin", "cos", "is_missing"), (1, 1)),
    **dict.fromkeys(("year", "month", "day", "day_of_year", "weekday", "hour", "minute", "days"), (1, 1)),
    **dict.fromkeys(("min", "max", "mean"), (2, math.inf)),
    "clip": (3, 3),
    "round": (1, 2),
    "date": (1, 1),
    "timestamp": (1, 6),
    "if_else": (3, 3),
    "lag": (2, 3),
    "lead": (2, 3),
}
CONSTANTS = {"pi": math.pi, "missing": math.nan}
CONSTANTS |= dict.fromkeys(("true", "True", "TRUE"), 1.0)
CONSTANTS |= dict.fromkeys(("false", "False", "FALSE"), 0.0)
TIME_BUILDERS = ("timestamp", "start of day")
KEYWORDS = ("and", "or", "not", "in")

_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
    ast.USub: "negate",
    ast.UAdd: "keep",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.In: "in",
    ast.NotIn: "not in",
}
_HINTS = {
    "^": "write a power with **, as in x**2",
    "&": "write 'and' for &",
    "|": "write 'or' for |",
    "!": "write 'not' for !",
    "~": "write 'not' for ~",
    "=": "write == to compare; arguments have no names",
    "`": "this backtick is not closed",
    **dict.fromkeys("\"'", "this quote is not closed"),
    **dict.fromkeys("“”‘’", "write straight quotes"),
}
_OTHER_NAMES = {
    "datetime": "timestamp",
    "ln": "log",
    "pmin": "min",
    "pmax": "max",
    "yday": "day_of_year",
    "is.na": "is_missing",
}
_QUOTED = r"`(?:[^`]|``)+`"
_PART = rf"(?:{_QUOTED}|\w+)"
_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<date>(?:\d{4}-\d\d?-\d\d?|\d{4}/\d\d?/\d\d?|\d\d?(?:/\d\d?/|-\d\d?-|\.\d\d?\.)\d{4})"
    r"(?:[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?(?![\w.]))"
    r"|(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?P<unit>[^\W\d]\w*)?)"
    rf"|(?P<name>{_PART}(?:\.{_PART})*)"
    r"|(?P<sign>[=!<>]=|[-+*/%<>()\[\],])|(?P<space>\s)|(?P<other>.)",
    re.DOTALL,
)


@dataclass(frozen=True)
class SyntaxNode:
    """`operation` is number, text, name, compare, list, or an operator's or function's name."""

    operation: str
    operands: tuple["SyntaxNode", ...] = ()
    value: Any = None  # the literal, a name's parts, a comparison's operators, or an amount such as a lag's


@dataclass
class Expression:
    """A parsed expression and what it reads. Parses are cached and shared, so leave them unchanged."""

    text: str
    root: SyntaxNode
    names: set[str] = field(default_factory=set)
    table_columns: set[tuple[str, str]] = field(default_factory=set)
    unlagged_names: set[str] = field(default_factory=set)
    unlagged_table_columns: set[tuple[str, str]] = field(default_factory=set)
    constants: set[str] = field(default_factory=set)  # read as columns if the table has them
    has_lag: bool = False
    led_names: set[str] = field(default_factory=set)  # those under a lead, which is a lag below zero


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    if len(text) > MAX_LENGTH:
        raise InputError(f"An expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    expression = Expression(text, _Parser(text).tree())
    _collect(expression.root, expression, lagged=False)
    return expression


def lagged_columns(text: str) -> list[str]:
    """The columns that an expression looks back at, if the whole of it is one lag."""
    root = parse(text).root
    if root.operation != "lag" or _lag_size(root.value) < 0:
        return []
    series = Expression(text, root.operands[0])
    _collect(series.root, series, lagged=False)
    return sorted(series.names | set(map(".".join, series.table_columns)))


def builds_time(text: str) -> bool:
    """Whether the whole of an expression is timestamp(…) or date(…). A column's odd name is not."""
    try:
        return parse(text).root.operation in TIME_BUILDERS
    except InputError:
        return False


def describe(node: SyntaxNode) -> str:
    """The columns behind a part of an expression, for a message."""
    part = Expression("", node)
    _collect(node, part, lagged=False)
    return " or ".join(sorted(part.names | part.constants | set(map(".".join, part.table_columns)))) or "a constant"


def _collect(node: SyntaxNode, into: Expression, lagged: bool) -> None:
    if node.operation == "name":
        first, *rest = node.value
        if rest:
            into.table_columns.add((first, ".".join(rest)))
            if not lagged:
                into.unlagged_table_columns.add((first, ".".join(rest)))
        else:
            into.names.add(first)
            if not lagged:
                into.unlagged_names.add(first)
    elif node.operation == "constant":
        into.constants.add(node.value)
    into.has_lag |= node.operation == "lag"
    if node.operation == "lag" and _lag_size(node.value) < 0:
        _collect(node.operands[0], ahead := Expression("", node), lagged=False)
        into.led_names |= ahead.names | ahead.constants
    for place, operand in enumerate(node.operands):
        shifted = node.operation == "lag" and place == 0 and _lag_size(node.value) > 0
        _collect(operand, into, lagged or shifted)


def _lag_size(amount: str | float) -> float:
    try:
        return duration(amount, numeric_time=True)
    except InputError:
        return duration(amount, numeric_time=False)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.leaves: dict[str, SyntaxNode] = {}
        self.origins: list[int] = []  # for each character given to Python, its place in `text`

    def fail(self, position: int, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 200 else f"…{self.text[max(position - 40, 0) : position + 40]}…"
        raise InputError(f"In the expression '{shown}', at character {position + 1}: {problem}")

    def fail_at(self, node: ast.expr, problem: str) -> NoReturn:
        self.fail(self.origins[node.col_offset], problem)

    def tree(self) -> SyntaxNode:
        source = self.source()
        if not source:
            raise InputError("An expression is empty. Give a column or a formula.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                body = ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            self.fail(0, _TOO_DEEP)
        except SyntaxError as error:
            position = self.origins[min((error.offset or len(source)) - 1, len(source) - 1)]
            if "too many nested" in error.msg:
                self.fail(position, _TOO_DEEP)
            if re.search("never closed|unmatched|does not match", error.msg):
                self.fail(position, "this bracket has no partner.")
            if re.search(r"\bif\b.*\belse\b", self.text):
                self.fail(position, "write a choice as if_else(condition, a, b).")
            self.fail(
                position,
                "an operator, a comma or a value is missing or out of place. "
                "Put backticks around a column name that has spaces or signs.",
            )
        return self.convert(body, 1)

    def source(self) -> str:
        pieces: list[str] = []
        for token in _TOKEN.finditer(self.text):
            piece = token[0]
            if token.lastgroup == "other":
                hint = _HINTS.get(piece, f"{piece!r} has no meaning; put backticks around an odd column name")
                self.fail(token.start(), f"{hint}.")
            if token.lastgroup == "space":
                if not pieces:
                    continue
                piece = " "
            elif piece.lower() in KEYWORDS and (piece.islower() or piece.isupper()):
                piece = f"{piece.lower()} "
            elif token.lastgroup != "sign":
                piece = f"v{len(self.leaves)} "
                self.leaves[piece.strip()] = self.leaf(token)
            pieces.append(piece)
            self.origins += [token.start()] * len(piece)
        return "".join(pieces)

    def leaf(self, token: re.Match[str]) -> SyntaxNode:
        written = token[0]
        if token.lastgroup == "text":
            return SyntaxNode("text", value=written[1:-1])
        if token.lastgroup == "date":
            return SyntaxNode("date", value=written)
        if token.lastgroup == "number":
            if token["unit"]:
                self.fail(
                    token.start(),
                    f'{written} is not a number. Write 2*x for a product, "24h" in quotes for a duration, '
                    "and backticks around a name that starts with a digit.",
                )
            return SyntaxNode("number", value=float(written.replace("_", "")))
        if written in CONSTANTS:
            return SyntaxNode("constant", value=written)
        parts = re.findall(_PART, written)
        return SyntaxNode("name", value=tuple(p[1:-1].replace("``", "`") if p[0] == "`" else p for p in parts))

    def convert(self, node: ast.expr, depth: int) -> SyntaxNode:
        if depth > MAX_DEPTH:
            self.fail_at(node, _TOO_DEEP)

        def below(*children: ast.expr) -> tuple[SyntaxNode, ...]:
            return tuple([self.convert(child, depth + 1) for child in children])

        match node:
            case ast.Name():
                return self.leaves[node.id]
            case ast.UnaryOp():
                (operand,) = below(node.operand)
                if operand.operation == "number" and isinstance(node.op, ast.USub):
                    return SyntaxNode("number", value=-operand.value)
                return SyntaxNode(_OPERATORS[type(node.op)], (operand,))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return SyntaxNode(_OPERATORS[type(node.op)], below(node.left, node.right))
            case ast.BoolOp():
                return SyntaxNode(_OPERATORS[type(node.op)], below(*node.values))
            case ast.Compare():
                operators = tuple(_OPERATORS[type(operator)] for operator in node.ops)
                if not {"in", "not in"} & set(operators):
                    return SyntaxNode("compare", below(node.left, *node.comparators), operators)
                options = node.comparators[0]
                if len(operators) > 1 or not isinstance(options, ast.List | ast.Tuple):
                    self.fail_at(options, '\'in\' takes one list, as in type in ["flat", "house"].')
                return SyntaxNode(operators[0], below(node.left, *options.elts))
            case ast.Call(func=ast.Name() as function, keywords=[]):
                return self.call(node, self.leaves[function.id], below(*node.args))
            case ast.List() | ast.Tuple():
                self.fail_at(node, "a list may only follow 'in'. Numbers take a decimal point, not a comma.")
        self.fail_at(node, "only columns, numbers, quoted text, operators and functions are allowed.")

    def call(self, node: ast.Call, function: SyntaxNode, arguments: tuple[SyntaxNode, ...]) -> SyntaxNode:
        name = ".".join(function.value) if function.operation == "name" else str(function.value)
        if function.operation != "name" or name not in FUNCTIONS:
            hint = suggestion(_OTHER_NAMES.get(name, name), FUNCTIONS)
            self.fail_at(node, f"there is no function '{name}'.{hint} Known: {', '.join(sorted(FUNCTIONS))}.")
        fewest, most = FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            if most == math.inf:
                self.fail_at(node, f"{name} works across two or more arguments, row by row.")
            wanted = f"{fewest} {'or' if most == fewest + 1 else 'to'} {most}" if most > fewest else str(fewest)
            self.fail_at(node, f"{name} takes {wanted} argument{'s' * (most > 1)}, not {len(arguments)}.")
        if name == "date":
            return SyntaxNode("start of day", arguments)  # "date" is a written one
        if name == "round" and len(arguments) == 2:
            digits = arguments[1]
            if digits.operation != "number" or digits.value not in range(-_MOST_DIGITS, _MOST_DIGITS + 1):
                self.fail_at(node.args[1], "round takes a whole number of digits, as in round(x, 2) or round(x, -3).")
            return SyntaxNode(name, arguments[:1], int(digits.value))
        if name == "timestamp" and len(arguments) == 3 and arguments[2].operation == "text":
            return SyntaxNode(name, arguments[:2], self.period_length(node.args[2], arguments[2].value))
        if name not in ("lag", "lead"):
            return SyntaxNode(name, arguments)
        amount = arguments[1]
        if amount.operation not in ("number", "text"):
            self.fail_at(node.args[1], f'a {name} is a duration such as "24h", or a number where time is numeric.')
        try:
            size = _lag_size(amount.value)
        except InputError as error:
            self.fail_at(node.args[1], str(error))
        if size < 0 and name == "lag":
            self.fail_at(node.args[1], "a negative lag would read the future. For what is known ahead, use lead(…).")
        if size < 0:
            self.fail_at(node.args[1], "a lead looks ahead, so it is above zero. To look back, use lag(…).")
        signed = amount.value
        if name == "lead":
            signed = f"-{signed.strip().removeprefix('+')}" if isinstance(signed, str) else -signed
        return SyntaxNode("lag", (arguments[0], *arguments[2:]), signed)

    def period_length(self, node: ast.expr, written: str) -> float:
        try:
            seconds = duration(written, numeric_time=False)
        except InputError as error:
            self.fail_at(node, str(error))
        if not 1 <= seconds <= DAY_SECONDS:
            self.fail_at(node, 'a period lasts from a second to a day, such as "30min".')
        return seconds


_TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep. Name its parts under data.derive."
