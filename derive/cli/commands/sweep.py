"""``derive sweep``."""

from pathlib import Path
from typing import Annotated

import typer

from derive.cli.options import Format, Measures, ModelName, Output, Table, measures_of, values_of
from derive.cli.output import Destination, mention, mention_doubt
from derive.cli.progress import Progress


def command(
    name: ModelName,
    assignments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME=VALUE...", help="A value, a list A,B,C, or a range START:STOP:COUNT."
        ),
    ] = None,
    measures: Measures = None,
    table: Table = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")
    ] = None,
    nan: Annotated[
        bool,
        typer.Option("--nan", help="Leave a point outside the domain empty, rather than stop."),
    ] = False,
    digits: Annotated[int, typer.Option(metavar="N", help="Significant digits, up to 12.")] = 12,
    output_format: Format = None,
    output: Output = None,
) -> None:
    """Evaluate measures over one or more ranges, as CSV by default.

    \b
    Examples:
      derive sweep M/M/c mu=1 lam=0.1:3.9:100 c=2:4 -m Wq --nan --plot waits.png
      derive sweep machine-repair N=20 c=2 lam=0.1 mu=1 n=0:20 -m "P(n)" --plot law.pdf
      derive sweep M/M/c mu=1/3 c=20 --table volumes.csv -m "service_level(1/3)"
    """
    destination = Destination(output, output_format, ("csv", "json", "text", "markdown"))
    destination.require_other_than(table, "the result would overwrite the table")
    measures = measures_of(measures)
    from derive.chains.finding import model_for
    from derive.rendering.plot import PLOT_FORMATS, new_figure, plotted
    from derive.rendering.sweep import render_sweep
    from derive.studies.sweep import is_range, sweep

    picture = plot and Destination(plot, plot.suffix.removeprefix(".") or "none", PLOT_FORMATS)
    destination.require_other_than(plot, "the plot and the table cannot go to the same file")
    if picture:
        new_figure(1)  # so that a missing library is reported before the work
    values = values_of(assignments)
    ranges = {key: values.pop(key) for key in list(values) if is_range(values[key])}
    found = sweep(
        model_for(name, values, measures),
        ranges,
        measures,
        "nan" if nan else "raise",
        digits,
        Progress("sweeping"),
        table,
    )
    report = render_sweep(found, destination.format, Progress("writing"))
    if picture:
        image, notes = plotted(found, picture.format)
        picture.write(image)
        mention(notes)
    destination.write(report)
    mention_doubt(found.certain)
