"""``derive optimize``."""

from functools import partial
from typing import Annotated

import typer

from derive.base.errors import InputError, quoted
from derive.cli.options import Format, ModelName, Output, Table, values_of
from derive.cli.output import Destination, mention_doubt
from derive.cli.progress import Progress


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
    table: Table = None,
    output_format: Format = None,
    output: Output = None,
) -> None:
    """Find the best value of one parameter, whole or real.

    \b
    Examples:
      derive optimize machine-repair N=50 lam=0.1 mu=1 --over c=1:50 --minimize c --subject-to "Wq <= 0.1"
      derive optimize M/M/1 lam=1 --over mu=1:10 --minimize "2*mu + 8*L"
    """
    formats = ("csv", "json", "text", "markdown") if table else ("text", "json", "csv", "markdown")
    destination = Destination(output, output_format, formats)
    destination.require_other_than(table, "the result would overwrite the table")
    from derive.base.progress import reporting_to
    from derive.chains.finding import model_for
    from derive.rendering.sweep import render_optima, render_optimum
    from derive.studies.cases import each_case
    from derive.studies.optimum import optimize

    parameter, _, span = over.partition("=")
    if span.count(":") != 1:
        raise InputError(f"expected --over NAME=LOW:HIGH, not {quoted(over)}")
    (low, high), objective, constraints = (
        span.split(":"),
        minimize or maximize or "",
        subject_to or [],
    )
    best = partial(
        optimize,
        over=parameter,
        low=low,
        high=high,
        minimize=minimize,
        maximize=maximize,
        subject_to=constraints,
    )
    load = partial(model_for, name, measures=[objective, *constraints])
    with reporting_to(Progress("optimizing")):
        if table:
            cases, found = each_case(table, load, values_of(assignments), parameter, best)
            report = render_optima(cases, found, objective, destination.format)
        else:
            found = [best(queue := load(values_of(assignments)))]
            report = render_optimum(queue.name, found[0], objective, destination.format)
    destination.write(report)
    mention_doubt(all(x.certain for x in found))
