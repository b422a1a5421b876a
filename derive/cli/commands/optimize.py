"""``derive optimize``."""

from typing import Annotated

import typer

from derive.base.errors import InputError, quoted
from derive.cli.options import Format, ModelName, Output, values_of
from derive.cli.output import Destination, Progress, mention_doubt


def command(
    name: ModelName,
    over: Annotated[str, typer.Option(metavar="NAME=LOW:HIGH", help="The parameter to choose.")],
    assignments: Annotated[
        list[str] | None, typer.Argument(metavar="NAME=VALUE...", help="The other parameters.")
    ] = None,
    minimize: Annotated[
        str | None, typer.Option(metavar="EXPR", help="In parameters and measures.")
    ] = None,
    maximize: Annotated[
        str | None, typer.Option(metavar="EXPR", help="In place of --minimize.")
    ] = None,
    subject_to: Annotated[
        list[str] | None, typer.Option(metavar="CONDITION", help="Repeat for more.")
    ] = None,
    output_format: Format = None,
    output: Output = None,
) -> None:
    """Find the best value of one parameter, whole or real.

    \b
    Examples:
      derive optimize machine-repair N=50 lam=0.1 mu=1 --over c=1:50 --minimize c --subject-to "Wq <= 0.1"
      derive optimize M/M/1 lam=1 --over mu=1:10 --minimize "2*mu + 8*L"
    """
    destination = Destination(output, output_format, ("text", "json", "csv", "markdown"))
    from derive.base.progress import reporting_to
    from derive.chains.model_file import model
    from derive.rendering.sweep import render_optimum
    from derive.studies.optimum import optimize

    parameter, _, span = over.partition("=")
    if span.count(":") != 1:
        raise InputError(f"expected --over NAME=LOW:HIGH, not {quoted(over)}")
    (low, high), queue = span.split(":"), model(name, **values_of(assignments))
    with reporting_to(Progress("optimizing", quiet_seconds=5)):
        found = optimize(
            queue,
            parameter,
            low,
            high,
            minimize=minimize,
            maximize=maximize,
            subject_to=subject_to or (),
        )
    destination.write(
        render_optimum(queue.name, found, minimize or maximize or "", destination.format)
    )
    mention_doubt(found.certain)
