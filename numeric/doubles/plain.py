"""The rules that change when no bound is wanted."""

from numeric.doubles.primitives import where
from numeric.doubles.rules import Number, Truth


def add(x: Number, y: Number) -> Number:
    return x[0] + y[0], 0.0, 0.0


def subtract(x: Number, y: Number) -> Number:
    return x[0] - y[0], 0.0, 0.0


def multiply(x: Number, y: Number) -> Number:
    return x[0] * y[0], 0.0, 0.0


def divide(x: Number, y: Number) -> Number:
    return x[0] / y[0], 0.0, 0.0


def whole(x: Number) -> Number:
    return x


def is_unsure(gap: Number) -> bool:
    return False


def choose(when: Truth, x: Number, y: Number) -> Number:
    return where(when[0], x[0], y[0]), 0.0, 0.0
