"""The same measure, derived afresh for values at which a user's chain is another chain."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from derive.domains.parameters import Parameter, Value
from derive.formulas.instance import Blueprint, Instance, optional_steady_state
from derive.formulas.lookup import named_result
from derive.formulas.result import Result

Compiler = Callable[[Result, Sequence[str], int, str], Any]


@dataclass(frozen=True)
class Variants:
    """A rate of 0 cuts links, and a threshold that is a fraction lies outside a formula for whole ones.

    It holds only what can be pickled: how the model is made, its ``values``, and the measure's ``text``.
    """

    design: Callable[[Mapping[str, Value]], Blueprint]
    values: Mapping[str, Value]
    text: str
    arguments: Mapping[str, Value]
    is_stationary: bool
    own: frozenset[str]
    loosely_whole: frozenset[str]
    compile: Compiler

    @classmethod
    def of(cls, result: Result, compile: Compiler) -> "Variants | None":
        instance = result.first_instance
        if (blueprint := instance.blueprint).chain is None:
            return None
        own = frozenset(p.name for p in blueprint.parameters if not p.part_of)
        arguments = {x: y for x, y in result.domain.given.items() if x not in instance.domain.given}
        measure = (result.name, arguments, result.quantity.is_stationary)
        return cls(
            instance.design, instance.values, *measure, own, blueprint.loosely_whole, compile
        )

    def special(self, parameters: Sequence[Parameter], arrays: Sequence[Any]) -> dict[int, Any]:
        """By the position of each parameter that has such values, where it has them."""
        found = {}
        for position, (parameter, values) in enumerate(zip(parameters, arrays, strict=True)):
            if parameter.name in self.own:
                mask = values == 0 if parameter.unknown.is_positive else np.False_
                if parameter.name in self.loosely_whole:
                    mask = mask | (np.isfinite(values) & (values > np.floor(values)))
                if mask.any():
                    found[position] = mask
        return found

    def compiled(
        self, fixed: Mapping[str, float], names: Sequence[str], digits: int, invalid: str
    ) -> Any:
        with optional_steady_state(not self.is_stationary):
            instance = Instance(self.design, {**self.values, **fixed})
        result = named_result(instance, self.text).given(self.arguments)
        return self.compile(result, names, digits, invalid)
