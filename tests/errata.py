"""Writes docs/errata.md from the audit. The audit's tests fail while that page is out of date."""

from pathlib import Path

import derive
from derive.notation.display import markdown_display
from derive.rendering.formats import markdown_table
from derive.rendering.referee import NOTATION
from derive.rendering.section import CELL_HEADER, Section

PAGE = Path(__file__).parent.parent / "docs" / "errata.md"
OPENING = """# Errata of the five texts

`python tests/errata.py` writes this page from `derive audit`. Each formula is judged as transcribed, so a
slip may be the transcription's.

"""


def chapter(audit):
    section = Section(audit.title, audit.claims, audit.id)
    blocks = [f"## {audit.title}", f"`derive audit {audit.id}` judges {section.tally}."]
    refuted = [claim for claim in section.unproved if claim.verdict == "refuted"]
    if notation := Section(audit.title, refuted).notation:
        blocks += [NOTATION, markdown_display(notation)]
    blocks += [claim._repr_markdown_() for claim in refuted]
    summary, wrong = section.cells
    blocks += [summary, markdown_table(CELL_HEADER, wrong).strip()] if wrong else []
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(OPENING + "\n".join(map(chapter, derive.audit())), encoding="utf-8")
