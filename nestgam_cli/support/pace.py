"""Saying, before it starts, that one setting will make the work slow."""

import warnings

from nestgam_cli.errors import NestgamWarning

_PATIENCE_SECONDS = 60  # beyond this, a user wonders whether the program has hung


def expect_seconds(seconds: float, cause: str, remedy: str) -> None:
    """Warn now if `seconds`, a rough estimate for one core, is long. `remedy` names the setting to change.

    Python shows a warning's text once, so leave out of `cause` any count that varies between calls of one job.
    """
    if seconds > _PATIENCE_SECONDS:
        warnings.warn(f"this may take minutes or more: {cause}. {remedy}", NestgamWarning, stacklevel=1)
