"""The printed summary of a run, and the table that compares several."""

import math
from collections.abc import Iterator, Mapping, Sequence
from textwrap import fill
from typing import Any

import pandas as pd

from nestgam_cli.effects.calendar import calendar_order
from nestgam_cli.report.ranking import overlap_note
from nestgam_cli.report.text import Cells, p_value, percent, printable
from nestgam_cli.store.results import Results
from nestgam_cli.support.formatting import describe_duration, number

_LISTED = 16  # the most rows shown for one term; the files have them all
SCORE_NAMES = {
    "log_score": "log-score",
    "crps": "CRPS",
    "rmse": "RMSE",
    "mae": "MAE",
    "pinball": "pinball",
    "error_rate": "error rate",
}


def summary_text(run: Results, with_warnings: bool = True) -> str:
    return "\n\n".join(map(str, summary_parts(run, with_warnings)))


def summary_parts(run: Results, with_warnings: bool = True) -> list[str | Cells]:
    info = run.info
    sections: list[str | Cells] = [_heading(run), *stacked_runs(info), _terms(run), _parametric(run)]
    sections.append(_transformations(run.transformations))
    if spreads := info["random_effect_std"]:
        sections.append(Cells(["random effect", "standard deviation"], [[k, number(v)] for k, v in spreads.items()]))
    if errors := info.get("errors"):
        ends = enumerate(zip(errors["phi"], errors["lower"], errors["upper"]), 1)
        rows = [[f"φ{lag}", *(number(value, 3) for value in each)] for lag, each in ends]
        rows += (
            [["latent standard deviation", number(errors["latent_std"], 3), "", ""]] if "latent_std" in errors else []
        )
        sections.append(Cells(["autoregressive errors", "estimate", "95% from", "to"], rows))
    if run.scores["n"]:
        sections += held_out_scores(run.scores)
    notes = [*info.get("notes", ()), *filter(None, [overlap_note(run.terms)])]
    sections += [_listed("Notes", notes), _listed("Warnings", info["warnings"] * with_warnings)]
    return list(filter(None, sections))


def stacked_runs(info: Mapping[str, Any]) -> list[str | Cells]:
    """Of a stack, the table of its runs and a sentence on its terms; of any other run, nothing."""
    if "runs" not in info:
        return []
    rows = [
        [
            each["name"],
            each["family"],
            *(f"{each[key]:.3f}" for key in ("weight", "least", "greatest")),
            number(each["log_score"], 5),
        ]
        for each in info["runs"]
    ]
    table = Cells(["run", "family", "mean weight", "least", "greatest", "log-score in training"], rows, left=2)
    return [
        table,
        printable(f"The terms below add up to the log-odds of each run's weight against {info['reference']}'s."),
    ]


def held_out_scores(scores: Mapping[str, Any]) -> list[Cells]:
    """A stack's stand beside those of its runs."""
    if "runs" in scores:
        return score_tables([{"run": "the stack", **scores}, *scores["runs"]], label="test rows")
    return score_tables([{"run": "test", **scores}], label="rows")


def _listed(title: str, messages: Sequence[str]) -> str:
    items = [fill(printable(each), 100, initial_indent="- ", subsequent_indent="  ") for each in messages]
    return "\n".join([title, *items]) if items else ""


def _heading(run: Results) -> str:
    info = run.info
    links = ", ".join(name if link == "identity" else f"{link} {name}" for name, link in info["links"].items())
    state = "Converged" if run.converged else "DID NOT CONVERGE"
    lines = [
        f"{info['name']}: {info['response']} ~ {info['family']}({links})",
        f"{info['n']:,} training rows, {info['n_test']:,} test rows. "
        f"{state} after {info['iterations']} steps of {info['optimizer']}, in {info['seconds']:.1f} s.",
        f"log-likelihood {info['log_likelihood']:,.1f}   e.d.f. {info['edf']:.1f}   AIC {info['aic']:,.1f} "
        f"(corrected {info['aic_corrected']:,.1f})   LAML {info['laml']:,.2f}",
    ]
    if (explained := info.get("deviance_explained")) is not None:
        lines.append(f"Deviance explained {percent(explained, 1)}")
    if adapt := info.get("adapt"):
        filters = f"{adapt['filters']:,} filter{'s' * (adapt['filters'] > 1)}"
        rate = f"{'a learnt' if adapt['rate_is_learnt'] else 'the given'} rate of {adapt['rate']:.2g}"
        lines.append(f"Forecasts adapt to responses that are {adapt['delay']} old, by {filters} at {rate}.")
    if updated := info.get("updated", {}).get("to"):
        lines.append(f"Updated to {updated}; the figures here are those of the fit.")
    if info["rows_dropped"]:
        lines.insert(2, "Rows dropped: " + "; ".join(f"{n:,} {why}" for why, n in info["rows_dropped"].items()) + ".")
    return printable("\n".join(lines))


