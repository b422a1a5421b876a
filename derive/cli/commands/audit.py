"""``derive audit``."""

from typing import Annotated

import typer

from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.cli.options import Format, Output, TimeLimit
from derive.cli.output import Destination
from derive.cli.progress import Progress


def command(
    paper: Annotated[
        str | None, typer.Argument(metavar="[PAPER]", help="A paper's id. By default, all.")
    ] = None,
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    output_format: Format = None,
    output: Output = None,
) -> None:
    """Judge every formula of the bundled papers.

    \b
    Examples:
      derive audit
      derive audit choe-myong --format json
    """
    destination = Destination(output, output_format)
    from derive.rendering.audit import audit_report

    destination.write(
        audit_report(paper, time_limit, destination.format, Progress("judging claims"))
    )
