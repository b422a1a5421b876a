"""A formula as a function of arrays."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.expressions import substitute, unknowns_in
from derive.base.errors import DomainError, EvaluationError, InputError, located, unknown
from derive.base.limits import LARGEST_SIZE
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, n
from derive.formulas.binding import by_canonical_name
from derive.formulas.labelled import with_labels
from derive.formulas.quantity import Route
from derive.notation.names import canonical
from derive.notation.reader import exact_number
from numeric.certain.digits import to_float
from numeric.doubles.bounded import Floats
from numeric.doubles.bridge import is_vectorizable, lambdified
from numeric.doubles.vectorized import Vectorized, as_inputs, blocks, distinct_points
from numeric.errors import NumericError

_POINTS_AT_ONCE = 2**17


class CompiledFormula:
    """Broadcasts over its arguments like a ufunc, and can be pickled.

    It works in doubles with a running error bound. A point at which that bound exceeds the
    tolerance is evaluated again in ball arithmetic, which is slower but never wrong.
    """

    def __init__(
        self,
        name: str,
        expr: sp.Expr,
        route: Route,
        domain: Domain,
        names: Sequence[str],
        digits: int,
        invalid: str,
    ) -> None:
        self._digits, self._invalid = digits, invalid
        self._name, self._expr, self._route, self._domain = name, expr, route, domain
        needed = domain.missing(expr)
        self._parameters = [self._parameter(name) for name in names] if names else needed
        self.parameters = tuple(parameter.name for parameter in self._parameters)
        if len(set(self.parameters)) < len(self.parameters):
            raise InputError("a parameter is named twice")
        if function := next(
            (p for p in (*self._parameters, *needed) if p.is_function or p.follows_from_its_law),
            None,
        ):
            raise InputError(
                f"{function.part_of or function.name} is not a number, so give it to the model before compiling"
            )
        if absent := [parameter.name for parameter in needed if parameter not in self._parameters]:
            raise InputError(
                f"{name} also depends on {', '.join(absent)}; name it or give it to the model"
            )

    def _parameter(self, spelling: str) -> Parameter:
        known = {parameter.name: parameter for parameter in self._domain.parameters}
        name = canonical(str(spelling))
        if name not in known:
            raise unknown("parameter", str(spelling), known)
        if name in self._domain.given:
            raise InputError(f"{name} is already given, as {self._domain.given[name]}")
        return known[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledFormula, (
            self._name,
            self._expr,
            self._route,
            self._domain,
            self.parameters,
            self._digits,
            self._invalid,
        )

    def __repr__(self) -> str:
        return f"<compiled {self._name} of {', '.join(self.parameters)}>"

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Signature([inspect.Parameter(name, kind) for name in self.parameters])

    def __call__(self, *positional: Any, **named: Any) -> Any:
        try:
            arguments = self.__signature__.bind(*positional, **by_canonical_name(named)).arguments
        except TypeError as error:
            raise InputError(f"{self!r} cannot take these arguments: {error}") from None
        return with_labels(
            self._on_arrays, [arguments[name] for name in self.parameters], self._name
        )

    def _on_arrays(self, *arguments: Any) -> Any:
        try:
            arrays = list(map(_as_floats, arguments))
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{self!r} cannot take these arguments: {error}") from None
        values = np.empty(shape)
        for start in range(0, values.size, _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            values.reshape(-1)[part] = self._on_columns([_column(a, shape, part) for a in arrays])
        return values[()]

    def _on_columns(self, columns: list[Floats]) -> Floats:
        inside = self._admissible(columns)
        if inside.all():
            return self._vectorized(columns, self._slowly)
        values = np.full(inside.size, np.nan)
        if inside.any():
            values[inside] = self._vectorized(
                [c if c.size == 1 else c[inside] for c in columns], self._slowly
            )
        return values

    @cached_property
    def _symbols(self) -> list[sp.Symbol]:
        return [parameter.unknown for parameter in self._parameters]

    def _with_numbers(self, expr: sp.Basic) -> sp.Basic:
        return substitute(self._domain.evaluable(expr), self._domain.numbers)

    def _covers(self, *exprs: sp.Basic) -> bool:
        return all(p in self._parameters for p in self._domain.missing(sp.Tuple(*exprs)))

    @cached_property
    def _vectorized(self) -> Vectorized:
        route = self._route
        if not self._covers(
            route.expr, *(e for kernel in route.kernels for e in kernel.expressions)
        ):
            route = Route(self._expr)
        route = route.mapped(self._with_numbers)
        return Vectorized(route.expr, self._symbols, self._domain.tables, route.kernels)

    def _at(self, parameters: Sequence[Parameter], numbers: Sequence[float]) -> Domain:
        values = {p.unknown: exact_number(x) for p, x in zip(parameters, numbers, strict=True)}
        return self._domain.at(values)

    def _slowly(self, numbers: list[float]) -> float:
        try:
            return to_float(
                self._at(self._parameters, numbers).calculation(self._expr), self._digits
            )
        except NumericError as error:
            raise EvaluationError(
                f"{self._name} cannot be evaluated at {numbers}: {error}"
            ) from None

    @cached_property
    def _open_conditions(self) -> list[tuple[Condition, list[int], Any]]:
        """Each condition left to check, the arguments that it involves, and a fast test if any."""
        found = []
        for condition in self._domain.conditions:
            state = sp.Dummy() if condition.over else n
            involved = sp.Tuple(substitute(condition.holds, {n: state}), *(condition.over or ()))
            used = unknowns_in(self._domain.evaluable(involved))
            positions = [i for i, symbol in enumerate(self._symbols) if symbol in used]
            claim = self._with_numbers(condition.holds)
            if not positions or claim == sp.true:
                continue
            if (
                condition.over
                and not self._domain.tables
                and self._domain.holds_for_every_state(condition)
            ):
                continue
            fast = not condition.over and self._covers(involved) and is_vectorizable(claim)
            found.append(
                (condition, positions, lambdified([claim], self._symbols, {}) if fast else None)
            )
        return found

    def _admissible(self, columns: list[Floats]) -> Any:
        """Which points lie in the domain. Unless NaN was asked for, one outside it raises."""
        inside = np.ones(max((column.size for column in columns), default=1), dtype=bool)
        for parameter, column in zip(self._parameters, columns, strict=True):
            symbol = parameter.unknown
            fine = np.isfinite(column)
            if symbol.is_nonnegative:
                fine &= column > 0 if symbol.is_positive else column >= 0
            if symbol.is_integer:
                fine &= (column == np.floor(column)) & (column <= LARGEST_SIZE)
            if self._invalid == "raise" and not fine.all():
                with located(parameter.name):
                    value = exact_number(float(column[~fine][0]))
                parameter.require_in_range(value)
            inside &= fine
        for condition, positions, test in self._open_conditions:
            suspect = inside.copy()
            for block in blocks(inside.size) if test is not None else ():
                with np.errstate(all="ignore"):
                    (truth,) = test(
                        *as_inputs(self._symbols, [c if c.size == 1 else c[block] for c in columns])
                    )
                if self._invalid == "nan":
                    inside[block] &= truth.unsure | truth.holds
                suspect[block] &= inside[block] & (truth.unsure | ~truth.holds)
            rows = np.flatnonzero(suspect)
            points, owners = distinct_points([columns[i] for i in positions], rows)
            holds = [self._meets(condition, positions, numbers) for numbers in points]
            inside[rows] = np.array(holds, dtype=bool)[owners]
        return inside

    def _meets(self, condition: Condition, positions: list[int], numbers: list[float]) -> bool:
        point = self._at([self._parameters[i] for i in positions], numbers)
        try:
            replace(point, conditions=(condition,)).validated()
        except DomainError:
            if self._invalid == "raise":
                raise
            return False
        return True


def _column(array: Floats, shape: tuple[int, ...], part: slice) -> Floats:
    """Part of the flattened broadcast, which is never built whole."""
    if array.size == 1:
        return array.ravel()
    if array.shape == shape and array.flags.c_contiguous:
        return array.ravel()[part]
    return np.broadcast_to(array, shape).flat[part]


def _as_floats(argument: Any) -> Floats:
    array = np.asarray(argument)
    if array.dtype.kind == "c":
        raise TypeError("the parameters are real")
    return array.astype(float, copy=False)
