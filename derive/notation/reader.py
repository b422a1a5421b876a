"""The safe reader: builds a SymPy expression node by node, from known names only."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp
from lark import Token, Tree
from sympy.core.function import AppliedUndef

from derive.algebra.cases import settled
from derive.algebra.expressions import (
    BINDING,
    Binder,
    cases,
    indicator,
    is_condition,
    new_index,
    ranged,
    rewrite,
    substitute,
)
from derive.algebra.facts import Facts
from derive.algebra.gamma_integrals import UpperGamma
from derive.algebra.implicit import Abscissa, Coefficient, Residues, Root
from derive.algebra.obligations import Ledger, Span, negation
from derive.base.errors import InputError, unknown
from derive.base.limits import LARGEST_SIZE
from derive.notation import arithmetic
from derive.notation.bound_variables import BOUND_VARIABLES, BoundVariables
from derive.notation.grammar import parse
from derive.notation.names import canonical

# A name stands for an expression, or for a callable that takes what is written in its brackets.
Names = Mapping[str, Any]
# Gives a meaning to a name that is not known, or None; the flag says that it is being called.
Inventor = Callable[[str, bool], Any]

_RANGED = {"sum": sp.Sum, "product": sp.Product, "integral": sp.Integral}
_DEFINED: dict[str, tuple[type[Binder], str]] = {
    "root": (Root, "expression, z, low, high"),
    "coefficient": (Coefficient, "expression, z, n"),
    "residues": (Residues, "expression, z, x"),
    "abscissa": (Abscissa, "polynomial, z"),
}
_PARTIAL = {"factorial": sp.factorial, "binomial": sp.binomial, "Gamma": UpperGamma}
BUILT_IN = frozenset({*arithmetic.FUNCTIONS, *_RANGED, *_DEFINED, "gamma"})
_INFINITY = ("inf", "oo")


def read(
    text: str, names: Names, invent: Inventor | None = None, ledger: Ledger | None = None
) -> Any:
    """An expression, a condition, or a list or dict of them. What it owes goes into ``ledger``."""
    try:
        return _Reader(names, invent, ledger).visit(parse(text))
    except RecursionError:
        raise InputError(
            "the expression is nested too deeply, once its names are written out"
        ) from None


def read_arguments(call: Tree[Token], names: Names, invent: Inventor | None = None) -> list[Any]:
    """What stands between the brackets of a parsed call."""
    arguments = map(_Reader(names, invent).visit, call.children[1:])
    return [arithmetic.checked(x) if isinstance(x, sp.Basic) else x for x in arguments]


def read_expression(
    source: Any, names: Names, invent: Inventor | None = None, ledger: Ledger | None = None
) -> sp.Expr:
    """``source`` is text, a number, or a SymPy expression, whose symbols are matched by name."""
    return arithmetic.checked(_expression(read_any(source, names, invent, ledger)))


def read_condition(source: Any, names: Names, invent: Inventor | None = None) -> sp.Basic:
    return arithmetic.checked(_condition(read_any(source, names, invent)))


def read_any(
    source: Any, names: Names, invent: Inventor | None = None, ledger: Ledger | None = None
) -> Any:
    if isinstance(source, str):
        return read(source, names, invent, ledger)
    if isinstance(source, sp.Basic):
        adopted = _Reader(names, invent).adopt(source)
        if ledger is not None:
            ledger.walk(adopted)
        return adopted
    if isinstance(source, Mapping):
        return {read_any(k, names, invent): read_any(v, names, invent) for k, v in source.items()}
    if isinstance(source, list | tuple) or getattr(source, "ndim", 0) > 0:
        return [read_any(item, names, invent) for item in source]
    return exact_number(source)


def exact_number(value: Any) -> sp.Rational:
    """A float is the decimal that it prints as."""
    if hasattr(value, "ndim"):
        value = value[()] if hasattr(value, "flat") else value
    if isinstance(value, bool) or not hasattr(value, "__float__") or isinstance(value, complex):
        raise InputError(f"expected a number or text, not a {type(value).__name__}")
    if hasattr(value, "denominator"):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if hasattr(value, "_mpf_") and type(value).__name__ == "mpf" and abs(value) < sp.oo:
        # All of its bits count, unless it is merely a float that mpmath was handed.
        negative, mantissa, exponent, bits = value._mpf_
        if bits > 53:
            return (-1) ** negative * int(mantissa) * arithmetic.power(sp.S(2), sp.S(exponent))
        value = float(value) if 1e-300 < abs(value) < 1e300 else value
    text = str(value)
    if not text.lstrip("+-")[:1].isdigit():
        raise InputError(f"expected a finite number, not {text}")
    return arithmetic.decimal(text)


def _expression(value: Any, *, infinite: bool = False) -> sp.Expr:
    if not isinstance(value, sp.Expr):
        kind = (
            "a condition"
            if is_condition(value)
            else "a list"
            if isinstance(value, list | dict)
            else "a distribution"
        )
        hint = "; group with round brackets" if isinstance(value, list) else ""
        raise InputError(f"expected a number or formula, not {kind}{hint}")
    if value in (sp.oo, -sp.oo) and not (infinite and value is sp.oo):
        raise InputError("inf can only be the upper limit of a sum or an integral")
    return value


def _condition(value: Any) -> sp.Basic:
    if not is_condition(value):
        raise InputError("expected a condition, such as n < c")
    return value


class _Reader:
    def __init__(self, names: Names, invent: Inventor | None, ledger: Ledger | None = None) -> None:
        self._names: ChainMap[str, Any] = ChainMap({}, names)  # type: ignore[arg-type]
        self._invent, self._ledger = invent, Ledger() if ledger is None else ledger
        self._starts: list[sp.Basic] = []
        self._bound: BoundVariables = names.get(BOUND_VARIABLES) or BoundVariables()

    def visit(self, tree: Any) -> Any:
        return getattr(self, f"_{tree.data}")(*tree.children)

    def _operand(self, tree: Tree[Token]) -> sp.Expr:
        return _expression(self.visit(tree))

    def _meaning(self, spelling: str, called: bool) -> Any:
        name = canonical(spelling)
        if name in self._names:
            return self._names[name]
        if name in _INFINITY and not called:
            return sp.oo
        if self._invent is not None and (meaning := self._invent(name, called)) is not None:
            return meaning
        if name == "e":
            raise InputError("unknown name 'e'; write exp(x) for the exponential")
        builtins = [*arithmetic.FUNCTIONS, *_RANGED] if called else []
        raise unknown("function" if called else "name", spelling, [*self._names, *builtins])

    def _number(self, token: Token) -> sp.Expr:
        return arithmetic.decimal(token)

    def _name(self, spelling: str) -> Any:
        meaning = self._meaning(str(spelling), called=False)
        if isinstance(meaning, sp.Basic):
            return substitute(meaning, self._bound.parameters)
        return meaning()

    def _call(self, token: Token, *arguments: Tree[Token]) -> Any:
        name = str(token)
        shadowed = not isinstance(self._names.get(canonical(name), sp.S.One), sp.Basic)
        if name in _RANGED and not shadowed:
            return self._ranged(name, arguments)
        if name in _DEFINED and not shadowed:
            return self._defined(name, arguments)
        if name == "gamma" and len(arguments) == 2 and not shadowed:
            name = "lowergamma"  # with one argument, it would be a rate with its * left out
        if name in arithmetic.FUNCTIONS and not shadowed:
            return self._function(name, arguments)
        if (state := getattr(self._names.get(canonical(name)), "state", None)) is not None:
            return self._of_state(name, state, arguments)
        if names_at := getattr(self._names.get(canonical(name)), "names_at", None):
            return self._at_time(names_at, arguments)
        named = [tree.children for tree in arguments if tree.data == "keyword"]
        keywords = {canonical(str(key)): self._operand(value) for key, value in named}  # type: ignore[arg-type]
        positional = [self.visit(tree) for tree in arguments if tree.data != "keyword"]
        value = self._within_range(self._apply(name, positional, keywords))
        # A measure's own sums and roots are its model's concern, but not where it is called.
        if isinstance(value, sp.Piecewise | AppliedUndef):
            self._ledger.holds_node(value)
        return value

    def _within_range(self, value: Any) -> Any:
        """Without a case that the indices cannot reach, such as the rate 0 of the empty state."""
        if not (self._starts and isinstance(value, sp.Piecewise)):
            return value
        return settled(value, Facts().given(self._starts))

    def _of_state(
        self, name: str, state: Callable[..., Names], trees: tuple[Tree[Token], ...]
    ) -> sp.Expr:
        """mean(...) and its like, within which the state's variables have a meaning."""
        meaning, transition = self._names[canonical(name)], list[str]()
        if len(trees) != meaning.arity:
            raise InputError(f"{name} takes {meaning.arity} argument{'s' * (meaning.arity > 1)}")
        if hasattr(meaning, "names_a_transition"):
            if trees[0].data != "name":
                raise InputError(f"{name} needs a transition's name first")
            transition, trees = [canonical(str(trees[0].children[0]))], trees[1:]
        if not trees:
            return meaning(*transition)
        variables = state(
            {canonical(str(x.children[0])) for x in trees[0].find_data("name")} - set(self._names)
        )
        self._names = self._names.new_child(dict(variables))
        with self._ledger.apart():
            inner = self.visit(trees[0])
        self._names = self._names.parents
        function = (
            indicator(_condition(inner))
            if name == "prob" or is_condition(inner)
            else _expression(inner)
        )
        with self._bound.passed([function]):
            return meaning(*transition, function)

    def _at_time(
        self, names_at: Callable[[sp.Expr], Names], trees: tuple[Tree[Token], ...]
    ) -> sp.Expr:
        if len(trees) != 2:
            raise InputError("write at_time(t, measure)")
        self._names = self._names.new_child(dict(names_at(self._operand(trees[0]))))
        value = self._operand(trees[1])
        self._names = self._names.parents
        return value

    def _function(self, name: str, trees: tuple[Tree[Token], ...]) -> sp.Expr:
        function, fewest, most = arithmetic.FUNCTIONS[name]
        if not fewest <= len(trees) <= most:
            count = f"{fewest} to {most}" if most > fewest else str(most)
            raise InputError(f"{name} takes {count} argument{'s' * (most > 1)}")
        first, *others = arguments = [arithmetic.checked(self._operand(tree)) for tree in trees]
        value = function(*arguments)
        if name == "sqrt":
            self._ledger.raises(first, sp.S.Half, len(self._ledger.owed))
        elif name == "Gamma" and not others:
            self._ledger.applies(sp.factorial, first - 1)
        elif name == "besseli":
            self._ledger.raises(others[0], first, len(self._ledger.owed))
        else:
            self._ledger.applies(_PARTIAL.get(name, function), *arguments)
        return value

    def _apply(self, name: str, positional: list[Any], keywords: dict[str, sp.Expr]) -> Any:
        meaning = self._meaning(name, called=True)
        if isinstance(meaning, sp.Basic):
            raise InputError(f"{name} is not a function; for a product write {name}*(...)")
        with self._bound.passed(positional):
            return meaning(*positional, **keywords)

    def _keyword(self, key: Token, value: Tree[Token]) -> Any:
        raise InputError(f"{key}=... has no meaning here")

    def _ranged(self, name: str, arguments: tuple[Tree[Token], ...]) -> sp.Expr:
        if len(arguments) != 4 or arguments[1].data != "name":
            raise InputError(f"write {name}(term, k, low, high)")
        term, variable, low, high = arguments
        index = _variable(_RANGED[name], canonical(str(variable.children[0])))
        first, last = self._operand(low), _expression(self.visit(high), infinite=name != "product")
        self._starts += [index >= first] * bool(first.is_Integer)
        body = self._body(term, Span(index, (first, last)))
        node = _ranged(_RANGED[name], body, index, first, last)
        self._ledger.holds_node(node)
        return node

    def _body(self, tree: Tree[Token], span: Span) -> sp.Expr:
        hidden = self._names.get(span.variable.name)
        self._names = self._names.new_child({span.variable.name: span.variable})
        with self._bound.inside(span, hidden), self._ledger.inside(span):
            body = self._operand(tree)
        self._names = self._names.parents
        if span.of_root:
            self._ledger.excuse(span, body)
        return body

    def _defined(self, name: str, arguments: tuple[Tree[Token], ...]) -> sp.Expr:
        kind, usage = _DEFINED[name]
        if len(arguments) != usage.count(",") + 1 or arguments[1].data != "name":
            raise InputError(f"write {name}({usage})")
        rest = [
            _expression(self.visit(tree), infinite=place == 1)
            for place, tree in enumerate(arguments[2:])
        ]
        variable = sp.Dummy(canonical(str(arguments[1].children[0])), real=True)
        span = Span(variable, tuple(rest), of_root=True) if kind is Root else Span(variable)
        node = kind.binding(self._body(arguments[0], span), variable, *rest)
        self._ledger.holds_node(node)
        return node

    def _sum(self, first: Tree[Token], *rest: Any) -> sp.Expr:
        signed = zip(rest[::2], map(self._operand, rest[1::2]), strict=True)
        return sp.Add(self._operand(first), *(x if sign == "+" else -x for sign, x in signed))

    def _term(self, first: Tree[Token], *rest: Any) -> sp.Expr:
        factors = [self._operand(first)]
        for mark, tree in zip(rest[::2], rest[1::2], strict=True):
            since, factor = len(self._ledger.owed), self._operand(tree)
            if mark == "/":
                self._ledger.divides(factor, since)
            factors.append(factor if mark == "*" else 1 / factor)
        return arithmetic.product(factors)

    def _signed(self, sign: Token, operand: Tree[Token]) -> sp.Expr:
        return -self._operand(operand) if sign == "-" else self._operand(operand)

    def _power(self, base: Tree[Token], exponent: Tree[Token]) -> sp.Expr:
        since = len(self._ledger.owed)
        raised, power = (arithmetic.checked(self._operand(x)) for x in (base, exponent))
        value = arithmetic.power(raised, power)
        self._ledger.raises(raised, power, since)
        return value

    def _comparison(self, *parts: Any) -> sp.Basic:
        sides = [arithmetic.checked(self._operand(tree)) for tree in parts[::2]]
        links = zip(sides, sides[1:], parts[1::2], strict=False)
        return sp.And(*(sp.Rel(left, right, str(relation)) for left, right, relation in links))

    def _both(self, *parts: Tree[Token]) -> sp.Basic:
        return sp.And(*(_condition(self.visit(part)) for part in parts))

    def _either(self, *parts: Tree[Token]) -> sp.Basic:
        return sp.Or(*(_condition(self.visit(part)) for part in parts))

    def _negated(self, part: Tree[Token]) -> sp.Basic:
        return negation(_condition(self.visit(part)))

    def _conditional(self, value: Any, condition: Any, otherwise: Any) -> sp.Expr:
        holds = _condition(self.visit(condition))
        if holds in (sp.true, sp.false):
            return self._operand(value if holds else otherwise)
        self._ledger.turns_on(holds)
        with self._ledger.inside(holds):
            first = self._operand(value)
        with self._ledger.inside(negation(holds)):
            rest = self._operand(otherwise)
        later = rest.args if isinstance(rest, sp.Piecewise) else [(rest, sp.true)]
        return cases([(first, holds), *map(tuple, later)])

    def _items(self, *items: Tree[Token]) -> list[Any]:
        return [self.visit(item) for item in items]

    def _entries(self, *entries: Any) -> dict[sp.Expr, Any]:
        found = {self._operand(e.children[0]): self.visit(e.children[1]) for e in entries}
        if len(found) < len(entries):
            raise InputError("a key appears twice between { and }")
        return found

    def adopt(self, expr: sp.Basic) -> sp.Basic:
        """A SymPy expression from outside, rebuilt on our symbols and with exact numbers."""
        bound = {node.variable for node in expr.atoms(Binder)}

        def rename(node: sp.Basic) -> sp.Basic:
            if not isinstance(node, BINDING):
                return node
            if any(len(limits) != 3 for limits in node.limits):
                raise InputError("an integral needs both its limits")
            term = node.function
            for variable, low, high in node.limits:
                bound.add(index := _variable(node.func, variable.name))
                term = _ranged(node.func, substitute(term, {variable: index}), index, low, high)
            return term

        def match(node: sp.Basic) -> sp.Basic:
            if node.is_Symbol and node not in bound:
                return node if self._names.get(node.name) == node else self._name(node.name)
            if isinstance(node, AppliedUndef):
                return self._apply(node.name, list(node.args), {})
            if node.is_Float:
                return arithmetic.decimal(str(float(node) if node._prec <= 53 else node))
            if isinstance(node, sp.uppergamma | sp.lowergamma):
                return arithmetic.FUNCTIONS[node.func.__name__][0](*node.args)
            return sp.factorial(node.args[0] - 1) if isinstance(node, sp.gamma) else node

        return rewrite(rewrite(expr, rename), match)


def _variable(kind: type, name: str) -> sp.Dummy:
    return sp.Dummy(name, real=True) if kind is sp.Integral else new_index(name)


def _ranged(kind: type, term: sp.Expr, index: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    if kind is sp.Integral:
        return ranged(kind, term, index, low, high)
    length = high - low
    if any(end.is_Rational and not end.is_Integer for end in (low, high)):
        raise InputError("the limits of a sum or product must be whole numbers")
    if length.is_Integer and length > 2 * LARGEST_SIZE:
        raise InputError(f"a sum or product may have at most {2 * LARGEST_SIZE:,} terms")
    if length.is_Integer and length < 0:
        return sp.S.Zero if kind is sp.Sum else sp.S.One
    return ranged(kind, term, index, low, high)
