"""The names that a claim may use: a model's parameters and its measures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import (
    cases,
    functions_in,
    indicator,
    name_of,
    substitute,
    unknowns_in,
)
from derive.base.errors import DomainError, InputError, prefixed, unknown
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter
from derive.formulas.averages import average, average_at, averaging, timed
from derive.formulas.instance import Instance
from derive.formulas.quantity import Measure, Quantity
from derive.formulas.spans import at_the_ends
from derive.notation.bound_variables import BOUND_VARIABLES, BoundVariables
from derive.notation.plain import plain

_TIME = sp.Symbol("_t", nonnegative=True)


@dataclass(frozen=True)
class Use:
    """A measure with its ``arguments``, or the mean ``of`` a function of the state."""

    quantity: Quantity
    arguments: dict[sp.Symbol, sp.Expr]
    is_changed: bool = False
    of: sp.Expr | None = None


@dataclass
class Names:
    """The names of one model, and the domain that what has been read through them needs."""

    instance: Instance
    domain: Domain
    # Whether a measure stands for the form that is best for numbers, not for proofs.
    computable: bool = False
    meanings: dict[str, Any] = field(default_factory=dict)
    used: dict[str, sp.Expr] = field(default_factory=dict)
    rarely_zero: list[Callable[[], list[sp.Expr]]] = field(default_factory=list)
    # Sees each use of a measure or a mean, and may give something to stand in its place.
    stand_in: Callable[["Use"], sp.Expr | None] = lambda use: None
    # Whether the caller deals with a measure that has no value, such as an infinite mean.
    takes_no_value: bool = False
    _needed: list[Condition] = field(default_factory=list)

    def __post_init__(self) -> None:
        own = (p.unknown for p in self.instance.declared.parameters if not p.is_function)
        self._bound = self.meanings[BOUND_VARIABLES] = BoundVariables(list(own))
        if self.instance.blueprint.state:
            self.meanings |= self._averages()
            self.meanings["at_time"] = timed(self._at_time)
        state, named = self.instance.blueprint.state, self.instance.blueprint.named
        self.meanings |= {name: x for name, x in named.items() if not x.has(*state)}
        for measure in self.instance.measures.values():
            self.meanings[measure.name] = self._measure(measure)
        for parameter in (p for p in self.domain.parameters if p.law is None):
            self.meanings[parameter.name] = (
                function_call(parameter) if parameter.is_function else parameter.unknown
            )
        for alias, name in self.instance.blueprint.aliases.items():
            self.meanings.setdefault(alias, self.meanings[name])

    @property
    def without_steady_state(self) -> Domain:
        kept = {*self.instance.declared.conditions, *self._needed}
        dropped = set(self.instance.domain.conditions) - kept
        return replace(
            self.domain, conditions=tuple(x for x in self.domain.conditions if x not in dropped)
        )

    def _renames_parameters(self, measure: Measure) -> bool:
        known = {p.unknown for p in self.instance.declared.parameters}
        return measure.body is not None and unknowns_in(measure.body) <= known

    def _at_time(self, time: sp.Expr) -> dict[str, Any]:
        """What the measures and the means are at that time."""
        if time.is_negative:
            raise DomainError(f"a time cannot be negative, as {plain(time)} is")
        if not any(x.is_Dummy for x in time.free_symbols):
            self._require([Condition(time >= 0, "a time cannot be negative")], {})
        means = self._averages(time)
        return {name: x for name, x in means.items() if name not in self.instance.measures} | {
            name: with_arity(partial(self._then, measure, means["mean"]), len(measure.arguments))
            for name, measure in self.instance.measures.items()
        }

    def _then(self, measure: Measure, mean: Any, *arguments: sp.Expr) -> sp.Expr:
        placed, state = argument_values(measure, arguments), self.instance.blueprint.state
        fresh = mean.state(set())
        variables = [fresh[x.name] for x in state]
        if measure.of is not None:
            return mean(substitute(measure.of, dict(zip(state, variables, strict=True))))
        if measure.name in ("P", "P0"):
            return mean(indicator(sp.And(*map(sp.Eq, variables, arguments or [0]))))
        known = self.instance.measures
        if measure.body is None or any(x.name in known for x in functions_in(measure.body)):
            raise InputError(
                f"{measure.name} belongs to the steady state, and has no value at a time"
            )
        parts = {
            x: self._then(known[x.name], mean) for x in measure.body.free_symbols if x.name in known
        }
        return substitute(measure.body, parts | placed)

    def _averages(self, time: sp.Expr | None = None) -> dict[str, Any]:
        blueprint, own = self.instance.blueprint, self.instance.blueprint.state
        fresh = {symbol: sp.Dummy(symbol.name, **symbol.assumptions0) for symbol in own}

        def variables(unknown_names: set[str]) -> dict[str, Any]:
            """Authors write N for the number present, and then keep n for a value of it."""
            if len(own) == 1 and "N" in unknown_names:
                return {"N": fresh[own[0]]}
            named = {
                name: substitute(x, fresh) for name, x in blueprint.named.items() if x.has(*own)
            }
            return named | {symbol.name: dummy for symbol, dummy in fresh.items()}

        def rate_of(name: str) -> sp.Expr:
            return substitute(blueprint.chain.rate_of(name), fresh)

        def value(function: sp.Expr) -> sp.Expr:
            # A new symbol may be an index, or share its name with the state.
            foreign = (
                s for s in function.free_symbols - set(fresh.values()) if s.is_Dummy or s in own
            )
            apart = {
                s: sp.Symbol(f"{s.name}_{place}", **s.assumptions0)
                for place, s in enumerate(sorted(foreign, key=str))
            }
            of = substitute(function, apart | {dummy: symbol for symbol, dummy in fresh.items()})
            if (
                len(own) == 1
                and time is None
                and not blueprint.is_shaped_by_values
                and "pgf" in self.instance.measures
                and self.instance.measures["pgf"].arguments
                and of.is_Pow
                and of.exp == own[0]
                and not of.base.has(*own)
            ):
                return self.meanings["pgf"](function.base)
            instance, moved = self._changed({})
            same = (m.symbol for m in instance.measures.values() if m.of == of and not apart)
            placed = {new: old for old, new in apart.items()}
            if time is None:
                quantity = next(map(instance.quantity, same), None) or average(instance, of)
            elif any(x.is_Dummy for x in time.free_symbols):
                placed[_TIME] = time
                quantity = average_at(instance, of, _TIME)
            else:
                quantity = average_at(instance, of, time)
            result = self._used(quantity, instance, moved, placed)
            if self.computable and not (placed or moved):
                self.used[quantity.symbol.name] = result
            held = self.stand_in(Use(quantity, placed, bool(moved), of))
            return result if held is None else held

        return averaging(value, variables, blueprint.chain and rate_of)

    def _measure(self, measure: Measure) -> Callable[..., sp.Expr]:
        def value(*arguments: Any, **changes: sp.Expr) -> sp.Expr:
            placed = argument_values(measure, arguments)
            instance, moved = self._changed(changes)
            quantity = instance.quantity(measure.symbol)
            result = self._used(
                quantity, instance, moved, placed, self._renames_parameters(measure)
            )
            if not (moved or placed) and quantity.margins not in self.rarely_zero:
                self.rarely_zero.append(quantity.margins)
            own = [p for p in quantity.variables if p.unknown not in placed]
            self.domain = self.domain.extended(own)
            is_fixed = not any(x.is_Dummy for x in sp.Tuple(*arguments).free_symbols)
            if self.computable and not moved and is_fixed:
                self.used[plain(substitute(measure.symbol, placed))] = result
            below = [
                x < 0 for formal, x in placed.items() if formal.is_integer and formal.is_nonnegative
            ]
            inside = [
                x >= 0
                for formal, x in placed.items()
                if formal.is_nonnegative and not formal.is_integer
            ]
            if sp.false in inside:
                raise InputError(f"{measure.name} needs an argument of 0 or more")
            if (held := self.stand_in(Use(quantity, placed, bool(moved)))) is not None:
                return held
            return cases([(sp.S.Zero, sp.Or(*below)), (result, sp.And(*inside))])

        if self._renames_parameters(measure):
            vars(value)["stands_for"] = lambda: measure.body
        return with_arity(value, len(measure.arguments))

    def _changed(self, changes: Mapping[str, sp.Expr]) -> tuple[Instance, dict[sp.Symbol, sp.Expr]]:
        """The model with the parameters that are changed or bound left as symbols, and what takes their places."""
        bound = {x.name: value for x, value in self._bound.parameters.items()}
        instance = self.instance.freed(frozenset({*bound, *changes}))
        symbols = {p.name: p.unknown for p in instance.domain.parameters if not p.is_function}
        if wrong := changes.keys() - symbols.keys():
            raise unknown("parameter", min(wrong), symbols)
        of_given_laws = {p.name for p in instance.domain.parameters if p.part_of in instance.values}
        fixed = {symbols[name] for name in changes} & instance.domain.law_symbols
        if fixed := fixed | {symbols[name] for name in bound.keys() & of_given_laws}:
            raise InputError(
                f"{min(map(name_of, fixed))} belongs to a distribution, so it cannot be changed here"
            )
        return instance, {symbols[name]: value for name, value in {**bound, **changes}.items()}

    def _used(
        self,
        quantity: Quantity,
        instance: Instance,
        moved: dict[sp.Symbol, sp.Expr],
        placed: dict[sp.Symbol, sp.Expr],
        is_unconditional: bool = False,
    ) -> sp.Expr:
        """Its formula with the parameters moved and the arguments placed. What that needs is added to the domain."""
        if quantity.no_value and not self.takes_no_value:
            raise prefixed(DomainError(quantity.no_value), f"{plain(quantity.symbol)} has no value")
        # An integral's error is bounded through the integrand's formula, and not through an algorithm.
        is_integrand = any(not x.is_integer for x in sp.Tuple(*moved.values()).atoms(sp.Dummy))
        is_integrand = is_integrand and not quantity.expanded.has(sp.Sum)
        formula = quantity.computable if self.computable and not is_integrand else quantity.expanded
        formula = quantity.symbol if quantity.no_value and formula.has(sp.nan) else formula
        needs, domain = list(quantity.conditions), instance.domain_of(quantity)
        if not moved:
            self.domain = self.domain.extended(
                conditions=() if is_unconditional else domain.conditions
            )
            self._require(needs, placed)
            return substitute(formula, placed)
        needs += domain.conditions
        if moved.keys() & domain.law_symbols:
            laws = replace(domain, values={x: domain.values[x] for x in domain.facets})
            formula = laws.specialised(formula)
            needs = [replace(x, holds=laws.specialised(x.holds)) for x in needs]
        for symbol, value in moved.items():
            Parameter(symbol).require_in_range(value)
            if symbol.is_nonnegative:
                inside = sp.Rel(symbol, 0, ">" if symbol.is_positive else ">=", evaluate=False)
                needs.append(Condition(inside, f"{symbol} must be {Parameter(symbol).range}"))
        throughout = self._require(needs, moved | placed)
        return cases([(substitute(formula, moved | placed), throughout)])

    def _require(self, conditions: list[Condition], moved: dict[Any, Any]) -> sp.Basic:
        """A measure at other values exists only where those are admissible too.

        A condition on a bound variable is asked of its ends, or else is returned, to be asked at each value.
        """
        needs, at_each_value = list[Condition](), list[Condition]()
        bound = {span.variable for span in self._bound.spans}
        for condition in conditions:
            over = condition.over and tuple(substitute(end, moved) for end in condition.over)
            need = replace(condition, holds=substitute(condition.holds, moved), over=over)
            variables = {x for x in sp.Tuple(need.holds, *(over or ())).free_symbols if x.is_Dummy}
            if variables and over and self.instance.domain.holds_for_every_state(condition):
                continue
            if variables - bound or (variables and over):
                raise InputError(
                    "this measure's conditions cannot be stated for the variable of a sum, integral or root"
                )
            if (at_ends := at_the_ends(need, self._bound.spans)) is None:
                at_each_value.append(need.holds)
            needs += at_ends or ()
        self._needed += needs
        self.domain = self.domain.extended(conditions=needs)
        return sp.And(*at_each_value)


def argument_values(measure: Measure, arguments: Sequence[Any]) -> dict[sp.Symbol, sp.Expr]:
    if len(arguments) != len(measure.arguments) or not all(
        isinstance(a, sp.Expr) for a in arguments
    ):
        hint = (
            f"write {measure.signature}"
            if measure.arguments
            else f"for a product write {measure.name}*(...)"
        )
        count = len(measure.arguments)
        raise InputError(
            f"{measure.name} takes {count or 'no'} argument{'s' * (count != 1)}; {hint}"
        )
    for formal, argument in zip(measure.arguments, arguments, strict=True):
        if formal.is_integer and not argument.is_integer:
            raise InputError(f"{measure.name} needs a whole number, not {plain(argument)}")
    return dict(zip(measure.arguments, arguments, strict=True))


def function_call(parameter: Parameter) -> Callable[..., sp.Expr]:
    def value(*arguments: Any, **named: Any) -> sp.Expr:
        formal = parameter.argument
        if (
            named
            or len(arguments) != parameter.arity
            or not all(isinstance(argument, sp.Expr) for argument in arguments)
            or (formal.is_integer and not arguments[0].is_integer)
        ):
            if parameter.arity > 1:
                raise InputError(f"{parameter.name} takes {parameter.arity} arguments")
            kind = "a whole number" if formal.is_integer else "a number"
            raise InputError(
                f"{parameter.name} is a function of {kind}; write {parameter.name}({formal})"
            )
        call = parameter.unknown(*arguments)
        if parameter.span is None or parameter.before is None:
            return call
        return cases([(parameter.before, arguments[0] < parameter.span[0]), (call, sp.true)])

    return with_arity(value, parameter.arity)


def with_arity(meaning: Callable[..., sp.Expr], count: int) -> Callable[..., sp.Expr]:
    """In LaTeX, that decides whether a bracket after the name is an argument or a factor."""
    vars(meaning)["arity"] = count
    return meaning
