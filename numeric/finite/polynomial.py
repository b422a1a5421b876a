"""The stationary weights of a chain whose rates are polynomials: its sums over spanning trees.

With few variables they are interpolated from values modulo primes, all points at once in arrays.
Otherwise they come from state reduction without fractions, after Bareiss.
"""

import math
from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from flint import fmpz, nmod_mat

from numeric.errors import OutOfReach
from numeric.finite.plan import Plan, Progress, Rows, plan
from numeric.finite.reduction import reduced_weights

Polynomial = Any

_FEWEST_STATES_INTERPOLATED, _FEWEST_TERMS_INTERPOLATED = 30, 10_000
_MOST_VALUES = 40_000_000
_POINTS_A_BLOCK = 8_192
_MOST_TERM_PRODUCTS, _TERM_PRODUCTS_TRIED = 20_000_000_000, 30_000_000
MOST_TERMS = 25_000


def _degrees(rows: Rows, ring: Any) -> list[int]:
    return [
        int(sum(max((rate.degrees()[v] for rate in row.values()), default=0) for row in rows))
        for v in range(ring.nvars())
    ]


def most_terms(rows: Rows, ring: Any, given: int = 0) -> int:
    """A bound on the terms of a weight, once so many of the variables have numbers."""
    degrees = sorted(filter(None, _degrees(rows, ring)), reverse=True)
    totals = {int(sum(powers)) for row in rows for rate in row.values() for powers in rate.monoms()}
    free = max(len(degrees) - max(given, len(totals) == 1), 0)
    monomials = math.comb(max(totals, default=0) * (len(rows) - 1) + free, free)
    return min(monomials, math.prod(degree + 1 for degree in degrees[:free]))


def polynomial_weights(rows: Rows, ring: Any, progress: Progress) -> list[Polynomial]:
    """Polynomials w with w Q = 0, for rates that have whole coefficients.

    It fails past MOST_TERMS. Where the bound on that is higher, it tries only briefly.
    See Bareiss, Sylvester's Identity and Multistep
    Integer-Preserving Gaussian Elimination.

    >>> from flint import fmpz_mpoly_ctx
    >>> ring = fmpz_mpoly_ctx.get(("a", "b"), "lex")
    >>> a, b = ring.gens()
    >>> polynomial_weights([{1: a}, {2: a}, {0: b}], ring, lambda done, total: None)
    [a*b, a*b, a^2]
    """
    if len(rows) == 1:
        return [ring.constant(1)]
    order, rates = plan(rows, math.inf), [rate for row in rows for rate in row.values()]
    degrees, length = _degrees(rows, ring), most_terms(rows, ring)
    is_risky = length > MOST_TERMS
    # If every term has one degree, so has every weight, and one variable can be put back later.
    totals = {sum(powers) for rate in rates for powers in rate.monoms()}
    dropped = degrees.index(max(degrees)) if len(totals) == 1 else None
    if dropped is not None:
        rows = [{target: rate.subs({dropped: 1}) for target, rate in row.items()} for row in rows]
        degrees[dropped] = 0
    shape = tuple(int(degree) + 1 for degree in degrees)
    if (
        not is_risky
        and (len(rows) >= _FEWEST_STATES_INTERPOLATED or length > _FEWEST_TERMS_INTERPOLATED)
        and math.prod(shape) * len(rows) <= _MOST_VALUES
    ):
        found = _interpolated(rows, order, shape, progress)
    else:
        found = [
            weight.to_dict()
            for weight in _fraction_free(
                rows,
                order,
                ring.constant(1),
                progress,
                _TERM_PRODUCTS_TRIED if is_risky else _MOST_TERM_PRODUCTS,
            )
        ]
    if dropped is not None:
        degree, at = int(totals.pop()) * (len(rows) - 1), dropped
        found = [
            {(*p[:at], degree - sum(p), *p[at + 1 :]): c for p, c in terms.items()}
            for terms in found
        ]
    return list(map(ring.from_dict, found))


def _fraction_free(
    rows: Rows, order: Plan, one: Polynomial, progress: Progress, most_work: int
) -> list[Polynomial]:
    """A row is only brought up to date when it is needed, and then over the pivot that it last met."""
    left, met = [dict(row) for row in rows], [one] * len(rows)
    latest, columns, work = one, [], 0

    def current(state: int, entry: Polynomial) -> Polynomial:
        return entry if met[state] is latest else entry * latest / met[state]

    for done, (state, sources) in enumerate(order.steps):
        progress(done**3, len(order.steps) ** 3)
        onward = {target: current(state, rate) for target, rate in left[state].items()}
        pivot, column = reduce(add, onward.values()), []
        for source in sources:
            row, into = left[source], left[source].pop(state)
            work += len(pivot) * len(into) * (len(row) + len(onward))
            if work > most_work or len(pivot) > MOST_TERMS:
                raise OutOfReach("its formulas would be too large")
            column.append(current(source, into))
            for target in (row.keys() | onward.keys()) - {source}:
                crossed = pivot * row.get(target, 0) + into * onward.get(target, 0)
                row[target] = crossed / met[source]
            met[source] = pivot
        latest = pivot
        columns.append((pivot, column))
    weights = [latest] * len(rows)
    for (state, sources), (pivot, column) in zip(
        reversed(order.steps), reversed(columns), strict=True
    ):
        weights[state] = (
            sum(weights[source] * rate for source, rate in zip(sources, column, strict=True))
            / pivot
        )
    progress(1, 1)
    return weights


