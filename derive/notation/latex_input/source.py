"""The text of a formula in LaTeX: its trimmings, its sides, and errors that point into it."""

import re

from derive.base import limits
from derive.base.errors import InputError

_TRIMMINGS = re.compile(
    r"(?<!\\)%.*|\$|(?<!\\)\\(?=<)|(?<!\\)\\[][()]|\\(begin|end)\{(equation|align|aligned|eqnarray|split|gather|gathered|multline|displaymath|flalign)\*?\}"
    r"|\\(begin|end)\{alignat\*?\}(\{\d\})?|\\(label|tag|intertext)\*?\{(?:[^{}]|\{[^{}]*\})*\}|\\(nonumber|notag|qedhere)\b"
    r"|\\l?eqno\s*\{?\([^()]*\)\}?|&\s*&\s*\(?\\(?:text|mbox)\{(?!\s*(?:for|if|when)\b)(?:(?!\\\\).)*",
)
# Each is an equals sign, perhaps with a reason above it.
_EQUALS = re.compile(
    r"\\(?:overset|stackrel)\s*\{(?:[^{}]|\{[^{}]*\})*\}\s*\{\s*=\s*\}|:=|\\(?:triangleq|coloneqq|equiv)\b"
)
_ARRAY_OF_CASES = re.compile(
    r"(\\left\s*\\\{\s*\\begin\{array\}\s*\{[lcr]{2}\})(.*?)(\\end\{array\}\s*\\right\s*\.)",
    flags=re.DOTALL,
)
_BRACES = re.compile(r"\\.|[{}]", flags=re.DOTALL)
_FULL_STOP = re.compile(r"(?<!\\right)(?<!\\)[.,;](?:\s|\\[,;:! \\])*$")


class Latex(str):
    """Text that is known to be LaTeX."""


def is_latex(source: object) -> bool:
    return isinstance(source, Latex) or (
        isinstance(source, str) and bool(re.search(r"[\\$]|[_^]\s*\{", source))
    )


class Misread(Exception):
    """``name`` is the one that is unknown, if that is the problem."""

    def __init__(self, position: int, problem: str, name: str = "") -> None:
        super().__init__(problem)
        self.position, self.problem, self.name = position, problem, name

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


def _as_cases(array: re.Match[str]) -> str:
    return "\\begin{cases}".ljust(len(array[1])) + array[2] + "\\end{cases}".ljust(len(array[3]))


def trimmed(text: str) -> str:
    """Without what surrounds a formula. Every character keeps its place."""
    if len(text) > limits.LONGEST_EXPRESSION:
        raise InputError(f"an expression may have at most {limits.LONGEST_EXPRESSION:,} characters")
    if control := re.search(r"[\a\b\f\v]|\r(?=[a-z])|\t(?=heta|au\b|imes|ext|frac)", text):
        raise Misread(
            control.start(),
            "a backslash has turned into a control character; in Python write r'...'",
        )
    text = _ARRAY_OF_CASES.sub(_as_cases, text)
    text = _EQUALS.sub(lambda found: "=".ljust(len(found[0])), _TRIMMINGS.sub(_blank, text))
    text = re.sub(r"(?<=\d)\{,\}(?=\d)", "\u2063.\u2063", _unboxed(text)).rstrip()
    return text[:-200] + _FULL_STOP.sub(_blank, text[-200:])


def _unboxed(text: str) -> str:
    for box in re.finditer(r"\\boxed\s*\{", text):
        if (end := closing(text, box.end() - 1)) is not None:
            text = f"{text[: box.start()]}{_blank(box)}{text[box.end() : end]} {text[end + 1 :]}"
    return text


def closing(text: str, opening: int) -> int | None:
    """Where the brace at ``opening`` is closed."""
    depth = 0
    for mark in _BRACES.finditer(text, opening):
        depth += (mark[0] == "{") - (mark[0] == "}")
        if depth == 0:
            return mark.start()
    return None
