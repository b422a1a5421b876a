"""A service time in slots: its generating function at a matrix, and convolution with it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from numeric.bmap.matrices import Matrix, inverse, power


class _Filter(Protocol):
    """``output`` is the convolution at the index after those pushed. No service takes 0 slots."""

    output: Matrix

    def push(self, value: Matrix) -> None: ...


@dataclass(frozen=True)
class Trials:
    """The slots up to a number of successes."""

    successes: int
    chance: Any

    @property
    def mean(self) -> Any:
        return self.successes / self.chance

    def at(self, matrix: Matrix, eye: Matrix) -> Matrix:
        return power(
            matrix * self.chance * inverse(eye - matrix * (1 - self.chance)), self.successes
        )

    def filter(self, zero: Matrix) -> _Filter:
        return _Stages(self, zero)


class _Stages:
    def __init__(self, law: Trials, zero: Matrix) -> None:
        self._law, self._failure, self.output = law, 1 - law.chance, zero
        self._stages: list[Matrix] = []

    def push(self, value: Matrix) -> None:
        entering = [x * self._law.chance for x in (value, *self._stages)][: self._law.successes]
        for stage, held in enumerate(self._stages):
            entering[stage] = entering[stage] + held * self._failure
        self._stages = entering
        if len(entering) == self._law.successes:
            self.output = entering[-1]


@dataclass(frozen=True)
class Listed:
    """Its lengths, in rising order, with their chances."""

    atoms: tuple[tuple[int, Any], ...]

    @property
    def mean(self) -> Any:
        return sum(chance * length for length, chance in self.atoms)

    def at(self, matrix: Matrix, eye: Matrix) -> Matrix:
        result, raised, reached = eye * 0, eye, 0
        for length, chance in self.atoms:
            raised, reached = raised * power(matrix, length - reached), length
            result = raised * chance + result
        return result

    def filter(self, zero: Matrix) -> _Filter:
        return _Taps(self, zero)


class _Taps:
    def __init__(self, law: Listed, zero: Matrix) -> None:
        self._atoms, self._zero, self.output = law.atoms, zero, zero
        self._history: list[Matrix] = []

    def push(self, value: Matrix) -> None:
        self._history.append(value)
        self.output = self._zero
        for length, chance in self._atoms:
            if length > len(self._history):
                break
            self.output = self._history[-length] * chance + self.output


Service = Trials | Listed


def convolutions(
    service: Service,
    zero: Matrix,
    depth: int,
    count: int,
    next_value: Callable[[int, list[Matrix]], Matrix],
) -> Iterator[list[Matrix]]:
    """For each index, a sequence's value and its convolutions with 1 to ``depth`` service times.

    The value may depend on those, so a renewal equation is solved in time linear in ``count``.
    """
    filters = [service.filter(zero) for _ in range(depth)]
    for index in range(count):
        convolved = [stage.output for stage in filters]
        row = [next_value(index, convolved), *convolved]
        for stage, value in zip(filters, row, strict=False):
            stage.push(value)
        yield row
