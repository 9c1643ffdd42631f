"""What is left of a faulty spec, so that its columns can be checked in the same breath as its form."""

from nestgam_cli.errors import InputError
from nestgam_cli.spec.convert import Converter
from nestgam_cli.spec.models import Spec
from nestgam_cli.spec.nodes import Key, SpecFaults, SpecNode
from nestgam_cli.spec.sections import READERS

_ROUNDS = 6


def sound_part(node: SpecNode) -> Spec | None:
    """Misspelt keys are respelt and other faulty ones removed. None if that would change how the data is read."""
    for _ in range(_ROUNDS):
        faults = SpecFaults()
        try:
            spec = Converter(faults, READERS).value(Spec, node, ())
        except InputError:
            return None
        if not faults:
            spec._written = node
            return spec
        for key in sorted({key for _, key, _ in faults.found}, key=len, reverse=True):
            meant = faults.meant.get(key)
            if not key or (key[0] in ("data", "response") and meant is None):
                return None
            node = _mended(node, key, meant)
    return None


def _mended(node: SpecNode, key: Key, meant: str | None) -> SpecNode:
    """The entry at `key` renamed to `meant`, or else removed: a whole list for a fault in one of its items."""
    entries, name = dict(node.entries), key[0]
    if name not in entries:
        return node
    if len(key) > 1 and key[1] in entries[name].entries:
        entries[name] = _mended(entries[name], key[1:], meant)
    elif len(key) == 1 and meant:
        entries[meant] = entries.pop(name)
    else:
        del entries[name]
    return node.holding(entries)
