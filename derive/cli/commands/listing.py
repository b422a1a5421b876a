"""``derive list``."""

from typing import Annotated

import typer

from derive.cli.options import Format, Output
from derive.cli.output import Destination


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="The model to describe.")
    ] = None,
    output_format: Format = None,
    output: Output = None,
) -> None:
    """List the models, or one model's parameters and measures.

    \b
    Examples:
      derive list
      derive list machine-repair
    """
    destination = Destination(output, output_format, ("text", "json", "markdown", "csv"))
    from derive.models import built_in
    from derive.rendering.catalogue import render_catalogue, render_model

    if name is None:
        destination.write(render_catalogue(list(built_in().values()), destination.format))
    else:
        from derive.chains.finding import model

        destination.write(render_model(model(name), name, destination.format))
