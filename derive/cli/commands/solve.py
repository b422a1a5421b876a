"""``derive solve``."""

from typing import Annotated

import typer

from derive.base.errors import InputError
from derive.base.notes import gathered_notes
from derive.cli.options import (
    Assignments,
    Format,
    Measures,
    ModelName,
    Output,
    measures_of,
    values_of,
)
from derive.cli.output import Destination, mention
from derive.cli.progress import Progress


def command(
    name: ModelName,
    assignments: Assignments = None,
    measures: Measures = None,
    digits: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Correct significant digits, up to 10,000. By default 15, or as many as are certain.",
        ),
    ] = None,
    steps: Annotated[bool, typer.Option("--steps", help="Show and check the derivation.")] = False,
    output_format: Format = None,
    output: Output = None,
) -> None:
    """Derive a model's measures, and evaluate those in which no symbol remains.

    \b
    Examples:
      derive solve M/M/1
      derive solve M/M/c c=10000 lam=9900 mu=1 -m P_wait --digits 50
      derive solve balking-reneging N=10 c=2 b=1/n -m P_loss -m "P(3)"
      derive solve machine-repair c=1 -m L --steps -o derivation.tex
    """
    destination = Destination(output, output_format)
    measures = measures_of(measures)
    from derive.base.progress import reporting_to
    from derive.chains.finding import model_for
    from derive.formulas.formula import require_digits
    from derive.rendering.solution import render_solution, solved

    if digits is not None:
        require_digits(digits)
    if steps and destination.format == "csv":
        raise InputError("CSV cannot hold the steps; choose another format")
    # The report has the notes on what was read, unless it is CSV.
    with reporting_to(Progress("solving")), gathered_notes() as notes:
        found = solved(model_for(name, values_of(assignments), measures), measures, digits, steps)
    destination.write(destination.fitted(render_solution(found, destination.format)))
    is_bare = destination.format == "csv"
    unshown = [note for note in notes if is_bare or note not in found.model.notes]
    mention([*unshown, *found.assumed * is_bare, *found.notes])
