"""The whole job of `validate`: all that `fit` checks, and no fitting."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nestgam_cli.errors import InputError
from nestgam_cli.jobs.fitting import open_tables
from nestgam_cli.model.memory import peak_numbers
from nestgam_cli.model.prepare import Prepared, prepare
from nestgam_cli.model.train import pose
from nestgam_cli.report.text import printable, table
from nestgam_cli.run import describe_reasons
from nestgam_cli.spec.reader import salvage_spec
from nestgam_cli.support.parallel import blas_threads


def validate(source: Path, data: Path | None = None, overrides: Sequence[str] = ()) -> Prepared:
    """The model, ready to fit; or an error with the faults of the spec's form and then those of its data."""
    spec, error = salvage_spec(source, overrides)
    try:
        if spec is not None:
            with blas_threads(), np.errstate(all="ignore"):
                prepared = prepare(spec, *open_tables(spec, data))
                pose(prepared, spec.fit.scale)
    except InputError as later:
        if error is None:
            raise
        raise InputError(
            f"{error}\n\nWith that mended or set aside, the rest was tried on the data.\n{later}"
        ) from None
    if error is not None:
        raise error
    return prepared


def describe_model(prepared: Prepared) -> str:
    model = prepared.model
    described = model.described()
    smoothing = sum(block.count for block in described.penalties if block.fixed is None)
    lines = [
        f"{model.data.response} ~ {model.family.name}({', '.join(model.family.parameters)})",
        f"{len(prepared.train):,} training rows, {len(prepared.test):,} test rows.",
        *([f"Rows dropped: {describe_reasons(prepared.dropped)}."] if prepared.dropped else []),
        f"Coefficients: {len(described):,}. Smoothing parameters to estimate: {smoothing:,}.",
        f"The fit needs at most about {8 * peak_numbers(model, len(prepared.train)) / 1e9:,.1f} GB of memory.",
    ]
    terms = [[each.key, each.term.label, f"{len(each.columns):,}"] for each in model.terms()]
    return printable("\n".join(lines)) + (f"\n\n{table(['term', 'of', 'size'], terms, left=2)}" if terms else "")
