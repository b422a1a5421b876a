"""``derive martingale``."""

from typing import Annotated

import typer

from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.cli.options import Format, Output, TimeLimit, values_of
from derive.cli.output import Destination, exit_status


def command(
    expression: Annotated[
        str, typer.Argument(metavar="EXPRESSION", help="In the work X and the time t.")
    ],
    assignments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...",
            help="lam, jump (by default exponential(mu)), drain (1), or a symbol of theirs.",
        ),
    ] = None,
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    output_format: Format = None,
    output: Output = None,
) -> None:
    """Say whether an expression in draining, jumping work is a martingale, or give its drift.

    \b
    Examples:
      derive martingale "X - (lam/mu - 1)*t"
      derive martingale "X^2" "jump=erlang(2, mu)"
    """
    destination = Destination(output, output_format)
    from derive.chains.work_process import WorkProcess
    from derive.checking.claims import require_time_limit
    from derive.checking.questions import martingale_question
    from derive.formulas.model import instance_of
    from derive.rendering.section import Section
    from derive.rendering.verdicts import render_verdicts

    values = values_of(assignments)
    process = WorkProcess(values.pop("jump", "exponential(mu)"), values.pop("drain", "1"))
    require_time_limit(time_limit)
    instance = instance_of(process).with_values(values)
    verdict = martingale_question(instance, expression, None, (), {}).verdict(time_limit)
    report = render_verdicts([Section("Martingale", [verdict])], destination.format)
    destination.write(str(verdict) if destination.format == "text" else report)
    raise typer.Exit(exit_status([verdict.verdict]))
