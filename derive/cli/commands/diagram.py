"""``derive diagram``."""

from typing import Annotated

import typer

from derive.cli.options import ModelName, Output, values_of
from derive.cli.output import Destination, mention


def command(
    name: ModelName,
    assignments: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", help="The sizes need values.")
    ] = None,
    output: Output = None,
) -> None:
    """Draw a small chain's states and rates, as PNG, SVG or PDF, or as a TikZ document.

    \b
    Example:
      derive diagram M/M/c/K c=2 K=4 -o chain.png
    """
    destination = Destination(output, None, ("latex", "png", "svg", "pdf"))
    from derive.chains.finding import model
    from derive.formulas.model import instance_of
    from derive.rendering.diagram import picture, tikz

    instance = instance_of(model(name, **values_of(assignments)))
    diagram = instance.blueprint.diagram(instance.domain)
    drawn, notes = (
        (tikz(diagram), [])
        if destination.format == "latex"
        else picture(diagram, destination.format)
    )
    destination.write(drawn)
    mention(notes)
