"""The report's HTML. Text enters a page only through `element`, which escapes all that is not already markup."""

import base64
import html
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from itertools import groupby
from typing import Any

import nestgam_cli
from nestgam_cli.effects.panel import Panel, Section
from nestgam_cli.report.summary import SCORE_NAMES
from nestgam_cli.report.text import p_value, printable
from nestgam_cli.store.results import Results
from nestgam_cli.support.formatting import number

SIGNATURE = '<meta name="generator" content="nestgam">'
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Markup(str):
    """Text that is HTML already."""


def element(tag: str, *children: str, **attributes: str) -> Markup:
    """`class_` stands for `class`."""
    given = "".join(
        f' {key.rstrip("_")}="{html.escape(printable(value))}"' for key, value in attributes.items() if value
    )
    if tag == "img":
        return Markup(f"<img{given}>")
    inside = "".join(each if isinstance(each, Markup) else html.escape(printable(each)) for each in children)
    return Markup(f"<{tag}{given}>{inside}</{tag}>" + "\n" * (tag not in ("a", "code", "small")))


def _document(title: str, *body: str) -> str:
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    head = Markup(
        f'<meta charset="utf-8">\n{SIGNATURE}\n<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n<style>\n{style}</style>\n'
    )
    parts = element("head", head, element("title", f"{title}: nestgam report")), element("body", *body)
    return "<!doctype html>\n" + element("html", *parts, lang="en")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int, kind: str = "") -> Markup:
    def line(tag: str, cells: Sequence[str]) -> Markup:
        return element("tr", *(element(tag, cell, class_="number" * (j >= left)) for j, cell in enumerate(cells)))

    body = element("tbody", *(line("td", row) for row in rows))
    return element("div", element("table", element("thead", line("th", header)), body, class_=kind), class_="scroll")


def _facts(facts: Mapping[str, str]) -> Markup:
    return element("dl", *(element("div", element("dt", name), element("dd", value)) for name, value in facts.items()))


def _formula(info: Mapping[str, Any]) -> Markup:
    links = ", ".join(name if link == "identity" else f"{link} {name}" for name, link in info["links"].items())
    return element("p", f"{info['response']} ~ {info['family']}({links})", class_="model")


def _scores(scores: Mapping[str, Any]) -> dict[str, str]:
    titles = SCORE_NAMES | ({} if "rmse" in scores else {"crps": "Brier"})
    found = {title: number(scores[name], 5) for name, title in titles.items() if name in scores}
    return found | {f"{float(level):.0%} coverage": f"{s:.1%}" for level, s in scores.get("coverage", {}).items()}


def _overview(run: Results) -> list[str]:
    info = run.info
    facts = {"training rows": f"{info['n']:,}", "test rows": f"{info['n_test']:,}", "e.d.f.": f"{info['edf']:.1f}"}
    names = {"log_likelihood": "log-likelihood", "aic": "AIC", "aic_corrected": "corrected AIC", "laml": "LAML"}
    facts |= {title: f"{info[name]:,.1f}" for name, title in names.items()}
    state = "Converged" if run.converged else "Stopped"
    note = f"{state} after {info['iterations']} steps of {info['optimizer']}, in {info['seconds']:.1f} s."
    if info["rows_dropped"]:
        note += " Rows dropped: " + "; ".join(f"{n:,} {why}" for why, n in info["rows_dropped"].items()) + "."
    parts: list[str] = [element("h2", "The fit"), _facts(facts), element("p", note, class_="note")]
    if run.scores["n"]:
        note = "The log-score and CRPS (or Brier score) are sums over the rows. Lower scores are better."
        parts += [element("h2", "Scores on the test rows"), _facts(_scores(run.scores))]
        parts.append(element("p", note, class_="note"))
    return [*parts, *_warnings(info["warnings"])]


def _warnings(warnings: Sequence[str]) -> list[str]:
    items = [element("li", warning) for warning in warnings]
    return [element("h2", "Warnings"), element("ul", *items, class_="warnings")] if items else []


