"""Real roots enclosed by a change of sign, and the factor of a polynomial inside the unit disc."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from flint import acb_poly, arb, ctx, fmpq_poly

from numeric.certain.scalars import Number, is_exact, sign, working_precision
from numeric.errors import Imprecise, Undefined

_GUARD_BITS = 96
_MOST_SECANT_STEPS = 60


def root_between(function: Callable[[arb], Number], low: Number, high: Number | None) -> arb:
    """A point of the open interval at which a continuous ``function`` changes sign.

    Neither end is evaluated, and ``high`` is None for a half-line. The search runs in a variable t
    on (0, inf) and is relative in t, so a root next to an end keeps its distance from it exactly.

    Bisection and the secant method propose it, and opposite signs on its two sides prove it. It
    misses a root of even order, and of several it gives any one. See Brent, Algorithms for
    Minimization without Derivatives, chapter 4.

    >>> root_between(lambda z: z * z - 2, arb(0), None).str(10, radius=False)
    '1.414213562'
    """
    target = ctx.prec

    def place(t: arb) -> arb:
        return low + t if high is None else low + (high - low) * t / (1 + t)

    def value(t: arb) -> arb:
        return arb(function(place(t)))

    with working_precision(target + _GUARD_BITS):
        left, right = _bracket(value)
        estimate = _refined(value, left, right, target)
        if _is_a_pole(value, estimate, target):
            raise Undefined("an equation changes sign at a pole, and not at a root")
        found, sure, unsure, bits = None, 4, target + 1, target
        while unsure - sure > 1 + sure // 64:
            ends = [(estimate * (1 + side * arb(2) ** -bits)).mid() for side in (-1, 1)]
            try:
                encloses = value(ends[0]) * value(ends[1]) < 0
            except Undefined:
                encloses = False
            if encloses:
                found, sure = place(ends[0].union(ends[1])), bits
            else:
                unsure = bits
            bits = (sure + unsure) // 2
    if found is None:
        raise Imprecise("a root cannot be enclosed")
    return found


def _is_a_pole(value: Callable[[arb], arb], at: arb, bits: int) -> bool:
    """Towards a root the function shrinks, and towards a jump it levels off."""
    with suppress(Undefined, Imprecise):
        near, nearer = (abs(value((at * (1 + arb(2) ** -x)).mid())) for x in (bits // 2, bits))
        return bool(nearer > 2 * near)
    return False


def _bracket(value: Callable[[arb], arb]) -> tuple[arb, arb]:
    start = arb(181) / 256  # unlikely to be the root itself
    for _ in range(12):
        with suppress(Undefined):
            value(start)
            break
        start = start * start
    first, near = sign(value(start)), {1: start, -1: start}
    failure: Exception = Undefined("an equation has no root in its interval")
    # A root as small as exp(-1e12) is still a ball like any other.
    for reach in (2**power for power in range(42)):
        for direction in [x for x in near if x < 0 or reach < 2**18]:
            probe = start * arb(2) ** (direction * reach)
            try:
                if sign(value(probe)) != first:
                    return near[direction], probe
                near[direction] = probe
            except Imprecise as error:
                failure = error
                del near[direction]
            except Undefined:
                if found := _before_the_edge(value, first, near.pop(direction), probe):
                    return found
    raise failure


def _before_the_edge(
    value: Callable[[arb], arb], first: int, inside: arb, outside: arb
) -> tuple[arb, arb] | None:
    """A change of sign on the way to where the function ceases to exist, as a transform does."""
    for _ in range(64):
        middle = (inside * outside).sqrt().mid()
        try:
            if sign(value(middle)) != first:
                return inside, middle
            inside = middle
        except Undefined:
            outside = middle
    return None


def _refined(value: Callable[[arb], arb], left: arb, right: arb, bits: int) -> arb:
    """Bisection until the secant method is safe, then that. At a jump it never is."""
    left_sign = sign(value(left))
    for width in (24, bits + 8):
        while abs(right / left - 1) > arb(2) ** -width:
            middle = (left * right).sqrt().mid()
            if 0 in (found := value(middle)):
                return middle
            left, right = (middle, right) if sign(found) == left_sign else (left, middle)
        if (root := _by_secants(value, left, right, bits)) is not None:
            return root
    return right


def _by_secants(value: Callable[[arb], arb], left: arb, right: arb, bits: int) -> arb | None:
    """None if they leave the bracket, or do not settle."""
    bracket, before, now = left.union(right), value(left).mid(), value(right)
    for _ in range(_MOST_SECANT_STEPS):
        if 0 in now or now.mid() == before or abs(right / left - 1) < arb(2) ** -(bits + 8):
            return right if 0 in now or now.mid() != before else None
        step = now.mid() * (right - left) / (now.mid() - before)
        left, before, right = right, now.mid(), (right - step).mid()
        if right not in bracket:
            return None
        now = value(right)
    return None


def inner_factor(coefficients: Sequence[Number]) -> list[arb]:
    """The monic factor, constant term first, whose zeros are the polynomial's in the unit disc.

    All zeros are isolated, and those inside multiplied together. It fails for a zero on the circle,
    and for a repeated one unless the coefficients are exact.
    This is the factorisation of Bailey, On Queueing Processes with Bulk Service.

    >>> [round(float(c), 9) for c in inner_factor([2, -5, 2])]  # (2z - 1)(z - 2)
    [-0.5, 1.0]
    """
    parts: list[tuple[Sequence[Number], int]] = [(coefficients, 1)]
    if all(map(is_exact, coefficients)):
        parts = [
            (part.coeffs(), times)
            for part, times in fmpq_poly(list(coefficients)).factor_squarefree()[1]
        ]
    try:
        zeros = [
            zero
            for part, times in parts
            for zero in acb_poly(list(map(arb, part))).roots(
                tol=arb(2) ** -(ctx.prec // 2), maxprec=4 * ctx.prec
            )
            * times
        ]
    except ValueError:
        raise Imprecise("the kernel's roots cannot be told apart") from None
    inside = [zero for zero in zeros if sign(abs(zero) - 1) < 0]
    return [coefficient.real for coefficient in acb_poly.from_roots(inside).coeffs()]
