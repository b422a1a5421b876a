"""Ordinary inputs on which other tools overflow, divide by zero or lose every digit."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import derive

from support import close


@pytest.mark.parametrize(
    ("name", "values", "measure", "expected"),
    [
        ("M/M/c/K", {"c": 1, "K": 10, "lam": 0.999999999, "mu": 1}, "L", "4.99999999"),
        ("M/M/c/K", {"c": 5, "K": 10, "lam": 5, "mu": 1}, "L", "6.1750329009"),
        ("M/M/c/K", {"c": 200, "K": 205, "lam": 198, "mu": 1}, "L", "191.16946564"),
        ("M/M/c", {"c": 10000, "lam": 9900, "mu": 1}, "P_wait", "0.22277692886415"),
        ("machine-repair", {"N": 200, "c": 20, "lam": 0.1, "mu": 1}, "L", "20.808657549"),
    ],
)
def test_known_failures_elsewhere(name, values, measure, expected):
    digits = len(expected.replace(".", "").lstrip("0"))
    assert str(derive.model(name, **values)[measure].evaluate(digits=digits)) == expected
    assert f"{derive.model(name)[measure].compile(*values)(**values):.{digits}g}" == expected


@pytest.mark.parametrize(("lam", "c", "mu"), [(2, 2, 1), (3, 2, 1), (0.3, 3, 0.1)])
def test_an_unstable_queue_is_an_error_on_every_path(lam, c, mu):
    wait = derive.model("M/M/c")["Wq"]
    for attempt in (
        lambda: derive.model("M/M/c", lam=lam, c=c, mu=mu),
        lambda: wait.evaluate(lam=lam, c=c, mu=mu),
        lambda: wait.compile("lam", "c", "mu")([0.01, lam], c, mu),
    ):
        with pytest.raises(derive.DomainError, match=r"stability condition lam < c\*mu"):
            attempt()


def test_a_formula_guarded_at_load_one_gives_its_limit_without_warnings():
    loads = [1 - 1e-9, 1 - 1e-15, 1, 1 + 1e-15, 1 + 1e-9]
    exact = [
        sum(n * r**n for n in range(11)) / sum(r**n for n in range(11))
        for r in map(Fraction, loads)
    ]
    values = derive.model("M/M/c/K", c=1, mu=1)["L"].compile("lam", "K")(loads, 10)
    assert values == pytest.approx([float(x) for x in exact], rel=1e-13)


def test_products_infinite_sums_and_array_bounds_compile():
    waiting = derive.model("M/M/c+M", mu=1, alpha=0.5)["Lq"]
    values = waiting.compile("lam", "c")([[3], [10]], [1, 10, 40])
    assert values.shape == (2, 3)
    for (row, column), value in np.ndenumerate(values):
        assert close(
            value, str(waiting.evaluate(lam=[3, 10][row], c=[1, 10, 40][column], digits=20)), 12
        )


@pytest.mark.parametrize(("mean", "n"), [(143, 144), (198, 200), (10**6, 10**6), (0.001, 70)])
def test_poisson_terms(mean, n):
    with mpmath.workdps(40):
        expected = (
            mpmath.exp(-mpmath.mpf(str(mean))) * mpmath.mpf(str(mean)) ** n / mpmath.factorial(n)
        )
    value = derive.model("M/M/inf", mu=1)["P(n)"].compile("lam", "n")(mean, n)
    assert value == pytest.approx(float(expected), rel=1e-12, abs=0)


def test_a_finite_binomial_sum_needs_no_condition():
    empty = derive.model("machine-repair", c="N")["P0"]
    assert empty.conditions == []
    assert derive.check(empty, "1/sum(binomial(N, k)*(lam/mu)^k, k, 0, N)").verdict == "proved"
    assert close(empty.evaluate(N=30, lam=7, mu=1, digits=30), Fraction(1, 8**30), 28)


def test_twenty_thousand_machines():
    N, c, rho = 20000, 400, Fraction(1, 50)
    with mpmath.workdps(60):
        weights = [mpmath.mpf(1)]
        for n in range(N):
            weights.append(
                weights[-1] * (N - n) * rho.numerator / (min(n + 1, c) * rho.denominator)
            )
        expected = str(mpmath.fdot(range(N + 1), weights) / mpmath.fsum(weights))
    down = derive.model("machine-repair", N=N, c=c, lam=rho, mu=1)["L"]
    assert close(down.evaluate(digits=41), expected, 40)
    assert close(down.compile()(), expected, 12)
    assert "factorial(20000)" in str(down.expr)


def test_ten_thousand_servers_with_reneging():
    c, lam, alpha = 10000, 10100, 0.5
    with mpmath.workdps(60):
        # Palm's form, through the incomplete gamma function and Erlang's loss formula.
        x, y = mpmath.mpf(c) / alpha, mpmath.mpf(lam) / alpha
        series = mpmath.hyp1f1(1, x + 1, y, maxterms=10**6)
        blocking = mpmath.mpf(1)
        for servers in range(1, c + 1):
            blocking = lam * blocking / (servers + lam * blocking)
        expected = str(series * blocking / (1 + (series - 1) * blocking))
    waits = derive.model("M/M/c+M", c=c, lam=lam, mu=1, alpha=alpha)["P_wait"]
    assert close(waits.evaluate(digits=41), expected, 40)
    assert close(waits.compile()(), expected, 12)


def test_ten_thousand_digits():
    with mpmath.workdps(10_050):
        expected = mpmath.exp(-mpmath.mpf(7) / 3)
        assert (
            abs(derive.model("M/M/inf")["P0"].evaluate(lam=7, mu=3, digits=10_000) / expected - 1)
            < mpmath.mpf(10) ** -10_000
        )
        # With alpha = mu, reneging is indistinguishable from service.
        series = derive.model("M/M/c+M", c=9, lam=7, mu=3, alpha=3)["P0"].evaluate(digits=10_000)
        assert str(series) == mpmath.nstr(expected, 10_000, strip_zeros=False)


def test_values_beyond_the_range_of_doubles():
    queue = derive.model("machine-repair", N=3000, c=1, lam=1, mu=1)
    with mpmath.workdps(30):
        assert abs(queue["P0"].evaluate(digits=25) * mpmath.factorial(3000) * mpmath.e - 1) < 1e-24
    assert queue["P0"].compile()() == 0
    assert queue["P(3000)"].compile()() == pytest.approx(1 / math.e, rel=1e-12)
