"""How the fit of a group or fold ended."""

from enum import StrEnum


class Status(StrEnum):
    OK = "ok"
    NOT_CONVERGED = "not_converged"
    FAULT = "fault"  # in the spec or in its rows
    LOST = "lost"  # with its worker
    BUG = "bug"


FITTED = (Status.OK, Status.NOT_CONVERGED)
SETTLED = (*FITTED, Status.FAULT)  # another try would end the same way
