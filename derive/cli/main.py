"""The commands and their options. Each imports what it needs when it runs, so that help is quick."""

import atexit
import gc
import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from derive import __version__
from derive.cli.output import Destination, Progress
from derive.core.errors import DeriveError, InputError, quoted
from derive.core.limits import DEFAULT_EVENTS, DEFAULT_TIME_LIMIT

REFUTED, BAD_INPUT, UNDECIDED = 1, 2, 3

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="FORMAT",
        help="text, json, latex, markdown or csv. By default, as FILE's ending says, or text.",
    ),
]
Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write the result to FILE.")
]
ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A name from `derive list`, or a model file.")
]
Measures = Annotated[
    list[str] | None,
    typer.Option(
        "-m",
        "--measure",
        metavar="MEASURE",
        help="Such as L or 'P(3)'; repeat for more. By default, the main ones.",
    ),
]
TimeLimit = Annotated[
    float, typer.Option(metavar="SECONDS", help="The time allowed for each claim.")
]


@app.callback(invoke_without_command=True)
def _derive(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Derive, check, print and evaluate queueing formulas.

    \b
    Examples:
      derive list
      derive solve M/M/c -m Lq --steps
      derive solve machine-repair N=50 c=5 lam=0.1 mu=1 -m L --digits 40
      derive simulate M/M/c lam=3 mu=1 c=4
      derive check claims.toml
      derive audit choe-myong

    \b
    Exit status: 0 on success; 1 if check refutes a claim; 2 for bad input;
    3 if check refutes none but leaves one undecided.
    """
    if version or context.invoked_subcommand is None:
        typer.echo(f"queuederive {__version__}" if version else context.get_help())
        raise typer.Exit


@app.command("list")
def _list(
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
        from derive.reading.model_file import model

        destination.write(render_model(model(name), name, destination.format))


@app.command("solve")
def _solve(
    name: ModelName,
    assignments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...", help="A parameter without a value stays a symbol."
        ),
    ] = None,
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
    from derive.core.formula import require_digits
    from derive.core.progress import reporting_to
    from derive.reading.model_file import model
    from derive.rendering.solution import render_solution, solved

    if digits is not None:
        require_digits(digits)
    if steps and destination.format == "csv":
        raise InputError("CSV cannot hold the steps; choose another format")
    with reporting_to(Progress("solving", quiet_seconds=5)):
        found = solved(
            model(name, **_assignments(assignments or [])), measures or [], digits, steps
        )
    destination.write(render_solution(found, destination.format))
    _mention(found.notes)


def _mention(notes: list[str]) -> None:
    for note in notes:
        print(f"derive: {note}", file=sys.stderr)


def _assignments(words: list[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for word in words:
        name, mark, value = word.partition("=")
        if not (mark and name.strip()):
            raise InputError(
                f"expected NAME=VALUE with no spaces, not {quoted(word)}; a measure goes after -m"
            )
        if name in values:
            raise InputError(f"{name} is given twice")
        values[name] = value
    return values


@app.command("simulate")
def _simulate(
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
    from derive.checking.simulation import simulate
    from derive.reading.model_file import model
    from derive.rendering.simulation import render_simulation

    queue = model(name, **_assignments(assignments or []))
    result = simulate(
        queue,
        measures,
        seed=seed,
        events=events,
        confidence=confidence,
        progress=Progress("simulating", quiet_seconds=5),
    )
    destination.write(render_simulation(result, destination.format))


@app.command("sweep")
def _sweep(
    name: ModelName,
    assignments: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=VALUE...", help="A value, or a range START:STOP:COUNT."),
    ] = None,
    measures: Measures = None,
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
    """
    destination = Destination(output, output_format, ("csv", "json", "text", "markdown"))
    from derive.deciding.sweep import is_range, sweep
    from derive.reading.model_file import model
    from derive.rendering.plot import PLOT_FORMATS, new_figure, plotted
    from derive.rendering.sweep import render_sweep

    picture = plot and Destination(plot, plot.suffix.removeprefix(".") or "none", PLOT_FORMATS)
    if picture:
        destination.require_other_than(
            picture.path, "the plot and the table cannot go to the same file"
        )
        new_figure(1)  # so that a missing library is reported before the work
    values = _assignments(assignments or [])
    ranges = {key: values.pop(key) for key in list(values) if is_range(values[key])}
    found = sweep(
        model(name, **values),
        ranges,
        measures or [],
        "nan" if nan else "raise",
        digits,
        Progress("sweeping", quiet_seconds=5),
    )
    table = render_sweep(found, destination.format, Progress("writing", quiet_seconds=5))
    if picture:
        image, notes = plotted(found, picture.format)
        picture.write(image)
        _mention(notes)
    destination.write(table)


@app.command("optimize")
def _optimize(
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
    output_format: Format = None,
    output: Output = None,
) -> None:
    """Find the best value of one parameter, whole or real.

    \b
    Examples:
      derive optimize machine-repair N=50 lam=0.1 mu=1 --over c=1:50 --minimize c --subject-to "Wq <= 0.1"
      derive optimize M/M/1 lam=1 --over mu=1:10 --minimize "2*mu + 8*L"
    """
    destination = Destination(output, output_format, ("text", "json", "csv", "markdown"))
    from derive.core.progress import reporting_to
    from derive.deciding.optimum import optimize
    from derive.reading.model_file import model
    from derive.rendering.sweep import render_optimum

    parameter, _, span = over.partition("=")
    if span.count(":") != 1:
        raise InputError(f"expected --over NAME=LOW:HIGH, not {quoted(over)}")
    (low, high), queue = span.split(":"), model(name, **_assignments(assignments or []))
    with reporting_to(Progress("optimizing", quiet_seconds=5)):
        found = optimize(
            queue,
            parameter,
            low,
            high,
            minimize=minimize,
            maximize=maximize,
            subject_to=subject_to or (),
        )
    destination.write(
        render_optimum(queue.name, found, minimize or maximize or "", destination.format)
    )


@app.command("diagram")
def _diagram(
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
    from derive.reading.model_file import model
    from derive.rendering.diagram import tikz

    destination.write(tikz(model(name, **_assignments(assignments or []))._diagram()))


@app.command("check")
def _check(
    path: Annotated[Path, typer.Argument(metavar="CLAIMS.toml", help="The claims file.")],
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    output_format: Format = None,
    output: Output = None,
) -> None:
    """Judge each claim in a file: proved, refuted, supported or undecided.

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

    title, verdicts = judge_file(path, time_limit, Progress("judging claims"))
    destination.write(render_verdicts([Section(title or path.name, verdicts)], destination.format))
    raise typer.Exit(_status([verdict.verdict for verdict in verdicts]))


@app.command("audit")
def _audit(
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
    from derive.cli.audit import audit_report

    destination.write(
        audit_report(paper, time_limit, destination.format, Progress("judging claims"))
    )


@app.command("martingale")
def _martingale(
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
    from derive.checking.claims import check_martingale
    from derive.models.own_work_process import WorkProcess
    from derive.rendering.section import Section
    from derive.rendering.verdicts import render_verdicts

    values = _assignments(assignments or [])
    process = WorkProcess(values.pop("jump", "exponential(mu)"), values.pop("drain", "1"))
    verdict = check_martingale(process._with_values(values), expression, time_limit=time_limit)
    report = render_verdicts([Section("Martingale", [verdict])], destination.format)
    destination.write(str(verdict) if destination.format == "text" else report)
    raise typer.Exit(_status([verdict.verdict]))


def _status(outcomes: list[str]) -> int:
    return REFUTED if "refuted" in outcomes else UNDECIDED if "undecided" in outcomes else 0


def main(arguments: list[str] | None = None) -> None:
    # SymPy makes many objects and few cycles: frequent collections, and the last, only cost time.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="derive")
    except DeriveError as error:
        print(f"derive: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
