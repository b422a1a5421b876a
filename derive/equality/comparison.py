"""Decides whether two expressions are equal on a domain: by counterexample, or by proof.

Claims and the steps of derivations are both judged here. The search runs first, so a proof is
reported only for what has also survived it.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal

import sympy as sp
from flint import arb

from derive.algebra.expressions import Computed
from derive.algebra.implicit import Coefficient, written_out
from derive.algebra.integrals import with_integrals_closed
from derive.algebra.polynomials import Stuck
from derive.base.timeout import within
from derive.domains.domain import Domain
from derive.equality.points import admissible_points
from derive.proving.prover import prove_zero
from numeric.certain.digits import precisions, to_digits
from numeric.certain.scalars import TURN, Number, is_exact, is_zero, working_precision
from numeric.errors import Imprecise, NumericError, OutOfReach, Undefined

Outcome = Literal["proved", "refuted", "supported", "undecided"]

AGREEING_DIGITS = 50
_POINTS_BEFORE_PROOF, _POINTS_AFTER = 16, 48
_FEWEST_SUPPORTING_POINTS = 8
_FIRST_BITS, _LATER_BITS, _MOST_BITS = 256, 4096, 120_000
_LARGEST_SIZE_IN_PROOF = 100_000
_LONGEST_LIST_IN_PROOF = 60


@dataclass(frozen=True)
class Counterexample:
    """An admissible point, and the two values there to as many digits as tell them apart."""

    at: dict[str, str]
    claimed: str
    derived: str


@dataclass(frozen=True)
class Comparison:
    outcome: Outcome
    reason: str
    counterexample: Counterexample | None = None
    points: tuple[dict[str, str], ...] = ()
    link: int | None = None


def compare(claimed: sp.Expr, derived: sp.Expr, domain: Domain, seconds: float) -> Comparison:
    deadline = time.monotonic() + seconds

    def run(share: float, work: Callable[[], bool]) -> bool:
        with suppress(TimeoutError):
            return within(share * (deadline - time.monotonic()), work)
        return False

    search = _Search(claimed, derived, domain)
    run(0.4, lambda: search.run(_POINTS_BEFORE_PROOF, _FIRST_BITS))
    if search.counterexample is None and (search.agreeing or not search.undefined):
        if search.single and search.exact:
            return Comparison("proved", "both sides are the same rational number")
        if run(0.7, lambda: _proof_exists(claimed - derived, domain)):
            return Comparison("proved", "the difference reduces to zero symbolically")
    if search.counterexample is None:
        run(1, lambda: search.run(_POINTS_BEFORE_PROOF + _POINTS_AFTER, _LATER_BITS))
    return search.conclusion(seconds)


def compare_with_no_value(claimed: sp.Expr, why: str, domain: Domain, seconds: float) -> Comparison:
    """A claim is wrong if it has a value where the measure has none."""

    def search() -> Comparison:
        for point in islice(admissible_points(domain, claimed), _POINTS_BEFORE_PROOF):
            with suppress(NumericError):
                value = str(to_digits(point.calculation(claimed), 10))
                return Comparison("refuted", why, Counterexample(point.given, value, "undefined"))
        raise TimeoutError

    try:
        return within(seconds, search)
    except TimeoutError:
        return Comparison("undecided", f"neither side has a value: {why}")


def _proof_exists(difference: sp.Expr, domain: Domain) -> bool:
    """First for all values of the rates and sizes, which is the easier, then for those given."""
    for parameter in domain.parameters:
        if parameter.law is not None and parameter.law.reduce is not None:
            with suppress(Stuck):
                general = domain.for_any_law
                if prove_zero(parameter.law.reduce(difference, general.facts), general.assumptions):
                    return True
    attempts = [domain.structure]
    sizes = [value for symbol, value in domain.numbers.items() if symbol.is_integer]
    modest = max(sizes, default=0) <= _LARGEST_SIZE_IN_PROOF and all(
        len(table.entries) <= _LONGEST_LIST_IN_PROOF for table in domain.tables.values()
    )
    if modest and len(domain.values) > len(domain.structure.values):
        whole = {u: v for u, v in domain.values.items() if u not in domain.numbers or u.is_integer}
        attempts += [replace(domain, values=whole)] * (len(whole) < len(domain.values)) + [domain]
    return any(
        prove_zero(
            with_integrals_closed(written_out(attempt.specialised(difference), (Coefficient,))),
            attempt.assumptions,
        )
        for attempt in attempts
    )


@dataclass
class _Search:
    claimed: sp.Expr
    derived: sp.Expr
    domain: Domain
    counterexample: Counterexample | None = None
    agreeing: dict[str, dict[str, str]] = field(default_factory=dict)
    undefined: str = ""
    unsettled: str = ""
    exact: bool = False
    exhausted: bool = False

    @property
    def single(self) -> bool:
        return not self.domain.free

    @property
    def _is_never_exact(self) -> bool:
        nodes = self.domain.evaluable(sp.Tuple(self.claimed, self.derived)).atoms(Computed)
        return not all(isinstance(node, Coefficient) for node in nodes)

    def run(self, count: int, bits: int) -> bool:
        both = sp.Tuple(self.claimed, self.derived)
        with suppress(Stuck):
            for point in islice(admissible_points(self.domain, both), count):
                self._try(point, bits)
                if self.counterexample is not None:
                    return False
            self.exhausted = True
        return True

    def _try(self, point: Domain, first_bits: int) -> None:
        claimed, derived = point.calculation(self.claimed), point.calculation(self.derived)
        try:
            equal = self._equal(claimed, derived, precisions(first_bits, _MOST_BITS))
        except Undefined as error:
            self.undefined = str(error)
        except OutOfReach as error:
            self.unsettled = str(error)
        else:
            if equal:
                self.agreeing[str(point.given)] = point.given
            else:
                self.counterexample = Counterexample(point.given, *_told_apart(claimed, derived))

    def _equal(
        self, claimed: Callable[[], Number], derived: Callable[[], Number], schedule: Iterator[int]
    ) -> bool:
        close = False
        for bits in schedule:
            with TURN, working_precision(bits), suppress(Imprecise):
                truth = derived()
                gap = claimed() - truth
                if gap != 0 or is_zero(gap):
                    self.exact = is_exact(gap)
                    return is_zero(gap)
                scale = max(
                    abs(arb(truth)).lower(), arb(2) ** -(bits // 2) if bits > 4000 else arb(0)
                )
                close = abs(gap) < scale * arb(10) ** -AGREEING_DIGITS
                # With only one point to try, more precision may still make both sides exact.
                if close and (not self.single or self._is_never_exact):
                    break
        if not close:
            raise OutOfReach("too many digits cancel")
        return True

    def conclusion(self, seconds: float) -> Comparison:
        if self.counterexample is not None:
            return Comparison(
                "refuted", "the two differ at an admissible point", self.counterexample
            )
        points = tuple(self.agreeing.values())
        enough = len(points) >= _FEWEST_SUPPORTING_POINTS or (points and self.exhausted)
        if enough and not self.unsettled:
            reason = f"no proof was found; the two agree to {AGREEING_DIGITS} digits at "
            reason += f"all {len(points)} points tried" if len(points) > 1 else "the point given"
            skipped = (
                f"; at others the claim is undefined ({self.undefined})" if self.undefined else ""
            )
            return Comparison("supported", reason + skipped, points=points)
        if self.unsettled:
            reason = f"no proof was found, and at some points {self.unsettled}"
        elif self.undefined and not points:
            reason = f"the claim has no value at any point tried: {self.undefined}"
        elif self.exhausted:
            reason = "no admissible point was found"
        else:
            reason = f"neither a proof nor a counterexample was found in {seconds:g} s"
        return Comparison("undecided", reason, points=points)


def _told_apart(claimed: Callable[[], Number], derived: Callable[[], Number]) -> tuple[str, str]:
    digits = 10
    while True:
        left, right = _printed(claimed, digits), _printed(derived, digits)
        if left != right:
            return left, right
        digits *= 2


def _printed(value: Callable[[], Number], digits: int) -> str:
    try:
        return str(to_digits(value, digits))
    except NumericError:
        with TURN, working_precision(_MOST_BITS):
            return f"0 (to within {abs(arb(value())).upper().str(1, radius=False)})"
