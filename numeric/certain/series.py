"""Finite and infinite sums and products, in time linear in the number of terms.

An empty range gives 0 or 1, however far the upper limit lies below the lower one.
"""

import operator
from collections.abc import Callable
from functools import lru_cache
from itertools import combinations, pairwise
from typing import Any

import sympy as sp
from flint import arb, ctx, fmpq, fmpq_poly

from numeric.certain.scalars import ONE, ZERO, Number, floor, is_exact, is_zero, shortened, sign
from numeric.certain.tails import Tail, coefficients
from numeric.certain.term_ratio import TermParts, split_term
from numeric.errors import Imprecise, OutOfReach, Undefined

Point = dict[Any, Any]
Compiler = Callable[[sp.Basic], Callable[[Point], Any]]

MOST_TERMS = 20_000_000
_FEW_TERMS = 4
_PATIENCE_WITHOUT_BOUND = 100_000
RELATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def _require_few_enough(count: int) -> None:
    if count > MOST_TERMS:
        raise OutOfReach(f"a sum or product needs more than {MOST_TERMS:,} terms")


def product(
    factor: Callable[[Point], Number], index: sp.Symbol, low: int, high: int, point: Point
) -> Number:
    _require_few_enough(high - low)
    local, result = dict(point), ONE
    for position in range(low, high + 1):
        local[index] = fmpq(position)
        result = shortened(result * factor(local))
    return result


class Series:
    """The sum of ``term`` over a range of ``index``, at one point.

    The range is cut where the term changes branch, and each term comes from the one before by
    their ratio. An infinite series stops once a geometric bound on the rest is negligible, and one
    that is a polynomial times a power is summed at once.

    It fails if the ratio is not seen to stay below 1, as for the sum of 1/k^2. See Mezzarobba and
    Salvy, Effective Bounds for P-Recursive Sequences, for tail bounds of this kind.

    >>> from numeric.certain.evaluator import evaluator
    >>> k = sp.Symbol("k", integer=True)
    >>> Series(k, {}, evaluator).total(1 / sp.factorial(k), 0, None).str(10, radius=False)
    '2.718281828'
    """

    def __init__(self, index: sp.Symbol, point: Point, compiler: Compiler) -> None:
        self._index, self._point, self._compiler = index, dict(point), compiler

    def total(self, term: sp.Expr, low: int, high: int | None) -> Number:
        """``high`` is None for an infinite series."""
        if high is not None and high - low < _FEW_TERMS:
            return sum((self._at(term, k) for k in range(low, high + 1)), ZERO)
        switches = _switches(term, self._index)
        cuts = {cut for _, forms in switches for form in forms for cut in self._cuts(form)}
        inside = sorted(cut for cut in cuts if low < cut and (high is None or cut <= high))
        if inside:
            pieces = [(start, end - 1) for start, end in pairwise([low, *inside])]
            return sum((self.total(term, *p) for p in (*pieces, (inside[-1], high))), ZERO)
        chosen = {node: self._branch(node, low) for node, _ in switches}
        changes = tuple((node, branch) for node, branch in chosen.items() if branch is not node)
        if changes:
            return self.total(_replaced(term, changes), low, high)
        parts = _split(term, self._index)
        if (
            is_zero(constant := self._at(parts.constant, low))
            and parts.direct == parts.stepped == 1
        ):
            return ZERO
        return constant * self._stepped_total(parts, low, high)

    def _at(self, expr: sp.Basic, position: int) -> Any:
        self._point[self._index] = fmpq(position)
        return self._compiler(expr)(self._point)

    def _cuts(self, form: sp.Expr) -> tuple[int, ...]:
        """The indices at which a form that is linear in the index may change its sign."""
        offset = self._at(form, 0)
        slope = self._at(form, 1) - offset
        if sign(slope) == 0:
            return ()
        root = floor(-offset / slope)
        return root, root + 1

    def _branch(self, node: sp.Basic, position: int) -> sp.Basic:
        if node.is_Relational:
            return sp.true if self._at(node, position) else sp.false
        if isinstance(node, sp.Product):
            _, low, high = node.limits[0]
            return sp.S.One if self._at(high - low + 1, position) < 0 else node
        if isinstance(node, sp.Abs):
            return node.args[0] * (1 if sign(self._at(node.args[0], position)) >= 0 else -1)
        best, direction = node.args[0], 1 if isinstance(node, sp.Max) else -1
        for other in node.args[1:]:
            if sign(self._at(other - best, position)) == direction:
                best = other
        return best

    def _function(self, expr: sp.Expr) -> Callable[[int], Number]:
        found = coefficients(expr, self._index)
        if found is not None:
            values = [self._at(coefficient, 0) for coefficient in found]
            if all(map(is_exact, values)):
                return fmpq_poly(values)
        evaluate, point, index = self._compiler(expr), self._point, self._index

        def at(position: int) -> Number:
            point[index] = fmpq(position)
            return evaluate(point)

        return at

    def _stepped_total(self, parts: TermParts, low: int, high: int | None) -> Number:
        if high is not None:
            _require_few_enough(high - low)
        direct, up, down = map(self._function, (parts.direct, parts.up, parts.down))
        total, weight = ZERO, self._at(parts.stepped, low)
        polynomial = coefficients(parts.direct, self._index)
        if (
            high is None
            and polynomial
            and not (parts.up.has(self._index) or parts.down.has(self._index))
        ):
            first = [direct(low + step) for step in range(len(polynomial))]
            return _geometric_series([weight * value for value in first], up(low) / down(low))
        position, next_look = low, low + 16
        while True:
            total = shortened(total + weight * direct(position))
            if position == high:
                return total
            rise, fall = up(position), down(position)
            position += 1
            if rise != 0 and fall != 0 and weight != 0:
                weight = shortened(weight * (rise / fall))
            else:
                weight = self._at(parts.stepped, position)
            if high is None and position >= next_look:
                rest = self._rest(parts, position, weight, position - low)
                if rest is not None and is_zero(rest):
                    return total
                if rest is not None and rest < abs(arb(total)).upper() * arb(2) ** -ctx.prec:
                    return total + arb(0, rest.upper())
                next_look = position + 16 + (position - low) // 8

    def _rest(self, parts: TermParts, position: int, weight: Number, done: int) -> arb | None:
        """A bound on the terms from ``position`` on, by comparison with a geometric series."""
        _require_few_enough(done)
        tail = Tail(self._index, position, lambda expr: self._at(expr, position))
        if is_zero(weight) and tail.bound(sp.S.One, parts.down) is not None:
            return arb(0)
        ratio = tail.bound(parts.up, parts.down)
        bessels, direct = parts.bessels(self._index)
        for y, order in bessels:
            # From the order v on, such a factor is at most exp(|y|/(v + 1))/v!.
            above = arb(self._at(order, position) + 1)
            if ratio is None or not above > 1:
                return None
            ratio, weight = (
                ratio / above,
                weight * (abs(self._at(y, 0)) / above).exp() * above.rgamma(),
            )
        for degree in range(0, 13, 2):
            # With |direct(k)| <= size * k^degree, the terms fall by at most this ratio.
            size = tail.bound(direct, self._index**degree) if position > 0 else None
            if ratio is not None and size is not None:
                ratio *= (1 + arb(1) / position) ** degree
                if ratio < 1:
                    return abs(weight) * size * position**degree / (1 - ratio)
                break
        if weight != 0 and not bessels and self._diverges(parts, tail, position):
            raise Undefined("a series does not converge")
        if done > _PATIENCE_WITHOUT_BOUND and not self._ratio_falls_in_time(parts, position):
            raise OutOfReach(f"a series is not seen to converge within {MOST_TERMS:,} terms")
        return None

    def _diverges(self, parts: TermParts, tail: Tail, position: int) -> bool:
        """The terms do not tend to 0, or they have one sign and fall no faster than 1/k."""
        shrinking = tail.bound(parts.down, parts.up)
        if shrinking is None or not shrinking <= 1 or position <= 0:
            return False
        if tail.bound(sp.S.One, parts.direct) is not None:
            return True
        if not parts.direct.is_rational_function(self._index):
            return False
        grows = self._at(parts.up, position) * self._at(parts.down, position) > 0
        keeps_sign = tail.bound(sp.S.One, parts.down) is not None
        slow = tail.bound(sp.S.One, sp.Mul(parts.direct, self._index, evaluate=False))
        return bool(grows and keeps_sign and slow is not None)

    def _ratio_falls_in_time(self, parts: TermParts, position: int) -> bool:
        far = position + MOST_TERMS
        tail = Tail(self._index, far, lambda expr: self._at(expr, far))
        ratio = tail.bound(parts.up, parts.down)
        return (
            ratio is not None
            and ratio < 1
            and tail.bound(parts.direct, self._index**12) is not None
        )


