"""What the options of `kernel_smooth` and `residual_smooth` have in common."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from annotated_types import MinLen

from nestgam_cli.errors import InputError
from nestgam_cli.options import Expression, TermOptions, option
from nestgam_cli.rows import Rows
from nestgam_cli.transforms.entries import Entries, refuse_inner_terms

Shape = Literal["isotropic", "diagonal", "full"]
Profile = Literal["gaussian", "exponential"]

HELP = {
    "neighbours": "Use only this many of the nearest records.",
    "bandwidth": "One bandwidth, one for each coordinate, any ellipse, or one that varies.",
    "geographic": "The coordinates are longitude and latitude; distances are km.",
    "match": "Use only records with the row's value in this column.",
    "before": "Use only records with a smaller value in this column.",
    "start": "The bandwidth to start from, or one per coordinate.",
    "fixed": "The bandwidth to use as it is, or one per coordinate.",
    "kernel": "The weight at distance d: exp(−d²/2h²), or exp(−d/h).",
}


@dataclass(frozen=True)
class VaryingBandwidth:
    by: Annotated[list[Expression], MinLen(1)] | dict[str, TermOptions] = option(
        help="Covariates in which log h is linear, or named terms that add up to it."
    )
    shape: Shape = option("isotropic", help="With diagonal or full, each coordinate's bandwidth varies in its own way.")

    def __post_init__(self) -> None:
        if not self.by:
            raise InputError("`by` needs a covariate or a term.")
        if isinstance(self.by, dict):
            refuse_inner_terms(self.by.values())


def _shape(options: Any) -> str:
    return options.bandwidth.shape if isinstance(options.bandwidth, VaryingBandwidth) else options.bandwidth


def check_kernel_options(options: Any, over: list[str], key: str) -> None:
    """`key` is the one under which the spec lists the coordinates, `over`."""
    if options.geographic and len(over) != 2:
        raise InputError(f"With `geographic`, `{key}` names two columns: longitude, then latitude.")
    if len(set(over)) < len(over):
        raise InputError(f"`{key}` lists a coordinate twice.")
    if options.fixed is not None and (options.start is not None or isinstance(options.bandwidth, VaryingBandwidth)):
        raise InputError("`fixed` leaves nothing to estimate, so `start` and `bandwidth.by` have no use.")
    if len(options.start or options.fixed or [0]) not in ((1,) if _shape(options) == "isotropic" else (1, len(over))):
        raise InputError("Give one bandwidth, or with `diagonal` or `full` one for each coordinate.")
    if options.match is not None and options.match == options.before:
        raise InputError("No record can both match a row and come before it in the same column.")


def kernel_fields(options: Any, patterns: list[str], rows: Rows) -> dict[str, Any]:
    """The fields of a `KernelAverage` that these options settle."""
    over = [expression for pattern in patterns for expression in rows.expand(pattern).values()]
    by = options.bandwidth.by if isinstance(options.bandwidth, VaryingBandwidth) else []
    return {
        "over": over,
        "shape": "isotropic" if len(over) == 1 else _shape(options),
        "varying": Entries.declare(by, rows),
        "profile": options.kernel,
        **{name: getattr(options, name) for name in ("neighbours", "geographic", "match", "before", "start", "fixed")},
    }
