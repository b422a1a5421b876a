"""The transforms of the wait and of the busy period in M/G/1."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from derive.algebra.expressions import BOUND, substitute
from derive.algebra.implicit import Root
from derive.algebra.polynomials import coefficients
from derive.base.errors import DomainError
from derive.domains.parameters import Condition
from derive.formulas.checks import is_zero
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Lookup, Measure, Quantity, meanings_of
from derive.formulas.reading import Check, Reading, meaning_of
from derive.laws.normal_form import with_transforms
from derive.laws.series import taylor_terms
from derive.laws.unspecified import ORDINALS, Time
from derive.methods.renewal import names
from derive.methods.renewal.equations import STABLE, equations
from derive.methods.renewal.model import Solution
from derive.methods.renewal.names import E_S, G_star, H_star, dH, lam, x
from derive.methods.times.checks import ARGUMENTS, s
from derive.methods.times.names import BUSY, E_B, B_star, Var_B, symbol_of, time_measures
from derive.methods.times.transforms import Wait
from derive.notation.display import Equation

_SERVICE = Time("S")


def _series(function: sp.Expr) -> list[sp.Expr]:
    return taylor_terms(
        substitute(function, {G_star: sp.Lambda(s, _SERVICE.transforms[0](s))}),
        s,
        0,
        3,
        (_SERVICE,),
    )


def _finite(solution: Solution, order: int) -> tuple[Condition, ...]:
    law = solution.renewal.law
    if (holds := sp.true if law is None else law.has_moment(order)) == sp.false:
        raise DomainError(f"the variance is infinite, as {law} has no {ORDINALS[order - 1]}")
    return (Condition(holds, "the variance is infinite"),)


def _stieltjes() -> Quantity:
    general = equations()
    return Quantity(
        H_star(s),
        substitute(general.stieltjes, {names.s: s}),
        steps=(*general.opening, general.tail_step),
    )


def _wait(solution: Solution, lookup: Lookup) -> Wait:
    stieltjes = _stieltjes()
    origin = (
        "The wait has the distribution function (1 - rho) H.",
        (1 - lam * E_S) * H_star(s),
        "",
    )
    transform, domain = (
        with_transforms((1 - lam * E_S) * stieltjes.body),
        solution.domain.structure.extended(conditions=[STABLE]),
    )
    return Wait(
        transform,
        G_star(s),
        origin,
        [stieltjes],
        domain,
        lookup,
        _series,
        True,
        (STABLE,),
        partial(_finite, solution, 3),
    )


def _stay(solution: Solution, lookup: Lookup) -> Quantity:
    """For every law, as the work crosses each level as often upwards as downwards."""
    symbol, star, stieltjes = symbol_of("W_tail"), lookup(symbol_of("W_star")), _stieltjes()
    parts = (lookup(symbol_of("Wq_tail")), lookup(dH(x)))
    body = parts[0].symbol + (1 - lam * E_S) * dH(x) / lam
    transform = (1 - lam * E_S) * (H_star(s) - s * (H_star(s) - 1) / lam)
    whole = substitute(body, meanings_of(*parts))
    step = Step(
        "The transform is a combination of those of H and of its derivative, and so the tail is one of them.",
        (Equation(star.symbol, transform, s > 0), Equation(symbol, body)),
        solution.domain.structure.extended(conditions=[STABLE]),
        checked_by="the transforms are equal",
        _reading=Reading(
            lambda: meanings_of(*parts, star, stieltjes) | meaning_of(symbol, whole), ARGUMENTS
        ),
    )
    return Quantity(symbol, body, parts, (*star.all_steps, step), conditions=(STABLE,))


def _busy(kind: str, solution: Solution, lookup: Lookup) -> Quantity:
    """Takács, Investigation of Waiting Time Problems by Reduction to Markov Processes."""
    domain, equation = (
        solution.domain.structure.extended(conditions=[STABLE]),
        G_star(s + lam - lam * B_star(s)),
    )
    root = Root(BOUND - substitute(equation, {B_star(s): BOUND}), 0, 1)
    body = sp.Piecewise((1, sp.Eq(s, 0)), (root, True))
    first = Step(
        "A busy period is one service, and a busy period for each arrival during it.",
        (Equation(B_star(s), equation, s > 0), Equation(B_star(s), body)),
        domain,
        checked_by="it is such a root",
        cites="Takács's theorem, by which the transform is that equation's one root below 1",
        _reading=Reading(lambda: meaning_of(B_star(s), body), ARGUMENTS),
    )
    if kind == "star":
        return Quantity(B_star(s), body, steps=(first,), conditions=(STABLE,), support=s > 0)
    guess = 1 - E_B * s + (Var_B + E_B**2) * s**2 / 2
    gaps, found = (
        _series(substitute(equation - B_star(s), {B_star(s): guess}))[1:],
        dict[sp.Symbol, sp.Expr](),
    )
    for unknown, gap in zip((E_B, Var_B), gaps, strict=True):
        constant, slope = coefficients(substitute(gap, found), unknown) or []
        found[unknown] = with_transforms(-constant / slope)
    symbol, needs = BUSY[kind][0], _finite(solution, 2) if kind == "Var" else ()

    def cancel(printed: Printed) -> Iterator[Check]:
        return (is_zero(substitute(gap, found | {symbol: printed[0].right})) for gap in gaps)

    second = Step(
        "The first powers of s on its two sides give the moments.",
        (Equation(symbol, found[symbol]),),
        domain.extended(conditions=needs),
        cancel,
        "those powers cancel",
        _reading=Reading(lambda: found),
    )
    return Quantity(symbol, found[symbol], steps=(first, second), conditions=(STABLE, *needs))


TIMES = (
    *time_measures(_wait, without=("Wq_tail", "W_tail")),
    Measure(symbol_of("W_tail"), "probability that the time in the system exceeds x", _stay, False),
    *(
        Measure(symbol, meaning, partial(_busy, kind), False)
        for kind, (symbol, meaning) in BUSY.items()
    ),
)
