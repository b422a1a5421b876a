"""Sets a formula that is too wide for the page on several lines, with names for its long parts."""

import re
from collections.abc import Iterator
from itertools import count, zip_longest

import sympy as sp

from derive.algebra.expressions import BINDING, Binder, rebuilt
from derive.notation.latex import latex
from derive.notation.layout import is_negative, negated, ordered_terms

# In the widths of a digit, at 11 points, inside a numbered list on A4.
LINE = 76
_SHORTEST_PART, _SCRIPT = 9, 0.72
_TOKEN = re.compile(r"\\[A-Za-z]+\*?|\\.|\S")
_WIDTHS = {
    **dict.fromkeys(("+", "-", "=", "<", ">", "\\le", "\\ge", "\\ne", "\\to"), 2.5),
    **dict.fromkeys(
        (
            "\\displaystyle",
            "\\left",
            "\\right",
            "\\mathrm",
            "\\text",
            "\\operatorname",
            "\\operatorname*",
        ),
        0.15,
    ),
    **dict.fromkeys(("\\min", "\\max", "\\log", "\\lim", "\\sum", "\\prod"), 3.4),
    **dict.fromkeys(("\\quad", "\\int", "\\cdot", "\\infty", "&"), 2.0),
    **dict.fromkeys(("(", ")", "[", "]", ",", "!", "\\,"), 0.75),
}


def width(text: str) -> float:
    """An estimate, from the marks of some LaTeX."""
    text = re.sub(
        r"\\(begin|end)\{cases\}", lambda m: "(({" if m[1] == "begin" else "}", text
    ).replace("[2ex]", "")
    text = text.replace("\\sum_{\\text{poles }", "\\sum^{}_{\\text{poles }")
    return _group(iter(_TOKEN.findall(text)))


def _group(tokens: Iterator[str]) -> float:
    """Up to the closing brace. The rows of cases stand one above the other, in two columns."""
    rows = [[0.0]]
    for token in tokens:
        if token == "}":
            break
        if token == "\\\\":
            rows.append([0.0])
        elif token in ("\\sum", "\\prod"):  # its limits stand above and below it
            limits = [_item(next(tokens), tokens) for _ in "_^"]
            rows[-1][-1] += max(_WIDTHS[token], *limits) + 0.4
        elif token == "&":
            rows[-1].append(_WIDTHS[token])
        else:
            rows[-1][-1] += _item(token, tokens)
    return sum(max(column) for column in zip_longest(*rows, fillvalue=0.0))


def _item(token: str, tokens: Iterator[str]) -> float:
    if token == "{":
        return _group(tokens)
    if token in ("\\frac", "\\binom"):
        return max(_item(next(tokens), tokens), _item(next(tokens), tokens)) + (
            0.5 if token == "\\frac" else 3
        )
    if token in "^_":
        return _SCRIPT * _item(next(tokens), tokens)
    return _WIDTHS.get(token, 1.5 if token.isupper() else 1.08)


class Parts:
    """Names long parts, by a letter that ``taken`` does not hold, and remembers what they stand for."""

    def __init__(self, taken: str) -> None:
        letter = next((x for x in ("Theta", "Psi", "Omega") if f"\\{x}" not in taken), "Xi")
        self._fresh = (f"{letter}{number}" for number in count(1))
        self._names: dict[sp.Expr, sp.Expr] = {}
        self.pending: list[tuple[sp.Expr, sp.Expr]] = []

    def lines(self, expr: sp.Expr, room: float) -> list[str]:
        """A sum is broken before its signs."""
        if width(whole := latex(expr)) <= room:
            return [whole]
        if not expr.is_Add:
            return [latex(self.shortened(expr, room))]
        lines, used = [""], 0.0
        for place, term in enumerate(ordered_terms(expr)):
            sign = "-" if is_negative(term) else "+" * bool(place)
            body = self.shortened(negated(term) if is_negative(term) else term, room - 4)
            text = (
                f"{sign} \\left({latex(body)}\\right)" if body.is_Add else f"{sign} {latex(body)}"
            )
            if used and used + width(text) > room:
                lines, used = [*lines, "{}"], 0.0
            lines[-1], used = f"{lines[-1]} {text}", used + width(text)
        return lines

    def shortened(self, expr: sp.Expr, room: float) -> sp.Expr:
        while width(latex(expr)) > room:
            candidates = [(width(latex(x)), x, bound) for x, bound in _proper_parts(expr, ())]
            size, part, bound = max(candidates, key=lambda x: x[0], default=(0, expr, ()))
            if size < _SHORTEST_PART:
                break
            expr = _replaced(expr, part, self._name(part, bound))
        return expr

    def _name(self, part: sp.Expr, bound: tuple[sp.Symbol, ...]) -> sp.Expr:
        if part not in self._names:
            name, arguments = next(self._fresh), [x for x in bound if x in part.free_symbols]
            kind = {"commutative": bool(part.is_commutative)}
            self._names[part] = (
                sp.Function(name, **kind)(*arguments) if arguments else sp.Symbol(name, **kind)
            )
            self.pending.append((self._names[part], part))
        return self._names[part]


def _proper_parts(
    expr: sp.Basic, bound: tuple[sp.Symbol, ...]
) -> Iterator[tuple[sp.Expr, tuple[sp.Symbol, ...]]]:
    """The outermost sums, series and cases within ``expr``, which are what a textbook would name."""
    if isinstance(expr, (*BINDING, Binder)):
        bound = (*bound, expr.variable if isinstance(expr, Binder) else expr.limits[0][0])
    if isinstance(expr, sp.Sum) and isinstance(expr.function, sp.Sum):
        yield from _proper_parts(expr.function, bound)
        return
    for part in expr.args:
        is_long_product = (
            part.is_Mul and not expr.is_Pow and not part.has(sp.Add) and len(part.args) > 5
        )
        if part.is_Add or is_long_product or isinstance(part, (*BINDING, sp.Piecewise, Binder)):
            yield part, bound
        else:
            yield from _proper_parts(part, bound)


def _replaced(expr: sp.Basic, part: sp.Expr, name: sp.Expr) -> sp.Basic:
    if expr == part:
        return name
    arguments = [_replaced(x, part, name) for x in expr.args]
    if (expr.is_Mul or expr.is_Add or expr.is_Pow) and tuple(arguments) != expr.args:
        return expr.func(*arguments, evaluate=False)
    return rebuilt(expr, arguments)
