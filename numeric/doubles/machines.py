"""Runs a program on Python's floats, on NumPy's arrays, or compiled by Numba.

The rules are written once. Each machine gets its own copy of them, bound to its own primitives.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from importlib import import_module
from types import FunctionType
from typing import Any, Literal

import numpy as np

from numeric.doubles import primitives, root_search, rules
from numeric.doubles.program import Program

Machine = Literal["floats", "arrays", "compiled"]
# Each but the first is a module that replaces some rules.
Arithmetic = Literal["doubles", "pairs", "plain"]


def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return chosen if condition else otherwise


def _pick(table: Any, position: Any) -> Any:
    return float(table[int(min(position, len(table) - 1)) if position > 0 else 0])


def _maximum(x: Any, y: Any) -> Any:
    return y if y > x else x


def _minimum(x: Any, y: Any) -> Any:
    return y if y < x else x


def _floor(x: float) -> float:
    return x // 1


def _negation(x: Any) -> Any:
    return not x


def _anyof(x: Any) -> Any:
    return x


# Rules that are not worth a copy at each use.
_LARGE = {
    "doubles": ("root", "bracket"),
    "pairs": ("root", "bracket", "height", "log", "power", "whole_power"),
}
_BRANCHING = {"where": _where, "pick": _pick, "maximum": _maximum, "minimum": _minimum}
_ON_FLOATS = _BRANCHING | {
    "negation": operator.not_,
    "anyof": bool,
    "float_exp": math.exp,
    "float_expm1": math.expm1,
    "float_log": math.log,
    "float_sqrt": math.sqrt,
    "float_power": math.pow,
    "float_floor": _floor,
    "float_round": round,
    "spacing": math.ulp,
    "MOST_STEPS": 300.0,
}


@cache
def can_compile() -> bool:
    """Numba also refuses to load beside a NumPy that is newer than it knows."""
    try:
        return bool(import_module("numba"))
    except ImportError:
        return False


def compiled(function: Callable[..., Any], **options: bool) -> Callable[..., Any]:
    """On its first call. A division by zero gives what it gives in NumPy.

    Nothing is allocated, so the counting of references to the tables can be spared.
    """
    return import_module("numba").njit(
        function, error_model="numpy", nogil=True, _nrt=False, **options
    )


@cache
def _rules(machine: Machine, arithmetic: Arithmetic) -> dict[str, Any]:
    modules = [primitives, rules, root_search]
    if arithmetic != "doubles":
        modules.append(import_module(f"numeric.doubles.{arithmetic}"))
    names = {name: x for module in modules for name, x in vars(module).items()}
    # Where two modules have a name, the one that defines it last prevails.
    own = {
        name: x
        for module in modules
        for name, x in vars(module).items()
        if isinstance(x, FunctionType) and x.__module__ == module.__name__
    }
    if machine != "arrays":
        numba = _BRANCHING | {"negation": _negation, "anyof": _anyof, "MOST_STEPS": 1e5}
        names |= (changes := _ON_FLOATS if machine == "floats" else numba)
        own |= {name: x for name, x in changes.items() if isinstance(x, FunctionType)}
    for name, function in own.items():
        names[name] = FunctionType(function.__code__, names, name)
        if machine == "compiled":
            is_small = name not in _LARGE[arithmetic]
            names[name] = compiled(names[name], forceinline=is_small, no_cpython_wrapper=True)
    if machine == "compiled" and (product := _fused_product()) is not None:
        names["exact_product"] = product
    return names


def _fused_product() -> Any:
    """The processor's own a b + c with one rounding, if it has that, gives a product's rounding error at once."""
    features = import_module("llvmlite.binding").get_host_cpu_features()
    if not (features.get("fma") or features.get("neon")):
        return None

    @import_module("numba.extending").intrinsic
    def fused(context, a, b, c):  # type: ignore[no-untyped-def]
        return a(a, b, c), lambda context, builder, signature, operands: builder.fma(*operands)

    return compiled(lambda a, b: (a * b, fused(a, b, -(a * b))), forceinline=True)


def loaded(
    program: Program, machine: Machine, arithmetic: Arithmetic = "doubles", *further: str
) -> Callable[..., Any]:
    """The last of the program's functions, and of any ``further`` ones."""
    names, sources = _rules(machine, arithmetic) | program.tables, [*program.functions, *further]
    for name, number in program.numbers.items():
        own = number if arithmetic == "pairs" else rules.constant(number)
        names[name] = tuple(map(np.float64, own)) if machine == "arrays" else own
    for source in sources:
        name, is_inner = source[len("def ") : source.index("(")], source is not sources[-1]
        exec(source, names)  # noqa: S102
        if machine == "compiled":
            names[name] = compiled(
                names[name], forceinline=is_inner and name == "point", no_cpython_wrapper=is_inner
            )
    return names[name]
