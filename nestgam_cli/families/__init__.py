"""Response distributions. `base.Family` says what one must give; each has a file of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

from nestgam_cli.families.advice import find_family
from nestgam_cli.families.base import FAMILIES, Distribution, Family
from nestgam_cli.families.checks import check_family
from nestgam_cli.families.given import Given
from nestgam_cli.families.links import Link
from nestgam_cli.families.parameters import FamilyParameters, Parameters

__all__ = [
    "FAMILIES",
    "Distribution",
    "Family",
    "FamilyParameters",
    "Given",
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
    censored: bool = False,
) -> Family:
    """A built-in or plug-in family.

    Args:
        name: What specs call it.
        links: Links other than the default, by parameter.
        options: Values for the fields of the family's `Options`.
        levels: The categories of a categorical family, the reference or the lowest first.
        censored: Whether the rows come with bounds.

    >>> [link.name for link in make_family("binomial", {"mu": "probit"}).links]
    ['probit']
    """
    family = find_family(name)(links, options, levels)
    return family.censor() if censored else family