def _terms(run: Results) -> Cells | str:
    is_ranked = "importance" in run.terms
    rows = [
        [
            f"{term.predictor}.{term.term}",
            term.description,
            f"{term.edf:z.2f}",
            str(term.coefficients),
            p_value(term.p_value) if term.coefficients else "",
            *([number(term.importance, 3), percent(term.overlap)] if is_ranked else []),
        ]
        for term in run.terms.itertuples()
    ]
    return (
        Cells(["term", "of", "e.d.f.", "size", "p-value", *["importance", "overlap"] * is_ranked], rows, left=2)
        if rows
        else ""
    )


def _parametric(run: Results) -> Cells:
    plain = run.terms[run.terms["description"].str.match(r"(linear|factor)\(")] if len(run.terms) else run.terms
    shown = set(zip(plain["predictor"], plain["term"]))
    learnt = set(zip(run.transformations["predictor"], run.transformations["term"]))
    rows: list[list[str]] = []
    for key, group in run.coefficients.groupby(["predictor", "term"], sort=False):
        if key[1] == "intercept" or key in shown:
            group = group[group["name"].str.endswith("slope")] if key in learnt else group
            group = group.iloc[calendar_order(list(group["name"]))]
            listed = [
                [
                    "" if key[1] == "intercept" else each.name,
                    number(each.estimate),
                    number(each.std_error_corrected, 3),
                ]
                for each in group.itertuples()
            ]
            rows += _under(".".join(key), listed, "coefficients.csv")
    return Cells(["term", "coefficient", "estimate", "std. error"], rows, left=2)


def _transformations(transformations: pd.DataFrame) -> Cells | str:
    rows: list[list[str]] = []
    for key, group in transformations.groupby(["predictor", "term"], sort=False):
        rows += _under(".".join(key), [_learnt(each) for each in group.itertuples()], "transformations.csv")
    return Cells(["term", "learnt", "estimate", "95% from", "to"], rows, left=2) if rows else ""


def _learnt(row: Any) -> list[str]:
    values, name = (row.estimate, row.lower, row.upper), row.parameter
    if name.endswith("half_life_hours"):
        return [
            name.replace("half_life_hours", "half-life"),
            *(describe_duration(3600 * v, False) for v in values),
        ]
    if name.endswith("half_life"):
        return [name.replace("half_life", "half-life"), *map(number, values)]
    return [name, *(number(value, 5 if name.endswith("omega") and value > 0.99 else 3) for value in values)]


def _under(label: str, rows: list[list[str]], file: str) -> Iterator[list[str]]:
    if len(rows) > _LISTED:
        hidden = [f"… {len(rows) - 10} more in {file}", *[""] * (len(rows[0]) - 1)]
        rows = [*rows[:5], hidden, *rows[-5:]]
    return ([label if position == 0 else "", *row] for position, row in enumerate(rows))


def scores_text(results: Sequence[Mapping[str, Any]], label: str = "run") -> str:
    return "\n\n".join(map(str, score_tables(results, label)))


def score_tables(results: Sequence[Mapping[str, Any]], label: str = "run") -> list[Cells]:
    """A row for each run, and below them any differences from the first."""
    names = [name for name in SCORE_NAMES if all(name in each.get("differences", each) for each in results)]
    titles = [SCORE_NAMES[name] if name != "crps" or "mae" in names else "Brier" for name in names]
    covered = [level for level in ("0.5", "0.9") if "coverage" in results[0]]
    rows = [
        [
            each["run"],
            f"{each['n']:,}",
            *(number(each[name], 5 if name in ("log_score", "crps") else 4) for name in names),
            *(f"{each['coverage'][level]:.1%}" for level in covered),
        ]
        for each in results
    ]
    scores = Cells([label, "n", *titles, *(f"in {float(level):.0%}" for level in covered)], rows)
    changes = [
        [each["run"], *(_change(each["differences"][name]) for name in names)]
        for each in results
        if "differences" in each
    ]
    if not changes:
        return [scores]
    return [scores, Cells([f"less {results[0]['run']} (± std. error)", *titles], changes)]


def _change(change: Mapping[str, float]) -> str:
    if not math.isfinite(change["difference"]):
        return number(change["difference"])
    return f"{'+' * (change['difference'] > 0)}{number(change['difference'], 3)} ± {number(change['std_error'], 2)}"
