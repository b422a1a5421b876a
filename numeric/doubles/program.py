"""Writes an expression as a Python function that calls the rules, once for each distinct part.

The source holds only numbers and names that are made here, so no text of a user's is ever executed.
A node of another class takes part by defining ``traced(program)``, which gives the name of its value.
"""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial, reduce
from itertools import count
from typing import Any

import sympy as sp
from flint import fmpz
from sympy.core.function import AppliedUndef

from numeric.certain.evaluator import evaluator
from numeric.certain.term_ratio import split_term
from numeric.doubles.table import listed, split
from numeric.errors import NumericError, Untraceable

Tables = Mapping[Any, Any]
_MOST_LINES, _HIGHEST_MULTIPLIED, _DEEPEST = 20_000, 64, 16


class Rule(sp.Function):
    """Applies the rule that its first argument names."""

    def traced(self, program: "Program") -> str:
        return program.call(self.args[0].name, program.of(self.args[1]))


class expm1(sp.Function):
    """exp(x) - 1, for a route in doubles."""


_RULES = {
    sp.exp: "exp",
    expm1: "expm1",
    sp.log: "log",
    sp.Abs: "absolute",
    sp.floor: "floor",
    sp.Not: "opposite",
}
_FOLDED = {sp.Min: "least", sp.Max: "largest", sp.And: "both", sp.Or: "either"}


@cache
def _factorials() -> tuple[Any, ...]:
    return listed(fmpz.fac_ui, 171)


