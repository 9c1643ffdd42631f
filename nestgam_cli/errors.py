"""The error and the warning that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A fault that the user can mend. The command prints the message and exits with status 2."""


class NestgamWarning(UserWarning):
    """What the command would print on stderr, for callers in Python."""


def suggestion(word: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid spelling, or nothing when none is near."""
    by_folded = {option.casefold(): option for option in valid}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
