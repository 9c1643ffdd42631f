"""What `fit --by`, `backtest` and `crossval` share."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nestgam_cli.commands.output import FAULT, NOT_CONVERGED, say, warn
from nestgam_cli.many.status import Status

if TYPE_CHECKING:
    from nestgam_cli.many.inputs import Inputs
    from nestgam_cli.many.runner import Execution
    from nestgam_cli.run import BaseRun

JobsOption = Annotated[int | None, typer.Option(metavar="N", help="How many fits run at once; by default one a core.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Fit on this Dask cluster, such as tcp://127.0.0.1:8786.")
]

_EXIT_STATUSES = {Status.BUG: 1, Status.FAULT: FAULT, Status.LOST: FAULT, Status.NOT_CONVERGED: NOT_CONVERGED}


@dataclass(frozen=True)
class Call:
    spec: Path
    data: Path | None
    overrides: Sequence[str]
    out: Path | None
    force: bool
    quiet: bool
    jobs: int | None
    scheduler: str | None

    @contextmanager
    def started(self, noun: str, suffix: str = "") -> Iterator[tuple["Inputs", "Execution"]]:
        # Each fit has one core, so BLAS need not start threads when it is loaded.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        from nestgam_cli.jobs.fitting import open_tables
        from nestgam_cli.many.inputs import Inputs
        from nestgam_cli.many.progress import ProgressLine
        from nestgam_cli.many.runner import Execution
        from nestgam_cli.spec.reader import read_spec
        from nestgam_cli.store.destination import check_run_destination
        from nestgam_cli.store.disk import user_path

        spec = read_spec(self.spec, self.overrides).with_data(self.data)
        out = user_path(self.out or Path("runs", spec.name + suffix))
        check_run_destination(out, self.force, [self.spec, *spec.table_paths()])
        with ProgressLine(noun, self.quiet) as line:
            tell = line.above(lambda message: None if self.quiet else say(message))
            execution = Execution(out, self.force, self.jobs, self.scheduler, line.above(warn), tell, line.show)
            yield Inputs(spec, *open_tables(spec, self.data)), execution

    def finish(self, result: "BaseRun", records: Sequence[Mapping[str, Any]]) -> None:
        from nestgam_cli.many.text import shown_warnings
        from nestgam_cli.run import describe_reasons

        if not self.quiet:
            print(result.summary(with_warnings=False), flush=True)
        elif dropped := result.info.get("rows_dropped"):
            warn(f"rows dropped: {describe_reasons(dropped)}")
        for message in shown_warnings(result.info):
            warn(message)
        if not self.quiet:
            say(f"Wrote {result.path}")
        statuses = {record["status"] for record in records}
        for status, code in _EXIT_STATUSES.items():
            if status in statuses:
                raise typer.Exit(code)
