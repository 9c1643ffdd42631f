"""`Distribution`, under the path that it had in release 1."""

from nestgam_cli.families.base import Distribution as Distribution
