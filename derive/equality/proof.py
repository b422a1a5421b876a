"""Tries the prover on a domain: for the difference, and for each of the claim's obligations."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import product

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.expressions import Binder, Computed, substitute
from derive.algebra.facts import Facts
from derive.algebra.implicit import Coefficient, written_out
from derive.algebra.inequalities import projected
from derive.algebra.integrals import with_integrals_closed
from derive.algebra.obligations import DIVIDES, Obligation
from derive.algebra.polynomials import Stuck, factors
from derive.domains.domain import Domain
from derive.domains.parameters import n
from derive.equality.search import Search
from derive.notation.plain import plain
from derive.proving.prover import prove_zero
from derive.proving.side_conditions import Setting, is_met

_LARGEST_SIZE_IN_PROOF = 100_000
_LONGEST_LIST_IN_PROOF = 60
_MOST_STATES_IN_PROOF = 1_000


def _attempts(domain: Domain) -> Iterator[Domain]:
    """First for all values of the rates and sizes, which is the easier, then for those given."""
    yield domain.structure
    sizes = [value for symbol, value in domain.numbers.items() if symbol.is_integer]
    modest = max(sizes, default=0) <= _LARGEST_SIZE_IN_PROOF and all(
        len(table.entries) <= _LONGEST_LIST_IN_PROOF for table in domain.tables.values()
    )
    if modest and len(domain.values) > len(domain.structure.values):
        whole = {u: v for u, v in domain.values.items() if u not in domain.numbers or u.is_integer}
        yield from [replace(domain, values=whole)] * (len(whole) < len(domain.values))
        yield domain


def _canonical(expr: sp.Basic, domain: Domain) -> sp.Basic:
    for form in {p.law.canonical for p in domain.parameters if p.law and p.law.canonical}:
        with suppress(Stuck):
            expr = form(expr)
    return expr


def _is_proved_equal(search: Search) -> bool:
    """Whether the two sides are equal wherever the claim has a value."""
    domain, guards = search.domain, search.ledger.guards
    difference = _canonical(search.claimed - search.derived, domain)

    def proves(where: Domain) -> bool:
        closed = with_integrals_closed(written_out(where.specialised(difference), (Coefficient,)))
        return prove_zero(closed, where.assumptions, list(map(where.specialised, guards)))

    for parameter in domain.parameters:
        if parameter.law is not None and parameter.law.reduce is not None:
            with suppress(Stuck):
                general = domain.for_any_law
                reduced = parameter.law.reduce(difference, general.facts)
                if prove_zero(reduced, general.assumptions, guards):
                    return True
    if any(map(proves, _attempts(domain))):
        return True
    # A listed chain has a formula for each state, and none for them all.
    is_listed = any(not isinstance(node, Binder) for node in difference.atoms(Computed))
    states = _few_states(domain) if is_listed else None
    return states is not None and all(map(proves, states))


def _few_states(domain: Domain) -> Iterator[Domain] | None:
    """The domain for each admissible value of its free whole numbers, if those are few."""
    ranges = {}
    for symbol in (p.unknown for p in domain.free if not p.is_function and p.unknown.is_integer):
        rows = [
            (dict(terms).get(symbol), rest)
            for terms, rest in projected(domain.facts.rows, frozenset([symbol]))
        ]
        lows, highs = ([rest for slope, rest in rows if slope == side] for side in (1, -1))
        if not (lows and highs):
            return None
        ranges[symbol] = range(-min(lows), min(highs) + 1)
    if not ranges or sp.prod(map(len, ranges.values())) > _MOST_STATES_IN_PROOF:
        return None
    states = (
        dict(zip(ranges, map(sp.Integer, state), strict=True))
        for state in product(*ranges.values())
    )
    places = (domain.at(state) for state in states)
    return (place for place in places if sp.false not in place.assumptions)


def is_proved(search: Search) -> bool:
    """An inequality is one more obligation, met by signs; or if it is not strict, by equality."""
    if search.relation != "==" and not (
        first_doubt(search, [Obligation("holds", search.inequality, "")])
        or first_doubt(search, _poles(search), may_be_thin=False)
    ):
        return True
    return search.relation in ("==", "<=", ">=") and _is_proved_equal(search)


def _poles(search: Search) -> list[Obligation]:
    """An equation with a continuous side makes a singularity removable. Nothing does so for an inequality."""
    with suppress(Stuck):
        below = (x for x, times in factors(search.claimed - search.derived)[1] if times < 0)
        written = sp.Tuple(*(x.subject for x in search.ledger.obligations if x.kind == "nonzero"))
        own = {x for divisor in written for x, _ in factors(divisor)[1]}
        return [Obligation("nonzero", x, DIVIDES) for x in below if x in own]
    return []


def first_doubt(
    search: Search, obligations: Sequence[Obligation], *, may_be_thin: bool = True
) -> str:
    """The first of these that cannot be met, in words; empty if there is none."""
    domain, signed = search.domain, _with_signs(search.domain)
    laws = [p.law for p in domain.parameters if p.law is not None and p.law.exists is not None]

    def exists(node: sp.Expr, facts: Facts) -> bool:
        return any(law.exists is not None and law.exists(node, facts) for law in laws)

    def placed(expr: sp.Basic, where: Domain) -> sp.Basic:
        return substitute(where.specialised(_canonical(expr, domain)), signed)

    def setting(where: Domain) -> Setting:
        # A thin set of a parameter that has been given may hold the very value given.
        is_general = all(
            getattr(u, "is_integer", None) is True
            for u in domain.values.keys() - where.values.keys()
        )
        derived = placed(search.derived, where)
        positive = (x for known in search.ledger.rarely_zero for x in known())
        return Setting(
            where.assumptions,
            derived,
            exists,
            cache(lambda: [placed(x, where) for x in positive]),
            may_be_thin and is_general and _is_meromorphic(search.continuous),
            _jumps(derived),
        )

    places = [*_attempts(domain), *[domain.for_any_law] * bool(laws and domain.facets)]
    settings = cache(lambda place: setting(places[place]))
    for obligation in obligations:
        met = (
            is_met(obligation.mapped(partial(placed, where=where)), settings(i))
            for i, where in enumerate(places)
        )
        if obligation not in search.met and not any(met):
            return _doubt(obligation)
    return ""


def _with_signs(domain: Domain) -> dict[sp.Function, sp.Lambda]:
    """For each unknown function whose sign is required at every state, one that declares it."""
    parts = (x for c in domain.conditions if c.over is not None for x in sp.And.make_args(c.holds))
    return {
        x.lhs.func: sp.Lambda(n, sp.Function(x.lhs.name, **{sign: True})(n))
        for x in parts
        if (sign := {sp.Ge: "nonnegative", sp.Gt: "positive"}.get(type(x)))
        and isinstance(x.lhs, AppliedUndef)
        and x.rhs == 0
    }


def _is_meromorphic(function: sp.Expr | None) -> bool:
    """Such a function cannot jump, and with no drift it has no pole."""
    if function is None:
        return True
    return not function.has(sp.log) and all(
        p.exp.is_integer or p.base.is_positive for p in function.atoms(sp.Pow)
    )


def _jumps(expr: sp.Expr) -> list[sp.Expr]:
    """The real forms at whose zeros ``expr`` may jump. Its cases for an equation only fill a gap."""
    relations = (
        r for r in expr.atoms(sp.core.relational.Relational) if r.rel_op not in ("==", "!=")
    )
    forms = (r.lhs - r.rhs for r in relations if not all(s.is_integer for s in r.free_symbols))
    return [factor for form in forms for factor, _ in factors(form)[1]]


def _doubt(obligation: Obligation) -> str:
    subject = plain(obligation.subject)
    subject = subject if len(subject) <= 80 else f"{subject[:60]} ..."
    claim = {
        "nonzero": f"{subject} is never 0",
        "holds": subject,
        "exists": f"{subject} has a value",
    }
    return f"it was not shown that {claim[obligation.kind]}"
