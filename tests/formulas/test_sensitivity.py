from fractions import Fraction

import mpmath
import pytest

import derive

SLOPES = {
    "sums": ("machine-repair", {"N": 50, "c": 5, "lam": "0.1", "mu": 1}, "Wq", "mu"),
    "a product": (
        "balking-reneging",
        {"N": 9, "c": 2, "lam": 1, "mu": 1, "alpha": 1, "b": "q^n", "q": "0.9"},
        "L",
        "q",
    ),
    "a series": ("M/M/c+M", {"c": 2, "lam": 3, "mu": 1, "alpha": "0.5"}, "P0", "alpha"),
    "a root": ("batch-service", {"B": 7, "lam": 2, "mu": 1}, "L", "lam"),
    "a coefficient": (
        "batch-arrival",
        {"lam": "0.2", "mu": 1, "batch": "pmf({1: 0.5, 3: 0.5})"},
        "P(9)",
        "lam",
    ),
    "residues": ("M/G/1", {"lam": "0.5", "service": "erlang(3, r)", "r": 3}, "H(1)", "r"),
    "a numerical route": ("M/G/1", {"lam": "0.5", "service": "uniform(0, 1)"}, "H(2.5)", "lam"),
    "a singular point": ("M/M/c/K", {"c": 1, "K": 9, "lam": 1, "mu": 1}, "W", "lam"),
    "along a singular line": ("impatient-mm1", {"lam": 1, "mu": 1, "K": 2, "x": 1}, "E_T", "K"),
}


@pytest.mark.parametrize("case", SLOPES)
def test_a_derivative_is_the_limit_of_the_values(case):
    name, values, measure, parameter = SLOPES[case]
    step = Fraction(1, 10**15)
    with mpmath.workdps(50):
        below, above = (
            derive.model(name, **values | {parameter: Fraction(values[parameter]) + shift})[
                measure
            ].evaluate(digits=50)
            for shift in (-step, step)
        )
        slope = derive.model(name, **values)[measure].diff(parameter).evaluate(digits=30)
        assert abs(slope * 2 / 10**15 / (above - below) - 1) < 1e-25


def test_a_derivative_is_a_formula_like_any_other():
    slope = derive.model("M/M/1")["L"].diff("λ")
    assert derive.check(slope, "mu/(mu - lam)^2").verdict == "proved"
    assert derive.check(slope, "lam/(mu - lam)^2").verdict == "refuted"
    assert derive.check(slope.diff("mu"), "-(lam + mu)/(mu - lam)^3").verdict == "proved"
    assert slope.latex().count("\\partial") == 2
    assert slope.derivation[-1].check() == "supported"


def test_the_chain_rule_keeps_the_named_parts():
    lines = str(derive.model("batch-service")["L"].diff("lam")).splitlines()
    assert lines[0] == "diff(L, lam) = -diff(z0, lam)/(z0 - 1)^2"
    assert "root" not in lines[1]


def test_compiled_through_the_singular_point():
    """At load 1 the states are equally likely, and the slope is their variance."""
    slope = derive.model("M/M/c/K", c=1, K=9, mu=1)["L"].diff("lam").compile("lam")
    assert slope([1e-13, 1 - 1e-14, 1]) == pytest.approx([1, 99 / 12, 99 / 12], rel=1e-12)


@pytest.mark.parametrize("service", ["deterministic(1)", "erlang(5, 5)"])
def test_with_respect_to_an_argument(service):
    queue = derive.model("M/G/1", lam=0.5, service=service)
    assert str(queue["H(x)"].diff("x").evaluate(x=2)) == str(queue["dH(2)"].evaluate())


def test_there_is_no_slope_at_a_kink_or_along_a_whole_number():
    height = derive.model("M/G/1", lam=0.5, service="deterministic(1)")["H(x)"]
    with pytest.raises(derive.EvaluationError, match="to the left and to the right differ"):
        height.diff("x").evaluate(x=1)
    with pytest.raises(derive.InputError, match="unknown real parameter 'c'"):
        derive.model("M/M/c")["L"].diff("c")


def test_a_sum_inside_a_series_is_no_crash():
    formula = derive.model("M/M/1", lam=1, mu=2)["L"]
    claim = "sum(P(n)*sum(1/k, k, 1, n), n, 0, inf)"
    assert derive.check(formula, claim, time_limit=0.5).verdict in ("refuted", "undecided")
