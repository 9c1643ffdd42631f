"""The terms of a predictor. `base.Term` says what one gives; each kind has a file of its own."""

from nestgam_cli.engine.coefficients import Coefficients, PenaltyBlock
from nestgam_cli.options import TermOptions
from nestgam_cli.terms.base import TERMS, Term
from nestgam_cli.terms.levels import By, Levels, copied

__all__ = ["TERMS", "By", "Coefficients", "Levels", "PenaltyBlock", "Term", "TermOptions", "copied"]
