"""A stationary mean from ever higher truncations. Its error is estimated, and not proved."""

import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

import sympy as sp
from flint import arb, ctx, fmpq

from derive.algebra.expressions import cases, indicator, substitute
from derive.base.errors import DeriveError, InputError, Unstable
from derive.base.progress import report
from derive.methods.finite_chain.exploration import State, reached
from derive.methods.finite_chain.numbers import Point, Stationary, without_clocks
from derive.methods.given_laws import laws_at, with_sizes
from derive.process.definition import Definition, Transition
from numeric.certain.digits import settled
from numeric.certain.memo import memo
from numeric.certain.scalars import Number, is_zero, working_precision
from numeric.errors import Imprecise, NoSteadyState, NumericError, OutOfReach, Undefined

MOST_STATES_TRUNCATED, _MOST_STATES_WITH_CLOCKS, _MOST_STATES_WITH_BATCHES = 100_000, 2_000, 600
_FIRST_HEIGHT, _GROWTH, _MOST_BITS, _GUARD_BITS = 8, 1.5, 600, 56
_WEIGHT_OF_A_CATASTROPHE = 10**4
_FAR, _NEGLIGIBLE, _STATES_COMPARED, _EARLY_STATES_TRIED = 10**9, fmpq(1, 10**6), 20_000, 12


def truncated(definition: Definition, height: int) -> Definition:
    """A move past the top of an unbounded variable ends there."""

    def capped(value: sp.Expr, top: sp.Expr) -> sp.Expr:
        return cases([(value, value <= top), (top, sp.true)])

    tops = [v.low + height if v.high is sp.oo else None for v in definition.variables]
    variables = (
        v if top is None else replace(v, high=top)
        for v, top in zip(definition.variables, tops, strict=True)
    )
    moves = (
        replace(
            move,
            to=tuple(
                x if top is None or (x.is_Symbol and x == own) else capped(x, top)
                for x, top, own in zip(move.to, tops, definition.symbols, strict=True)
            ),
        )
        for move in definition.transitions
    )
    return replace(definition, variables=tuple(variables), transitions=tuple(moves))


def _walled(definition: Definition, height: int) -> Definition:
    """A move past the top of an unbounded variable does not happen."""
    tops = {i: v.low + height for i, v in enumerate(definition.variables) if v.high is sp.oo}

    def inside(move: Transition) -> Transition:
        fits = sp.And(*(move.to[i] <= top for i, top in tops.items()))
        pairs = zip(move.to, definition.symbols, strict=True)
        return replace(move, to=tuple(cases([(x, fits), (own, sp.true)]) for x, own in pairs))

    moves = tuple(map(inside, definition.transitions))
    return replace(truncated(definition, height), transitions=moves)


