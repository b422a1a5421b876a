"""The base of the models solved by martingales, and the measures that they declare."""

from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.obligations import Ledger
from derive.algebra.tidy import factored, without_leading_minus
from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, Value, measure, positive, sequence
from derive.formulas.checks import Identity
from derive.formulas.derivation import Step
from derive.formulas.formula import Formula
from derive.formulas.instance import Instance
from derive.formulas.lookup import Notation, as_they_are
from derive.formulas.model import Model
from derive.formulas.quantity import Lookup, Measure, Quantity
from derive.formulas.reading import Reading, meaning_of
from derive.formulas.result import Result
from derive.formulas.scope import Names
from derive.methods.definitions import defined
from derive.methods.martingale.process import K, Process, X, t, x
from derive.methods.martingale.stopping import (
    FREE_VARIABLES,
    P_cross,
    P_empty,
    Payoff,
    Stopping,
    again,
    s,
)
from derive.notation.display import Equation
from derive.notation.reader import read_expression

E_T, E_T2, E_T_cross = map(measure, ("E_T", "E_T2", "E_T_cross"))
P_empty_K, P_cross_K = measure("P_empty_K"), measure("P_cross_K")
LEVELS = (Parameter(K, "upper level", "2"), Parameter(x, "work at the start", "1"))
START_INSIDE = Condition(x <= K, "the starting work x must lie in (0, K]")
_u = positive("u")


class MartingaleModel(Model):
    method = "martingales"
    _process: Process

    def _solve(self, domain: Domain) -> Stopping:
        return Stopping(self._process, domain)

    def drift(self, expression: Value) -> Formula:
        """The generator applied to an expression in the work X and the time t, with no boundary.

        The expression is a martingale exactly if this is zero. A new name is a positive parameter.
        """
        return Formula(drift_of(self._instance, expression)[1])


def drift_of(
    instance: Instance,
    expression: Value,
    notation: Notation = as_they_are,
    ledger: Ledger | None = None,
) -> tuple[sp.Expr, Result]:
    """The expression as it was read, and its drift."""
    if not isinstance(instance.solution, Stopping):
        raise InputError(
            "martingales need a model of work that drains and jumps, such as impatient-mm1"
        )
    process = instance.solution.process
    names = Names(instance, instance.domain.extended(FREE_VARIABLES))
    invented: dict[str, Parameter] = {}

    def invent(name: str, called: bool) -> sp.Symbol | None:
        return None if called else invented.setdefault(name, Parameter(positive(name))).unknown

    function = read_expression(expression, notation(names.meanings), invent, ledger)
    if function.has(
        sp.Sum, sp.Product, sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.factorial, sp.floor
    ):
        raise InputError(
            "a martingale is tested only on a smooth expression, without sums or cases"
        )
    domain = names.domain.extended(invented.values())
    domain = domain.extended(conditions=process.integrability(function, domain.facts)).validated()
    raw = process.generator(function)
    symbol, body = measure("drift"), without_leading_minus(factored(raw))
    step = Step(
        "The generator adds the change in time, the draining, and the mean effect of a jump.",
        (Equation(sequence("M")(t), function), Equation(symbol, body)),
        domain.structure,
        checked_by="the tidied form equals that sum",
        _reading=Reading(lambda: {sequence("M")(t): function, symbol: raw}),
    )
    return function, Result("drift", Quantity(symbol, body, steps=(step,)), {}, domain, instance)


def expected(
    symbol: sp.Symbol,
    meaning: str,
    *,
    running: Any = 0,
    at_zero: Any = 0,
    above: Any = 0,
    by_default: bool = True,
) -> Measure:
    """The mean of a payoff, which may mention other measures; see ``Payoff``."""
    payoff = Payoff(*map(sp.S, (running, at_zero, above)))

    def derive(solution: Stopping, lookup: Lookup) -> Quantity:
        own = {X, again, *(parameter.unknown for parameter in solution.domain.parameters)}
        mentioned = sorted((payoff.running.free_symbols | payoff.above.free_symbols) - own, key=str)
        exits = [] if symbol in (P_empty, P_cross) else [P_empty, P_cross]
        return solution.expected(symbol, meaning, payoff, list(map(lookup, [*exits, *mentioned])))

    return Measure(symbol, meaning, derive, by_default)


def from_level_k(
    symbol: sp.Symbol, meaning: str, of: sp.Symbol, *, by_default: bool = False
) -> Measure:
    return Measure(
        symbol,
        meaning,
        lambda solution, lookup: solution.at_level_k(symbol, meaning, lookup(of)),
        by_default,
    )


def crossings(symbol: sp.Expr, meaning: str) -> Measure:
    def derive(solution: Stopping, lookup: Lookup) -> Quantity:
        return solution.crossings(
            symbol, [lookup(P_empty), lookup(P_cross)], [lookup(P_empty_K), lookup(P_cross_K)]
        )

    return Measure(symbol, meaning, derive)


def _time_squared(solution: Stopping, lookup: Lookup) -> Quantity:
    return solution.time_squared(
        E_T2, "second moment of T", lookup(E_T), lookup(E_T_cross), [lookup(P_cross)]
    )


def _free_mean(symbol: sp.Expr, meaning: str, function: sp.Expr, order: int | None) -> Measure:
    """With no boundary: a moment of that ``order``, or else the transform from Wald's martingale."""

    def derive(solution: Stopping, lookup: Lookup) -> Quantity:
        process = solution.process
        body = process.free_moment(order) if order else sp.exp(-_u * x + t * process.exponent(_u))
        in_level = substitute(body, {x: X})
        variables = (*FREE_VARIABLES, Parameter(_u))
        step = Step(
            f"The generator gives the {meaning}.",
            (Equation(symbol, body),),
            solution.domain.structure,
            lambda _: [
                Identity(substitute(in_level, {t: 0}), function, sp.true, variables),
                Identity(
                    process.generator(in_level) + 1,
                    2 * sp.diff(in_level, t) + 1,
                    sp.true,
                    variables,
                ),
            ],
            "it solves the backward equation",
            _reading=Reading(lambda: meaning_of(symbol, body), variables),
        )
        return Quantity(symbol, body, steps=(step,))

    return Measure(symbol, meaning, derive, by_default=False)


EXIT = (
    expected(P_empty, "probability that the work reaches 0 before it crosses K", at_zero=1),
    expected(P_cross, "probability that the work crosses K first", above=1),
    expected(E_T, "mean of the time T to reach 0 or cross K", running=1),
    Measure(E_T2, "second moment of T", _time_squared),
    defined(measure("Var_T"), "variance of T", E_T2 - E_T**2),
)
AUXILIARY = (
    Measure(
        s,
        "root of the exponent of Wald's martingale",
        lambda solution, _: solution.root,
        by_default=False,
    ),
    expected(
        E_T_cross, "mean of T, counted as 0 unless K is crossed", running=P_cross, by_default=False
    ),
    expected(measure("E_XT"), "mean work at T", above=X, by_default=False),
    expected(measure("E_XT2"), "mean square of the work at T", above=X**2, by_default=False),
    from_level_k(P_empty_K, "probability of reaching 0 first, from level K", P_empty),
    from_level_k(P_cross_K, "probability of crossing K again, from level K", P_cross),
    _free_mean(sequence("E_X")(t), "mean work at time t, with no boundary", X, 1),
    _free_mean(sequence("E_X2")(t), "mean square of that work", X**2, 2),
    _free_mean(sequence("E_expX")(_u, t), "mean of exp(-u X) for that work", sp.exp(-_u * X), None),
)
