"""The terms of a predictor. `base.Term` says what one gives; each kind has a file of its own."""

from nestgam_cli.terms.base import TERMS, Term

__all__ = ["TERMS", "Term"]