def _geometric_series(values: list[Number], ratio: Number) -> Number:
    """The sum of p(k) ratio^k, from the first values of the polynomial p, by Euler's transformation."""
    if all(map(is_zero, values)):
        return ZERO
    if sign(abs(ratio) - 1) >= 0:
        if not any(value != 0 for value in values):
            raise Imprecise("a series' terms cannot be told from zero")
        raise Undefined("a series does not converge")
    total, factor = ZERO, 1 / (1 - ratio)
    while values:
        total += values[0] * factor
        values, factor = [b - a for a, b in pairwise(values)], factor * ratio / (1 - ratio)
    return shortened(total)


_split = lru_cache(maxsize=1024)(split_term)


@lru_cache(maxsize=1024)
def _replaced(term: sp.Expr, changes: tuple[tuple[sp.Basic, sp.Basic], ...]) -> sp.Expr:
    return term.xreplace(dict(changes))


@lru_cache(maxsize=1024)
def _switches(term: sp.Expr, index: sp.Symbol) -> list[tuple[sp.Basic, list[sp.Expr]]]:
    """The nodes that change branch with the index, each with the linear forms that decide it."""
    found = []
    for node in term.atoms(sp.core.relational.Relational, sp.Min, sp.Max, sp.Abs, sp.Product):
        if isinstance(node, sp.Product):
            forms = [node.limits[0][2] - node.limits[0][1] + 1]
        elif isinstance(node, sp.Abs):
            forms = [node.args[0]]
        else:
            forms = [left - right for left, right in combinations(node.args, 2)]
        symbols = set().union(*(form.free_symbols for form in forms))
        linear = all(len(coefficients(form, index) or (0, 0, 0)) <= 2 for form in forms)
        if index in symbols and symbols <= term.free_symbols and linear:
            found.append((node, forms))
    return found