def _terms(run: Results, anchors: Mapping[str, str]) -> list[str]:
    def linked(key: str) -> str:
        return element("a", key, href=f"#{anchors[key]}") if key in anchors else key

    terms = [
        [
            linked(f"{each.predictor}.{each.term}"),
            each.description,
            f"{each.edf:z.2f}",
            str(each.coefficients),
            p_value(each.p_value) if each.coefficients else "",
        ]
        for each in run.terms.itertuples()
    ]
    if not terms:
        return []
    parts: list[str] = [element("h2", "Terms"), _table(["term", "of", "e.d.f.", "size", "p-value"], terms, 2, "terms")]
    if spreads := run.info["random_effect_std"]:
        listed = "; ".join(f"{key} {number(value)}" for key, value in spreads.items())
        parts.append(element("p", f"Standard deviations of the random effects: {listed}.", class_="note"))
    learnt = [
        [linked(f"{each.predictor}.{each.term}"), each.parameter, *map(number, (each.estimate, each.lower, each.upper))]
        for each in run.transformations.itertuples()
    ]
    if learnt:
        table = _table(["term", "parameter", "estimate", "95% from", "to"], learnt, 2)
        parts.append(element("details", element("summary", "The learnt parameters, with intervals"), table))
    note = (
        "Bands and bars below are pointwise 95% intervals that allow for the uncertainty of the smoothing parameters. "
        "A rug along the foot of a plot shows where the training rows lie."
    )
    return [*parts, element("p", note, class_="note")]


def _figure(panel: Panel, image: bytes) -> Markup:
    width, height = (str(int.from_bytes(image[first : first + 4])) for first in (16, 20))  # from the PNG's header
    source = "data:image/png;base64," + base64.b64encode(image).decode()
    return element(
        "figure",
        element("figcaption", panel.title),
        element("img", src=source, alt=f"{panel.y.label} against {panel.x.label}", width=width, height=height),
        element("p", panel.note, " ", element("code", f"{panel.name}.csv"), class_="note"),
    )


def _section(section: Section, images: Mapping[str, bytes]) -> Markup:
    figures: list[str] = [_figure(panel, images[panel.name]) for panel in section.panels]
    heading = element("h3", section.title, " ", element("small", section.description)) if section.title else ""
    if len(figures) == 1:
        return element("section", heading, *figures, id=section.panels[0].name)
    return element(
        "section", heading, element("div", *figures, class_="grid"), id=section.panels[0].name, class_="wide"
    )


def run_page(run: Results, title: str, sections: Sequence[Section], images: Mapping[str, bytes]) -> str:
    links, figures = [], []
    for position, (group, members) in enumerate(groupby(sections, lambda section: section.group), 1):
        # Terms with one figure share rows, so they come before those that take the page's width.
        ordered = sorted(members, key=lambda section: len(section.panels) > 1)
        links.append(element("a", group, href=f"#part-{position}"))
        figures.append(element("h2", group, id=f"part-{position}"))
        figures.append(element("div", *(_section(each, images) for each in ordered), class_="grid"))
    failure = "The fit did not converge, so all that follows may mislead."
    return _document(
        title,
        element("header", element("h1", title), _formula(run.info), element("nav", *links)),
        "" if run.converged else element("p", failure, class_="failed"),
        *_overview(run),
        *_terms(run, {section.title: section.panels[0].name for section in sections}),
        *figures,
        element(
            "footer",
            f"Made by nestgam {nestgam_cli.__version__}. "
            "The folder report/ that was written with this page has each figure as a PNG, and its numbers as a CSV.",
        ),
    )


def index_page(title: str, groups: Mapping[str, Results], addresses: Mapping[str, str], warnings: Sequence[str]) -> str:
    """A table of a grouped run's groups, each linked to its own page."""
    scores = {name: _scores(run.scores) for name, run in groups.items()}
    titles = list(dict.fromkeys(title for own in scores.values() for title in own))
    rows = [
        [
            element("a", str(name), href=addresses[name]),
            "yes" if run.converged else "NO",
            str(len(run.info["warnings"])),
            f"{run.info['n']:,}",
            f"{run.info['n_test']:,}",
            f"{run.info['edf']:.1f}",
            *(scores[name].get(title, "") for title in titles),
        ]
        for name, run in groups.items()
    ]
    header = ["group", "converged", "warnings", "training rows", "test rows", "e.d.f.", *titles]
    formula = [_formula(run.info) for run in groups.values()][:1]
    parts = [element("h1", title), *formula, element("h2", "Groups"), _table(header, rows, 2), *_warnings(warnings)]
    return _document(title, *parts)
