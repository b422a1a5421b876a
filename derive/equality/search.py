"""Looks for an admissible point at which a claim differs from the truth, or has no value."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice

import sympy as sp
from flint import arb

from derive.algebra.expressions import Computed
from derive.algebra.implicit import Coefficient
from derive.algebra.obligations import Ledger, Obligation
from derive.algebra.polynomials import Stuck
from derive.base.timeout import now, within
from derive.domains.domain import Domain
from derive.equality.crossings import crossings, switches
from derive.equality.existence import Inspection, are_alike, limits_at
from derive.equality.points import admissible_points
from derive.laws.law import is_certain
from derive.proving.interchange import with_single_series
from numeric.certain.digits import precisions, settled, to_digits
from numeric.certain.scalars import Number, is_exact, is_zero, sign
from numeric.certain.series import RELATIONS
from numeric.certain.turn import TURN
from numeric.errors import Imprecise, NumericError, OutOfReach, Undefined

AGREEING_DIGITS = 50
UNDEFINED_VALUE = "undefined"
_FIRST_BITS, _LATER_BITS, _MOST_BITS = 256, 4096, 120_000
_POINTS_PAST_A_GAP, _POINTS_TRIED_CLOSELY = 4, 8
# Truncations cost more with each digit, and prove nothing anyway.
_DIGITS_OF_A_TRUNCATION, _BITS_OF_A_TRUNCATION = 12, 104
_EXTREME_POINTS, _STARTS, _CROSSINGS_A_LINE = 24, 6, 12
# A point at an extreme may need a billion terms, so each gets only this share of the time left.
_SHARE_OF_A_HARD_POINT = 0.02


@dataclass(frozen=True)
class Counterexample:
    """An admissible point, and the two values there to as many digits as tell them apart."""

    at: dict[str, str]
    claimed: str
    derived: str


@dataclass
class Search:
    """``ledger`` is the claim's. If it is that of a function whose drift is ``derived``, a
    singularity is removable where that function, ``continuous``, does not jump."""

    claimed: sp.Expr
    derived: sp.Expr
    domain: Domain
    ledger: Ledger
    continuous: sp.Expr | None = None
    # How the true value is said to compare with the claimed one.
    relation: str = "=="
    # A point at which the two differ, and one at which the claim has no value, with the cause.
    counterexample: Counterexample | None = None
    gap: tuple[Counterexample, str] | None = None
    agreeing: dict[str, dict[str, str]] = field(default_factory=dict)
    # The obligations that were checked in full at the only point.
    met: set[Obligation] = field(default_factory=set)
    has_points: bool = False
    # Of the ordinary points, as the extreme ones alone are poor evidence.
    tried: int = 0
    undefined: str = ""
    unsettled: str = ""
    exact: bool = False
    exhausted: bool = False

    @property
    def single(self) -> bool:
        return not self.domain.free

    @cached_property
    def digits(self) -> int:
        """To how many the two sides must agree."""
        return (
            AGREEING_DIGITS
            if is_certain(sp.Tuple(self.claimed, self.derived))
            else _DIGITS_OF_A_TRUNCATION
        )

    @property
    def inequality(self) -> sp.Basic:
        """As a comparison of something with 0."""
        excess = (
            self.claimed - self.derived if "<" in self.relation else self.derived - self.claimed
        )
        return sp.Rel(excess, 0, self.relation.replace("<", ">"), evaluate=False)

    @property
    def has_refuted(self) -> bool:
        return self.counterexample is not None or self.gap is not None

    @cached_property
    def _evaluated(self) -> sp.Expr:
        return with_single_series(self.claimed, self.domain.facts)

    @cached_property
    def _obligations(self) -> list[Obligation]:
        single = partial(with_single_series, facts=self.domain.facts)
        return [x.mapped(single) if x.kind == "exists" else x for x in self.ledger.obligations]

    @cached_property
    def _marked(self) -> sp.Tuple:
        """The claim, with a comparison for each place at which it may lose its value."""
        edges = (
            sp.Eq(x.subject, 0, evaluate=False) if x.kind == "nonzero" else x.subject
            for x in self._obligations
        )
        if self.relation != "==":
            return sp.Tuple(self.claimed, *edges, *self.ledger.guards, self.inequality)
        return sp.Tuple(self.claimed, *edges, *self.ledger.guards)

    @property
    def _is_never_exact(self) -> bool:
        nodes = self.domain.evaluable(sp.Tuple(self.claimed, self.derived)).atoms(Computed)
        return not all(isinstance(node, Coefficient) for node in nodes)

    def _points(self, *, extreme: bool = False) -> Iterator[Domain]:
        with suppress(Stuck):
            yield from admissible_points(
                self.domain, sp.Tuple(self._marked, self.derived), extreme=extreme
            )

    def run(self, count: int, *, closely: bool = False) -> None:
        """Past a point with no value a few more are tried, as two numbers make the better evidence."""
        left, self.exhausted = _POINTS_PAST_A_GAP, False
        for place, point in enumerate(islice(self._points(), count)):
            is_close = closely and place < _POINTS_TRIED_CLOSELY
            if str(point.given) in self.agreeing and not is_close:
                continue
            self.has_points = True
            try:
                self._try(point, _LATER_BITS if is_close else _FIRST_BITS)
            except OutOfReach as error:
                self.unsettled = str(error)
            self.tried = max(self.tried, place + 1)
            left -= self.gap is not None
            if self.counterexample is not None or left < 0:
                return
        self.exhausted = True

    def run_extremes(self, seconds: float) -> None:
        """Loads within 1e-9 of nothing and of their limit, and sizes in the hundreds."""
        self._try_briefly(islice(self._points(extreme=True), _EXTREME_POINTS), seconds)

    def run_crossings(self, seconds: float) -> None:
        """Both sides of every case, min, max, abs and floor in the claim, and its divisors' zeros."""
        deadline = now() + seconds
        forms = switches(self._marked)
        for start in islice(self._points(), _STARTS if forms else 0):
            for form in forms:
                used = start.evaluable(form).free_symbols - start.facets
                for parameter in (p for p in self.domain.free if p.unknown in used):
                    points = islice(crossings(start, parameter, form), _CROSSINGS_A_LINE)
                    with suppress(TimeoutError):
                        left = deadline - now()
                        within(left / 4, partial(self._try_briefly, points, left))
                    if self.has_refuted:
                        return

    def _try_briefly(self, points: Iterable[Domain], seconds: float) -> None:
        for point in points:
            with suppress(TimeoutError, OutOfReach):
                within(seconds * _SHARE_OF_A_HARD_POINT, partial(self._try, point, _FIRST_BITS))
            if self.has_refuted:
                return

    def _try(self, point: Domain, first_bits: int) -> None:
        claimed, derived = point.calculation(self._evaluated), point.calculation(self.derived)
        first_bits = first_bits if self.digits == AGREEING_DIGITS else _BITS_OF_A_TRUNCATION
        try:
            inspection = Inspection(point, lone=self.single)
            met = {x for x in self._obligations if inspection.is_met(x)}
            equal = self._equal(claimed, derived, precisions(first_bits, _MOST_BITS))
        except Undefined as error:
            self._note_gap(point, derived, str(error))
            return
        self.met = met if self.single else set()
        if equal:
            self.agreeing[str(point.given)] = point.given
        else:
            self.counterexample = Counterexample(
                point.given, *_told_apart(claimed, derived, self.relation)
            )

    def _note_gap(self, point: Domain, derived: Callable[[], Number], cause: str) -> None:
        """A point at which the true value is missing too says nothing of the claim."""
        self.undefined, truth = cause, []
        if self.continuous is None:
            try:
                truth = [settled(derived, digits=30)]
            except Undefined:
                return
        subject = self._evaluated if self.continuous is None else self.continuous
        near = limits_at(point, self.domain, subject, self._obligations, self.ledger.guards)
        target = truth if self.relation == "==" else []
        if self.gap is None and not (near and are_alike([*target, *near, *near[:1]])):
            true = _printed(derived, 10) if truth else UNDEFINED_VALUE
            self.gap = Counterexample(point.given, UNDEFINED_VALUE, true), cause

    def _equal(
        self, claimed: Callable[[], Number], derived: Callable[[], Number], schedule: Iterator[int]
    ) -> bool:
        close = False

        def decided(bits: int) -> bool | None:
            nonlocal close
            truth = derived()
            gap = claimed() - truth
            if gap != 0 or is_zero(gap):
                self.exact = is_exact(gap) or self.relation != "=="
                return RELATIONS[self.relation](0, sign(gap))
            scale = max(abs(arb(truth)).lower(), arb(2) ** -(bits // 2) if bits > 4000 else arb(0))
            close = abs(gap) < scale * arb(10) ** -self.digits
            return None

        for bits in schedule:
            with suppress(Imprecise):
                if (holds := TURN.run(bits, partial(decided, bits))) is not None:
                    return holds
                # With only one point to try, more precision may still make both sides exact.
                if close and (not self.single or self._is_never_exact):
                    break
        if not close or self.relation in ("<", ">", "!="):
            raise OutOfReach("too many digits cancel")
        return True


def _told_apart(
    claimed: Callable[[], Number], derived: Callable[[], Number], relation: str
) -> tuple[str, str]:
    digits = 10
    while True:
        left, right = _printed(claimed, digits), _printed(derived, digits)
        if left != right or (relation != "==" and digits > 40):
            return left, right
        digits *= 2


def _printed(value: Callable[[], Number], digits: int) -> str:
    try:
        return str(to_digits(value, digits))
    except NumericError:
        bound = TURN.run(_MOST_BITS, lambda: abs(arb(value())).upper().str(1, radius=False))
        return f"0 (to within {bound})"
