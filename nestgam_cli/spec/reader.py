"""The way in: a file or a mapping, with overrides, to a `Spec` or to all its faults."""

import os
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from nestgam_cli.errors import InputError
from nestgam_cli.spec.convert import Converter
from nestgam_cli.spec.layers import merge, override, with_bases
from nestgam_cli.spec.models import Spec
from nestgam_cli.spec.nodes import Position, SpecFaults, SpecNode
from nestgam_cli.spec.salvage import sound_part
from nestgam_cli.spec.sections import READERS
from nestgam_cli.spec.source import from_python, read_file


def read_spec(
    source: Path | str | Mapping[str, Any] | Spec,
    overrides: Sequence[str] = (),
    defaults: Mapping[str, Any] | None = None,
) -> Spec:
    """Read and check a spec, without opening its data. `overrides` are of the form `a.b=value`.

    Paths in a mapping or an override are relative to the working directory. `defaults` lie under the source.
    """
    if isinstance(source, Spec) and not overrides:
        return source
    spec, error = salvage_spec(source, overrides, defaults)
    if error is not None:
        raise error
    assert spec is not None
    return spec


def salvage_spec(
    source: Path | str | Mapping[str, Any] | Spec,
    overrides: Sequence[str] = (),
    defaults: Mapping[str, Any] | None = None,
) -> tuple[Spec | None, InputError | None]:
    """The spec and no error; or its faults, with what is left without them if that can be tried on the data."""
    faults = SpecFaults()
    name, base = _base(source, faults)
    if defaults:
        base = merge(_base(defaults, faults)[1], base, Spec)
    layers = [layer for setting in overrides if (layer := override(setting, faults))]

    def overridden(node: SpecNode) -> SpecNode:
        return reduce(lambda below, above: merge(below, above, Spec), layers, node)

    written = overridden(base)
    spec = Converter(faults, READERS).value(Spec, written, ())
    if faults:
        return sound_part(written), faults.error()
    spec = spec.model_copy(update={"name": name})
    spec._written = overridden(source._written) if isinstance(source, Spec) else written
    return spec, None


def _base(source: Path | str | Mapping[str, Any] | Spec, faults: SpecFaults) -> tuple[str, SpecNode]:
    if isinstance(source, Spec):
        return source.name, from_python(source.resolved(), Position("spec", Path.cwd()), faults)
    if isinstance(source, Mapping):
        node = from_python(source, Position("spec", Path.cwd()), faults)
        return "model", with_bases(node, Spec, faults, ("",))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A spec is the path of a YAML file, or a mapping, not a {type(source).__name__}.")
    if isinstance(source, str) and "\n" in source:
        raise InputError("A spec is the path of a YAML file, or a mapping. Save this text to a file.")
    path = Path(os.path.expanduser(source))
    return path.stem, with_bases(read_file(path, faults), Spec, faults, (os.path.realpath(path),))