class Program:
    """``functions`` holds the finished sources, and ``numbers`` and ``tables`` what they refer to.

    >>> x, program = sp.Symbol("x"), Program({})
    >>> with program.function("square", ["a"], {x: "a"}):
    ...     program.write(f"return {program.of(x**2)}")
    >>> print(*program.functions)
    def square(a):
        v0 = multiply(a, a)
        return v0
    """

    def __init__(self, tables: Tables) -> None:
        self._given, self._fresh = tables, count()
        self.functions: list[str] = []
        self.numbers: dict[str, tuple[float, float, float]] = {}
        self.tables: dict[str, Any] = {}
        self.size, self.has_loops = 0, False
        self._lines: list[str] = []
        self._known: ChainMap[Any, str] = ChainMap()

    def name(self) -> str:
        return f"v{next(self._fresh)}"

    def write(self, line: str) -> None:
        self.size += 1
        if self.size > _MOST_LINES or len(self._known.maps) > _DEEPEST:
            raise Untraceable
        self._lines.append("    " * len(self._known.maps) + line)

    def let(self, code: str) -> str:
        self.write(f"{(name := self.name())} = {code}")
        return name

    def call(self, rule: str, *operands: str) -> str:
        if (key := (rule, *operands)) not in self._known:
            self._known[key] = self.let(f"{rule}({', '.join(operands)})")
        return self._known[key]

    def symbol_for(self, name: str) -> sp.Dummy:
        """To use a value within further expressions."""
        self._known[symbol := sp.Dummy(real=True)] = name
        return symbol

    def bind(self, symbol: sp.Symbol, name: str) -> None:
        self._known[symbol] = name

    @contextmanager
    def function(
        self, name: str, arguments: Sequence[str], known: Mapping[Any, str]
    ) -> Iterator[None]:
        outer = self._lines, self._known
        self._lines, self._known = [f"def {name}({', '.join(arguments)}):"], ChainMap(dict(known))
        yield
        self.functions.append("\n".join(self._lines))
        self._lines, self._known = outer

    @contextmanager
    def block(self, opening: str, known: Mapping[Any, str] = {}) -> Iterator[None]:
        """What is worked out within is forgotten after it."""
        self.write(f"{opening}:")
        self.has_loops |= opening.startswith("while")
        self._known = self._known.new_child(dict(known))
        yield
        self._known = self._known.parents

    def of(self, expr: sp.Basic) -> str:
        if expr not in self._known:
            self._known[expr] = self._traced(expr)
        return self._known[expr]

    def _traced(self, expr: sp.Basic) -> str:
        if expr in (sp.true, sp.false):
            return "TRUE" if expr else self.call("opposite", "TRUE")
        if (
            isinstance(expr, sp.Expr)
            and not expr.free_symbols
            and not expr.has(AppliedUndef, expm1, sp.UnevaluatedExpr)
        ):
            return self._constant(expr)
        if isinstance(expr, sp.UnevaluatedExpr):
            return self.of(expr.args[0])
        if hasattr(expr, "traced"):
            return expr.traced(self)
        if expr.is_Add or expr.is_Mul or expr.is_Pow:
            found = self._sum(expr) if expr.is_Add else self._quotient(expr)
            return self.call("whole", found) if _is_counted(expr) else found
        if expr.is_Relational:
            return self._comparison(expr)
        if isinstance(expr, sp.Piecewise):
            return self._cases(expr)
        if isinstance(expr, sp.ITE):  # SymPy makes it of a comparison of cases
            when, then, otherwise = expr.args
            return self.of(sp.Or(sp.And(when, then), sp.And(sp.Not(when), otherwise)))
        if isinstance(expr, sp.Sum | sp.Product) and len(expr.limits) == 1:
            return self._ranged(expr)
        if isinstance(expr, sp.binomial):
            top, bottom = expr.args
            return self.of(sp.factorial(top) / (sp.factorial(bottom) * sp.factorial(top - bottom)))
        if isinstance(expr, sp.factorial) or expr.func in self._given:
            table = self._given[expr.func].floats if expr.func in self._given else _factorials()
            if not expr.args[0].is_integer:
                raise Untraceable
            self.tables[name := self.name()] = table
            return self.call("look_up", name, self.of(expr.args[0]))
        if expr.func in _FOLDED:
            return reduce(partial(self.call, _FOLDED[expr.func]), map(self.of, expr.args))
        if expr.func in _RULES:
            return self.call(_RULES[expr.func], self.of(expr.args[0]))
        raise Untraceable

    def _constant(self, expr: sp.Expr) -> str:
        if expr is sp.oo:
            return self.call("exact", "inf")
        with suppress(NumericError):
            self.numbers[name := self.name()] = split(lambda: evaluator(expr)({}))
            return name
        return "UNDEFINED"

    def _sum(self, expr: sp.Add) -> str:
        first, *others = sorted(expr.args, key=_is_negated)
        total = self.of(first)
        for term in others:
            rule, size = ("subtract", -term) if _is_negated(term) else ("add", term)
            total = self.call(rule, total, self.of(size))
        return total

    def _quotient(self, expr: sp.Expr) -> str:
        sides: tuple[list[str], list[str]] = ([], [])
        for factor in (x for x in sp.Mul.make_args(expr) if x != -1):
            if factor.is_Pow and factor.free_symbols:
                is_below = factor.exp.is_Rational and factor.exp < 0
                sides[int(bool(is_below))].append(
                    self._power(factor.base, -factor.exp if is_below else factor.exp)
                )
            elif factor is expr:
                raise Untraceable
            else:
                sides[0].append(self.of(factor))
        top, bottom = (reduce(partial(self.call, "multiply"), x) if x else "ONE" for x in sides)
        found = self.call("divide", top, bottom) if sides[1] else top
        return self.call("negative", found) if sp.Mul.make_args(expr).count(-1) % 2 else found

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == 1:
            return self.of(base)
        if exponent.is_Integer and 0 < exponent <= _HIGHEST_MULTIPLIED:
            half = exponent // 2
            return self.call(
                "multiply", self._power(base, half), self._power(base, exponent - half)
            )
        if exponent == sp.S.Half:
            return self.call("sqrt", self.of(base))
        if exponent.is_Rational and exponent.q == 2:
            return self.call(
                "multiply", self._power(base, sp.floor(exponent)), self._power(base, sp.S.Half)
            )
        return self.call(
            "whole_power" if exponent.is_integer else "power", self.of(base), self.of(exponent)
        )

    def _comparison(self, test: sp.Basic) -> str:
        left, right = test.args if test.rel_op in (">", "<=") else test.args[::-1]
        gap = self.call("subtract", self.of(left), self.of(right)) if right != 0 else self.of(left)
        gap = self.call("whole", gap) if _is_counted(left) and _is_counted(right) else gap
        found = self.call("is_zero" if test.rel_op in ("==", "!=") else "is_positive", gap)
        return self.call("opposite", found) if test.rel_op in ("!=", "<=", ">=") else found

    def _cases(self, expr: sp.Piecewise) -> str:
        result, left = self.let("UNDEFINED"), "TRUE"
        for value, condition in expr.args:
            when = self.call("both", left, self.of(condition))
            with self.block(f"if anyof({when}[0])"):
                self.write(f"{result} = choose({when}, {self.of(value)}, {result})")
            if condition != sp.true:
                left = self.call("both", left, self.call("opposite", self.of(condition)))
        return result

    def _ranged(self, expr: sp.Sum | sp.Product) -> str:
        (old, low, high), (total, weight) = expr.limits[0], sp.symbols("total weight", cls=sp.Dummy)
        index = sp.Dummy(**old.assumptions0) if old in self._known else old
        term = expr.function if index is old else expr.function.xreplace({old: index})
        if high is sp.oo:
            raise Untraceable
        if isinstance(expr, sp.Product):
            return self.loop(index, low, high, {total: (sp.S.One, total * term)})[0]
        parts = split_term(term, index)
        state = {total: (sp.S.Zero, total + weight * parts.direct)}
        # Past a zero of the ratio, a factorial has met a pole.
        ratio = (
            parts.up / parts.down if not parts.up.has(index) else _Nonzero(parts.up) / parts.down
        )
        state[weight] = parts.stepped.xreplace({index: low}), weight * ratio
        return self.of(parts.constant * self.symbol_for(self.loop(index, low, high, state)[0]))

    def hoist(self, expr: sp.Basic, varying: set[sp.Symbol]) -> None:
        """Works out the parts that a loop leaves alone. Those of a case wait until it applies."""
        if not expr.free_symbols & varying:
            if isinstance(expr, sp.Expr) and all(x in self._known for x in expr.free_symbols):
                self.of(expr)
        elif not (isinstance(expr, sp.Piecewise) or hasattr(expr, "traced")):
            for part in expr.args:
                self.hoist(part, varying)

    def loop(
        self,
        index: sp.Symbol,
        low: sp.Expr,
        high: sp.Expr,
        state: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]],
    ) -> list[str]:
        """Each symbol of ``state`` has a first value and a next one. This gives their last."""
        first, last = self.of(low), self.of(high)
        is_short = self.call(
            "is_countable", first, last, repr(1 / (1 + max(_depth(x) for _, x in state.values())))
        )
        names = {
            x: self.let(f"provided({self.of(start)}, {is_short})")
            for x, (start, _) in state.items()
        }
        self.hoist(sp.Tuple(*(update for _, update in state.values())), {index, *state})
        at = self.let(f"exact({first}[0])")
        going = self.let(test := f"({is_short}[0] & ({at}[0] <= {last}[0]), False)")
        with self.block(f"while anyof({going}[0])", names | {index: at}):
            updates = [
                f"choose({going}, {self.of(update)}, {names[x]})"
                for x, (_, update) in state.items()
            ]
            self.write(f"{', '.join(names.values())} = {', '.join(updates)}")
            self.write(f"{at} = exact({at}[0] + 1)")
            self.write(f"{going} = {test}")
        return list(names.values())

    def root(self, equation: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr) -> str:
        others = {
            x: sp.Dummy(**x.assumptions0)
            if x.is_Symbol
            else sp.Dummy(integer=_is_counted(x) or None)
            for x in _fixed_parts(equation, variable)
        }
        values, name, names = (
            [self.of(x) for x in others],
            self.name(),
            [self.name() for _ in others],
        )
        with self.function(
            name, ["z", "others"], {variable: "z", **dict(zip(others.values(), names, strict=True))}
        ):
            self.write(f"[{', '.join(names)}] = others")
            self.write(f"return {self.of(equation.xreplace(others))}")
        self.has_loops = True
        return self.let(
            f"root({name}, ({''.join(f'{x}, ' for x in values)}), {self.of(low)}, {self.of(high)})"
        )


