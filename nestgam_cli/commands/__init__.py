"""The `nestgam` command: arguments in, text out. Each command imports its work only when it runs."""

import gc
import sys
import warnings
from typing import Annotated, Any

import typer

import nestgam_cli
from nestgam_cli.commands import (
    backtest,
    crossval,
    effect,
    example,
    fitting,
    forecasting,
    report,
    results,
    specs,
    stack,
)
from nestgam_cli.commands.output import FAULT, say, warn
from nestgam_cli.commands.streams import guard_streams
from nestgam_cli.errors import InputError, NestgamWarning
from nestgam_cli.support.machine import keep_freed_memory

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    fitting.fit,
    backtest.backtest,
    crossval.crossval,
    stack.stack,
    results.predict,
    forecasting.forecast,
    forecasting.simulate,
    forecasting.update,
    results.evaluate,
    effect.effect,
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


def _show_warnings_plainly() -> None:
    """Ours are for the user, who has no use for the line of source that gave them."""
    usual, said = warnings.showwarning, set[str]()

    def show(message: Warning | str, category: type[Warning], *origin: Any, **where: Any) -> None:
        if not issubclass(category, NestgamWarning):
            usual(message, category, *origin, **where)
        elif str(message) not in said:
            said.add(str(message))
            warn(str(message))

    warnings.showwarning = show


def main() -> None:
    keep_freed_memory()
    gc.set_threshold(50_000)  # importing makes many objects and no garbage
    outlet = guard_streams()
    _show_warnings_plainly()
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
            if outlet and outlet.failure:
                say(f"error: Cannot write the output: {outlet.failure}.")
                sys.exit(FAULT)
    except InputError as error:
        say(f"error: {error}")
        sys.exit(FAULT)
    except MemoryError:
        say("error: The machine ran out of memory. Reduce k, `neighbours` or the number of rows.")
        sys.exit(FAULT)
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        pass
