"""The report of ``derive list``."""

import inspect
from typing import TYPE_CHECKING, Any

from derive.models import PATTERNS, Listing
from derive.notation.prose import markdown_escaped, paragraph
from derive.rendering.formats import as_csv, as_json, markdown_table, text_table

if TYPE_CHECKING:
    from derive.formulas.model import Model


def _entry(model: "Model") -> dict[str, Any]:
    from derive.formulas.model import instance_of

    blueprint = instance_of(model).blueprint
    summary = " ".join((inspect.getdoc(model) or "").split())
    listed = (p for p in blueprint.parameters if p.meaning or p.part_of is None)
    return {
        "name": model.name,
        "description": f"Solved by {model.method}." if blueprint.method_was_chosen else summary,
        "parameters": {
            p.name: f"{p.meaning} ({p.range})" if p.meaning else p.range for p in listed
        },
        "measures": model.measures,
    }


def render_catalogue(listings: list[Listing], output_format: str) -> str:
    if output_format == "json":
        return as_json({"models": [_entry(listing.load()()) for listing in listings]})
    header = ("model", "parameters", "description")
    rows = [(entry.name, entry.parameters, entry.summary) for entry in listings]
    if output_format == "csv":
        return as_csv(header, rows)
    if output_format == "markdown":
        return markdown_table(header, rows)
    blocks = (
        f"{name}  ({parameters})\n{paragraph(text, '    ')}" for name, parameters, text in rows
    )
    patterns = (f"{names}\n{paragraph(text, '    ')}" for names, text in PATTERNS.items())
    return "\n\n".join(
        [
            "\n".join(blocks),
            "Kendall's notation is read too. lam and mu are always 1 over the mean times.",
            "\n".join(patterns),
            "For a model's parameters and measures: derive list MODEL",
        ]
    )


def render_model(model: "Model", typed: str, output_format: str) -> str:
    from derive.formulas.model import instance_of

    parameters = instance_of(model).blueprint.parameters
    entry: dict[str, Any] = _entry(model) | {"conditions": model.conditions}
    if output_format == "json":
        return as_json({"models": [entry]})
    sections = {part: list(entry[part].items()) for part in ("parameters", "measures")}
    if output_format == "csv":
        rows = [(part[:-1], *row) for part, listed in sections.items() for row in listed]
        return as_csv(("kind", "name", "meaning"), rows)
    needs = [f"It needs {' and '.join(entry['conditions'])}."] if entry["conditions"] else []
    text = " ".join([entry["description"], *needs])
    if output_format == "markdown":
        tables = [markdown_table((part[:-1], "meaning"), rows) for part, rows in sections.items()]
        return "\n\n".join([f"## {markdown_escaped(model.name)}", markdown_escaped(text), *tables])
    tables = [
        f"{part.capitalize()}\n{text_table(rows, indent=2)}" for part, rows in sections.items()
    ]
    examples = " ".join(
        f"{p.name}={_quoted(p.example)}"
        for p in parameters
        if p.example and model.parameters.get(p.name) is None
    )
    known = model.name if examples and not any(model.parameters.values()) else _quoted(typed)
    return "\n\n".join(
        [
            model.name,
            paragraph(text),
            *tables,
            f"Example\n  derive solve {known} {examples}".rstrip(),
        ]
    )


def _quoted(example: str) -> str:
    return f'"{example}"' if set(example) & set(" ()[]{}*") else example
