"""The means of a birth-death chain within a program, for one point at a time."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from flint import fmpq
from sympy.core.function import AppliedUndef

from numeric.certain.digits import settled
from numeric.certain.evaluator import evaluator
from numeric.doubles.bridge import is_subtraction_free
from numeric.doubles.horner import Horner
from numeric.doubles.program import Program
from numeric.errors import NumericError

_MOST_STATES_WRITTEN_OUT = 130


def trace_means(
    program: Program,
    state: sp.Symbol,
    ratio: sp.Expr,
    last: sp.Expr,
    values: Sequence[sp.Expr],
    limit: sp.Expr | None,
) -> list[str]:
    """As ChainMeans defines them; the first of ``values`` is the mass. A weight that nears underflow is left to that."""
    # The last state is taken apart, as a whole tail may be lumped into it.
    inner = [x.xreplace({sp.Lt(state, last): sp.true}) if limit is None else x for x in values]
    if limit is None and (means := _by_horner(program, state, ratio, last, inner, values)):
        return means
    write, end, n = program.write, program.of(last), program.let("ZERO")
    program.hoist(sp.Tuple(ratio, *inner), {state})
    far, weight = program.of(limit or sp.S.Zero), program.let("1.0")
    doubt = program.let(f"0.0 if {end}[2] == 0 and {end}[0] < MOST_STEPS else inf")
    totals = [(program.let("0.0"), program.let("0.0")) for _ in values]

    def gather(functions: Sequence[sp.Expr]) -> list[str]:
        for of, (total, error) in zip(functions, totals, strict=True):
            write(f"{total} += {weight} * {(term := program.of(of))}[0]")
            if not (is_subtraction_free(of) and of.is_nonnegative):
                carried = "0" if is_subtraction_free(of) else f"{term}[2]"
                write(f"{error} += {weight} * (8 * ROUNDOFF * abs({term}[0]) + {carried})")
        return list(map(program.of, functions))

    with program.block(
        f"while {doubt} < 1" + f" and {n}[0] < {end}[0]" * (limit is None), {state: n}
    ):
        terms, step = gather(inner), program.of(ratio)
        if not is_subtraction_free(ratio):
            # A few roundings a state are the conditioning of the problem; more is cancellation.
            is_fine = f"{step}[2] <= 64 * ROUNDOFF * {step}[0] + 16 * UNDERFLOW"
            write(f"if not {is_fine}: {doubt} += {step}[2] / abs({step}[0])")
        if limit is not None:
            room = program.let(f"1 - max({step}[0], {far}[0])")
            small = (
                f"{weight} * abs({term}[0]) <= 2.0**-75 * abs({total}) * {room}"
                for term, (total, _) in zip(terms, totals, strict=True)
            )
            write(f"if {n}[0] > {end}[0] + 16 and {room} > 0 and {' and '.join(small)}: break")
            write(f"if {n}[0] > MOST_STEPS: {doubt} = inf")
        write(f"{weight} *= {step}[0]")
        with program.block(f"if not 1e-200 < {weight} < 1e100"):
            write(f"if not 1 < {weight} < 1e200: {doubt} = inf")
            write(f"{weight} *= 2.0**-300")
            for total, error in totals:
                write(f"{total}, {error} = {total} * 2.0**-300, {error} * 2.0**-300 + UNDERFLOW")
        write(f"{n} = exact({n}[0] + 1)")
    if limit is None:
        with program.block("if True", {state: end}):
            gather(values)
    share = program.let(f"8 * ROUNDOFF + {doubt}")
    mass, *others = (
        program.let(f"({total}, 0.0, {error} + {share} * abs({total}) if {doubt} < 1 else inf)")
        for total, error in totals
    )
    return [program.call("divide", total, mass) for total in others]


def _by_horner(
    program: Program,
    state: sp.Symbol,
    ratio: sp.Expr,
    last: sp.Expr,
    inner: Sequence[sp.Expr],
    values: Sequence[sp.Expr],
) -> list[str] | None:
    """If the states are few, and before the last nothing has a symbol but a common factor of the ratios."""
    load, shape = ratio.as_independent(state, as_Add=False)
    is_few = last.is_Integer and last <= _MOST_STATES_WRITTEN_OUT
    if not (
        is_few
        and is_subtraction_free(load)
        and sp.Tuple(shape, *inner).atoms(sp.Symbol, AppliedUndef) <= {state}
    ):
        return None

    def row(expr: sp.Expr, count: int) -> list[float]:
        return settled(lambda: [float(evaluator(expr)({state: fmpq(k)})) for k in range(count)])

    is_lumped, size = list(inner) != list(values), int(last)
    try:
        rows = [[*row(x, size), 0] if is_lumped else row(x, size + 1) for x in inner]
        ratios = np.array(row(shape, size))
    except NumericError:
        return None
    rows += [[*[0] * size, 1]] * is_lumped
    if not any(rows[0]) or not (horner := Horner.of(ratios, np.array([x for x in rows if any(x)]))):
        return None
    found = iter(["ONE", *horner.traced(program, program.of(load))])
    parts = [next(found) if any(x) else "ZERO" for x in rows]
    if not is_lumped:
        return parts[1:]
    ends = (
        program.call("multiply", parts[-1], program.of(x.xreplace({state: last}))) for x in values
    )
    mass, *others = (program.call("add", part, end) for part, end in zip(parts, ends, strict=False))
    return [program.call("divide", total, mass) for total in others]
