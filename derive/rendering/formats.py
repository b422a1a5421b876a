"""What every report shares: JSON, CSV and aligned tables."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

from derive.notation.prose import escaped, markdown_escaped

_NUMBER = re.compile(r"-?[0-9.]+(e[+-]?[0-9]+)?")


def as_json(document: Any) -> str:
    return json.dumps(document, indent=2)


def as_csv(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(_inert, row) for row in (header, *rows))
    return output.getvalue()


def _inert(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if cell[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(cell) else cell


def text_table(rows: Sequence[Sequence[str]], indent: int = 0) -> str:
    widths = [min(max(map(len, column)), 60) for column in zip(*rows, strict=True)]
    lines = ("  ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)) for row in rows)
    return "\n".join((" " * indent + line).rstrip() for line in lines)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [
        header,
        ["---"] * len(header),
        *([markdown_escaped(cell) for cell in row] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def latex_table(header: Sequence[str], rows: Iterable[Sequence[str]], columns: str) -> str:
    head, *body = (
        " & ".join(f"{{}}{escaped(cell)}" for cell in row) + " \\\\" for row in (header, *rows)
    )
    lines = [
        f"\\begin{{longtable}}[l]{{@{{}}{columns}@{{}}}}",
        f"{head} \\hline",
        *body,
        "\\end{longtable}",
    ]
    return "\n".join(lines)
