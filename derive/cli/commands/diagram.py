"""``derive diagram``."""

from typing import Annotated

import typer

from derive.cli.options import ModelName, Output, values_of
from derive.cli.output import Destination


def command(
    name: ModelName,
    assignments: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", help="The sizes need values.")
    ] = None,
    output: Output = None,
) -> None:
    """Draw a small chain's states and rates, as a TikZ document for pdflatex.

    \b
    Example:
      derive diagram M/M/c/K c=2 K=4 -o chain.tex
    """
    destination = Destination(output, None, ("latex",))
    from derive.chains.model_file import model
    from derive.formulas.model import instance_of
    from derive.rendering.diagram import tikz

    instance = instance_of(model(name, **values_of(assignments)))
    destination.write(tikz(instance.blueprint.diagram(instance.domain)))
