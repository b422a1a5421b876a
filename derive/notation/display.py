"""Lays out equations and steps as terminal text, LaTeX and Markdown."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import sympy as sp

from derive.notation.latex import flowing_latex, latex
from derive.notation.plain import plain
from derive.notation.prose import WIDTH, escaped, markdown_escaped, paragraph

_MOST_MARKS_SHRUNK = 130

_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=2.2cm]{geometry}
\usepackage{amsmath,graphicx,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6ex}
\sloppy
\raggedright
"""
# Each fragment defines \fitted itself, so that it can be pasted into another document.
_FITTED = r"""\providecommand{\fitted}[1]{\[\sbox0{$\displaystyle#1$}\ifdim\wd0>\linewidth
  \resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi\]}
"""


@dataclass(frozen=True)
class Equation:
    """``left`` = ``right`` where ``when`` holds. Without ``right``, ``left`` is a condition."""

    left: sp.Basic
    right: sp.Expr = None
    when: sp.Basic = sp.true


class Displayed(Protocol):
    @property
    def sentence(self) -> str: ...

    @property
    def equations(self) -> Sequence[Equation]: ...

    @property
    def note(self) -> str: ...


def text_equation(equation: Equation, indent: int = 0) -> str:
    margin = " " * indent
    if equation.right is None:
        return margin + plain(equation.left)
    head = f"{margin}{plain(equation.left)} = "
    when = "" if equation.when == sp.true else f"   for {plain(equation.when)}"
    if not isinstance(equation.right, sp.Piecewise):
        return _wrapped(head, plain(equation.right)) + when
    lines = []
    for value, condition in equation.right.args:
        case = "otherwise" if condition == sp.true else f"if {plain(condition)}"
        lines.append(f"{_wrapped(head, plain(value))}   {case}")
        head = "= ".rjust(len(head))
    return "\n".join(lines) + when


def _wrapped(head: str, formula: str) -> str:
    """Breaks a long formula before the + or - that is least deep in brackets."""
    hanging = min(len(head), 24) + 2
    if len(head) + len(formula) <= WIDTH:
        return head + formula
    depth, breaks = 0, []
    for position, character in enumerate(formula[: max(WIDTH - len(head), 40)]):
        depth += (character == "(") - (character == ")")
        if position > 20 and formula[position : position + 3] in (" + ", " - "):
            breaks.append((depth, -position))
        elif position > 20 and character in "*/":
            breaks.append((depth + 1, -position))
    if not breaks or len(formula) > 50 * WIDTH:
        return head + formula
    cut = -min(breaks)[1]
    return f"{head}{formula[:cut]}\n{_wrapped(' ' * hanging, formula[cut:].lstrip())}"


def text_steps(steps: Sequence[Displayed]) -> str:
    blocks = []
    for number, step in enumerate(steps, start=1):
        lines = [paragraph(step.sentence, f"{number}.".ljust(4))]
        lines += [text_equation(equation, indent=8) for equation in step.equations]
        blocks.append("\n".join([*lines, paragraph(step.note, "    ")] if step.note else lines))
    return "\n\n".join(blocks)


def latex_equations(equations: Sequence[Equation]) -> str:
    def row(equation: Equation, mark: str) -> str:
        if equation.right is None:
            return f"{mark}{latex(equation.left)}"
        when = "" if equation.when == sp.true else f", {mark * 2}\\quad {latex(equation.when)}"
        return f"{latex(equation.left)} {mark}= {latex(equation.right)}{when}"

    if len(equations) == 1:
        return row(equations[0], "")
    rows = " \\\\\n".join(row(equation, "&") for equation in equations)
    return f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"


def _width(equation: Equation) -> int:
    """Roughly, in marks. Cases stand one above the other."""
    text = re.sub(
        r"\\(left|right|frac|displaystyle|mathrm|text|,)|[{}_^ ]", "", latex_equations([equation])
    )
    return max(len(re.sub(r"\\[a-z]+", "x", row)) for row in text.split("\\\\"))


def latex_display(equations: Sequence[Equation]) -> str:
    """What is a little too wide is shrunk, and what is far too wide flows over several lines."""
    if max(map(_width, equations)) <= _MOST_MARKS_SHRUNK:
        return f"\\fitted{{{latex_equations(equations)}}}"
    if len(equations) > 1:
        return "\n".join(latex_display([equation]) for equation in equations)
    (equation,) = equations
    sides = " = ".join(flowing_latex(x) for x in (equation.left, equation.right) if x is not None)
    when = "" if equation.when == sp.true else f", \\quad {latex(equation.when)}"
    lines = (sides + when).replace(" + ", "\n+ ")
    return f"\\begin{{quote}}\\raggedright\\lineskiplimit3pt\\lineskip3pt$\\displaystyle {lines}$\\end{{quote}}"


def latex_steps(steps: Sequence[Displayed]) -> str:
    items = []
    for step in steps:
        note = f"\n{{\\small\\itshape {escaped(step.note)}\\par}}" if step.note else ""
        items.append(f"\\item {escaped(step.sentence)}\n{latex_display(step.equations)}{note}\n")
    return f"{_FITTED}\\begin{{enumerate}}\n{''.join(items)}\\end{{enumerate}}\n"


def latex_document(title: str, body: str) -> str:
    definitions = "" if body.startswith(_FITTED) else _FITTED
    heading = f"\\section*{{{escaped(title)}}}\n"
    return f"{_PREAMBLE}{definitions}\\begin{{document}}\n{heading}{body}\\end{{document}}\n"


def markdown_display(equations: Sequence[Equation]) -> str:
    return f"$$\n{latex_equations(equations)}\n$$"


def markdown_steps(steps: Sequence[Displayed]) -> str:
    blocks = []
    for number, step in enumerate(steps, start=1):
        blocks += [
            f"**{number}.** {markdown_escaped(step.sentence)}",
            markdown_display(step.equations),
        ]
        blocks += [f"*{markdown_escaped(step.note)}*"] * bool(step.note)
    return "\n\n".join(blocks)


def latex_number(text: str) -> str:
    """Printed digits, which may break across lines."""
    digits, _, exponent = text.partition("e")
    breakable = "\\allowbreak\\hskip0pt plus1pt\\relax\n".join(textwrap.wrap(digits, 20))
    return f"{breakable} \\times 10^{{{int(exponent)}}}" if exponent else breakable
