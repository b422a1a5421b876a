"""Writes an expression as LaTeX that needs only amsmath."""

import re
from typing import Any

import sympy as sp

from derive.algebra.expressions import BINDING, Binder
from derive.base.errors import InputError
from derive.notation.layout import fraction, is_measure, is_negative
from derive.notation.names import GREEK
from derive.notation.printer import (
    EntryOf,
    Largest,
    Limit,
    Partial,
    PlaceOfLargest,
    Printer,
    Rate,
    opened,
)
from derive.notation.prose import LETTERS, escaped
from derive.notation.reader import read_expression

_CUSTOMARY = {
    "Lq": "L_q",
    "Wq": "W_q",
    "Var_Wq": "\\mathrm{Var}(W_q)",
    "birth_rate": "\\lambda",
    "death_rate": "\\mu",
    "dH": "H'",
    "H_inf": "H(\\infty)",
    "Wq_tail": "q",
    "prob": "\\Pr",
    "uppergamma": "\\Gamma",
    "lowergamma": "\\gamma",
}
# E_X and E_X2 are functions of the time, so they keep their subscripts.
_MOMENT = re.compile(r"(E|Var)_(?!X2?$)([A-Z])([A-Z]?)([2-9]?)")
_OF_A_REAL = {"F", "G", "H", "H'", "q"}
_RELATIONS = {"<=": "\\le", ">=": "\\ge", "==": "=", "!=": "\\ne"}
_TALL = re.compile(r"\\(frac|sum|prod|int|binom|begin)")


def latex(expr: sp.Basic) -> str:
    return _Latex().print(expr)


def _word(word: str) -> str:
    if word in LETTERS:
        return LETTERS[word]
    if word.isascii() and (len(word) == 1 or word.isdigit()):
        return word
    if word.isascii():
        return "\\mathrm{" + word.replace("_", "\\_") + "}"
    return f"\\text{{{escaped(word)}}}"


