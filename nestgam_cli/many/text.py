"""The tables and printed summaries of groups and folds."""

from collections import Counter
from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

import pandas as pd

from nestgam_cli.many.status import Status
from nestgam_cli.report.backtest_text import backtest_scheme, lead_title, naive_sentence
from nestgam_cli.report.summary import SCORE_NAMES, scores_text
from nestgam_cli.report.text import printable, table
from nestgam_cli.support.formatting import number

Record = Mapping[str, Any]

_LISTED = 40  # the most groups or folds shown; their file has them all
_LISTED_MESSAGES = 10
_STATES = {
    Status.OK: "converged",
    Status.NOT_CONVERGED: "DID NOT CONVERGE",
    Status.FAULT: "FAILED",
    Status.LOST: "LOST",
    Status.BUG: "MET A BUG",
}


def score_figures(scores: Record) -> dict[str, Any]:
    """Scores as columns of groups.csv and folds.csv."""
    flat = {name: value for name, value in scores.items() if name not in ("n", "coverage")}
    return {
        "n_test": scores["n"],
        **flat,
        **{f"coverage_{at}": share for at, share in scores.get("coverage", {}).items()},
    }


def records_table(records: Sequence[Record]) -> pd.DataFrame:
    return pd.DataFrame(records).astype(dict.fromkeys(("n", "n_test", "iterations"), "Int64"))


def shown_warnings(info: Record) -> list[str]:
    """Every failure, and the first few of the other warnings."""
    return [*info["failures"], *_first_few(info["warnings"])]


def _first_few(messages: Sequence[str]) -> list[str]:
    rest = len(messages) - _LISTED_MESSAGES
    return [*messages[:_LISTED_MESSAGES], *[f"{rest:,} more are in summary.json"] * (rest > 0)]


def groups_text(info: Record, scores: Record, with_warnings: bool) -> str:
    reach = "the whole table" if info["grouping"]["whole_table"] else "only its own rows"
    heading = [
        f"{info['name']}: {info['response']} ~ {info['family']}, by {info['by']}",
        _tally(info, info["groups"], "group"),
        f"{info['n']:,} training rows, {info['n_test']:,} test rows. Each group reads {reach}.",
        *_dropped(info, "Rows dropped"),
    ]
    listing = _listing(info["groups"], {"group": info["by"]}, scores, "groups.csv")
    return _joined(info, heading, listing, scores, with_warnings)


def backtest_text(info: Record, scores: Record, with_warnings: bool) -> str:
    more = [_listing(info["leads"], {"lead": lead_title(info)}, scores, "leads.csv")] if "leads" in info else []
    more += filter(None, [naive_sentence(info)])
    return _folds_text(info, backtest_scheme(info), ["origin"], scores, with_warnings, more)


def crossval_text(info: Record, scores: Record, with_warnings: bool) -> str:
    scheme = f"cross-validated over {info['n_units']:,} {info['unit']}s"
    if info["unit"] != "row":
        scheme += f" of {info['groups']}" if info["groups"] else f" of {info['blocks']:g} in {', '.join(info['over'])}"
    return _folds_text(info, f"{scheme}, with seed {info['seed']}", [], scores, with_warnings)


def _folds_text(
    info: Record, scheme: str, labels: Sequence[str], scores: Record, with_warnings: bool, more: Sequence[str] = ()
) -> str:
    heading = [
        f"{info['name']}: {info['response']} ~ {info['family']}, {scheme}",
        _tally(info, info["folds"], "fold"),
        *_dropped(info, "Training rows dropped, at most in one fold"),
    ]
    listing = _listing(info["folds"], {name: name for name in ("fold", *labels)}, scores, "folds.csv")
    return _joined(info, heading, "\n\n".join([listing, *more]), scores, with_warnings)


def _dropped(info: Record, title: str) -> list[str]:
    reasons = "; ".join(f"{count:,} {why}" for why, count in info.get("rows_dropped", {}).items())
    return [f"{title}: {reasons}."] if reasons else []


def _tally(info: Record, records: Sequence[Record], noun: str) -> str:
    counts = Counter(record["status"] for record in records)
    states = ", ".join(f"{counts[status]:,} {words}" for status, words in _STATES.items() if counts[status])
    resumed = f", with {info['resumed']:,} kept from an earlier attempt" if info["resumed"] else ""
    return f"{len(records):,} {noun}{'s' * (len(records) > 1)}: {states}, in {info['seconds']:.1f} s{resumed}."


def _listing(records: Sequence[Record], labels: Mapping[str, str], scores: Record, file: str) -> str:
    """Of fits, or of lead times."""
    are_fits = "status" in records[0]
    labels, figures = (
        {**labels, "status": "status"} if are_fits else labels,
        {"n": "n", "edf": "e.d.f."} if are_fits else {},
    )
    if scores["n"]:
        figures |= {"n_test": "n test", "mean_log_score": "mean log-score"}
        figures["mean_crps"] = "mean CRPS" if "mae" in scores else "mean Brier"
        figures |= {name: SCORE_NAMES[name] for name in ("rmse", "mae", "error_rate") if name in scores}
        figures |= {"naive_mae": "naive MAE"} if any("naive_mae" in record for record in records) else {}
        figures |= {} if are_fits else {"coverage_0.9": "in 90%"}
    rows = [
        [*(_label(record[key]) for key in labels), *(_figure(name, record.get(name)) for name in figures)]
        for record in records
    ]
    if (hidden := len(rows) - _LISTED) > 0:
        rows[_LISTED // 2 : -_LISTED // 2] = [["…"]]
    text = table([*labels.values(), *figures.values()], rows, left=len(labels))
    return f"{text}\n{hidden:,} more are in {file}." if hidden > 0 else text


def _label(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _figure(name: str, value: float | None) -> str:
    return f"{value:.1%}" if name.startswith("coverage") else f"{value:,}" if isinstance(value, int) else number(value)


def _joined(info: Record, heading: list[str], listing: str, scores: Record, with_warnings: bool) -> str:
    sections = [printable("\n".join(heading)), listing]
    if scores["n"]:
        sections.append(scores_text([{"run": "test", **scores}], label="rows"))
    lists = {"Notes": _first_few(info.get("notes", ())), "Warnings": shown_warnings(info) * with_warnings}
    for title, messages in lists.items():
        if items := [fill(printable(each), 100, initial_indent="- ", subsequent_indent="  ") for each in messages]:
            sections.append("\n".join([title, *items]))
    return "\n\n".join(sections)
