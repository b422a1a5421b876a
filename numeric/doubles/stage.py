"""One attempt at an expression, in one arithmetic, on whichever machine suits the call."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from math import inf, nan
from typing import Any

import numpy as np
import sympy as sp

from numeric.cores import cores
from numeric.doubles.bounded import Floats
from numeric.doubles.kernels import Kernel, as_inputs, blocks, rows_of
from numeric.doubles.machines import Arithmetic, can_compile, loaded
from numeric.doubles.program import Program, Tables
from numeric.errors import Untraceable

# A call of so many points is compiled for at once, unless the program is long.
MANY_POINTS, _SHORT_PROGRAM = 250_000, 700
# A larger one is left to the caller's own check.
_LARGEST_SIZE = 10_000_000
# About two seconds of single points.
_LINES_BEFORE_COMPILING = 5_000_000
_FEWEST_FOR_THREADS, _MOST_THREADS, _SECONDS_A_STRETCH = 4096, 8, 0.02


@cache
def _threads() -> tuple[ThreadPoolExecutor, int]:
    return ThreadPoolExecutor(_MOST_THREADS), min(cores(), _MOST_THREADS)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_threads.cache_clear)


class Stage:
    """Gives NaN at each point where its error bound is too wide. It raises Untraceable when it is made.

    With ``conditions``, it traces the kernels too, and gives NaN outside the domain.
    """

    def __init__(
        self,
        expr: sp.Expr,
        symbols: Sequence[sp.Symbol],
        tables: Tables,
        kernels: Sequence[Kernel] = (),
        arithmetic: Arithmetic = "doubles",
        conditions: Sequence[sp.Basic] | None = None,
    ) -> None:
        self._symbols, self._arithmetic = list(symbols), arithmetic
        self._kernels, known = list[Callable[..., Any]](), list(symbols)
        tracer = (
            "trace_in_pairs" if arithmetic == "pairs" else "trace" if conditions is not None else ""
        )
        is_traced = all(hasattr(kernel, tracer) for kernel in kernels)
        if conditions is not None and not is_traced:
            raise Untraceable
        for kernel in () if is_traced else kernels:
            self._kernels.append(kernel.kernel(list(known), tables))
            known += kernel.outputs
        self.program = program = Program(tables)
        self._names = [f"a{place}" for place in range(2 * len(known) - len(symbols))]
        with program.function("point", self._names, {}):
            for symbol, name in zip(symbols, self._names, strict=False):
                program.bind(symbol, program.call("exact" if symbol.is_integer else "given", name))
            further = iter(self._names[len(symbols) :])
            for symbol in known[len(symbols) :]:
                program.bind(symbol, program.let(f"({next(further)}, 0.0, {next(further)})"))
            inside = "TRUE" if conditions is None else self._inside(conditions)
            for kernel in kernels if is_traced else ():
                getattr(kernel, tracer)(program)
            program.write(f"return accepted(provided({program.of(expr)}, {inside}))")
        self._loops: dict[tuple[bool, ...], Callable[..., Any]] = {}
        self._work = (
            program.size * (4 if arithmetic == "pairs" else 1) * (10 if program.has_loops else 1)
        )
        self.seconds, self._lines_run, self._stretch = 0.0, 0.0, 64

    def _inside(self, conditions: Sequence[sp.Basic]) -> str:
        tests = ["True"]
        for symbol, name in zip(self._symbols, self._names, strict=True):
            tests.append(f"abs({name}) < inf")
            tests += [f"{name} {'>' if symbol.is_positive else '>='} 0"] * bool(
                symbol.is_nonnegative
            )
            tests += [f"{name} == float_floor({name})", f"{name} <= {_LARGEST_SIZE}"] * bool(
                symbol.is_integer
            )
        inside = self.program.let(f"({' & '.join(f'({test})' for test in tests)}, False)")
        for condition in conditions:
            inside = self.program.call("both", inside, self.program.of(condition))
        return inside

    def is_worth_compiling(self, points: float) -> bool:
        """For a large call; or once as much time has gone by without it as compiling will take."""
        cost = (1 + self.program.size / 200) * (3 if self._arithmetic == "pairs" else 1)
        points *= 3 if self._kernels or self.program.has_loops else 1
        is_large = points >= MANY_POINTS and self.program.size <= _SHORT_PROGRAM
        return bool(self._loops) or ((is_large or self.seconds > cost) and can_compile())

    @cached_property
    def _on_floats(self) -> Callable[..., float]:
        return loaded(self.program, "floats", self._arithmetic)

    @cached_property
    def _on_arrays(self) -> Callable[..., Any]:
        return loaded(self.program, "arrays", self._arithmetic)

    def at(self, numbers: Sequence[float]) -> float:
        """One point, for a stage with no kernel over arrays."""
        self._lines_run += self._work
        if self._lines_run > _LINES_BEFORE_COMPILING and can_compile():
            self._on_floats, self._lines_run = (
                loaded(self.program, "compiled", self._arithmetic),
                -inf,
            )
        try:
            return self._on_floats(*numbers)
        except (ArithmeticError, ValueError):
            return nan

    def fill(self, out: Floats, columns: list[Floats], is_compiled: bool) -> int:
        """How many are NaN."""
        if is_compiled and not self._kernels:
            return self._in_stretches(out, columns)
        start = time.perf_counter()
        for block in blocks(out.size):
            with np.errstate(all="ignore"):
                own = rows_of(columns, block)
                inputs = as_inputs(self._symbols, own) if self._kernels else []
                for kernel in self._kernels:
                    inputs += kernel(*inputs)
                own += [np.asarray(y) for x in inputs[len(columns) :] for y in (x.value, x.error)]
                out[block] = self._on_arrays(*own)
        self.seconds += time.perf_counter() - start
        return int(np.isnan(out).sum())

    def _loop(self, is_single: tuple[bool, ...]) -> Callable[..., Any]:
        if is_single not in self._loops:
            taken = (name + "[i]" * (not x) for name, x in zip(self._names, is_single, strict=True))
            source = (
                f"def every(out, {', '.join(self._names)}):\n"
                "    doubtful = 0\n"
                "    for i in range(out.size):\n"
                f"        out[i] = value = point({', '.join(taken)})\n"
                "        doubtful += value != value\n"
                "    return doubtful"
            )
            self._loops[is_single] = loaded(self.program, "compiled", self._arithmetic, source)
        return self._loops[is_single]

    def _in_stretches(self, out: Floats, columns: list[Floats]) -> int:
        """They grow to a few hundredths of a second, as Ctrl-C must wait for the end of one."""
        loop, (pool, threads) = self._loop(tuple(x.size == 1 for x in columns)), _threads()

        def run(first: int, last: int) -> int:
            return loop(
                out[first:last], *(x[0] if x.size == 1 else _frozen(x[first:last]) for x in columns)
            )

        done, doubtful = 0, run(0, 0)
        while done < out.size:
            start, end = time.perf_counter(), min(done + self._stretch, out.size)
            count = threads if end - done >= min(_FEWEST_FOR_THREADS, self._stretch) else 1
            cuts = [done + (end - done) * k // count for k in range(count + 1)]
            others = [pool.submit(run, *cuts[k : k + 2]) for k in range(1, count)]
            doubtful += run(*cuts[:2]) + sum(x.result() for x in others)
            if end - done == self._stretch and time.perf_counter() - start < _SECONDS_A_STRETCH:
                self._stretch *= 4
            done = end
        return doubtful


def _frozen(column: Floats) -> Floats:
    """Numba would compile once for arrays that can be written, and again for the others."""
    view = np.ascontiguousarray(column).view()
    view.flags.writeable = False
    return view
