"""A run's figures as Matplotlib's own, and as files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from nestgam_cli.effects.panel import Panel
from nestgam_cli.errors import InputError
from nestgam_cli.model.exclusion import find_term
from nestgam_cli.report.figures import Sheet, sheet
from nestgam_cli.report.ranking import ranked_terms
from nestgam_cli.report.sample import Training
from nestgam_cli.report.terms import term_section
from nestgam_cli.store.disk import user_path
from nestgam_cli.store.results import Results
from nestgam_cli.support.parallel import blas_threads

_MOST_PANELS = 60


def term_figure(models: Mapping[str, Results], by: str | None, term: str | None) -> Sheet:
    """One term's panels, or every term's in order of importance; for a grouped run, group after group."""
    panels: list[Panel] = []
    for group, run in models.items():
        keys = ranked_terms(run)["key"] if term is None else [term]
        chosen, training = [find_term(run.model, key) for key in keys], Training(run)
        for placed in chosen:
            with blas_threads(), np.errstate(all="ignore"):
                own = term_section(placed, training, run.transformations).panels
            name = placed.key if by is None else f"{by} = {group}, {placed.key}"
            panels += [replace(each, title=f"{name}: {each.title}", table=pd.DataFrame(each.table)) for each in own]
        if len(panels) > _MOST_PANELS and (term is None or by is not None):
            remedy = "Name a term" if by is None else "Name a term, or plot one of `run.groups`"
            raise InputError(f"That would take more than {_MOST_PANELS} panels. {remedy}.")
    if not panels:
        raise InputError(
            f"There is nothing to draw: {'the model has no terms' if term is None else f'{term} has no figure'}."
        )
    return sheet(panels)


def write_figure(panels: Sequence[Panel], path: Path) -> None:
    """As PNG, SVG or PDF by its suffix, whole or not at all."""
    image, target = sheet(panels).image(path.suffix[1:].lower()), user_path(path).resolve()
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(6).hex()}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(image)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
