"""The names that a claim may use: a model's parameters and its measures."""

from collections.abc import Callable, Sequence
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
from derive.base.errors import DomainError, InputError, unknown
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter
from derive.formulas.averages import average, average_at, averaging, timed
from derive.formulas.instance import Instance
from derive.formulas.quantity import Measure, Quantity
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
    _needed: list[Condition] = field(default_factory=list)

    def __post_init__(self) -> None:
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
            self._require([Condition(time >= 0, "a time cannot be negative")], [], {})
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
            same = (m.symbol for m in self.instance.measures.values() if m.of == of and not apart)
            placed = {new: old for old, new in apart.items()}
            if time is None:
                quantity = next(map(self.instance.quantity, same), None) or average(
                    self.instance, of
                )
                self.domain = self.domain.extended(conditions=self.instance.domain.conditions)
            elif any(x.is_Dummy for x in time.free_symbols):
                placed[_TIME] = time
                quantity = average_at(self.instance, of, _TIME)
            else:
                quantity = average_at(self.instance, of, time)
            self._require(list(quantity.conditions), [], placed)
            result = substitute(
                quantity.computable if self.computable else quantity.expanded, placed
            )
            if self.computable and not placed:
                self.used[quantity.symbol.name] = result
            held = self.stand_in(Use(quantity, placed, of=of))
            return result if held is None else held

        return averaging(value, variables, blueprint.chain and rate_of)

    def _measure(self, measure: Measure) -> Callable[..., sp.Expr]:
        def value(*arguments: Any, **changes: sp.Expr) -> sp.Expr:
            placed = argument_values(measure, arguments)
            instance = self.instance.freed(frozenset(changes)) if changes else self.instance
            symbols = {p.name: p for p in instance.domain.parameters if not p.is_function}
            if wrong := changes.keys() - symbols.keys():
                raise unknown("parameter", min(wrong), symbols)
            moved = {symbols[name].unknown: change for name, change in changes.items()}
            if fixed := moved.keys() & instance.domain.law_symbols:
                raise InputError(
                    f"{min(map(name_of, fixed))} belongs to a distribution, so it cannot be changed here"
                )
            quantity = instance.quantity(measure.symbol)
            if not changes and not self._renames_parameters(measure):
                self.domain = self.domain.extended(
                    conditions=instance.domain_of(quantity).conditions
                )
            needs = [*quantity.conditions, *(instance.domain.conditions if changes else ())]
            self._require(needs, [symbols[name] for name in changes], moved | placed)
            if not (changes or placed) and quantity.margins not in self.rarely_zero:
                self.rarely_zero.append(quantity.margins)
            own = [p for p in quantity.variables if p.unknown not in placed]
            self.domain = self.domain.extended(own)
            result = substitute(
                quantity.computable if self.computable else quantity.expanded, moved | placed
            )
            if (
                self.computable
                and not changes
                and not any(x.is_Dummy for x in sp.Tuple(*arguments).free_symbols)
            ):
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
            if (held := self.stand_in(Use(quantity, placed, bool(changes)))) is not None:
                return held
            return cases([(sp.S.Zero, sp.Or(*below)), (result, sp.And(*inside))])

        return with_arity(value, len(measure.arguments))

    def _require(
        self, conditions: list[Condition], changed: list[Parameter], moved: dict[Any, Any]
    ) -> None:
        """A measure at other parameter values exists only where those are admissible too."""
        needs = [
            replace(
                condition,
                holds=substitute(condition.holds, moved),
                over=condition.over
                and (substitute(condition.over[0], moved), substitute(condition.over[1], moved)),
            )
            for condition in conditions
        ]
        if any(s.is_Dummy for need in needs for s in need.holds.free_symbols):
            raise InputError(
                "this measure's argument cannot be the variable of a sum, product or root"
            )
        for parameter in changed:
            parameter.require_in_range(value := moved[parameter.unknown])
            if any(symbol.is_Dummy for symbol in value.free_symbols):
                raise InputError(f"{parameter.name}=... cannot depend on the index of a sum")
            if parameter.unknown.is_nonnegative:
                needs.append(Condition(value > 0 if parameter.unknown.is_positive else value >= 0))
        self._needed += needs
        self.domain = self.domain.extended(conditions=needs)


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
