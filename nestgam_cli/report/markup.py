"""The report's HTML, from the Jinja templates in `templates/`, which escape all the text that they are given."""

import base64
import struct
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

import nestgam_cli
from nestgam_cli.effects.panel import Section
from nestgam_cli.report.backtest_text import backtest_scheme, lead_title, naive_sentence
from nestgam_cli.report.ranking import overlap_note, ranked_terms
from nestgam_cli.report.summary import SCORE_NAMES, held_out_scores, score_tables, stacked_runs, summary_parts
from nestgam_cli.report.text import p_value, percent, printable
from nestgam_cli.store.results import Results
from nestgam_cli.support.formatting import number

SIGNATURE = '<meta name="generator" content="nestgam">'

_TEMPLATES = Environment(
    loader=PackageLoader("nestgam_cli.report"),
    autoescape=True,
    finalize=lambda value: value if hasattr(value, "__html__") else printable(str(value)),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals |= {"signature": SIGNATURE, "version": nestgam_cli.__version__}
_TEMPLATES.filters |= {
    "formatted": format,
    "number": number,
    "p_value": p_value,
    "percent": percent,
    "base64": lambda image: base64.b64encode(image).decode(),
    "png_size": lambda image: struct.unpack(">II", image[16:24]),
}


def run_page(run: Results, title: str, sections: Sequence[Section], images: Mapping[str, bytes]) -> str:
    terms = ranked_terms(run)
    ranks = {key: rank for rank, key in enumerate(terms["key"])}
    parts = [
        (group, sorted(members, key=lambda section: ranks.get(section.title, 0)))
        for group, members in groupby(sections, lambda section: section.group)
    ]
    anchors = {section.title: section.panels[0].name for section in sections}
    return _TEMPLATES.get_template("run.html").render(
        title=title,
        run=run,
        terms=terms,
        overlaps=overlap_note(terms),
        scores=_scores(run.scores),
        stacked=stacked_runs(run.info),
        against_runs=held_out_scores(run.scores) if "runs" in run.scores else [],
        parts=parts,
        anchors=anchors,
        images=images,
    )


def backtest_page(run: Any, title: str, sections: Sequence[Section], images: Mapping[str, bytes]) -> str:
    tables = {"Folds": ({"fold": "fold", "origin": "origin", "status": "status"}, run.info["folds"])}
    if "leads" in run.info:
        tables = {"Scores by lead time": ({"lead": lead_title(run.info)}, run.info["leads"])} | tables
    return _TEMPLATES.get_template("backtest.html").render(
        title=title,
        info=run.info,
        scheme=backtest_scheme(run.info),
        naive=naive_sentence(run.info),
        scores={"scored rows": f"{run.scores['n']:,}"} | _scores(run.scores),
        tables=tables,
        sections=sections,
        images=images,
    )


def comparison_page(
    runs: Mapping[str, Any],
    models: Mapping[str, Results],
    results: Sequence[Mapping[str, Any]],
    notes: Sequence[str],
    sections: Sequence[Section],
    images: Mapping[str, bytes],
) -> str:
    """`models` are those of the runs that have one model, and `results` the scores of them all, if any."""
    scores, changes = ([each.header, *each.rows] for each in score_tables(results)) if results else ([], [])
    ranked = {name: ranked_terms(run) for name, run in models.items()}
    baseline, *others = runs
    return _TEMPLATES.get_template("comparison.html").render(
        title=f"{baseline} against {', '.join(others)}",
        models=models,
        ranked=ranked,
        scores=scores,
        changes=changes,
        notes=notes,
        sections=sections,
        images=images,
    )


def summary_html(run: Results) -> str:
    """A fragment, for a notebook."""
    return _TEMPLATES.get_template("notebook.html").render(parts=summary_parts(run))


def index_page(title: str, groups: Mapping[str, Results], addresses: Mapping[str, str], warnings: Sequence[str]) -> str:
    """A table of a grouped run's groups, each linked to its own page."""
    found = {name: _scores(run.scores) for name, run in groups.items()}
    titles = list(dict.fromkeys(title for own in found.values() for title in own))
    scores = {name: [own.get(title, "") for title in titles] for name, own in found.items()}
    return _TEMPLATES.get_template("groups.html").render(
        title=title, groups=groups, addresses=addresses, score_titles=titles, scores=scores, warnings=warnings
    )


def _scores(scores: Mapping[str, Any]) -> dict[str, str]:
    titles = SCORE_NAMES | ({} if "mae" in scores else {"crps": "Brier"})
    found = {title: number(scores[name], 5) for name, title in titles.items() if name in scores}
    return found | {f"{float(level):.0%} coverage": f"{s:.1%}" for level, s in scores.get("coverage", {}).items()}
