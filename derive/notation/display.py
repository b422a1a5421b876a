"""Lays out equations and steps as terminal text, LaTeX and Markdown."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import sympy as sp

from derive.algebra.expressions import with_named_indices
from derive.notation.breaking import LINE, Parts, width
from derive.notation.latex import latex
from derive.notation.plain import plain
from derive.notation.prose import WIDTH, escaped, paragraph
from derive.notation.sentences import latex_sentence, markdown_sentence

_MOST_LINES = 12
LEGEND = (
    "Each check starts from the equations as they are printed. Proved means shown by algebra for all "
    "admissible values, taking any cited theorem as given. What holds numerically was only compared at some."
)

_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=2.2cm]{geometry}
\usepackage{amsmath,graphicx,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6ex}
\allowdisplaybreaks
\sloppy
\raggedright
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
    return "\n\n".join([*blocks, paragraph(LEGEND)])


def latex_equations(equations: Sequence[Equation]) -> str:
    def row(equation: Equation, mark: str) -> str:
        when = "" if equation.when == sp.true else f", {mark * 2}\\quad {latex(equation.when)}"
        if equation.right is None:
            return f"{mark}{latex(equation.left)}{when}"
        return f"{latex(equation.left)} {mark}= {latex(equation.right)}{when}"

    if len(equations) < 2:
        return "".join(row(equation, "") for equation in equations)
    rows = " \\\\\n".join(row(equation, "&") for equation in equations)
    return f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"


def latex_display(equations: Sequence[Equation]) -> str:
    """Nothing is shrunk. A wide formula has its cases set apart, its sums broken and its parts named."""
    if not equations:
        return ""
    parts, rows = Parts(latex_equations(equations)), []
    for equation in equations:
        rows += _rows(equation, parts)
        while parts.pending:
            name, part = parts.pending.pop(0)
            rows += _rows(Equation(name, part), parts, "\\text{where }")
    return "\\begin{gather*}\n" + " \\\\\n".join(rows) + "\n\\end{gather*}"


def _rows(equation: Equation, parts: Parts, lead: str = "") -> list[str]:
    left, right, when = with_named_indices(
        sp.Tuple(equation.left, equation.right or 0, equation.when)
    )
    if width(whole := lead + latex_equations([equation])) <= LINE or equation.right is None:
        return [whole]
    proviso = "" if when == sp.true else f"\\text{{if }} {latex(when)}"
    if isinstance(right, sp.Piecewise):
        rows = []
        for value, case in right.args:
            words = "\\text{otherwise}" if case == sp.true else f"\\text{{if }} {latex(case)}"
            rows += _broken(
                left, value, " \\text{, } ".join(filter(None, (words, proviso))), parts, lead
            )
        return rows
    return _broken(left, right, proviso, parts, lead)


def _broken(left: sp.Expr, right: sp.Expr, proviso: str, parts: Parts, lead: str) -> list[str]:
    """A short left side stands before the first line, and a long one has lines of its own."""
    head = lead + latex(left)
    if width(head) <= LINE / 4:
        room, before = LINE - width(head) - 3, []
    else:
        room, before, head = LINE - 4, [f"&{line}" for line in parts.lines(left, LINE - 4)], ""
    is_brief = width(proviso) < LINE / 5
    first, *later = parts.lines(right, room - (width(proviso) + 4) * bool(proviso and is_brief))
    lines = [*before, f"{head} &= {first}", *(f"&\\quad {line}" for line in later)]
    if proviso and (is_brief or width(lines[-1].partition("&")[2] + proviso) + 3 <= room):
        lines[-1] += f" \\qquad {proviso}"
    elif proviso:
        lines.append(f"&\\qquad {proviso}")
    # A block cannot break across pages, so a long one is cut.
    blocks = (lines[start : start + _MOST_LINES] for start in range(0, len(lines), _MOST_LINES))
    return ["\\begin{aligned}\n" + " \\\\\n".join(block) + "\n\\end{aligned}" for block in blocks]


def latex_steps(steps: Sequence[Displayed]) -> str:
    items = []
    for step in steps:
        note = f"\n{{\\small\\itshape {latex_sentence(step.note)}\\par}}" if step.note else ""
        items.append(
            f"\\item {latex_sentence(step.sentence)}\n{latex_display(step.equations)}{note}\n"
        )
    return f"{{\\small\\itshape {LEGEND}\\par}}\n\\begin{{enumerate}}\n{''.join(items)}\\end{{enumerate}}\n"


def latex_document(title: str, body: str) -> str:
    heading = f"\\section*{{{escaped(title)}}}\n"
    return f"{_PREAMBLE}\\begin{{document}}\n{heading}{body}\\end{{document}}\n"


def markdown_display(equations: Sequence[Equation]) -> str:
    return f"$$\n{latex_equations(equations)}\n$$"


def markdown_steps(steps: Sequence[Displayed]) -> str:
    blocks = []
    for number, step in enumerate(steps, start=1):
        blocks.append(f"**{number}.** {markdown_sentence(step.sentence)}")
        blocks += [markdown_display(step.equations)] * bool(step.equations)
        blocks += [f"*{markdown_sentence(step.note)}*"] * bool(step.note)
    return "\n\n".join([*blocks, f"*{LEGEND}*"])


def latex_number(text: str) -> str:
    """Printed digits, which may break across lines."""
    digits, _, exponent = text.partition("e")
    breakable = "\\allowbreak\\hskip0pt plus1pt\\relax\n".join(textwrap.wrap(digits, 20))
    return f"{breakable} \\times 10^{{{int(exponent)}}}" if exponent else breakable
