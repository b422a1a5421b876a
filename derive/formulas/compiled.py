"""A formula as a function of arrays."""

import inspect
import keyword
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from derive.algebra.expressions import indicator, substitute, unknowns_in
from derive.base.errors import DomainError, EvaluationError, InputError, located, unknown
from derive.base.limits import LARGEST_SIZE
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, n
from derive.formulas.binding import by_canonical_name
from derive.formulas.labelled import with_labels
from derive.formulas.quantity import Route
from derive.formulas.variants import Variants
from derive.notation.names import canonical
from derive.notation.reader import exact_number
from numeric.certain.digits import to_float
from numeric.doubles.bounded import Floats
from numeric.doubles.bridge import is_vectorizable
from numeric.doubles.kernels import rows_of
from numeric.doubles.stage import MANY_POINTS
from numeric.doubles.vectorized import Vectorized
from numeric.errors import NumericError

_POINTS_AT_ONCE, _POINTS_CHECKED_AT_ONCE = 2**20, 2**17
_SCALARS = {float, int, np.float64, np.int64}


class _Open(NamedTuple):
    """A condition that is left to check. It has a ``claim`` if doubles can do that."""

    condition: Condition
    positions: list[int]
    claim: sp.Basic | None
    test: Vectorized


class CompiledFormula:
    """Broadcasts over its arguments like a ufunc, and can be pickled.

    It works in doubles with a running error bound. A point at which that bound exceeds the
    tolerance is evaluated again in pairs of doubles, and at last in ball arithmetic.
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
        variants: Variants | None = None,
    ) -> None:
        self._variants = variants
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
            self._variants,
        )

    def __repr__(self) -> str:
        return f"<compiled {self._name} of {', '.join(self.parameters)}>"

    @cached_property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        names = (name + "_" * keyword.iskeyword(name) for name in self.parameters)
        return inspect.Signature([inspect.Parameter(name, kind) for name in names])

    def __call__(self, *positional: Any, **named: Any) -> Any:
        if (
            not named
            and len(positional) == len(self.parameters)
            and self._is_plain
            and _SCALARS.issuperset(map(type, positional))
        ):
            try:
                value = self._vectorized.at([*map(float, positional)])
            except OverflowError:
                value = np.nan
            if value == value:
                return np.float64(value)
        try:
            named = {x + "_" * keyword.iskeyword(x): y for x, y in by_canonical_name(named).items()}
            arguments = self.__signature__.bind(*positional, **named).arguments
        except TypeError as error:
            raise InputError(f"{self!r} cannot take these arguments: {error}") from None
        return with_labels(self._on_arrays, list(arguments.values()), self._name)

    def _on_arrays(self, *arguments: Any) -> Any:
        masks = [
            np.ma.getmaskarray(x)
            for x in arguments
            if isinstance(x, np.ndarray) and hasattr(x, "mask")
        ]
        try:
            arrays = list(map(_as_floats, arguments))
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{self!r} cannot take these arguments: {error}") from None
        if masks:
            found = np.ma.masked_array(
                np.full(shape, np.nan), np.any([np.broadcast_to(x, shape) for x in masks], axis=0)
            )
            kept = ~np.ma.getmaskarray(found)
            found[kept] = self._on_arrays(*(np.broadcast_to(x, shape)[kept] for x in arrays))
            return found
        if self._variants is not None and (
            special := self._variants.special(self._parameters, arrays)
        ):
            return self._by_variants(np.broadcast_arrays(*arrays), special)
        values = np.empty(shape)
        for start in range(0, values.size, _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            self._fill(
                values.reshape(-1)[part], [_column(a, shape, part) for a in arrays], values.size
            )
        return values[()]

    def _by_variants(self, arrays: Sequence[Floats], special: dict[int, Any]) -> Any:
        """The points that share their special values go to the formula that is derived for those."""
        assert self._variants is not None
        columns = [array.ravel() for array in arrays]
        keys = np.stack(
            [np.where(mask, arrays[i], np.inf).ravel() for i, mask in special.items()], axis=1
        )
        values, (groups, members) = (
            np.empty(len(keys)),
            np.unique(keys, axis=0, return_inverse=True),
        )
        for number, key in enumerate(groups):
            rows = members.ravel() == number
            fixed = {
                self.parameters[i]: float(x)
                for i, x in zip(special, key, strict=True)
                if x != np.inf
            }
            others = {
                x: y[rows] for x, y in zip(self.parameters, columns, strict=True) if x not in fixed
            }
            try:
                function = (
                    self._variants.compiled(fixed, list(others), self._digits, self._invalid)
                    if fixed
                    else self
                )
                values[rows] = function(*others.values())
            except DomainError:
                if self._invalid == "raise":
                    raise
                values[rows] = np.nan
        return values.reshape(arrays[0].shape)[()]

    def _fill(self, out: Floats, columns: list[Floats], points: int) -> None:
        """Part of a call of so many points. What the quick pass leaves is checked, and then tried again."""
        others = [x for x in self._open_conditions if x.claim is None]
        is_plain = not others or (
            all(columns[i].size == 1 for x in others for i in x.positions)
            and self._admissible([c[:1] for c in columns], others).all()
        )
        doubtful = self._vectorized.quickly(out, columns, points) if is_plain else None
        for start in range(0, out.size if doubtful != 0 else 0, _POINTS_CHECKED_AT_ONCE):
            part = slice(start, start + _POINTS_CHECKED_AT_ONCE)
            own, rows = (
                out[part],
                slice(None) if doubtful is None else np.flatnonzero(np.isnan(out[part])),
            )
            if own[rows].size:
                scale = points / own.size if points >= MANY_POINTS / 3 else 0
                own[rows] = self._checked(
                    rows_of(rows_of(columns, part), rows), scale, doubtful is not None
                )

    def _checked(self, columns: list[Floats], scale: float, is_retry: bool) -> Floats:
        inside = self._admissible(columns, self._open_conditions)
        if inside.all():
            return self._vectorized(columns, self._slowly, scale, is_retry)
        values = np.full(inside.size, np.nan)
        if inside.any():
            values[inside] = self._vectorized(
                rows_of(columns, inside), self._slowly, scale, is_retry
            )
        return values

    @cached_property
    def _is_plain(self) -> bool:
        """Whether doubles can check every condition."""
        return all(x.claim is not None for x in self._open_conditions)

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
        tested = [x.claim for x in self._open_conditions if x.claim is not None]
        expr, tables = self._with_numbers(self._expr), self._domain.tables
        return Vectorized(expr, self._symbols, tables, route.expr, route.kernels, tested)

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
    def _open_conditions(self) -> list[_Open]:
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
            is_plain = not condition.over and self._covers(involved) and is_vectorizable(claim)
            # What cannot be traced is left to the callback.
            test = Vectorized(
                indicator(claim) if is_plain else sp.nan, [self._symbols[i] for i in positions], {}
            )
            found.append(_Open(condition, positions, claim if is_plain else None, test))
        return found

    def _admissible(self, columns: list[Floats], conditions: list[_Open]) -> Any:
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
        for condition, positions, _, test in conditions:
            rows = slice(None) if inside.all() else np.flatnonzero(inside)
            own = rows_of([columns[i] for i in positions], rows)
            meets = partial(self._meets, condition, positions)
            if inside.any():
                inside[rows] = holds = test(own, meets) == 1
                if self._invalid == "raise" and not holds.all():
                    meets([x.item(holds.argmin() % x.size) for x in own])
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
    if array.dtype.kind in "mM":
        raise TypeError("a date or a duration has no unit here; divide it by one")
    # A shorter float means the decimal that it prints as, too.
    is_short = array.dtype.kind == "f" and array.itemsize < 8
    return (array.astype(str) if is_short else array).astype(float, copy=False)
