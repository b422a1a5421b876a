"""The text of a formula in LaTeX: its trimmings, its sides, and errors that point into it."""

import re

from derive.base import limits
from derive.base.errors import InputError

_TRIMMINGS = re.compile(
    r"\\\\(?!\[)(?=\s*&?\s*=)|(?<!\\)%.*|\$|(?<!\\)\\[][()]|\\(begin|end)\{(equation|align|aligned|eqnarray|split|gather|multline|displaymath)\*?\}"
    r"|\\(label|tag)\*?\{[^{}]*\}|\\(nonumber|notag)\b"
)
_FULL_STOP = re.compile(r"(?<!\\right)(?<!\\)[.,;](?:\s|\\[,;:! ])*$")


class Latex(str):
    """Text that is known to be LaTeX."""


def is_latex(source: object) -> bool:
    return isinstance(source, Latex) or (
        isinstance(source, str) and bool(re.search(r"[\\$]|[_^]\s*\{", source))
    )


class Misread(Exception):
    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position, self.problem = position, problem

    def within(self, text: str) -> InputError:
        before, after = (
            text[max(0, self.position - 30) : self.position],
            text[self.position : self.position + 25],
        )
        near = " ".join(f"{before}<<HERE>>{after}".split())
        near = "".join(c if c.isprintable() else "?" for c in near)
        return InputError(f"at character {self.position + 1}, in {near} : {self.problem}")


def _blank(match: re.Match[str]) -> str:
    return " " * len(match[0])


def trimmed(text: str) -> str:
    """Without what surrounds a formula. Every character keeps its place."""
    if len(text) > limits.LONGEST_EXPRESSION:
        raise InputError(f"an expression may have at most {limits.LONGEST_EXPRESSION:,} characters")
    if control := re.search(r"[\a\b\f\v]|\r(?=[a-z])|\t(?=heta|au\b|imes|ext|frac)", text):
        raise Misread(
            control.start(),
            "a backslash has turned into a control character; in Python write r'...'",
        )
    text = _TRIMMINGS.sub(_blank, text).rstrip()
    return text[:-200] + _FULL_STOP.sub(_blank, text[-200:])


def sides(text: str) -> list[tuple[int, int]]:
    """Where each part between the equals signs starts and ends."""
    depth, cuts = 0, [-1]
    for mark in re.finditer(r"\\begin|\\end|[{}=]", text):
        depth += (mark[0] in ("{", "\\begin")) - (mark[0] in ("}", "\\end"))
        if depth > 2 * limits.DEEPEST_NESTING:
            raise Misread(
                mark.start(), f"the expression is nested more than {limits.DEEPEST_NESTING} deep"
            )
        if mark[0] == "=" and depth == 0:
            cuts.append(mark.start())
    return [(start + 1, end) for start, end in zip(cuts, [*cuts[1:], len(text)], strict=True)]