class _Latex(Printer):
    def text(self, expr: sp.Basic) -> str:
        if expr.is_Symbol and expr.is_positive and expr.name in ("E_X", "E_X2"):  # those of a batch
            return "E(X)" if expr.name == "E_X" else "E(X^2)"
        return super().text(expr)

    def name(self, name: str) -> str:
        if name in _CUSTOMARY:
            return _CUSTOMARY[name]
        if moment := _MOMENT.fullmatch(name):
            kind, variable, place, order = moment.groups()
            return f"{_word(kind)}({variable}{'_' * bool(place)}{place}{'^' * bool(order)}{order})"
        if slope := re.fullmatch(r"(.+)_d([1-6])", name):
            primes = (
                "'" * int(slope[2])
                if slope[1] == "pgf" and slope[2] < "4"
                else f"^{{({slope[2]})}}"
            )
            return (
                f"{{{self.name(slope[1])}}}{primes}"
                if "^" in self.name(slope[1])
                else self.name(slope[1]) + primes
            )
        if transform := re.fullmatch(r"d([2-9]?)([A-Z]\w*)_star", name):
            order = f"^{{({transform[1]})}}" if transform[1] else "'"
            return self.name(f"{transform[2]}_star") + order
        if (greek := GREEK.get(name[:1].replace("µ", "μ"))) and name[1:].isdigit():
            return self.name(greek + name[1:])
        if name.endswith("_bar"):
            return f"\\overline{{{self.name(name.removesuffix('_bar'))}}}"
        if name.endswith("_star"):
            return f"{{{self.name(name.removesuffix('_star'))}^*}}"
        match = re.fullmatch(r"([A-Za-z]+)(?:_(\w+)|(\d+))", name, flags=re.ASCII)
        if match and (len(match[1]) == 1 or match[1] in LETTERS or match[1] == "Var"):
            return f"{_word(match[1])}_{{{_word(match[2] or match[3])}}}"
        return _word(name)

    def written(self, text: str) -> str:
        def invent(name: str, called: bool) -> Any:
            return sp.Function(name) if called else sp.Symbol(name, real=True)

        try:
            return self.print(read_expression(text, {}, invent))
        except (InputError, TypeError, ValueError):
            return f"\\text{{{escaped(text)}}}"

    def digits(self, text: str) -> str:
        significand, _, exponent = text.partition("e")
        return f"{significand} \\times 10^{{{int(exponent)}}}" if exponent else text

    def word(self, word: str) -> str:
        return f" \\text{{ {word} }} "

    def grouped(self, expr: sp.Basic) -> str:
        inner = self.text(expr)
        if expr.has(*BINDING):
            return f"\\left[{inner}\\right]"
        return f"\\left({inner}\\right)" if _TALL.search(inner) else f"({inner})"

    def needs_brackets(self, expr: sp.Expr) -> bool:
        return False

    def is_closed_call(self, expr: sp.Expr) -> bool:
        return isinstance(expr, sp.core.function.AppliedUndef | sp.binomial | sp.Abs)

    def quotient(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        if not below:
            return self._side_by_side(above)
        if not above and len(below) == 1 and below[0].is_Add and below[0].has(*BINDING):
            return f"{self.grouped(below[0])}^{{-1}}"
        # Sums, and the P0 that multiplies a weight, stand beside the fraction, not on it.
        beside = [x for x in above if isinstance(x, sp.Sum | sp.Piecewise) or x.has(sp.Sum)]
        if len(above) > 1 and not any(map(is_measure, below)):
            beside = [x for x in above if x in beside or is_measure(x)]
        if any(x.has(sp.Sum) for x in below):
            beside = []
        if matrices := [x for x in above if not x.is_commutative]:
            beside = matrices
        top = self._level([x for x in above if x not in beside])
        fraction = f"\\frac{{{top}}}{{{self._level(below)}}}"
        return f"{fraction}\\,{self._side_by_side(beside)}" if beside else fraction

    def _level(self, factors: list[sp.Expr]) -> str:
        return self.text(factors[0]) if len(factors) == 1 else self._side_by_side(factors)

    def _side_by_side(self, factors: list[sp.Expr]) -> str:
        text = ""
        for position, factor in enumerate(factors, start=1):
            open_ended = isinstance(factor, (*BINDING, sp.Piecewise)) and position < len(factors)
            part = self.grouped(factor) if open_ended else self.operand(factor)
            spaced = text.endswith("!") or part.startswith("\\mathrm") or "\\mathrm" in text[-20:]
            gap = " \\cdot " if part[0].isdigit() else "\\," if spaced else " "
            text = f"{text}{gap}{part}" if text else part
        return text or "1"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == sp.S.Half:
            return f"\\sqrt{{{self.text(base)}}}"
        below = self.base(base)
        below = (
            f"{{{below}}}" if base.is_Symbol and re.search(r"(\^\{[^{}]*\}|')$", below) else below
        )
        return f"{below}^{{{self.text(exponent)}}}"

    def comparison(self, sides: list[sp.Expr], relations: list[str]) -> str:
        links = zip(relations, map(self.text, sides[1:]), strict=True)
        rest = (f" {_RELATIONS.get(relation, relation)} {side}" for relation, side in links)
        return self.text(sides[0]) + "".join(rest)

    def ranged(self, expr: sp.Expr) -> str:
        index, low, high = map(self.text, expr.limits[0])
        if isinstance(expr, sp.Integral):
            return f"\\int_{{{low}}}^{{{high}}} {self.operand(expr.function)}\\,d{index}"
        sign = "\\sum" if isinstance(expr, sp.Sum) else "\\prod"
        # A last factor without the index would seem to stand after the product.
        above, below = fraction(expr.function)
        is_open = (
            isinstance(expr, sp.Product)
            and len(above) > 1
            and (not below or any(map(is_measure, above)))
        )
        is_open = is_open and not above[-1].has(expr.limits[0][0])
        body = (
            self.grouped(expr.function)
            if is_open or is_negative(expr.function)
            else self.operand(expr.function)
        )
        return f"{sign}_{{{index}={low}}}^{{{high}}} {body}"

    def _proviso(self, when: sp.Basic) -> str:
        return "\\text{otherwise}" if when == sp.true else f"\\text{{if }} {self.text(when)}"

    def cases(self, expr: sp.Piecewise) -> str:
        rows = (f"\\displaystyle {self.text(x)} & {self._proviso(when)}" for x, when in expr.args)
        return "\\begin{cases} " + " \\\\[2ex] ".join(rows) + " \\end{cases}"

    def _defined(self, expr: Binder) -> str:
        body, variable, *others = opened(expr)
        function, z, *rest = map(self.text, (body, variable, *others))
        if expr.name == "coefficient":
            return f"[{z}^{{{rest[0]}}}]\\, {self.operand(body)}"
        if expr.name == "residues":
            term = self.text(body * sp.exp(variable * others[0]))
            return f"\\sum_{{\\text{{poles }} {z}}} \\operatorname*{{Res}}_{{{z}}} {term}"
        if expr.name == "abscissa":
            return f"\\max\\left\\{{\\operatorname{{Re}} {z} : {function} = 0\\right\\}}"
        where = f"{z} > {rest[0]}" if others[1] is sp.oo else f"{rest[0]} < {z} < {rest[1]}"
        return f"\\operatorname*{{root}}_{{{where}}}\\left[{function} = 0\\right]"

    def call(self, expr: sp.Basic) -> str:
        if not expr.args:
            return "\\infty" if expr is sp.oo else sp.latex(expr)
        first = expr.args[0]
        if isinstance(expr, Rate):
            return f"\\frac{{d}}{{dt}} {self.text(first)}"
        if isinstance(expr, Binder):
            return self._defined(expr)
        if isinstance(expr, Limit):
            return f"\\lim_{{{self.text(expr.args[1])} \\to \\infty}} {self.operand(first)}"
        if moment := _MOMENT.fullmatch(getattr(expr, "name", "")):  # of the starting level
            kind, variable, _, order = moment.groups()
            return f"{_word(kind)}({variable}_{{{self.text(first)}}}{'^' * bool(order)}{order})"
        if isinstance(expr, Largest):
            word = "\\operatorname*{arg\\,max}" if isinstance(expr, PlaceOfLargest) else "\\max"
            return f"{word}_{{{self.text(expr.args[1])}}} {self.text(first)}"
        if getattr(expr, "name", "") == "G_e_conv":
            return f"G_e^{{*{self.text(first)}}}({self.text(expr.args[1])})"
        if getattr(expr, "name", "") == "s" and len(expr.args) == 2:
            return f"s^{{({self.text(first)})}}({self.text(expr.args[1])})"
        if isinstance(expr, Partial):
            return f"\\frac{{\\partial {self.text(first)}}}{{\\partial {self.text(expr.args[1])}}}"
        if isinstance(expr, EntryOf):
            return (
                f"\\left[{self.text(first)}\\right]_{{{', '.join(map(self.text, expr.args[1:]))}}}"
            )
        if getattr(expr, "name", "") == "mean":
            if isinstance(first, sp.Piecewise) and first.args[1:] == ((0, True),):
                return (
                    "\\mathrm{E}\\left[" + ";\\ ".join(map(self.text, first.args[0])) + "\\right]"
                )
            return f"\\mathrm{{E}}\\left[{self.text(first)}\\right]"
        if isinstance(expr, sp.floor):
            return f"\\left\\lfloor {self.text(first)} \\right\\rfloor"
        if isinstance(expr, sp.factorial):
            return f"{self.base(first)}!"
        if isinstance(expr, sp.binomial):
            return f"\\binom{{{self.text(first)}}}{{{self.text(expr.args[1])}}}"
        if isinstance(expr, sp.exp):
            return "e" if first == 1 else f"e^{{{self.text(first)}}}"
        if isinstance(expr, sp.Abs):
            return f"\\left|{self.text(first)}\\right|"
        builtin = isinstance(expr, sp.Min | sp.Max | sp.log)
        head = (
            f"\\{expr.func.__name__.lower()}"
            if builtin
            else self.name(getattr(expr, "name", expr.func.__name__))
        )
        arguments = (
            sorted(expr.args, key=lambda a: a.is_number)
            if builtin
            else getattr(expr, "shown_arguments", expr.args)
        )
        inner = ", ".join(map(self.text, arguments))
        if (
            not builtin
            and len(arguments) == 1
            and arguments[0].is_integer
            and not set(head) & {"_", "{"}
            and head not in _OF_A_REAL
        ):
            return f"{head}_{{{inner}}}"
        if not arguments:
            return head
        return f"{head}\\left({inner}\\right)" if _TALL.search(inner) else f"{head}({inner})"
