"""What the names in a derivation's printed equations stand for, so that they can be checked as printed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import sympy as sp
from flint import arb, fmpq

from derive.algebra.expressions import cases, rewrite, substitute, unknowns_in
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter
from derive.equality.points import admissible_points
from derive.formulas.checks import Agreement, Identity, Reported
from derive.notation.display import Equation
from numeric.certain.digits import settled
from numeric.errors import Imprecise
from numeric.second.evaluate import Scope, mp, value

Meanings = Mapping[Any, Any]
Check = Identity | Agreement | Reported
_POINTS = 3


def meaning_of(symbol: sp.Expr, expr: sp.Expr) -> dict[Any, Any]:
    """For a symbol such as P(n), that of the function."""
    return {symbol.func: sp.Lambda(symbol.args, expr)} if symbol.args else {symbol: expr}


@dataclass(frozen=True, eq=False)
class Reading:
    """``meanings`` write each name in the parameters. ``spelling`` first rewrites what is only notation.

    A derivation's equations, from the model's definition to the result, must all hold with the same
    meanings, which makes those a solution. ``variables`` and the parts of ``when`` count where they occur.
    """

    meanings: Callable[[], Meanings] = dict
    variables: tuple[Parameter, ...] = ()
    when: sp.Basic = sp.true
    spelling: Callable[[sp.Basic], sp.Basic] = lambda node: node
    # Whether the meanings have the given rates and sizes in place.
    needs_values: bool = False

    def extended(self, more: Callable[[], Meanings]) -> "Reading":
        return replace(self, meanings=lambda: {**self.meanings(), **more()})

    def instead(self, symbol: sp.Expr, formula: sp.Expr) -> "Reading":
        """With this formula as the symbol's meaning."""
        own = meaning_of(symbol, formula)

        def meanings() -> Meanings:
            others = self.meanings().items()
            return {
                name: x
                for name, x in others
                if not (isinstance(name, sp.Basic) and name.func in own)
            } | own

        return replace(self, meanings=meanings)

    def spelt(self, equation: Equation) -> sp.Tuple:
        """Its two sides and its condition. A condition alone says that its indicator is 1."""
        sides = (
            (cases([(sp.S.One, equation.left), (sp.S.Zero, sp.true)]), 1)
            if equation.right is None
            else (equation.left, equation.right)
        )
        return rewrite(sp.Tuple(*sides, equation.when), self.spelling)

    def mentions(self, equation: Equation, symbol: sp.Expr) -> bool:
        whole = self.spelt(equation)
        return whole.has(symbol.func if symbol.args else symbol)

    def read(self, expr: sp.Basic) -> sp.Basic:
        return substitute(expr, self.meanings())

    def _scope(self, *parts: sp.Basic) -> tuple[sp.Basic, tuple[Parameter, ...]]:
        """The conditions and the variables that an equation with these parts needs. The last is its own condition."""
        present = unknowns_in(sp.Tuple(*parts))
        variables = tuple(p for p in self.variables if p.unknown in present)
        absent = {p.unknown for p in self.variables} - present
        needed = (part for part in sp.And.make_args(self.when) if not part.free_symbols & absent)
        return sp.And(parts[-1], *needed), variables

    def checks(self, equations: Sequence[Equation], domain: Domain) -> Iterable[Check]:
        for equation in equations:
            left, right, when = self.read(self.spelt(equation))
            if when != sp.false:
                yield Identity(left + 1, right + 1, *self._scope(left, right, when))

    def recomputed(
        self, symbol: sp.Expr, equations: Sequence[Equation], domain: Domain
    ) -> Iterable[Agreement]:
        """The equations that define ``symbol``, with their sums and arithmetic done in mpmath."""
        for equation in equations:
            if equation.right is not None and not equation.right.has(sp.Integral):
                when, variables = self._scope(*self.read(self.spelt(equation)))
                within = domain.extended(variables, map(Condition, sp.And.make_args(when)))
                for point in few_points(within):
                    yield Agreement(
                        *(self.in_mpmath(side, point) for side in (equation.left, equation.right))
                    )

    def in_mpmath(self, expr: sp.Basic, point: Domain, functions: Scope | None = None) -> Any:
        """A name that ``functions`` does not give has the certain value of its meaning."""
        meanings = self.meanings()

        def other(node: sp.Basic, scope: Scope) -> Any:
            bound = {x: scope[x] for x in node.free_symbols if x in scope}
            return certain(point, substitute(node, meanings), bound)

        return value(expr, functions or {}, other)


def has_series_of_sums(expr: sp.Basic) -> bool:
    """Such a series has no bound on its rest, and can only be summed until its terms are negligible."""
    return any(x.function.has(sp.Sum) and x.limits[0].has(sp.oo) for x in expr.atoms(sp.Sum))


def few_points(domain: Domain, count: int = _POINTS) -> Iterator[Domain]:
    return islice(admissible_points(domain, sp.S.One), count)


def certain(point: Domain, expr: sp.Basic, bound: Scope | None = None, digits: int = 30) -> Any:
    """The value that the product gives, as an mpmath number, or an int if it is a whole number."""
    evaluate = point.evaluator(expr)
    exact = {x: _exactly(number) for x, number in (bound or {}).items()}

    def attempt() -> Any:
        found = evaluate({**point.point(), **exact})
        if isinstance(found, fmpq):
            return int(found.p) if found.q == 1 else mp.mpf(int(found.p)) / int(found.q)
        if not arb(found).rad() < (abs(found.mid()) + 1e-20) * 10.0**-digits:
            raise Imprecise("digits cancel")
        return mp.ldexp(*map(int, found.mid().man_exp()))

    return settled(attempt, digits, most_bits=5_000)


def _exactly(number: Any) -> fmpq:
    mantissa, exponent = mp.frexp(number)
    return fmpq(int(mp.ldexp(mantissa, mp.prec))) * fmpq(2) ** (exponent - mp.prec)
