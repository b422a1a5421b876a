"""Where a formula holds: its parameters, their conditions, and the values given so far."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import sympy as sp
from flint import fmpq

from derive.algebra.cases import holds, over_range, resolved
from derive.algebra.expressions import (
    BINDING,
    Computed,
    applied,
    cases,
    name_of,
    needs_form,
    new_index,
    substitute,
    unknowns_in,
)
from derive.algebra.facts import Facts, Split
from derive.algebra.integrals import with_integrals_closed
from derive.algebra.polynomials import Stuck
from derive.base.errors import DomainError, Undecided
from derive.base.notes import tell
from derive.domains.parameters import Condition, Listed, Parameter, listing, n, shown
from derive.notation.plain import plain
from numeric.certain.digits import MOST_BITS, settled
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import Number, floor
from numeric.errors import NumericError

# Sizes up to this are put into a model before it is solved, so that c = 1 gives the c = 1 forms.
_SMALL_SIZE = 6
_MOST_BITS_FOR_A_CONDITION = 5_000  # where it needs a root or a law's numerics
_STATES_TRIED_ONE_BY_ONE = 500
_STATE, _REALS = new_index(), tuple(sp.Dummy(real=True) for _ in range(5))


@dataclass(frozen=True, eq=False)
class Domain:
    """No value mentions a parameter that has a value, except inside a function's."""

    parameters: tuple[Parameter, ...]
    conditions: tuple[Condition, ...] = ()
    values: Mapping[Any, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("parameters", "conditions", "values")}

    def extended(
        self, parameters: Iterable[Parameter] = (), conditions: Iterable[Condition] = ()
    ) -> "Domain":
        known = {parameter.unknown for parameter in self.parameters}
        new = {p.unknown: p for p in parameters if p.unknown not in known}
        more = [condition for condition in conditions if condition.holds != sp.true]
        everything = tuple(dict.fromkeys((*self.conditions, *more)))
        return Domain((*self.parameters, *new.values()), everything, self.values)

    def at(self, values: Mapping[Any, Any]) -> "Domain":
        """With these values too, unchecked."""
        symbols = {u: value for u, value in values.items() if isinstance(u, sp.Symbol)}
        earlier = {
            u: substitute(value, symbols)
            if isinstance(u, sp.Symbol) and value.free_symbols
            else value
            for u, value in self.values.items()
        }
        return replace(self, values={**earlier, **values})

    @cached_property
    def free(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.unknown not in self.values]

    @cached_property
    def given(self) -> dict[str, str]:
        named = (
            p for p in self.parameters if p.unknown in self.values and p.unknown not in self.facets
        )
        return {parameter.name: shown(self.values[parameter.unknown]) for parameter in named}

    @cached_property
    def facets(self) -> set[Any]:
        """The unknowns whose values follow from a law that has been given."""
        laws = {p.name for p in self.parameters if p.law is not None and p.unknown in self.values}
        return {parameter.unknown for parameter in self.parameters if parameter.part_of in laws}

    @cached_property
    def numbers(self) -> dict[sp.Symbol, sp.Expr]:
        # A moment that does not exist is left to fail where it is used.
        symbols = ((u, v) for u, v in self.values.items() if isinstance(u, sp.Symbol))
        return {u: v for u, v in symbols if v.is_number and v is not sp.nan}

    @cached_property
    def tables(self) -> dict[Any, Any]:
        return {u: value.table for u, value in self.values.items() if isinstance(value, Listed)}

    @cached_property
    def structure(self) -> "Domain":
        """Without the values that do not shape a derivation: rates, large sizes and lists."""
        small = {u for u, value in self.numbers.items() if u.is_integer and value <= _SMALL_SIZE}
        # A law's facets must stay consistent, so the symbols in a given law keep their values too.
        dropped = (self.numbers.keys() - small - self.law_symbols) | self.tables.keys()
        return replace(self, values={u: v for u, v in self.values.items() if u not in dropped})

    @cached_property
    def for_any_law(self) -> "Domain":
        return replace(self, values={})

    @property
    def law_symbols(self) -> set[Any]:
        inside = (unknowns_in(self.values[facet]) for facet in self.facets if facet in self.values)
        return self.facets.union(*inside)

    def specialised(self, expr: sp.Basic) -> sp.Basic:
        """``expr`` with every given value in place."""
        return _substituted(expr, _spelt_out, self.values)

    def shown(self, expr: sp.Basic) -> sp.Basic:
        """``expr`` with the given values in place, but a law's moments still by name."""
        values = {
            u: v
            for u, v in self.values.items()
            if u not in self.facets or not isinstance(u, sp.Symbol)
        }
        return _substituted(expr, _spelt_out, values)

    def evaluable(self, expr: sp.Basic) -> sp.Basic:
        """``expr`` in the symbols and lists that ``point`` supplies, and the free parameters."""
        symbolic = {u: value for u, value in self.values.items() if u not in self.numbers}
        return _substituted(expr, _from_zero, symbolic)

    def point(self) -> dict[Any, Any]:
        """The given numbers and functions at the working precision."""
        numbers = {u: evaluator(value)({}) for u, value in self.numbers.items()}
        point = {**numbers, **self.tables}
        for function, value in self.values.items():
            if isinstance(value, sp.Lambda):
                point[function] = partial(self._call, function, numbers)
        return point

    @cached_property
    def _bodies(self) -> dict[Any, Callable[[dict[Any, Any]], Number]]:
        return {}

    def _call(self, function: Any, numbers: dict[Any, Any], *arguments: Number) -> Number:
        is_whole = next(p for p in self.parameters if p.unknown == function).argument.is_integer
        variables = (_STATE,) if is_whole else _REALS[: len(arguments)]
        if function not in self._bodies:
            self._bodies[function] = evaluator(
                self.evaluable(applied(self.values[function], *variables))
            )
        return self._bodies[function]({**numbers, **dict(zip(variables, arguments, strict=True))})

    @cached_property
    def evaluator(self) -> Callable[[sp.Basic], Callable[[dict[Any, Any]], Any]]:
        """Makes an expression a function of what ``point`` gives."""
        return cache(self._evaluator)

    def _evaluator(self, expr: sp.Basic) -> Callable[[dict[Any, Any]], Any]:
        """Functions are called rather than written in, except where their form is needed."""
        if needs_form(expr) or self.free:
            return evaluator(with_integrals_closed(self.evaluable(expr)))
        rest = {
            u: v
            for u, v in self.values.items()
            if u not in self.numbers and not isinstance(v, sp.Lambda)
        }
        return evaluator(_substituted(expr, _from_zero, rest))

    def calculation(self, expr: sp.Basic) -> Callable[[], Number]:
        evaluate = self.evaluator(expr)
        return lambda: evaluate(self.point())

    def missing(self, expr: sp.Basic) -> list[Parameter]:
        needed = unknowns_in(self.evaluable(expr)) if self.free else ()
        return [parameter for parameter in self.free if parameter.unknown in needed]

    def names_missing(self, expr: sp.Basic) -> list[str]:
        """What a user must still give: for a law's transform, say, the law."""
        names = [
            p.part_of if p.part_of and p.follows_from_its_law else p.name
            for p in self.missing(expr)
        ]
        return list(dict.fromkeys(names))

    @cached_property
    def assumptions(self) -> list[sp.Basic]:
        """What a proof may assume, with the given values in place."""
        return [
            self.specialised(c.holds)
            for c in self.conditions
            if c.over is None and c.stated is None
        ]

    @property
    def open_conditions(self) -> list[Condition]:
        """The conditions that the values given so far leave to be met."""
        return [
            condition
            for condition in self.conditions
            if not condition.goes_without_saying
            and self.missing(sp.Tuple(condition.holds, *(condition.over or ())))
            and self.specialised(condition.holds) != sp.true
        ]

    @property
    def taken_on_trust(self) -> list[str]:
        return list(dict.fromkeys(c.on_trust for c in self.conditions if c.on_trust))

    @cached_property
    def facts(self) -> Facts:
        return Facts().given(a for a in self.assumptions if not a.has(*BINDING))

    def implies(self, condition: sp.Basic) -> bool:
        return _decided(self.specialised(condition), self.facts) is True

    def validated(self) -> "Domain":
        """Raises DomainError if the values given so far break a condition."""
        for condition in sorted(
            self.conditions, key=lambda c: (c.over is not None, c.goes_without_saying)
        ):
            if condition.over is not None:
                self._check_every_state(condition)
            elif not self._may_hold(condition):
                raise self._violation(condition)
        if self.free and not self.facts.possible:
            raise DomainError(f"no values meet all of {', '.join(map(str, self.conditions))}")
        return self

    def _may_hold(self, condition: Condition) -> bool:
        if self.missing(claim := condition.holds):
            return (
                condition.stated is not None
                or _decided(self.specialised(claim), Facts()) is not False
            )
        try:
            return bool(
                settled(
                    self.calculation(claim),
                    most_bits=_MOST_BITS_FOR_A_CONDITION if claim.has(Computed) else MOST_BITS,
                )
            )
        except NumericError:
            return False

    def _violation(self, condition: Condition, **extra: str) -> DomainError:
        used = set(map(name_of, unknowns_in(condition.holds))) - extra.keys()
        values = {
            p.name: shown(self.values[p.unknown])
            for p in self.parameters
            if p.name in used and p.unknown in self.values
        }
        where = f" at {listing(values | extra)}" if values or extra else ""
        if condition.stated is not None:
            where = f" at {listing(self.given)}"
        failure = f"{condition.label} {plain(condition.displayed)} fails{where}"
        if condition.displayed == sp.false:
            return condition.failure(condition.problem or f"{condition.label} cannot be met")
        if condition.is_open_at_equality and self.implies(sp.Eq(*condition.holds.args)):
            return Undecided(
                f"{failure}, and where its two sides are equal the ratio test decides nothing"
            )
        return condition.failure(
            f"{condition.problem}: {failure}" if condition.problem else failure
        )

    def holds_for_every_state(
        self, condition: Condition, first: sp.Expr | None = None
    ) -> bool | None:
        """True or False if signs alone settle the condition at every state, else None."""
        assert condition.over is not None
        index, (low, high) = new_index(), map(self.specialised, condition.over)
        step = sp.Dummy(integer=True, nonnegative=True)
        state, low = (index, low) if first is None else (first + step, sp.S.Zero)
        claim = self.specialised(substitute(condition.holds, {n: state}))

        def decide(facts: Facts) -> bool:
            return holds(claim, facts, lambda side: resolved(side, facts))

        try:
            answers = {answer for *_, answer in over_range(index, low, high, self.facts, decide)}
        except (Split, Stuck):
            return None
        return None if len(answers) > 1 else False not in answers

    def _check_every_state(self, condition: Condition) -> None:
        assert condition.over is not None
        claim = _at_any_state(condition.holds)
        if self.missing(sp.Tuple(claim, *condition.over)):
            listed = unknowns_in(claim) & self.tables.keys()
            if not listed and self.holds_for_every_state(condition) is False:
                raise self._violation(condition)
            return
        low, high = (
            end if end is sp.oo else floor(settled(self.calculation(end))) for end in condition.over
        )
        tried = low + _STATES_TRIED_ONE_BY_ONE
        self._try_states(condition, claim, range(low, min(tried, high + 1)))
        if high < tried or (not self.tables and self.holds_for_every_state(condition)):
            return
        if high is not sp.oo:
            self._try_states(condition, claim, range(tried, high + 1))
        elif not self.holds_for_every_state(condition, sp.Integer(tried)):
            raise DomainError(f"cannot show that {condition}")

    def _try_states(self, condition: Condition, claim: sp.Basic, states: range) -> None:
        evaluate, current = self._evaluator(claim), states.start

        def all_hold() -> bool:
            nonlocal current
            point = self.point()
            for current in states:
                point[_STATE] = fmpq(current)
                if not evaluate(point):
                    return False
            return True

        try:
            passed = settled(all_hold)
        except NumericError:
            passed = False
        if not passed:
            raise self._violation(condition, n=str(current))


