"""Reduces the sums of one shape to boundary terms and as few unknown sums as possible.

All terms of a family are polynomial multiples of one kernel T. What telescopes is summed. What
does not is written F(high + 1) - F(low), with one antidifference F for each power of the index,
and F(x + 1) = F(x) + x^power T(x) then relates the ends of different sums.
"""

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp

from derive.algebra.facts import Facts
from derive.algebra.inequalities import as_row
from derive.algebra.polynomials import Stuck, coefficients, normal, numerator_and_denominator
from derive.algebra.signs import NEGATIVE, NONNEGATIVE, POSITIVE
from derive.algebra.special import (
    POSITION,
    Gamma,
    Prefix,
    at,
    cluster_bases,
    rising,
    split_offset,
)
from derive.algebra.telescoping import Coefficients, reduced, value
from derive.proving.terms import Term, denominator_factors


class Family:
    def __init__(self, terms: Sequence[Term], facts: Facts) -> None:
        self._terms, self._facts, self._shape = terms, facts, terms[0].shape
        self._gammas = {
            self._base_argument(rest, power): power for rest, power in self._shape.gammas
        }
        rationals = [self._rational_part(term) for term in terms]
        self._divisors: dict[sp.Expr, int] = defaultdict(int)
        for rational in rationals:
            for divisor, times in denominator_factors(rational).items():
                self._divisors[divisor] = max(self._divisors[divisor], times)
        self._denominator = sp.Mul(*(divisor**times for divisor, times in self._divisors.items()))
        self._polynomials = [_polynomial(rational * self._denominator) for rational in rationals]
        self._kernel = sp.Mul(
            self._shape.ratio**POSITION,
            self._shape.opaque,
            1 / self._denominator,
            *(Gamma(argument) ** power for argument, power in self._gammas.items()),
        )
        self._require_regular()
        self._up, self._down = map(_polynomial, numerator_and_denominator(self._ratio()))
        self.unknowns: list[sp.Dummy] = []

    def _base_argument(self, rest: sp.Expr, power: int) -> sp.Expr:
        """The offset that leaves polynomials behind: the largest below the line, else the smallest."""
        offsets = [o for term in self._terms for r, o, _ in term.gammas if r == rest]
        if power > 0:
            return rest + min(offsets)
        # 1/(k! (k + 1)) is 1/(k + 1)!.
        divisors = {d for term in self._terms for d in denominator_factors(term.rational)}
        absorbed = [split_offset(sign * divisor) for divisor in divisors for sign in (1, -1)]
        return rest + max(offsets + [offset + 1 for r, offset in absorbed if r == rest])

    def _rational_part(self, term: Term) -> sp.Expr:
        bases = {split_offset(argument)[0]: split_offset(argument)[1] for argument in self._gammas}
        result = term.rational
        for rest, offset, power in term.gammas:
            base = bases.setdefault(rest, offset)
            result *= rising(rest + base, offset - base) ** power
        return result

    def _ratio(self) -> sp.Expr:
        ratio = (
            self._shape.ratio * self._denominator / at(self._denominator, POSITION, POSITION + 1)
        )
        for argument, power in self._gammas.items():
            ratio *= rising(argument, int(_polynomial(argument)[1])) ** power
        return ratio

    def _require_regular(self) -> None:
        """The kernel has no pole on an interval that holds every range."""
        for argument in (argument for argument, power in self._gammas.items() if power > 0):
            self._require_sign(argument, POSITIVE)
        for divisor in self._divisors:
            if len(_polynomial(divisor)) == 2:
                first = at(divisor, POSITION, self._terms[0].low)
                self._require_sign(
                    divisor, NEGATIVE if self._facts.signs(first) == NEGATIVE else POSITIVE
                )
            elif not self._facts.is_nonzero(divisor):
                raise Stuck

    def _require_sign(self, linear: sp.Expr, signs: frozenset[int]) -> None:
        if self._facts.is_generic(linear):
            return
        for end in {end for term in self._terms for end in (term.low, term.high)}:
            form = _polynomial(linear)[1] if end is sp.oo else normal(at(linear, POSITION, end))
            undecidable = as_row(form) is None and self._facts.signs(form) != signs
            if undecidable or not self._facts.decide(form, signs):
                raise Stuck

    @property
    def converges(self) -> bool:
        """By the ratio test, for every polynomial multiple of the kernel."""
        if self._shape.opaque != 1 or len(self._up) > len(self._down):
            return False
        limit = self._up[-1] / self._down[-1] if len(self._up) == len(self._down) else sp.S.Zero
        return self._facts.signs(1 - limit) == self._facts.signs(1 + limit) == POSITIVE

    def values(self) -> list[sp.Expr]:
        """Each term's sum, through the symbols that it adds to ``unknowns``."""
        infinite = any(term.high is sp.oo for term in self._terms)
        telescopes = self._shape.opaque == 1 and (self.converges or not infinite)
        reductions = [
            reduced(polynomial, self._up, self._down, self._facts)
            if telescopes
            else ([], polynomial)
            for polynomial in self._polynomials
        ]
        totals = [self._boundary(t, q) for t, (q, _) in zip(self._terms, reductions, strict=True)]
        for power in range(max(len(remainder) for _, remainder in reductions)):
            weights = [rest[power] if power < len(rest) else 0 for _, rest in reductions]
            needed = [
                term for term, weight in zip(self._terms, weights, strict=True) if weight != 0
            ]
            antidifference = self._antidifference(power, needed)
            for position, (term, weight) in enumerate(zip(self._terms, weights, strict=True)):
                if weight != 0:
                    span = antidifference[term.high + 1] - antidifference[term.low]
                    totals[position] += weight * span
        return [term.coefficient * total for term, total in zip(self._terms, totals, strict=True)]

    def _kernel_at(self, position: sp.Expr) -> sp.Expr:
        return at(self._kernel, POSITION, position)

    def _boundary(self, term: Term, certificate: Coefficients) -> sp.Expr:
        low, high = term.low, term.high
        total = -value(certificate, low) * value(self._down, low - 1) * self._kernel_at(low)
        if high is not sp.oo:
            total += value(certificate, high + 1) * value(self._up, high) * self._kernel_at(high)
        return total

    def _antidifference(self, power: int, terms: list[Term]) -> dict[sp.Expr, sp.Expr]:
        ends = {end for term in terms for end in (term.low, term.high + 1)}
        known = self._complete_sum() if power == 0 and terms else None
        if known is not None and all(any(_near(mark, end) for end in ends) for mark in known[:2]):
            ends |= set(known[:2])
        else:
            known = None
        offsets: dict[sp.Expr, set[int]] = defaultdict(set)
        for end in ends:
            offsets[_rest_and_offset(end)[0]].add(_rest_and_offset(end)[1])
        origins: dict[tuple[sp.Expr, int], sp.Dummy] = defaultdict(sp.Dummy)
        found = {}
        for end in ends:
            rest, offset = _rest_and_offset(end)
            base = cluster_bases(offsets[rest])[offset]
            steps = [self._step(rest + step, power) for step in range(base, offset)]
            found[end] = sp.Add(origins[rest, base], *steps)
        unknowns = list(origins.values())
        if known is not None:
            gap = found[known[1]] - found[known[0]] - known[2]
            for unknown in [u for u in unknowns if gap.coeff(u) == 1]:
                found = {end: f.xreplace({unknown: unknown - gap}) for end, f in found.items()}
        self.unknowns += unknowns
        return found

    def _step(self, position: sp.Expr, power: int) -> sp.Expr:
        if not all(map(self._is_total, sp.Mul.make_args(self._shape.opaque))):
            # Nothing is known of such a kernel, except that a claim defines it within its ranges.
            def covers(term: Term) -> bool:
                gaps = [position - term.low] + [term.high - position] * (term.high is not sp.oo)
                return all(self._facts.signs(gap) <= NONNEGATIVE for gap in gaps)

            if not any(map(covers, self._terms)):
                raise Stuck
        return position**power * self._kernel_at(position)

    def _is_total(self, factor: sp.Expr) -> bool:
        base, exponent = factor.as_base_exp()
        if isinstance(base, Prefix):
            return bool(exponent.is_Integer)
        fixed = POSITION not in base.free_symbols and self._facts.is_nonzero(base)
        return fixed and coefficients(exponent, POSITION) is not None

    def _complete_sum(self) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
        """(start, end, value) by the exponential series, the binomial theorem or its series."""
        ratio, others = self._shape.ratio, dict(self._gammas)
        first = next((a for a in others if (a - POSITION).is_Integer and others[a] == -1), None)
        if first is None or self._shape.opaque != 1 or self._denominator != 1 or len(others) > 2:
            return None
        start = 1 - (first - POSITION)
        del others[first]
        if not others:
            return start, sp.oo, ratio**start * sp.exp(ratio)
        ((argument, power),) = others.items()
        slope, order = _polynomial(argument)[1], at(argument, POSITION, start)
        if self._facts.signs(order) != POSITIVE:
            return None
        if (slope, power) == (-1, -1) and order.is_integer:
            return start, start + order, ratio**start * (1 + ratio) ** (order - 1) / Gamma(order)
        if (slope, power) == (1, 1) and self.converges:
            return start, sp.oo, ratio**start * Gamma(order) * (1 - ratio) ** -order
        return None


def _polynomial(expr: sp.Expr) -> Coefficients:
    found = coefficients(expr, POSITION)
    if found is None:
        raise Stuck
    return found


def _rest_and_offset(end: sp.Expr) -> tuple[sp.Expr, int]:
    return (end, 0) if end is sp.oo else split_offset(end)


def _near(first: sp.Expr, second: sp.Expr) -> bool:
    return _rest_and_offset(first)[0] == _rest_and_offset(second)[0]
