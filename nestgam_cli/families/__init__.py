"""Response distributions. `base.Family` says what one must give; each has a file of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

from nestgam_cli.families.base import FAMILIES, Distribution, Family
from nestgam_cli.families.checks import check_family
from nestgam_cli.families.links import Link
from nestgam_cli.families.parameters import FamilyParameters, Parameters

__all__ = [
    "FAMILIES",
    "Distribution",
    "Family",
    "FamilyParameters",
    "Link",
    "Parameters",
    "check_family",
    "make_family",
]


def make_family(
    name: str,
    links: Mapping[str, str] | None = None,
    options: Mapping[str, Any] | None = None,
    levels: Sequence[str] | None = None,
) -> Family:
    """The family called `name`. `links` maps parameters to link names; `levels` are categories."""
    return FAMILIES[name](links, options, levels)
