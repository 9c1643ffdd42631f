"""A run's terms in order of importance, and what a reader must know of that order."""

import pandas as pd

from nestgam_cli.arrays import weighted_spread
from nestgam_cli.model.predict import predictors_at
from nestgam_cli.report.sample import Training
from nestgam_cli.report.text import percent
from nestgam_cli.store.results import Results

_HIGH_OVERLAP = 0.8  # where dropping a term would cost a fifth of what its size suggests
_SLIGHT = 0.1  # of the largest importance: such a term is last in the order, whoever its effect belongs to
_SHRUNK = 0.1  # degrees of freedom, below which a term has been penalised away


def ranked_terms(run: Results) -> pd.DataFrame:
    """terms.csv, predictor by predictor, with each term's `key`, and its `share` of the largest importance."""
    terms = run.terms.assign(key=run.terms["predictor"] + "." + run.terms["term"])
    if "importance" not in terms:  # a run of an earlier release
        parts = predictors_at(run.model, rows := Training(run).sample, by_term=True).terms
        spreads = [float(weighted_spread(parts[each.key], rows.weights)) for each in run.model.terms()]
        terms = terms.assign(importance=spreads, overlap=float("nan"))
    largest = terms.groupby("predictor")["importance"].transform("max")
    terms = terms.assign(share=(terms["importance"] / largest).fillna(0), order=pd.factorize(terms["predictor"])[0])
    return terms.sort_values(["order", "share"], ascending=[True, False], kind="stable")


def overlap_note(terms: pd.DataFrame) -> str:
    """Of the terms whose place in the order may be owed to others."""
    if "overlap" not in terms:
        return ""
    matters = terms["importance"] > _SLIGHT * terms.groupby("predictor")["importance"].transform("max")
    if not len(high := terms[matters & (terms["overlap"] > _HIGH_OVERLAP) & (terms["edf"] > _SHRUNK)]):
        return ""
    names = ", ".join(high["predictor"] + "." + high["term"])
    if len(high) == 1:
        share = percent(high["overlap"].item())
        return (
            f"{names} moves with other terms, which could supply {share} of its effect; its importance is partly theirs"
        )
    return (
        f"{names} move with other terms, which could supply over {_HIGH_OVERLAP:.0%} of the effect of each; "
        "do not rank them by importance"
    )
