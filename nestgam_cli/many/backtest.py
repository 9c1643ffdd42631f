"""The results of a backtest."""

from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.inference.scores import scores
from nestgam_cli.many.folded_run import FoldedRun
from nestgam_cli.many.text import backtest_text, score_figures
from nestgam_cli.run import BaseRun

_MOST_LEADS = 48  # that are scored apart
_ROUND_LEADS = (1, 24, 168)  # hours


class Backtest(FoldedRun):
    KIND = NOUN = "backtest"

    report = BaseRun.report  # type: ignore[assignment]

    @property
    def leads(self) -> pd.DataFrame:
        """The scores by lead time, which is leads.csv; empty without a horizon."""
        return pd.DataFrame(self.info.get("leads", []))

    def summary(self, with_warnings: bool = True) -> str:
        return backtest_text(self.info, self.scores, with_warnings)

    def own_files(self) -> dict[str, Any]:
        return ({"leads.csv": self.leads} if "leads" in self.info else {}) | super().own_files()


def naive_figures(rows: pd.DataFrame) -> dict[str, float]:
    """The naive forecast's MAE, and the model's over it, on the rows that have both."""
    if not {"naive", "mean"} <= set(rows) or not len(rows := rows[rows["naive"].notna()]):
        return {}
    naive, own = (float((rows[name] - rows["observed"]).abs().mean()) for name in ("naive", "q0.5"))
    return {"naive_mae": naive} | ({"relative_mae": own / naive} if naive else {})


def lead_scores(rows: pd.DataFrame, are_hours: bool) -> list[dict[str, Any]]:
    """For each lead time or, where those are many, for the leads up to each round one from that before."""
    leads = rows["lead"].to_numpy()
    if len(np.unique(leads)) > _MOST_LEADS:
        least = leads.max() / _MOST_LEADS
        units = [*(_ROUND_LEADS if are_hours else ()), 10 ** np.ceil(np.log10(least))]
        unit = next(each for each in units if each >= least)
        leads = (np.ceil((leads / unit).round(9)) * unit).round(9)
    return [
        {"lead": float(lead)} | score_figures(scores(own)) | naive_figures(own) for lead, own in rows.groupby(leads)
    ]
