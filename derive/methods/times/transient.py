"""The mean of a function of the state at a time t."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import sympy as sp

from derive.algebra.expressions import BOUND, functions_in, substitute
from derive.algebra.implicit import Coefficient, Residues
from derive.algebra.polynomials import Stuck, normal
from derive.algebra.tidy import by_powers_of, factored
from derive.base.budget import BudgetSpent
from derive.base.errors import InputError
from derive.base.notes import tell
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter
from derive.formulas.averages import mean_symbol
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity, Route
from derive.formulas.reading import meaning_of
from derive.gate.comparison import Discarded, gated
from derive.gate.references import MeanAtTime
from derive.methods.finite_chain.exploration import formula_over_states
from derive.methods.finite_chain.numbers import OrInNumbers
from derive.methods.times.backward import Backward
from derive.methods.times.checks import SecondRoute, in_doubles, in_numbers
from derive.methods.times.inversion import inverted, transformed
from derive.methods.times.listing import Listing, listing
from derive.methods.times.numbers import AtTime, symbols_of
from derive.methods.times.trials import at_the_end
from derive.notation.display import Equation
from derive.notation.plain import plain
from derive.process.definition import Definition
from numeric.doubles.bridge import is_vectorizable
from numeric.transients.curve import OverTime

MOST_STATES_IN_FORMULAS = 12
_S, _T = sp.Symbol("__s", positive=True), sp.Symbol("__t", positive=True)


def placed(definition: Definition, domain: Domain) -> Definition:
    """With the given values and functions in place."""
    return definition.at({x: y for x, y in domain.values.items() if isinstance(x, sp.Symbol)})


def small_listing(definition: Definition, until: sp.Basic, most: int) -> Listing | None:
    if definition.shaping or not until.free_symbols <= set(definition.symbols):
        return None
    found = listing(definition, until, most, most)
    return None if found is None or found.cut else found


def require_markovian(definition: Definition, what: str) -> None:
    if definition.laws:
        raise InputError(f"{what} is not derived for a chain with clocks or random batches")
    if functions := functions_in(sp.Tuple(*(x.rate for x in definition.transitions))):
        raise InputError(f"{what} needs a value for {min(x.name for x in functions)}")


def _formula(
    states: Listing, of: sp.Expr, time: sp.Expr, symbol: sp.Expr, domain: Domain
) -> tuple[sp.Expr, list[Step], dict[sp.Expr, sp.Expr]]:
    """From the transform in time; in discrete time, from the generating function."""
    value, is_discrete = (
        formula_over_states(of, states.definition.symbols),
        states.definition.is_discrete,
    )
    solved = Backward(states, "u", lambda _: _S, value, {})
    transform, start = by_powers_of(solved.first, _S), solved.u(*states.states[0])
    if is_discrete:
        function = factored(substitute(transform, {_S: 1 / BOUND - 1}) / BOUND)
        body, meaning = (
            Coefficient(function, time if time.is_integer else sp.floor(time)),
            "the sum over the slots t of the mean over (1 + s)^(t + 1)",
        )
    else:
        body, meaning = (
            substitute(inverted(transform, _S, _T, domain.facts), {_T: time}),
            "the Laplace transform of the mean in time",
        )

    def transforms_back(printed: Printed) -> Iterator[Identity]:
        yield Identity(
            normal(printed[0].right - solved.first) + 1, sp.S.One, variables=(Parameter(_S),)
        )
        if not (is_discrete or isinstance(body, Residues)):
            curve = inverted(transform, _S, _T, domain.facts)
            yield Identity(
                transformed(curve, _T, _S) + 1,
                transform + 1,
                variables=(Parameter(_S),),
            )

    last = Step(
        "The solution at the start is rational, and its partial fractions give the mean at each time.",
        (Equation(start, transform), Equation(symbol, body)),
        domain,
        transforms_back,
        "it has that transform",
    )
    return body, [solved.step(meaning, domain), last], solved.meanings


def _with_formula(
    numbers: Quantity, solved: tuple[sp.Expr, list[Step], dict[sp.Expr, sp.Expr]], time: sp.Expr
) -> Quantity:
    """Where two of its exponents meet, the formula is 0/0, and the ``numbers`` take its place."""
    body, (equations, last), meanings = solved
    reading = SecondRoute(
        lambda: meanings | meaning_of(numbers.symbol, body),
        (Parameter(_S),),
        needs_values=True,
        second=in_doubles(numbers.body),
    )
    is_compiled = is_vectorizable(body) and body.free_symbols - time.free_symbols
    return replace(
        numbers,
        body=body,
        steps=(equations, replace(last, _reading=reading)),
        stable_form=OrInNumbers(body, numbers.body),
        stable_route=(lambda: Route(body)) if is_compiled else numbers.stable_route,
        no_formula="",
    )


def at_time(
    definition: Definition,
    domain: Domain,
    symbol: sp.Expr,
    of: sp.Expr,
    time: sp.Expr,
    until: sp.Basic = sp.false,
) -> Quantity:
    """Solves the backward equations in the transform for a small chain, and by uniformization for any other.

    The states of ``until`` absorb. It fails for a chain with clocks. See Norris, Markov Chains, section 2.1.

    >>> import derive
    >>> derive.model("M/M/c/K", c=1, K=1)["at_time(t, L)"]
    at_time(t, L) = lam/(lam + mu) - lam*exp(-t*(lam + mu))/(lam + mu)
    """
    require_markovian(definition, "a mean at a time")
    node = AtTime(definition, symbols_of(definition, of, until), of, until=until).node(
        symbol.name, time
    )
    given, values = (
        placed(definition, domain),
        {x: y for x, y in domain.values.items() if isinstance(x, sp.Symbol)},
    )
    own, ends, output = substitute(of, values), substitute(until, values), sp.Dummy(real=True)
    states = small_listing(given, ends, MOST_STATES_IN_FORMULAS)
    conditions = tuple(states.conditions) if states else ()
    found = Quantity(
        symbol,
        node,
        stable_route=lambda: Route(output, (OverTime(output, node),)),
        conditions=conditions,
        no_formula=f"a formula needs at most {MOST_STATES_IN_FORMULAS} states, and a value for each size",
        is_stationary=False,
        trials=partial(at_the_end, definition, of, until, time),
    )
    within = domain.extended(conditions=conditions)
    if states is not None:
        try:
            formula = _with_formula(found, _formula(states, own, time, symbol, within), time)
            return gated(formula, MeanAtTime(definition, until, of, time), within)
        except Stuck:
            pass
        except BudgetSpent as spent:
            found = replace(found, no_formula=str(spent))
        except Discarded as discarded:
            found = replace(found, no_formula=str(discarded))
            tell(f"for {plain(symbol)}, {discarded}")
    words = (
        f"prob({symbol.name.removesuffix('_tail')} > t)"
        if symbol.args
        else f"{mean_symbol(definition.labelled(of)).name} at the time {plain(time)}"
    )
    how = "The forward equations are solved in numbers, by uniformization or by squaring, with a proved bound on the error."
    shown = in_numbers(symbol, node, words, how, within)
    return replace(found, steps=shown.steps, definition=shown.definition)
