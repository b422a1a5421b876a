"""A claim as it is given, as statements in the plain syntax."""

import re
from contextlib import nullcontext
from typing import Any

from derive.base.errors import InputError, located
from derive.checking.chain import MOST_LINKS
from derive.domains.parameters import Value
from derive.formulas.formula import Formula
from derive.formulas.instance import Instance
from derive.notation.latex_input.claims import Claimed, Line, read_line
from derive.notation.latex_input.source import is_latex

_MARKS = re.compile(r"[][(){}]|\b(?:if|else)\b|[<>=!]=|[<>=≤≥≠]")
_SIGNS = {"=": "==", "≤": "<=", "≥": ">=", "≠": "!="}


def line_from(source: Value, names: Any, instance: Instance, measure: str) -> Line:
    """With a ``measure``, that is the first statement's left side, and is not among its sides."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not 1 <= len(sources) <= MOST_LINKS:
        raise InputError(f"a chain of equalities needs from 1 to {MOST_LINKS} expressions")
    whole = Line([Claimed([], [])])
    for number, part in enumerate(sources, start=1):
        about = measure or "_" * (number > 1)
        with located(f"expression {number}") if len(sources) > 1 else nullcontext():
            if is_latex(part):
                line = read_line(part, names, about, instance.measures)
            else:
                line = Line([_plain(part.expr if isinstance(part, Formula) else part, bool(about))])
        main, (first, *others) = whole.statements[0], line.statements
        main.sides += first.sides
        main.relations += first.relations
        main.conditions += first.conditions
        main.shared += first.shared
        whole.statements += others
        whole.definitions |= line.definitions
    if not all(statement.relations for statement in whole.statements):
        raise InputError(
            'it is no equation or inequality, and names no measure; add a line such as measure = "L"'
        )
    if any(len(statement.relations) > MOST_LINKS for statement in whole.statements):
        raise InputError(f"a chain of equalities needs from 1 to {MOST_LINKS} expressions")
    return whole


def _plain(source: Value, is_right_side: bool) -> Claimed:
    """Cut at each comparison that is in no brackets, and is not the condition of an if."""
    if is_right_side or not isinstance(source, str):
        return Claimed([source], ["=="] * is_right_side)
    found, depth, start = Claimed([], []), 0, 0
    for mark in _MARKS.finditer(source):
        change = (mark[0] in ("(", "[", "{", "if")) - (mark[0] in (")", "]", "}", "else"))
        depth += change
        if not (change or depth):
            found.sides.append(source[start : mark.start()].strip())
            found.relations.append(_SIGNS.get(mark[0], mark[0]))
            start = mark.end()
    found.sides.append(source[start:].strip())
    return found