def _keeps_to_its_states(definition: Definition, height: int, point: Point) -> bool:
    """Ending a move at the top may break an invariant, such as parity, and so lead to states that the chain never has."""

    def low_states(finite: Definition) -> set[State]:
        sized = with_sizes(finite, laws_at(definition, point)[0])
        tops = [v.low + height // 2 if v.high is sp.oo else v.high for v in definition.variables]
        return {x for x in reached(sized, _STATES_COMPARED) if all(map(operator.le, x, tops))}

    with suppress(DeriveError):
        return all(
            low_states(truncated(definition, x)) <= low_states(_walled(definition, x))
            for x in (height, height + 1)
        )
    return True


def _mean(definition: Definition, of: sp.Expr, point: Point) -> Number:
    return Stationary(definition, tuple(point), of)(*point.values())


def _at_the_edge(definition: Definition, height: int) -> sp.Expr:
    return indicator(
        sp.Or(*(v.symbol >= v.low + height for v in definition.variables if v.high is sp.oo))
    )


def _highest_threshold(definition: Definition, of: sp.Expr) -> int:
    """Of the numbers that an unbounded variable is compared with, set to or started at."""
    parts = sp.Tuple(
        of, *(x for move in definition.transitions for x in (move.effective_rate, *move.to))
    )
    nodes = parts.atoms(sp.core.relational.Relational, sp.Min, sp.Max)
    marks = [x for node in nodes if node.has(*definition.unbounded) for x in node.atoms(sp.Integer)]
    for place, variable in enumerate(definition.variables):
        if variable.high is sp.oo:
            marks += sp.Tuple(
                variable.start, *(move.to[place] for move in definition.transitions)
            ).atoms(sp.Integer)
    return int(max(map(abs, marks), default=0))


def drift_far_out(
    definition: Definition,
    held: Mapping[sp.Symbol, int],
    start: State,
    height: int,
    point: Point,
    change: Callable[[sp.Expr, sp.Symbol], sp.Expr] = operator.sub,
) -> list[Number] | None:
    """That of each variable that is ``held`` at a high value, once the others have settled, if they do."""
    variables = (
        replace(v, low=(at := sp.Integer(held[v.symbol])), high=at, start=at)
        if v.symbol in held
        else replace(v, start=sp.Integer(first))
        for v, first in zip(definition.variables, start, strict=True)
    )
    moves = (
        replace(
            move,
            to=tuple(
                own if own in held else x
                for own, x in zip(definition.symbols, move.to, strict=True)
            ),
        )
        for move in definition.transitions
    )
    others = replace(definition, variables=tuple(variables), transitions=tuple(moves))
    finite = truncated(others, height)
    if not _mean(finite, _at_the_edge(others, height), point) < _NEGLIGIBLE:
        return None
    changes = (
        sp.Add(
            *(
                x.effective_rate * change(x.to[definition.symbols.index(own)], own)
                for x in definition.transitions
            )
        )
        for own in held
    )
    return [_mean(finite, _with_mean_sizes(x, definition, point), point) for x in changes]


def _with_mean_sizes(change: sp.Expr, definition: Definition, point: Point) -> sp.Expr:
    """A batch that is only added counts with its mean."""
    compared = sp.Tuple(*change.atoms(sp.core.relational.Relational, sp.Min, sp.Max))
    laws, added = laws_at(definition, point)[0], (x.law for x in definition.batches)
    return substitute(
        change, {x.symbol: laws[x].moment(1) for x in added if not compared.has(x.symbol)}
    )


def _require_return(definition: Definition, height: int, point: Point) -> None:
    """A truncation cannot see a chain that runs away only from far above it, or before it has settled."""
    solved = Stationary(truncated(definition, height), tuple(point), None).solved_at(point)
    far, unbounded = _FAR + 4 * _highest_threshold(definition, sp.S.One), definition.unbounded

    def change(to: sp.Expr, level: sp.Symbol) -> sp.Expr:
        """Catastrophes bring a chain back against any linear growth, though its mean may rise."""
        if definition.batch_in(to):
            return to - level
        return cases([(-_WEIGHT_OF_A_CATASTROPHE * level, 2 * to <= level), (to - level, sp.true)])

    for group in dict.fromkeys([*((x,) for x in unbounded), tuple(unbounded)]):
        tops = [
            (i, v.low + height) for i, v in enumerate(definition.variables) if v.symbol in group
        ]

        def drifts_from(state: State, group: tuple[sp.Symbol, ...] = group) -> list[Number]:
            with suppress(Undefined):
                held = dict.fromkeys(group, far)
                return drift_far_out(definition, held, state, 4 * height, point, change) or []
            return []

        weighed = zip(solved.space.states, solved.weights, strict=True)
        edge = [(arb(w).mid(), x) for x, w in weighed if all(x[i] == top for i, top in tops)]
        early = sorted(x for x in solved.space.transient if all(x[i] == top for i, top in tops))
        lasting = drifts_from(max(edge)[1]) if edge else []
        # Before it has settled the level need only come down, which it does with no drift too.
        passing = (drifts_from(state) for state in early[:_EARLY_STATES_TRIED])
        if (lasting and not any(drift < 0 for drift in lasting)) or any(
            own and all(drift > 0 for drift in own) for own in passing
        ):
            raise NoSteadyState(
                f"the chain is unstable: it does not come back from high values of {' and '.join(map(str, group))}"
            )


def require_return(definition: Definition) -> None:
    """The same test, for a chain with no parameters."""
    height = _FIRST_HEIGHT + _highest_threshold(definition, sp.S.One)
    try:
        if height ** len(definition.unbounded) <= _STATES_COMPARED:
            settled(partial(_require_return, definition, height, {}))
    except Undefined as error:
        raise Unstable(str(error)) from None
    except NumericError:
        pass


@memo(32)
def _outcome(
    definition: Definition, of: sp.Expr, point: tuple[tuple[sp.Symbol, Number], ...]
) -> dict[int, Number]:
    """By the precision. Under 0 is one that more precision cannot improve."""
    return {}


def _settled(definition: Definition, of: sp.Expr, point: Point) -> tuple[Number, bool]:
    """The value with its estimated error, and whether that is as small as the precision asks."""
    height, tolerance = (
        _FIRST_HEIGHT + _highest_threshold(definition, of),
        arb(2) ** (_GUARD_BITS - ctx.prec),
    )
    if height > MOST_STATES_TRUNCATED // 4:
        raise OutOfReach("a threshold is too high for the chain to be truncated above it")
    _require_return(definition, height, point)
    values, size = list[Number](), 0.0
    most = (
        _MOST_STATES_WITH_BATCHES
        if definition.batches
        else _MOST_STATES_WITH_CLOCKS
        if definition.clocks
        else MOST_STATES_TRUNCATED
    )
    is_capped = _keeps_to_its_states(definition, height, point)
    while size <= most:
        finite = (truncated if is_capped else _walled)(definition, height)
        near_the_top = (
            height
            if is_capped
            else height - max(height // 3, _highest_threshold(definition, sp.S.One))
        )
        try:
            value, edge = (
                _mean(finite, x, point) for x in (of, _at_the_edge(definition, near_the_top))
            )
        except Imprecise:
            # A long reduction can use up the precision, and that is not raised past its limit.
            if ctx.prec < _MOST_BITS or not values:
                raise
            most = int(size)
            break
        values.append(value)
        if is_zero(edge):
            return values[-1], True
        changes = (abs(arb(b).mid() - arb(a).mid()).upper() for a, b in pairwise(values))
        *_, before, change = [arb("inf"), arb("inf"), *changes]
        # The heights grow geometrically, so each change is taken to shrink by no less than the last did.
        error = (
            change * (change / before).sqrt()
            if change < before / 4 and before.is_finite()
            else 4 * change
        )
        error = (error + abs(values[-1]) * edge).upper()
        # Higher truncations cannot help once the changes are lost in the solver's own error.
        if (
            error <= tolerance * abs(values[-1]) + 16 * arb(values[-1]).rad()
            and not edge > tolerance
        ):
            return values[-1] + arb(0, error), True
        count = len(Stationary(finite, tuple(point), None).solved_at(point).space.states)
        height, size = int(height * _GROWTH), count * _GROWTH ** len(definition.unbounded)
        report(min(count, most - 1), most)
    if not (edge < _NEGLIGIBLE and change < before / 4):
        raise OutOfReach(
            f"its truncations do not settle within {most:,} states; it may be unstable, or the mean infinite"
        )
    return values[-1] + arb(0, error), False


class Truncated(Stationary):
    """Solves finite chains that are cut off ever higher, until the mean and the mass at the edge settle.

    The convergence is observed and not proved, and it fails near full load or with many unbounded
    variables. See Kuntz, Thomas, Stan and Barahona, Stationary Distributions of Continuous-Time Markov
    Chains: A Review of Theory and Truncation-Based Approximations.
    """

    is_certain = False

    def __call__(self, *numbers: Number) -> Number:
        definition, of, point = self.with_values(numbers)
        if definition.shaping:
            raise Undefined(
                f"{definition.shaping[0]} shapes the chain, so it must be a rational number"
            )
        with suppress(InputError):
            definition, of, point = without_clocks(definition, of, point)
        known, bits = _outcome(definition, of, tuple(point.items())), min(ctx.prec, _MOST_BITS)
        if not known.keys() & {0, bits}:
            with working_precision(bits):
                value, is_complete = _settled(definition, of, point)
            known[bits if is_complete else 0] = value
        return known[bits if bits in known else 0]
