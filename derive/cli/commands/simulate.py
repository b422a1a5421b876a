"""``derive simulate``."""

from typing import Annotated

import typer

from derive.base.limits import DEFAULT_EVENTS
from derive.cli.options import Format, Measures, ModelName, Output, measures_of, values_of
from derive.cli.output import Destination
from derive.cli.progress import Progress


def command(
    name: ModelName,
    assignments: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=VALUE...", help="Every parameter needs a value."),
    ] = None,
    measures: Measures = None,
    seed: Annotated[
        int, typer.Option(metavar="S", help="The same seed gives the same result.")
    ] = 0,
    events: Annotated[
        float,
        typer.Option(metavar="N", help="Arrivals, departures or slots; more narrow the intervals."),
    ] = DEFAULT_EVENTS,
    confidence: Annotated[
        float, typer.Option(metavar="LEVEL", help="That of the intervals.")
    ] = 0.95,
    output_format: Format = None,
    output: Output = None,
) -> None:
    """Simulate a model by its rules, and set the estimates beside the derived values.

    \b
    Examples:
      derive simulate M/M/c+M lam=9 mu=1 c=10 alpha=0.5
      derive simulate M/G/1 lam=0.5 "service=lognormal(0, 0.5)" -m "Wq_tail(2)" --events 1e8 --seed 7
    """
    destination = Destination(output, output_format)
    measures = measures_of(measures)
    from derive.chains.finding import model_for
    from derive.rendering.simulation import render_simulation
    from derive.studies.simulation import simulate

    queue = model_for(name, values_of(assignments), measures)
    result = simulate(
        queue,
        measures,
        seed=seed,
        events=events,
        confidence=confidence,
        progress=Progress("simulating"),
    )
    destination.write(render_simulation(result, destination.format))
