"""Checks on kernel smooths of the response, which must not hand a row its own."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from nestgam_cli.arrays import Array, weighted_covariance
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.laml import Laml
from nestgam_cli.engine.nested import NestedBlock
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.transforms import Transformation
from nestgam_cli.transforms.kernel_smooth import KernelSmooth

HELD = (
    "the effect is held at zero. The fit could use the neighbours only to recover each row's own response, from an "
    "average that leaves it out; drop the term, use fewer `neighbours`, or make other terms of the place coarser"
)


def check_alike_rows(model: Model, rows: TableRows) -> list[str]:
    """Without `data.id`, rows that are alike in every covariate cannot be each other's neighbours."""
    if model.data.id or not rows.source.usage.needs_identities:
        return []
    counts = np.unique(rows.identities(), return_counts=True)[1]
    if (alike := int(counts[counts > 1].sum())) <= len(rows) / 10:
        return []
    return [
        f"{alike:,} training rows equal another in every covariate, so the kernel smooth of the response takes them "
        "for one row and leaves them all out; set data.id to a column that tells them apart"
    ]


def _mutual_kernels(transformation: Transformation, values: Array) -> Iterator[tuple[KernelSmooth, Array]]:
    """Those within a transformation, each with its part of the parameters."""
    if isinstance(transformation, KernelSmooth) and transformation.is_mutual:
        yield transformation, values
    for part, span in zip(transformation.parts().values(), transformation.spans[1:]):
        yield from _mutual_kernels(part, values[span])


def check_own_response(placed: PlacedTerm, laml: Laml, rows: TableRows) -> Iterator[str]:
    """An effect that goes against the neighbours' responses is how a fit recovers the row's own."""
    term, zeta = placed.term, laml.coefficients
    arguments = [term.curve.transformation] if term.curve else term.covariates()
    kernels = [found for each in arguments for found in _mutual_kernels(each, zeta[placed.inner])]
    if not kernels:
        return
    every = slice(0, len(rows))
    if term.curve:
        nested = laml.point.problem.nested_at(placed.inner)
        z = laml.point.z[nested]
        effect = NestedBlock(nested, z, zeta[placed.outer], every).curve()
    else:
        effect = zeta[placed.linear] @ term.design(rows)(every)
    eta = laml.point.predictors()[0]

    covariance = partial(weighted_covariance, weights=rows.weights)

    for kernel, values in kernels:
        averages = z.value if term.curve and term.curve.transformation is kernel else kernel.values(rows, values)
        # The second factor allows for a link, or an averaged expression, that falls as the response rises.
        if covariance(averages, effect) * covariance(np.nan_to_num(rows.numbers(kernel.value)), eta) < 0:
            yield (
                f"the effect goes against the neighbours' {kernel.value}, which is how a fit recovers each row's own "
                "response from an average that leaves it out. Then the spread, intervals, p-values and AIC are far too "
                "good, and only test rows tell the truth; try a small `start` or fewer `neighbours`, set `before`, "
                "or drop the term"
            )
            return
