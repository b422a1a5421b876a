"""A claim about all of a chain's probabilities, which may be proved by substitution."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from derive.algebra.expressions import Computed, substitute
from derive.algebra.obligations import Ledger
from derive.base.errors import InputError
from derive.base.timeout import now, within
from derive.checking.chain import Term, compare_chain
from derive.domains.domain import Domain
from derive.equality.comparison import Comparison, compare
from derive.formulas.result import Result
from derive.methods.substitution import TOTAL, Substitution
from derive.methods.times.forward import Forward
from derive.methods.times.numbers import TimedLaw


def is_about_the_law(result: Result, terms: Sequence[Term]) -> bool:
    arguments = set(result.arguments.values())
    return (
        result.instance.blueprint.chain is not None
        and result.quantity.symbol.name == "P"
        and len(terms) == 2
        and terms[1].relation == "=="
        and not terms[1].expr.has(Computed)
        and len(arguments) == len(result.arguments)
        and all(
            x.is_Symbol and x not in result.instance.blueprint.chain.parameters for x in arguments
        )
    )


def compare_law(
    result: Result, terms: Sequence[Term], domain: Domain, is_whole: bool, seconds: float
) -> Comparison:
    """Unless it is about the ``whole`` law, a failing equation may lie outside the claim."""
    deadline, direct = now() + seconds, None
    if (
        not result.quantity.no_formula
        and (direct := compare_chain(terms, domain, seconds / 2)).outcome == "proved"
    ):
        return direct
    found = _by_substitution(result, terms[1], domain, (deadline - now()) * 0.6)
    if found is not None and found.outcome == "proved" and not (direct and direct.counterexample):
        return found
    failure = found if found is not None and found.outcome == "refuted" and is_whole else None
    if direct is None and (failure is None or result.is_certain):
        direct = compare_chain(terms, domain, deadline - now())
    if failure is not None and direct is not None and direct.outcome == "refuted":
        reason = failure.reason + f": {failure.equation}" * (failure.equation != TOTAL)
        return replace(direct, reason=reason, is_about_balance=failure.is_about_balance)
    return failure or direct or Comparison("undecided", "no time was left")


def _by_substitution(
    result: Result, term: Term, domain: Domain, seconds: float
) -> Comparison | None:
    definition = result.instance.blueprint.chain
    own = dict(zip(result.arguments.values(), definition.symbols, strict=True))
    if own.keys() & domain.values.keys():
        return None
    ledger = Ledger()
    ledger.include(term.ledger, own)
    with suppress(InputError):
        judge = Substitution(definition.at(domain.numbers), _without(domain, own))
        return judge.judge(substitute(term.expr, own), ledger, seconds)
    return None


def _without(domain: Domain, state: Collection[sp.Symbol]) -> Domain:
    return Domain(
        tuple(p for p in domain.parameters if p.unknown not in state),
        tuple(c for c in domain.conditions if c.over is None and not c.holds.has(*state)),
        domain.values,
    )


def compare_transient(
    law: TimedLaw, terms: Sequence[Term], domain: Domain, seconds: float
) -> Comparison:
    """Numbers refute it; the forward equations prove it, if it is claimed for every state and time."""
    deadline, ledger, state = now() + seconds, Ledger(), law.state
    ledger.include(terms[1].ledger, state)

    def is_proved() -> bool:
        equations = Substitution(law.definition.at(domain.numbers), _without(domain, state))
        claim = substitute(terms[1].expr, state)
        return (
            not any(x.has(law.time) for x in equations.states.assumptions if x != (law.time >= 0))
            and Forward(equations, law.time).proves(substitute(claim, domain.numbers))
            and compare(claim, claim, equations.states, seconds, ledger, effort="proof").outcome
            == "proved"
        )

    with suppress(InputError, TimeoutError):
        if not {*state, law.time} & domain.values.keys() and within(seconds / 2, is_proved):
            return Comparison("proved", "it meets every forward equation and the initial condition")
    return compare_chain(terms, domain, deadline - now())
