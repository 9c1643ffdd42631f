"""Generalised additive models whose covariates are learnt."""

from typing import TYPE_CHECKING, Any

from nestgam_cli.errors import InputError, NestgamWarning

if TYPE_CHECKING:
    from nestgam_cli.api import backtest, compare, compare_report, crossval, fit, load, stack

__version__ = "0.1.0"
__all__ = ["InputError", "NestgamWarning", "backtest", "compare", "compare_report", "crossval", "fit", "load", "stack"]


def __getattr__(name: str) -> Any:
    # On demand, so that `nestgam --help` does not wait for pandas.
    if name in __all__:
        from nestgam_cli import api

        return getattr(api, name)
    raise AttributeError(f"module 'nestgam_cli' has no attribute '{name}'")
