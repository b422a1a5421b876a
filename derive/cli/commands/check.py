"""``derive check``."""

from pathlib import Path
from typing import Annotated

import typer

from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.cli.options import Format, Output, TimeLimit
from derive.cli.output import Destination, exit_status, mention
from derive.cli.progress import Progress


def command(
    path: Annotated[Path, typer.Argument(metavar="CLAIMS.toml", help="The claims file.")],
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    output_format: Format = None,
    output: Output = None,
) -> None:
    """Judge each claim in a file: proved, refuted, supported, undecided or unread.

    \b
    Example, with claims.toml holding the lines below:
      derive check claims.toml
    \b
      model = "M/M/1"
      [[claim]]
      label = "eq. 4"
      measure = "L"
      formula = "lam/(mu - lam)"
    """
    destination = Destination(output, output_format)
    destination.require_other_than(path, "the report would overwrite the claims file")
    from derive.checking.document import judge_file
    from derive.rendering.section import Section
    from derive.rendering.verdicts import render_verdicts

    title, verdicts = judge_file(path, time_limit, Progress("judging claims"), keep_going=True)
    mention(
        [f"{v.place}: claim {v.label!r}: {v.reason}" for v in verdicts if v.verdict == "unread"]
    )
    destination.write(render_verdicts([Section(title or path.name, verdicts)], destination.format))
    raise typer.Exit(exit_status([verdict.verdict for verdict in verdicts]))