class _Nonzero(sp.Function):
    def traced(self, program: Program) -> str:
        return program.call(
            "provided", program.of(self.args[0]), program.of(sp.Ne(self.args[0], 0, evaluate=False))
        )


def _fixed_parts(expr: sp.Basic, variable: sp.Symbol) -> list[sp.Expr]:
    """The largest that do not hold the variable."""
    free = expr.free_symbols - {variable}

    def parts(node: sp.Basic) -> Iterator[sp.Expr]:
        if isinstance(node, sp.Expr) and node.free_symbols <= free:
            yield from [node] * bool(node.free_symbols)
        else:
            yield from (x for part in node.args for x in parts(part))

    return list(dict.fromkeys(parts(expr)))


def _depth(expr: sp.Basic) -> int:
    """Of loops within one another."""
    return max((1 + _depth(x.function) for x in expr.atoms(sp.Sum, sp.Product)), default=0)


def _is_negated(term: sp.Expr) -> bool:
    return bool(term.is_Mul and term.args[0] == -1)


def _is_counted(expr: sp.Expr) -> bool:
    """Whether it is sums and products of whole numbers, which doubles hold exactly."""
    if expr.is_Add or expr.is_Mul or isinstance(expr, sp.Min | sp.Max):
        return all(map(_is_counted, expr.args))
    return bool(
        expr.is_Integer or isinstance(expr, sp.floor) or (expr.is_Symbol and expr.is_integer)
    )
