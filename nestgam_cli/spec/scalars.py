"""Text to the value that its field needs. Pydantic converts it and checks the bounds."""

import os
import re
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from nestgam_cli.bases import BASES
from nestgam_cli.data.times import duration
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.options import Role
from nestgam_cli.spec.nodes import SpecNode
from nestgam_cli.spec.shapes import Shape
from nestgam_cli.tables.paths import is_standard_input

_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", Path: "the path of a file"}
_LARGEST_WHOLE_NUMBER = 2**63 - 1


class RefusedError(ValueError):
    """The text is of the right kind for its field, but not allowed there."""


class WrongKindError(ValueError):
    """The text is not of this kind; another alternative of the field may take it."""


def words_of(shape: Shape) -> dict[str, Any]:
    """The words of a `Literal`, with their values."""
    return {str(word): word for word in get_args(shape.type)} if get_origin(shape.type) is Literal else {}


def noun_of(shape: Shape) -> str:
    if words := words_of(shape):
        return " or ".join(f"'{word}'" for word in words)
    roles = [note.value for note in shape.notes if isinstance(note, Role)]
    return roles[0] if roles else _NOUNS.get(shape.type, "text")


def read_scalar(shape: Shape, node: SpecNode) -> Any:
    text = str(node.value)
    if words := words_of(shape):
        if text not in words:
            raise WrongKindError
        return words[text]
    if shape.type is Path:
        return read_path(text, node.at.folder)
    if Role.BASIS in shape.notes:
        _check_basis(text)
    elif Role.DURATION in shape.notes:
        _check_duration(text)
    elif Role.EXPRESSION in shape.notes and not text.strip():
        raise WrongKindError
    bounds = tuple(note for note in shape.notes if not isinstance(note, Role))
    if shape.type is str and not bounds:
        return text
    return validated(shape.type, bounds, _number(text, shape.type) if shape.type in (int, float) else text)


def validated(kind: Any, bounds: tuple[Any, ...], value: Any) -> Any:
    try:
        return adapter(kind, bounds).validate_python(value)
    except ValidationError as error:
        first = error.errors()[0]
        if first["type"].endswith(("_parsing", "_type", "_from_float")):
            raise WrongKindError from error
        rule = first["msg"].replace("Input should", "This should").replace(" after validation", "")
        raise RefusedError(f"{rule}." if isinstance(value, list) else f"{rule}, not {value}.") from error


@cache
def adapter(kind: Any, bounds: tuple[Any, ...]) -> TypeAdapter[Any]:
    """Both validation and the JSON Schema ask this what a bound means."""
    return TypeAdapter(Annotated[kind, *bounds] if bounds else kind)


def _number(text: str, kind: type) -> int | float:
    """Always decimal, so `010` is ten; `1e3` is a whole number."""
    text = text.replace("−", "-")
    if re.fullmatch(r"[-+]?\d+(,\d+)+", text):
        raise RefusedError(f"'{text}' is not a number. Write numbers as 0.25 and 1000, and lists as [5, 5].")
    try:
        number = int(text) if re.fullmatch(r"[-+]?\d{1,19}", text) else float(text)
    except ValueError as error:
        raise WrongKindError from error
    if not abs(number) <= (_LARGEST_WHOLE_NUMBER if kind is int else 1e308):
        raise RefusedError(f"'{text}' is too large, or not a number.")
    return number


def _check_duration(text: str) -> None:
    """Whether it needs a unit depends on the data, but it must read one way or the other."""
    try:
        duration(text, numeric_time=True)
    except InputError:
        try:
            duration(text, numeric_time=False)
        except InputError as error:
            raise RefusedError(str(error)) from error


def _check_basis(name: str) -> None:
    if name not in BASES.built_in() and name not in (known := BASES.all()):
        from_mgcv = {"tp": "thin_plate", "cr": "cubic", "ps": "pspline", "cc": "cyclic", "ad": "adaptive"}
        nearest = suggestion(from_mgcv.get(name, name), known)
        raise RefusedError(f"Unknown basis '{name}'.{nearest} Known: {', '.join(known)}.")


def read_path(text: str, folder: Path) -> Path:
    if not text.strip():
        raise RefusedError("The path is empty.")
    if re.search("[\0-\x1f\ud800-\udc7f\udd00-\udfff]", text):
        raise RefusedError(
            "The path holds a control character, as a backslash makes inside double quotes. "
            "Use single quotes, or / between folders."
        )
    if re.match(r"[a-z][a-z0-9]+://", text):
        raise RefusedError("Only local files are read. Download this one, and give its path.")
    if is_standard_input(text):
        return Path(text)
    path = folder / os.path.expanduser(text)
    if "\\" in text and not os.path.exists(path):
        path = folder / os.path.expanduser(text.replace("\\", "/"))  # a spec written on Windows
    return Path(os.path.normpath(path))
