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


def render_verdicts(sections: list[Section], output_format: str) -> str:
    renderer = {"text": _text, "json": _json, "csv": _csv, "markdown": _markdown, "latex": _latex}
    return renderer[output_format](sections)


def _text(sections: list[Section]) -> str:
    blocks = []
    if len(sections) > 1:
        blocks.append(text_table([(section.id or "", section.tally) for section in sections]))
    for section in sections:
        heading = f"{section.id}: {section.title}" if section.id else section.title
        blocks += [f"{heading}\n{'=' * min(len(heading), display.WIDTH)}", text_table(section.rows)]
        blocks += [
            f"{claim.label}\n{textwrap.indent(str(claim), '  ')}" for claim in section.unproved
        ]
        summary, wrong = section.cells
        blocks += [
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


def _json(sections: list[Section]) -> str:
    if sections[0].id is None:
        return as_json({"claims": list(map(_entry, sections[0].claims))})
    papers = [
        {"id": s.id, "title": s.title, "claims": list(map(_entry, s.claims))} for s in sections
    ]
    return as_json({"papers": papers})


def _csv(sections: list[Section]) -> str:
    header = ("label", "measure", "verdict", "at", "claimed_value", "derived_value", "derived")
    rows = []
    for section in sections:
        for claim in section.claims:
            found = claim.counterexample
            evidence = (listing(found.at), found.claimed, found.derived) if found else ("", "", "")
            paper = [section.id] if section.id else []
            rows.append(
                [*paper, claim.label, claim.measure, claim.verdict, *evidence, claim.derived]
            )
    return as_csv(("paper", *header) if sections[0].id else header, rows)


def _markdown(sections: list[Section]) -> str:
    safe, blocks = display.markdown_escaped, []
    for section in sections:
        blocks += [
            f"# {safe(section.title)}",
            f"{section.tally}.",
            markdown_table(_HEADER, section.rows),
        ]
        for claim in section.unproved:
            blocks += [
                f"## {safe(claim.label)}: {claim.verdict}",
                f"Claimed: {safe(claim._statement)}",
            ]
            blocks += [safe(" ".join(claim._findings))]
            if claim.verdict == "refuted":
                blocks += [claim._correction, display.markdown_display(claim.formula._equations)]
        summary, wrong = section.cells
        blocks += ["## Printed values", summary] if summary else []
        blocks += [markdown_table(_CELL_HEADER, wrong)] if wrong else []
    return "\n\n".join(blocks)


def _latex(sections: list[Section]) -> str:
    blocks = []
    for position, section in enumerate(sections):
        blocks += [f"\\section*{{{escaped(section.title)}}}"] * bool(position)
        blocks += [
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
    return display.latex_document(sections[0].title, "\n\n".join(blocks) + "\n")
