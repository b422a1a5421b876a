"""The report of ``derive simulate``."""

from derive.domains.parameters import listing
from derive.notation import display
from derive.notation.prose import escaped, markdown_escaped, paragraph
from derive.rendering.formats import as_csv, as_json, latex_table, markdown_table, text_table
from derive.studies.simulation import Estimate, Simulation

_KEYS = ("theory", "estimate", "low", "high", "relative_error")


def _fields(found: Estimate) -> list[str | None]:
    numbers = (found.estimate, found.low, found.high, found.relative_error)
    theory = None if found.theory is None else str(found.theory)
    return [theory, *(None if x is None else f"{x:.6g}" for x in numbers)]


def _row(key: str, found: Estimate) -> tuple[str, ...]:
    theory, estimate, low, high, _ = _fields(found)
    interval = (
        "too little seen" if low is None else f"{low} to {high}" + " *" * (found.covers is False)
    )
    error = "" if found.relative_error is None else f"{100 * found.relative_error:+.3f}%"
    return key, theory or "none", estimate or "none", interval, error


def render_simulation(result: Simulation, output_format: str) -> str:
    given = {name: value for name, value in result.model.parameters.items() if value is not None}
    if output_format == "json":
        measures = {
            key: dict(zip(_KEYS, _fields(found), strict=True))
            for key, found in result.estimates.items()
        }
        settings = {name: str(getattr(result, name)) for name in ("seed", "events", "confidence")}
        return as_json(
            {"model": result.model.name, "parameters": given, **settings, "measures": measures}
        )
    if output_format == "csv":
        return as_csv(
            ("measure", *_KEYS),
            ([key, *(x or "" for x in _fields(found))] for key, found in result.estimates.items()),
        )

    title = f"{result.model.name} with {listing(given)}" if given else result.model.name
    header = (
        "measure",
        "theory",
        "estimate",
        f"{100 * result.confidence:g}% interval",
        "relative error",
    )
    rows = [_row(*item) for item in result.estimates.items()]
    note = f"From {result.events:,} events, with seed {result.seed}."
    if any(found.covers is False for found in result.estimates.values()):
        note += f" An interval marked * misses the theory, as {100 * (1 - result.confidence):g}% should by chance."
    if output_format == "markdown":
        safe = markdown_escaped
        return f"# {safe(title)}\n\n{markdown_table(header, rows)}\n\n{safe(note)}"
    if output_format == "latex":
        return display.latex_document(
            title, f"{latex_table(header, rows, 'lllll')}\n\n{escaped(note)}\n"
        )
    return "\n\n".join([paragraph(title), text_table([header, *rows]), paragraph(note)])
