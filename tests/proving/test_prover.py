"""The prover alone, without the search for counterexamples that normally stands before it."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from derive.domains.parameters import positive, sequence, size
from derive.notation.reader import read_condition, read_expression
from derive.proving.prover import prove_zero

NAMES = {"N": size("N"), "c": size("c"), "x": positive("x"), "y": positive("y"), "b": sequence("b")}
NAMES["m"] = size("m")
NAMES["a"] = sp.Symbol("a", nonnegative=True)

TRUE = {
    "binomial theorem": ("sum(binomial(N, k)*x^k, k, 0, N)", "(1 + x)^N"),
    "its second moment": ("sum(k^2*binomial(N, k)*x^k, k, 0, N)", "N*x*(1 + N*x)*(1 + x)^(N - 2)"),
    "finite geometric sum": ("sum(x^k, k, 0, N)", "(1 - x^(N + 1))/(1 - x)"),
    "geometric series": ("sum(k*x^k, k, 0, inf)", "x/(1 - x)^2", "x < 1"),
    "exponential series": ("sum(k^2*x^k/factorial(k), k, 0, inf)", "x*(1 + x)*exp(x)"),
    "binomial series": ("sum(binomial(N + k - 1, k)*x^k, k, 0, inf)", "(1 - x)^(-N)", "x < 1"),
    "cubes": ("sum(k^3, k, 1, N)", "sum(k, k, 1, N)^2"),
    "rational telescoping": ("sum(1/(k*(k + 1)), k, 1, N)", "N/(N + 1)"),
    "factorial telescoping": ("sum(k*factorial(k), k, 1, N)", "factorial(N + 1) - 1"),
    "a shift of index": (
        "sum(b(k)*product(b(i), i, c, k - 1), k, c, N - 1)",
        "sum(product(b(c + i), i, 0, s - 1), s, 1, N - c)",
        "c <= N",
    ),
    "a reflection": (
        "sum(x^k/factorial(N - k), k, 0, N)",
        "x^N*sum(1/(x^k*factorial(k)), k, 0, N)",
    ),
    "a range cut in two": ("sum(min(k, c), k, 0, N)", "c*(c + 1)/2 + c*(N - c)", "c <= N"),
    "unknown terms telescoping": ("sum(b(k + 1) - b(k), k, 0, N)", "b(N + 1) - b(0)"),
    "induction on a nested sum": (
        "sum(sum(1/j, j, 1, k), k, 1, N)",
        "(N + 1)*sum(1/j, j, 1, N) - N",
    ),
    "a rising product": ("product(c + i*x, i, 1, N)", "x^N*factorial(c/x + N)/factorial(c/x)"),
    "real cases": ("x if x < y else y", "(x + y - abs(x - y))/2"),
    "radicals": ("1/(sqrt(x + 1) + sqrt(x))", "sqrt(x + 1) - sqrt(x)"),
    "alternating signs": ("sum((-1)^k, k, 0, 2*N)", "1"),
    "Vandermonde's convolution": ("sum(binomial(N, k)^2, k, 0, N)", "binomial(2*N, N)"),
    "the same with three sizes": (
        "sum(binomial(c, k)*binomial(m, N - k), k, 0, N)",
        "binomial(c + m, N)",
    ),
    "the same with real orders": (
        "sum(binomial(x, k)*binomial(y, N - k), k, 0, N)",
        "binomial(x + y, N)",
    ),
    "a hypergeometric mean": ("sum(k*binomial(N, k)^2, k, 0, N)", "N*binomial(2*N, N)/2"),
    "a fair series of games": ("sum(binomial(N + k, k)/2^k, k, 0, N)", "2^N"),
    "a beta integral": (
        "sum((-1)^k*binomial(N, k)/(k + x), k, 0, N)",
        "factorial(N)/product(x + i, i, 0, N)",
    ),
    "two forms of Delannoy's numbers": (
        "sum(binomial(N, k)*binomial(N + k, k), k, 0, N)",
        "sum(2^k*binomial(N, k)^2, k, 0, N)",
    ),
    "a triangle of unknown terms": ("sum(sum(b(k), k, i, N), i, 1, N)", "sum(k*b(k), k, 1, N)"),
    "a swapped triangle": (
        "sum(b(i)*sum(1/k, k, 1, i), i, 1, N)",
        "sum(sum(b(i), i, k, N)/k, k, 1, N)",
    ),
    "a series of tails": ("sum(sum(x^k/factorial(k), k, i, inf), i, 1, inf)", "x*exp(x)"),
    "a recurrence of the gamma function": ("Gamma(N + 1, x)", "N*Gamma(N, x) + x^N*exp(-x)"),
    "the same for a real order": ("gamma(y + 1, x)", "y*gamma(y, x) - x^y*exp(-x)"),
    "a root in a root": ("root(z*root(w^2 - z, w, 0, inf) - x*sqrt(x), z, 0, inf)", "x"),
    "a few sizes": ("N^2", "3*N - 2", "N <= 2"),
}

# Each is right generically, or formally, or for all small sizes; and wrong.
FALSE = {
    "a divergent series": ("sum(k*x^k, k, 0, inf)", "x/(1 - x)^2"),
    "a series whose terms need not vanish": ("sum(b(k + 1) - b(k), k, 0, inf)", "-b(0)"),
    "an empty range": ("sum(1/(N - c), k, c + 1, N)", "1", "c <= N"),
    "an empty product": ("product(N - c, k, c + 1, N)", "0", "c <= N"),
    "a reversed range": ("sum(1, k, c, N)", "N - c + 1"),
    "a reversed product": ("product(x, k, c, N)", "x^(N - c + 1)"),
    "a missing order of sizes": ("sum(min(k, c), k, 0, N)", "c*(c + 1)/2 + c*(N - c)"),
    "one large size": ("1 if N == 1000 else 0", "0"),
    "past a large size": ("abs(N - 5000)", "5000 - N"),
    "one value of a rate": ("1 if x == 3*y else 0", "0"),
    "the edge of a range": ("1 if a > 0 else 0", "1"),
    "a root of a square": ("sqrt((x - 1)^2)", "x - 1"),
    "a product through zero": ("product(k - 3, k, 1, N)", "0"),
    "a power of zero": ("(N - 1)^(c - 1)*(1 if N == 1 else 0)", "0"),
    "an alternating binomial sum": ("sum((-1)^k*binomial(N - 1, k), k, 0, N - 1)", "0"),
    "a wrong base of induction": (
        "sum(sum(1/j, j, 1, k), k, 1, N)",
        "(N + 1)*sum(1/j, j, 1, N) - N + 1",
    ),
    "a convolution that stops short": ("sum(binomial(N, k)^2, k, 1, N)", "binomial(2*N, N)"),
    "a recurrence with one good start": ("sum(binomial(N, k)*binomial(N + k, k), k, 0, N)", "3^N"),
    "a swap without convergence": ("sum(sum((1 if k == i else -1), k, i, i + 1), i, 0, inf)", "1"),
    "a root in one branch": (
        "root(z^3 + z - x + y, z, 0, inf) if x > y else floor(N/20)",
        "root(z^3 + z - x + y, z, 0, inf) if x > y else 0",
    ),
    "parity": ("(-1)^N", "1"),
    "a tiny difference": ("exp(x)", "exp(x + 1e-400)"),
}


def proves(left, right, *conditions):
    difference = read_expression(left, NAMES) - read_expression(right, NAMES)
    return prove_zero(difference, [read_condition(condition, NAMES) for condition in conditions])


@pytest.mark.parametrize("name", TRUE)
def test_true_identities_are_proved(name):
    assert proves(*TRUE[name])


@pytest.mark.parametrize("name", FALSE)
def test_false_identities_are_not(name):
    assert not proves(*FALSE[name])


FACTORS = [
    "1",
    "k",
    "(N - k)",
    "x^k",
    "2^k",
    "(-1)^k",
    "1/factorial(k)",
    "1/factorial(N - k)",
    "1/(k + 3)",
    "binomial(N, k)",
    "min(k, c)",
    "(c - 1)^(k + 1)",
]
ENDS = st.sampled_from(["0", "1", "-1", "c - 1", "c", "N - 1", "N", "N + 1"])


@pytest.mark.slow
@settings(max_examples=120)
@given(st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3), ENDS, ENDS, ENDS)
def test_a_sum_is_proved_to_split_only_if_it_does(factors, low, middle, high):
    def total(first, last):
        return f"sum({'*'.join(factors)}, k, {first}, {last})"

    def by_hand(first, last, point):
        k = sp.Symbol("k", integer=True)
        term = read_expression("*".join(factors), NAMES | {"k": k})
        ends = [int(read_expression(end, NAMES).subs(point)) for end in (first, last)]
        return sum(term.subs({**point, k: i}).doit() for i in range(ends[0], ends[1] + 1))

    if proves(total(low, high), f"{total(low, middle)} + {total(f'{middle} + 1', high)}", "c <= N"):
        for N, c in [(1, 1), (2, 1), (2, 2), (3, 2), (5, 2)]:
            point = {NAMES["N"]: N, NAMES["c"]: c, NAMES["x"]: sp.Rational(2, 7)}
            assert by_hand(low, high, point) == by_hand(low, middle, point) + by_hand(
                f"{middle} + 1", high, point
            )
