"""A run's terms in order of importance, and what a reader must know of that order."""

import pandas as pd

from nestgam_cli.inference.importance import importances
from nestgam_cli.report.sample import Training
from nestgam_cli.store.results import Results

_HIGH_OVERLAP = 0.8  # where dropping a term would cost a fifth of what its size suggests


def ranked_terms(run: Results) -> pd.DataFrame:
    """terms.csv, predictor by predictor, with each term's `key`, and its `share` of the largest importance."""
    terms = run.terms.assign(key=run.terms["predictor"] + "." + run.terms["term"])
    if "importance" not in terms:  # a run of an earlier release
        terms = terms.assign(importance=importances(run.model, Training(run).sample), overlap=float("nan"))
    largest = terms.groupby("predictor")["importance"].transform("max")
    terms = terms.assign(share=(terms["importance"] / largest).fillna(0), order=pd.factorize(terms["predictor"])[0])
    return terms.sort_values(["order", "share"], ascending=[True, False], kind="stable")


def overlap_note(terms: pd.DataFrame) -> str:
    if "overlap" not in terms or not len(high := terms[terms["overlap"] > _HIGH_OVERLAP]):
        return ""
    names = ", ".join(high["predictor"] + "." + high["term"])
    return (
        f"other terms could supply over {_HIGH_OVERLAP:.0%} of the effect of {'each of ' * (len(high) > 1)}{names}; "
        "correlated terms share their effects, so do not rank these by importance"
    )
