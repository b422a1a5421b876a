"""The formulas of a manuscript, each with its label and its line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from derive.base.errors import InputError, quoted, unknown
from derive.checking.manuscript.expansion import Expansion
from derive.notation.latex_input.source import Latex, closing
from derive.notation.prose import from_accents

_WHOLE = ("equation", "displaymath", "multline")
_BY_ROWS = ("align", "gather", "eqnarray", "alignat", "flalign")
_LABEL = re.compile(r"\\label\s*\{([^{}]*)\}")
_ROWS = re.compile(r"\\begin|\\end|\\\\(?:\s*\[[0-9. a-z]*\])?|\\.|[{}]", flags=re.DOTALL)
_LEAD = r"(?:\s|&|\{\}|\\q?quad|\\[,; ]|\\intertext\{[^{}]*\})*"
_OPERATOR = r"(?:[-+]|\\(?:times|cdot)\b)"
_RELATION = r"(?:[=<>]|\\(?:leq?|geq?|approx|overset|stackrel)\b)"


@dataclass(frozen=True)
class Display:
    """One row of a displayed formula, with those that lead to it. ``is_last`` if no row goes on from it."""

    latex: Latex
    labels: tuple[str, ...]
    file: str
    line: int
    is_last: bool = True

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"


class Manuscript:
    def __init__(self, path: Path) -> None:
        self.source = Expansion(path)
        self.displays: list[Display] = []
        self.inline: list[Display] = []
        self._groups: list[Display] = []
        text = self.source.text
        start = found.end() if (found := re.search(r"\\begin\s*\{document\}", text)) else 0
        end = found.start() if (found := re.search(r"\\end\s*\{document\}", text)) else len(text)
        try:
            self._collect(_nodes(text[:end], start))
        except RecursionError:
            raise InputError(f"{path.name} is nested too deeply") from None

    @property
    def title(self) -> str:
        found = re.search(r"\\title\s*(?:\[[^]]*\]\s*)?\{", text := self.source.text)
        inner = text[found.end() : closing(text, found.end() - 1)] if found else ""
        return " ".join(from_accents(re.split(r"\\thanks", inner[:500])[0]).split())

    def _collect(self, nodes: list[Any]) -> None:
        for node in filter(None, nodes):
            kind, inner = (
                getattr(node, "environmentname", "").rstrip("*"),
                getattr(node, "nodelist", None),
            )
            if (style := getattr(node, "displaytype", "")) or kind in (*_WHOLE, *_BY_ROWS):
                if inner:
                    rows = self._displays(
                        inner[0].pos, inner[-1].pos + inner[-1].len, kind in _BY_ROWS
                    )
                    (self.inline if style == "inline" else self.displays).extend(rows)
            elif kind == "subequations" and inner:
                self._group(inner)
            else:
                self._collect(
                    [
                        *(inner or ()),
                        *(getattr(getattr(node, "nodeargd", None), "argnlist", None) or ()),
                    ]
                )

    def _group(self, nodes: list[Any]) -> None:
        """A label outside the formulas of a group marks them all."""
        first = len(self.displays)
        self._collect(nodes)
        rows = self.displays[first:]
        labels = _LABEL.findall(self.source.text, nodes[0].pos, nodes[-1].pos + nodes[-1].len)
        own = {label.strip() for label in labels} - {x for row in rows for x in row.labels}
        if rows:
            latex = Latex(" \\\\ ".join(row.latex for row in rows if row.is_last))
            self._groups += [replace(rows[0], latex=latex, labels=tuple(own))]

    def _displays(self, start: int, end: int, by_rows: bool) -> Iterator[Display]:
        text = self.source.text
        rows = [
            row
            for row in (_rows(text, start, end) if by_rows else [(start, end)])
            if text[slice(*row)].strip()
        ]
        # For each row: whether it goes on with the sum, or with the chain, of the row before.
        ends_open = [
            False,
            *(
                bool(
                    re.search(
                        rf"(?:{_OPERATOR}|{_RELATION})\s*(?:\\nonumber|\\notag)?\s*$",
                        text[max(a, b - 60) : b],
                    )
                )
                for a, b in rows
            ),
        ]
        adds = [
            ends_open[i]
            or bool(
                re.compile(_LEAD + _OPERATOR).match(text, *row)
                and not re.compile(rf"&\s*{_RELATION}").search(text, *row)
            )
            for i, row in enumerate(rows)
        ]
        follows = [
            add or bool(re.compile(_LEAD + _RELATION).match(text, *row))
            for add, row in zip(adds, rows, strict=True)
        ]
        first = own = 0
        for place, (_, stop) in enumerate(rows):
            first, own = first if follows[place] else place, own if adds[place] else place
            if adds[place + 1 : place + 2] != [True]:
                labels = tuple(label.strip() for label in _LABEL.findall(text, rows[own][0], stop))
                lead = len(text[rows[own][0] : stop]) - len(text[rows[own][0] : stop].lstrip())
                is_last = follows[place + 1 : place + 2] != [True]
                yield Display(
                    Latex(_LABEL.sub("", text[rows[first][0] : stop]).strip()),
                    labels,
                    *self.source.place(rows[own][0] + lead),
                    is_last,
                )

    @cached_property
    def _by_name(self) -> dict[str, list[Display]]:
        found: dict[str, list[Display]] = {}
        for display in self.displays:
            for name in (*display.labels, display.place):
                found.setdefault(name, []).append(display)
        return {name: [group] for group in self._groups for name in group.labels} | found

    def equation(self, name: str) -> Display:
        """By its label, or by its file and line."""
        if name not in self._by_name:
            hint = "".join(f"; {note}" for note in self.source.skipped[:3])
            raise InputError(
                f"{unknown('equation', name, [x for d in self.displays for x in d.labels][:30])}{hint}"
            )
        first, *others = self._by_name[name]
        if others:
            raise InputError(
                f"{quoted(name)} marks more than one formula: {first.place} and {others[0].place}"
            )
        return first


def _nodes(text: str, start: int) -> list[Any]:
    from pylatexenc.latexwalker import LatexWalker

    return LatexWalker(text, tolerant_parsing=True).get_latex_nodes(start)[0]


def _rows(text: str, start: int, end: int) -> Iterator[tuple[int, int]]:
    depth = 0
    for mark in _ROWS.finditer(text, start, end):
        depth += (mark[0] in ("{", "\\begin")) - (mark[0] in ("}", "\\end"))
        if depth == 0 and mark[0].startswith("\\\\"):
            yield start, mark.start()
            start = mark.end()
    yield start, end
