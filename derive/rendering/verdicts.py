"""The reports of ``derive check`` and ``derive audit``."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from derive.checking.verdict import Verdict
from derive.core.notation import display
from derive.core.notation.latex import escaped
from derive.core.parameters import listing
from derive.rendering.formats import as_csv, as_json, latex_table, markdown_table, text_table

_OUTCOMES = ("proved", "refuted", "supported", "undecided")
_HEADER = ("verdict", "claim", "measure")
_CELL_HEADER = ("claim", "measure", "printed", "true")
_CSV_HEADER = ("label", "measure", "verdict", "at", "claimed_value", "derived_value", "derived")
_MOST_VALUES_LISTED = 20


@dataclass(frozen=True)
class Section:
    """The verdicts on one claims file or, with an ``id``, on one bundled paper."""

    title: str
    claims: Sequence[Verdict]
    id: str | None = None

    @property
    def tally(self) -> str:
        counts = Counter[str](claim.verdict for claim in self.claims)
        parts = ", ".join(
            f"{counts[outcome]} {outcome}" for outcome in _OUTCOMES if counts[outcome]
        )
        return f"{len(self.claims)} claim{'s' * (len(self.claims) != 1)}: {parts}"

    @property
    def rows(self) -> list[tuple[str, str, str]]:
        listed = (claim for claim in self.claims if not self._is_cell(claim))
        return [(claim.verdict, claim.label, _subject(claim)) for claim in listed]

    @property
    def unproved(self) -> list[Verdict]:
        return [c for c in self.claims if c.verdict != "proved" and not self._is_cell(c)]

    @cached_property
    def _has_tables(self) -> bool:
        return sum(claim._is_printed_value for claim in self.claims) > _MOST_VALUES_LISTED

    def _is_cell(self, claim: Verdict) -> bool:
        return self._has_tables and claim._is_printed_value and claim.verdict != "undecided"

    @property
    def cells(self) -> tuple[str, list[tuple[str, str, str, str]]]:
        """Many printed values are summed up in a sentence, and only the wrong ones listed."""
        judged = [claim for claim in self.claims if self._is_cell(claim)]
        wrong = [
            (claim.label, claim.measure, claim.claimed, claim.counterexample.derived)
            for claim in judged
            if claim.counterexample is not None
        ]
        summary = (
            f"Of {len(judged)} printed values, {len(judged) - len(wrong)} are the correct rounding."
        )
        return (summary + " These are refuted:" * bool(wrong) if judged else ""), wrong


def _subject(claim: Verdict) -> str:
    return (
        f"{claim.measure}, where {' and '.join(claim._narrowed_to)}"
        if claim._narrowed_to
        else claim.measure
    )


@dataclass(frozen=True)
class Part:
    """A section that has been rendered. It holds only text, so it can pass between processes."""

    id: str | None
    title: str
    tally: str
    refuted: str
    body: Any


def render_part(section: Section, output_format: str) -> Part:
    renderer = {"text": _text, "json": _json, "csv": _csv, "markdown": _markdown, "latex": _latex}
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
        lines += (
            [display.paragraph(f"refuted: {part.refuted}", " " * width)] if part.refuted else []
        )
    return "\n".join(lines)


def _text(section: Section) -> str:
    heading = f"{section.id}: {section.title}" if section.id else section.title
    summary, wrong = section.cells
    blocks = [
        f"{display.paragraph(heading)}\n{'=' * min(len(heading), display.WIDTH)}",
        text_table(section.rows),
        *(f"{claim.label}\n{textwrap.indent(str(claim), '  ')}" for claim in section.unproved),
        summary,
        text_table([_CELL_HEADER, *wrong], indent=2) if wrong else "",
        section.tally,
    ]
    return "\n\n".join(filter(None, blocks))


def _entry(claim: Verdict) -> dict[str, Any]:
    return {
        "label": claim.label,
        "measure": claim.measure,
        "verdict": claim.verdict,
        "reason": claim.reason,
        "claimed": claim.claimed,
        "derived": claim.derived,
        "counterexample": claim.counterexample and asdict(claim.counterexample),
        "conditions": claim.conditions,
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


def _markdown(section: Section) -> str:
    safe = display.markdown_escaped
    blocks = [
        f"# {safe(section.title)}",
        f"{section.tally}.",
        markdown_table(_HEADER, section.rows),
    ]
    for claim in section.unproved:
        blocks += [
            f"## {safe(claim.label)}: {claim.verdict}",
            f"Claimed: {safe(claim._statement)}",
            safe(" ".join(claim._findings)),
        ]
        if claim.verdict == "refuted":
            blocks += [claim._correction, display.markdown_display(claim.formula._equations)]
    summary, wrong = section.cells
    blocks += ["## Printed values", summary] if summary else []
    blocks += [markdown_table(_CELL_HEADER, wrong)] if wrong else []
    return "\n\n".join(blocks)


def _latex(section: Section) -> str:
    blocks = [
        f"{section.tally}.",
        latex_table(_HEADER, section.rows, "lp{0.6\\linewidth}p{0.2\\linewidth}"),
    ]
    for claim in section.unproved:
        blocks.append(f"\\subsection*{{{escaped(claim.label)}: {claim.verdict}}}")
        blocks.append(f"Claimed: \\texttt{{{escaped(claim._statement)}}}")
        blocks.append(escaped(" ".join(claim._findings)))
        if claim.verdict == "refuted":
            blocks.append(
                f"{claim._correction}\n"
                + "\n".join(display.latex_display([e]) for e in claim.formula._equations)
            )
    summary, wrong = section.cells
    blocks += ["\\subsection*{Printed values}", summary] if summary else []
    columns = "p{0.35\\linewidth}" + "p{0.17\\linewidth}" * 3
    blocks += [latex_table(_CELL_HEADER, wrong, columns)] if wrong else []
    return "\n\n".join(blocks)
