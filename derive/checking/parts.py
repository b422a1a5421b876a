"""Finds the natural parts of its domain on which a refuted claim can be proved after all."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations, count

import sympy as sp

from derive.algebra.expressions import BINDING, Computed
from derive.algebra.inequalities import projected
from derive.algebra.obligations import negation
from derive.algebra.tidy import factored
from derive.base.errors import DeriveError
from derive.base.timeout import now
from derive.checking.chain import Term, compare_chain
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, n
from derive.formulas.instance import Instance
from derive.formulas.scope import Names
from derive.laws.binding import with_law
from derive.notation.plain import plain
from derive.notation.reader import read_condition

_EXPONENTIAL = "exponential({})"
_MOST_PARTS = 3
_LONGEST_CONDITION = 8


def parts_that_hold(
    chain: Sequence[Term], instance: Instance, domain: Domain, seconds: float
) -> tuple[str, ...]:
    """None is given that lies within another."""
    deadline = now() + seconds
    found: dict[str, tuple[sp.Basic, Domain]] = {}
    for text, condition, part in _parts(chain, instance, domain):
        if len(found) == _MOST_PARTS or (left := deadline - now()) <= 0:
            break
        is_new = not any(part.implies(earlier) for earlier, _ in found.values())
        is_new &= (
            not any(name.startswith("exponential") for name in found)
            or not text.startswith("exponential")
            or " and " not in text
        )
        if is_new and compare_chain(chain, part, left / 2, "proof").outcome == "proved":
            within = [name for name, (_, earlier) in found.items() if earlier.implies(condition)]
            # A part that hardly widens one found already is the same part, in clumsier words.
            if len(within) != 1 or all(symbol.is_integer for symbol in condition.free_symbols):
                found = {name: x for name, x in found.items() if name not in within}
                found[text] = condition, part
    return tuple(found)


def _parts(
    chain: Sequence[Term], instance: Instance, domain: Domain
) -> Iterator[tuple[str, sp.Basic, Domain]]:
    for text, condition in _conditions(chain, instance, domain):
        if not domain.implies(condition):
            with suppress(DeriveError):
                yield (
                    text,
                    condition,
                    domain.extended(conditions=[Condition(condition)]).validated(),
                )
    taken = {parameter.name for parameter in domain.parameters}
    fresh = next(name for i in count() if (name := f"a{i}") not in taken)
    for parameter in domain.free:
        for family in parameter.law.families if parameter.law is not None else ():
            named = f"{family.partition('(')[0]} {parameter.name}"
            with suppress(DeriveError):
                part = with_law(domain, parameter, family.format(fresh)).validated()
                yield named if "{}" in family else f"{parameter.name} = {family}", sp.false, part
        if parameter.span is not None:
            with suppress(DeriveError):
                part = domain.at({parameter.unknown: sp.Lambda(n, sp.S.One)}).validated()
                yield f"{parameter.name}(n) = 1", sp.false, part
    times = [p for p in domain.free if p.law is not None and _EXPONENTIAL in p.law.families]
    if len(times) > 1:
        with suppress(DeriveError):
            part = domain
            for place, parameter in enumerate(times):
                part = with_law(part, parameter, _EXPONENTIAL.format(f"{fresh}_{place}"))
            yield f"exponential {' and '.join(p.name for p in times)}", sp.false, part.validated()


def _conditions(
    chain: Sequence[Term], instance: Instance, domain: Domain
) -> Iterator[tuple[str, sp.Basic]]:
    free = [p.unknown for p in domain.free if not p.is_function and p.part_of is None]
    wholes = [symbol for symbol in free if symbol.is_integer]
    lows = {symbol: low for symbol in wholes if (low := _lowest(symbol, domain)) is not None}
    sizes = [p.unknown for p in domain.parameters if not p.is_function and p.unknown.is_integer]
    pairs = [(b, a) for a, b in combinations(sizes, 2) if {a, b} & set(wholes)]
    texts = [f"{symbol} >= {low + step}" for step in (1, 2) for symbol, low in lows.items()]
    if "rho" in instance.measures:
        texts += [*["rho < c"] * ("c" in map(str, wholes)), "rho < 1", "rho > 1"]
    texts += [f"{a} {relation} {b}" for relation in ("<=", ">=", "<", ">") for a, b in pairs]
    # Where c <= K throughout, the part K <= c is better called K = c.
    texts = [
        x for x in texts if x not in {f"{a} <= {b}" for a, b in pairs if domain.implies(a >= b)}
    ]
    names = Names(instance, domain).meanings
    for text in texts:
        yield text, read_condition(text, names)
    loads = {names["rho"](): sp.Symbol("rho")} if "rho" in instance.measures else {}
    for relation in _own_edges(chain):
        for side in (relation, negation(relation)):
            yield plain(side.func(*(factored(x.subs(loads)) for x in side.args))), side
    pins = [*((symbol, low) for symbol, low in lows.items()), *pairs]
    pins += [(x, edge) for x in free if not (x.is_integer or x.is_positive) for edge in (0, 1)]
    yield from ((f"{symbol} = {value}", sp.Eq(symbol, value)) for symbol, value in pins)


def _lowest(symbol: sp.Symbol, domain: Domain) -> int | None:
    rows = projected(domain.facts.rows, frozenset([symbol]))
    return max((-rest for terms, rest in rows if dict(terms).get(symbol) == 1), default=None)


def _own_edges(chain: Sequence[Term]) -> list[sp.Basic]:
    """The short comparisons at which the claim changes form, or loses its value."""
    found = []
    for term in chain[1:]:
        needs = sp.Tuple(*(x.subject for x in term.ledger.obligations if x.kind == "holds"))
        found += [*term.ledger.guards, *needs.atoms(sp.core.relational.Relational)]
        found += [
            sp.Le(*sorted(x.args[:2], key=lambda a: a.is_number))
            for x in term.expr.atoms(sp.Min, sp.Max)
        ]
    usable = (
        x
        for x in found
        if x.is_Relational
        and not x.has(*BINDING, Computed, sp.floor, sp.Dummy)
        and sp.count_ops(x) <= _LONGEST_CONDITION
    )
    return sorted(set(usable), key=lambda x: (sp.count_ops(x), str(x)))