def _primes() -> Iterator[int]:
    return (candidate for candidate in range(2**31 - 1, 2**30, -2) if fmpz(candidate).is_prime())


def _interpolated(
    rows: Rows, order: Plan, shape: tuple[int, ...], progress: Progress
) -> list[dict[Any, int]]:
    bound = 2 * math.prod(
        sum(abs(int(c)) for rate in row.values() for c in rate.coeffs()) for row in rows
    )
    chance = np.random.default_rng(0)
    primes: list[int] = []
    digits: list[Any] = []
    for prime in _primes():
        progress(min(math.prod(primes).bit_length(), bound.bit_length()), bound.bit_length())
        if math.prod(primes) > bound:
            break
        nodes = [chance.choice(prime, count, replace=False) for count in shape]
        if (values := _on_grid(rows, order, nodes, prime)) is None:
            continue
        for axis, own in enumerate(nodes, start=1):
            values = _coefficients(values, axis, own, prime)
        for earlier, digit in zip(primes, digits, strict=True):  # Garner's mixed radix
            values = (values - digit) % prime * pow(earlier, -1, prime) % prime
        primes.append(prime)
        digits.append(values)
    modulus, found = math.prod(primes), []
    for layers in zip(*digits, strict=True):
        places = np.nonzero(reduce(np.logical_or, layers))
        whole: Any = 0
        for prime, digit in zip(reversed(primes), reversed(layers), strict=True):
            whole = whole * prime + digit[places].astype(object)
        signed = (c - modulus if 2 * c > modulus else c for c in whole)
        found.append(dict(zip(map(tuple, np.transpose(places).tolist()), signed, strict=True)))
    return found


def _power(base: Any, exponent: int, prime: int) -> Any:
    result = np.ones_like(base)
    for bit in bin(exponent)[2:]:
        result = result * result % prime
        result = result * base % prime if bit == "1" else result
    return result


def _on_grid(rows: Rows, order: Plan, nodes: list[Any], prime: int) -> Any:
    """None if a pivot vanishes at some point."""
    grid, blocks = [axis.ravel() for axis in np.meshgrid(*nodes, indexing="ij")], []
    for start in range(0, grid[0].size, _POINTS_A_BLOCK):
        point = [axis[start : start + _POINTS_A_BLOCK] for axis in grid]
        distinct = {str(rate): rate for row in rows for rate in row.values()}
        values = {text: _value(rate, point, prime) for text, rate in distinct.items()}
        weights, pivots = reduced_weights(
            [{target: values[str(rate)] for target, rate in row.items()} for row in rows],
            order,
            np.ones_like(point[0]),
            lambda pivot: _power(pivot, prime - 2, prime),
            lambda value: value % prime,
        )
        determinant = reduce(lambda product, pivot: product * pivot % prime, pivots)
        if not determinant.all():
            return None
        blocks.append(np.array(weights) * determinant % prime)
    return np.concatenate(blocks, axis=1).reshape(len(rows), *map(len, nodes))


def _value(polynomial: Polynomial, point: list[Any], prime: int) -> Any:
    total: Any = 0
    for powers, coefficient in polynomial.terms():
        term = int(coefficient) % prime
        for base, exponent in zip(point, powers, strict=True):
            term = term * _power(base, int(exponent), prime) % prime
        total = (total + term) % prime
    return total


def _coefficients(values: Any, axis: int, nodes: Any, prime: int) -> Any:
    """By the inverse of Vandermonde's matrix, a few bits at a time so that doubles multiply exactly."""
    count = len(nodes)
    vandermonde = nmod_mat(
        [[pow(int(x), power, prime) for power in range(count)] for x in nodes], prime
    )
    inverse = np.array(list(map(int, vandermonde.inv().entries()))).reshape(count, count)
    width, floats = 22 - count.bit_length(), np.moveaxis(values, axis, -1).astype(float)
    total: Any = 0
    for shift in reversed(range(0, 31, width)):
        part = floats @ ((inverse >> shift) % 2**width).T.astype(float)
        total = ((total << width) + part.astype(np.int64)) % prime
    return np.moveaxis(total, -1, axis)
