"""A cache for functions of balls and polynomials, which cannot be hashed as they are."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from flint import arb, arb_poly, fmpq_poly

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_CACHES: list[OrderedDict[Any, Any]] = []


def forget_all() -> None:
    """So that a benchmark can time the work rather than the cache."""
    for cache in _CACHES:
        cache.clear()


def _key(value: Any) -> Any:
    if isinstance(value, arb):
        return "ball", value.mid().man_exp(), value.rad().man_exp()
    if isinstance(value, arb_poly | fmpq_poly):
        return tuple(map(_key, value.coeffs()))
    if is_dataclass(value) and type(value).__eq__ is not object.__eq__:
        return type(value), *(_key(getattr(value, field.name)) for field in fields(value))
    return tuple(map(_key, value)) if isinstance(value, tuple) else value


def memo(size: int) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Keeps the latest results. The precision must be one of the function's arguments."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        known: OrderedDict[Any, Result] = OrderedDict()
        _CACHES.append(known)

        @wraps(function)
        def recall(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
            key = _key((arguments, tuple(named.items())))
            result = known.pop(key) if key in known else function(*arguments, **named)
            known[key] = result
            if len(known) > size:
                known.popitem(last=False)
            return result

        return recall

    return decorate
