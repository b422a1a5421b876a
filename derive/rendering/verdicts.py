"""The reports of ``derive check`` and ``derive audit``."""

import textwrap
from dataclasses import asdict, dataclass
from typing import Any

from derive.checking.verdict import Account, Verdict
from derive.domains.parameters import listing
from derive.notation import display
from derive.notation.prose import WIDTH, escaped, paragraph
from derive.rendering import referee
from derive.rendering.formats import as_csv, as_json, text_table
from derive.rendering.section import CELL_HEADER, Section

_CSV_HEADER = ("label", "measure", "verdict", "at", "claimed_value", "derived_value", "derived")


@dataclass(frozen=True)
class Part:
    """A section that has been rendered. It holds only text, so it can pass between processes."""

    id: str | None
    title: str
    tally: str
    refuted: str
    body: Any


def render_part(section: Section, output_format: str) -> Part:
    renderer = {
        "text": _text,
        "json": _json,
        "csv": _csv,
        "markdown": referee.markdown,
        "latex": referee.latex,
    }
    labels = [claim.label for claim in section.unproved if claim.verdict == "refuted"]
    if wrong := section.cells[1]:
        labels.append(f"{len(wrong)} printed value{'s' * (len(wrong) > 1)}")
    return Part(
        section.id,
        section.title,
        section.tally,
        "; ".join(labels),
        renderer[output_format](section),
    )


def joined(parts: list[Part], output_format: str) -> str:
    is_audit = parts[0].id is not None
    if output_format == "json":
        papers = [{"id": part.id, "title": part.title, "claims": part.body} for part in parts]
        return as_json({"papers": papers} if is_audit else {"claims": parts[0].body})
    if output_format == "csv":
        rows = ([*[part.id or ""] * is_audit, *row] for part in parts for row in part.body)
        return as_csv((*("paper",) * is_audit, *_CSV_HEADER), rows)
    if output_format == "latex":
        later = (f"\\section*{{{escaped(part.title)}}}\n\n{part.body}" for part in parts[1:])
        return display.latex_document(parts[0].title, "\n\n".join([parts[0].body, *later]) + "\n")
    summary = [_summary(parts)] if len(parts) > 1 and output_format == "text" else []
    return "\n\n".join([*summary, *(part.body for part in parts)])


def render_verdicts(sections: list[Section], output_format: str) -> str:
    return joined([render_part(section, output_format) for section in sections], output_format)


def _summary(parts: list[Part]) -> str:
    width = max(len(part.id or "") for part in parts) + 2
    lines = []
    for part in parts:
        lines.append(f"{part.id:{width}}{part.tally}")
        lines += [paragraph(f"refuted: {part.refuted}", " " * width)] if part.refuted else []
    return "\n".join(lines)


def _text(section: Section) -> str:
    heading = f"{section.id}: {section.title}" if section.id else section.title
    summary, wrong = section.cells
    blocks = [
        f"{paragraph(heading)}\n{'=' * min(len(heading), WIDTH)}",
        text_table(section.rows),
        "\n".join(
            paragraph(f"{claim.label} was read as: {Account(claim).statement}", indent=4)
            for claim in section.listed
            if claim and Account(claim).was_translated
        ),
        "\n".join(paragraph(sentence, indent=4) for sentence in section.assumptions),
        *(f"{claim.label}\n{textwrap.indent(str(claim), '  ')}" for claim in section.unproved),
        summary,
        text_table([CELL_HEADER, *wrong], indent=2) if wrong else "",
        section.tally,
    ]
    return "\n\n".join(filter(None, blocks))


def _entry(claim: Verdict) -> dict[str, Any]:
    return {
        "label": claim.label,
        "measure": claim.measure,
        "verdict": claim.verdict,
        "reason": claim.reason,
        "certain": claim.certain,
        "claimed": claim.claimed,
        "read_as": claim.read_as,
        "link": claim.link,
        "derived": claim.derived,
        "counterexample": claim.counterexample and asdict(claim.counterexample),
        "holds_for": claim.holds_for,
        "repair": claim.repair,
        "place": claim.place or None,
        "conditions": claim.conditions,
        "assumed": claim.assumed,
        "points": claim.points,
        "inherits": claim.inherits,
        "builds_on": claim.builds_on,
        "note": claim.note or None,
    }


def _json(section: Section) -> list[dict[str, Any]]:
    return list(map(_entry, section.claims))


def _csv(section: Section) -> list[list[str]]:
    rows = []
    for claim in section.claims:
        found = claim.counterexample
        evidence = (listing(found.at), found.claimed, found.derived) if found else ("", "", "")
        rows.append([claim.label, claim.measure, claim.verdict, *evidence, claim.derived])
    return rows
