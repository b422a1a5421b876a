"""The ``derive`` program: its commands, and what becomes of an error."""

import atexit
import gc
import io
import os
import sys
from contextlib import nullcontext
from typing import Annotated

import typer

from derive import __version__
from derive.base.errors import DeriveError, VerificationError
from derive.base.interruption import end_at_once
from derive.base.notes import gathered_notes
from derive.cli.commands import (
    audit,
    check,
    diagram,
    draft,
    listing,
    martingale,
    optimize,
    simulate,
    solve,
    sweep,
)
from derive.cli.output import BAD_INPUT, FAILED, mention
from derive.cli.progress import showing_progress

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


@app.callback(invoke_without_command=True)
def _derive(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Derive, check, print and evaluate queueing formulas.

    \b
    Examples:
      derive list
      derive solve M/M/c -m Lq --steps
      derive solve machine-repair N=50 c=5 lam=0.1 mu=1 -m L --digits 40
      derive simulate M/M/c lam=3 mu=1 c=4
      derive check claims.toml
      derive audit choe-myong

    \b
    Exit status: 0 on success; 1 if check refutes a claim; 2 for bad input;
    3 if check refutes none but leaves one undecided; 4 for an unforeseen failure.
    """
    if version or context.invoked_subcommand is None:
        typer.echo(f"queuederive {__version__}" if version else context.get_help())
        raise typer.Exit


_COMMANDS = {
    "list": listing,
    "solve": solve,
    "simulate": simulate,
    "sweep": sweep,
    "optimize": optimize,
    "diagram": diagram,
    "check": check,
    "draft": draft,
    "audit": audit,
    "martingale": martingale,
}
for _name, _module in _COMMANDS.items():
    app.command(_name)(_module.command)


def main(arguments: list[str] | None = None) -> None:
    # SymPy makes many objects and few cycles: frequent collections, and the last, only cost time.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("SYMPY_CACHE_SIZE", "20000")  # its default of 1,000 is soon outgrown
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    is_program = arguments is None
    if is_program:
        end_at_once()
    with gathered_notes() as notes:
        try:
            with showing_progress() if is_program else nullcontext():
                app(arguments, prog_name="derive")
        except DeriveError as error:
            mention([str(error)])
            sys.exit(FAILED if isinstance(error, VerificationError) else BAD_INPUT)
        except Exception as error:
            if os.environ.get("DERIVE_DEBUG"):
                raise
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
            mention(
                [
                    f"an unforeseen failure, {cause}; set DERIVE_DEBUG=1 for the details, and please report it"
                ]
            )
            sys.exit(FAILED)
        except SystemExit:
            mention(notes)
            raise
