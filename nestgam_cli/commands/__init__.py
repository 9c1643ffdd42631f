"""The `nestgam` command: arguments in, text out. Each command imports its work only when it runs."""

import gc
import os
import sys
from typing import Annotated

import typer

import nestgam_cli
from nestgam_cli.commands import backtest, example, fitting, forecasting, report, results, specs
from nestgam_cli.commands.output import FAULT, say
from nestgam_cli.errors import InputError
from nestgam_cli.support.machine import keep_freed_memory

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    fitting.fit,
    backtest.backtest,
    results.predict,
    forecasting.forecast,
    forecasting.simulate,
    forecasting.update,
    results.evaluate,
    results.summary,
    report.report,
    specs.init,
    specs.validate,
    specs.schema,
    example.example,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"nestgam {nestgam_cli.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Generalised additive models whose covariates are learnt.

    Exit status: 0 done; 2 a fault in the spec, the data or the call; 3 not converged.
    """


def main() -> None:
    keep_freed_memory()
    gc.set_threshold(50_000)  # importing makes many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            app(prog_name="nestgam")
        except SystemExit as leaving:
            if isinstance(leaving.__context__, BrokenPipeError):  # which Typer turns into the status of a bug
                raise leaving.__context__ from None
            raise
        finally:
            sys.stdout.flush()
            gc.freeze()  # so that leaving does not wait for a last collection
    except InputError as error:
        say(f"error: {error}")
        sys.exit(FAULT)
    except MemoryError:
        say("error: The machine ran out of memory. Reduce k, `neighbours` or the number of rows.")
        sys.exit(FAULT)
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