def tell_what_is_assumed(domains: Iterable[Domain]) -> None:
    """For a report of numbers alone, which has no place for it."""
    for hypothesis in (x for domain in domains for x in domain.taken_on_trust):
        tell(f"it is assumed that {hypothesis}")


def _substituted(
    expr: sp.Basic, of_list: Callable[[Any, Listed], sp.Lambda], values: Mapping[Any, Any]
) -> sp.Basic:
    present = unknowns_in(expr)
    functions = tuple(
        (u, of_list(u, value) if isinstance(value, Listed) else value)
        for u, value in values.items()
        if u in present and not isinstance(u, sp.Symbol)
    )
    expr = _remembered(expr, functions) if functions else expr
    present = unknowns_in(expr)
    symbols = tuple((u, x) for u, x in values.items() if u in present and isinstance(u, sp.Symbol))
    return _remembered(expr, symbols) if symbols else expr


@lru_cache(maxsize=2048)
def _remembered(expr: sp.Basic, values: tuple[tuple[Any, Any], ...]) -> sp.Basic:
    """The points of a search share their laws, which are costly to write in."""
    return substitute(expr, dict(values))


@lru_cache(maxsize=256)
def _at_any_state(condition: sp.Basic) -> sp.Basic:
    """Frees the condition from n, which a formula such as P(n) has as a parameter."""
    return substitute(condition, {n: _STATE})


def _decided(condition: sp.Basic, facts: Facts) -> bool | None:
    try:
        return holds(condition, facts, lambda side: resolved(side, facts))
    except (Split, Stuck):
        return None


def _from_zero(function: Any, value: Listed) -> sp.Lambda:
    return sp.Lambda(n, function(n - value.start))


def _spelt_out(function: Any, value: Listed) -> sp.Lambda:
    *earlier, last = value.table.entries
    branches = [(x, sp.Eq(n, value.start + i, evaluate=False)) for i, x in enumerate(earlier)]
    return sp.Lambda(n, cases([*branches, (last, sp.true)]))
