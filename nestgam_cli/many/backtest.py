"""The results of a backtest."""

from nestgam_cli.many.folded_run import FoldedRun
from nestgam_cli.many.text import backtest_text


class Backtest(FoldedRun):
    KIND = NOUN = "backtest"

    def summary(self, with_warnings: bool = True) -> str:
        return backtest_text(self.info, self.scores, with_warnings)
