import functools
from fractions import Fraction
from itertools import filterfalse

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import derive

import chain_oracle
from support import TIMES, close

F = Fraction
RATES = {"lam": F(3, 4), "mu": F(5, 4)}
BALKING = {
    "1/n": lambda n: F(1, n),
    "0": lambda n: 0,
    "1": lambda n: 1,
    "(9/10)^(n - 1)": lambda n: F(9, 10) ** (n - 1),
    "1 - n/20": lambda n: 1 - F(n, 20),
}
SIZES = [(1, 1), (2, 1), (3, 2), (6, 6), (9, 1), (9, 8), (9, 9)]
CASES = [
    ("M/M/1", {}),
    ("M/M/inf", {}),
    *[("M/M/c", {"c": c}) for c in (1, 2, 6, 9)],
    *[("M/M/c+M", {"c": c, "alpha": F(1, 3)}) for c in (1, 3, 9)],
    *[("M/M/c/K", {"K": K, "c": c}) for K, c in SIZES],
    *[
        ("M/M/c/K", {"K": K, "c": c, "lam": c * RATES["mu"]})
        for K, c in [(4, 1), (9, 1), (9, 2), (12, 8)]
    ],
    *[("machine-repair", {"N": N, "c": c}) for N, c in SIZES],
    *[("balking-reneging", {"N": N, "c": c, "alpha": F(1, 3), "b": "1/n"}) for N, c in SIZES],
    *[
        ("balking-reneging", {"N": 9, "c": 3, "alpha": alpha, "b": b})
        for b, alpha in zip(BALKING, (0, 2, 0, 2, 1), strict=True)
    ],
]
MODELS = sorted({name for name, _ in CASES})


symbolic = functools.cache(derive.model)


def expected_values(name, values):
    queue = symbolic(name)
    truth = chain_oracle.measures(name, **{**values, "b": BALKING[values.get("b", "1")]})
    names = {signature.partition("(")[0] for signature in queue.measures}
    return {key: value for key, value in truth.items() if key.partition("(")[0] in names}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "values"), CASES, ids=str)
def test_every_measure_by_every_path(name, values):
    values = RATES | values
    early, late = derive.model(name, **values), symbolic(name)
    functions = {key: value for key, value in values.items() if key == "b"}
    numbers = {key: float(value) for key, value in values.items() if key != "b"}
    for_arrays = symbolic(name, **functions)
    for measure, truth in expected_values(name, values).items():
        assert close(early[measure].evaluate(digits=35), truth, 33), measure
        assert close(late[measure].evaluate(digits=35, **values), truth, 33), measure
        assert close(for_arrays[measure].compile(*numbers)(**numbers), truth, 12), measure


@pytest.mark.parametrize(
    ("name", "values"), [case for case in CASES if {"N", "K"} & case[1].keys()], ids=str
)
def test_expr_is_plain_sympy(name, values):
    values = RATES | values
    queue = derive.model(name, **{key: value for key, value in values.items() if key != "lam"})
    truth = expected_values(name, values)
    for measure in ("L", "Wq", "P(1)"):
        expr = queue[measure].expr
        at_point = expr.subs(dict.fromkeys(expr.free_symbols, sp.Rational(values["lam"])))
        assert at_point.doit() == truth[measure], measure


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "values"),
    [
        *[
            ("machine-repair", values)
            for values in ({"c": 1}, {"c": "N"}, {"N": 3}, {"N": 50, "c": 5})
        ],
        *[("M/M/c/K", values) for values in ({"c": 1}, {"K": "c"}, {"c": 2, "K": 4})],
        ("M/M/c", {"c": 3}),
        ("balking-reneging", {"b": "1/n", "c": 2}),
    ],
    ids=str,
)
def test_every_step_is_proved_for_special_sizes_too(name, values):
    queue = derive.model(name, **values)
    for measure in filterfalse(TIMES.search, queue):
        derivation = queue[measure].derivation
        assert derivation.verify()
        assert {step.check() for step in derivation} <= {"proved", "cited", "definition"}, measure


@pytest.mark.parametrize(
    ("name", "values", "measure", "first_line"),
    [
        ("M/M/1", {}, "L", "L = rho/(1 - rho)"),
        ("M/M/1", {}, "W", "W = 1/(mu - lam)"),
        ("M/M/1", {}, "P(n)", "P(n) = rho^n*(1 - rho)"),
        ("M/M/inf", {}, "P(n)", "P(n) = rho^n*exp(-rho)/factorial(n)"),
        ("M/M/c", {}, "L", "L = Lq + rho"),
        ("M/M/c", {}, "Lq", "Lq = r*rho^c*P0/(factorial(c)*(1 - r)^2)"),
        ("M/M/c", {"c": 2}, "P0", "P0 = (2 - rho)/(2 + rho)"),
        ("M/M/c/K", {"c": 1}, "P0", "P0 = (1 - rho)/(1 - rho^(K + 1))   if rho != 1"),
        ("machine-repair", {"c": 1}, "L", "L = N - (1 - P0)/rho"),
        ("machine-repair", {"c": 1}, "L_repair", "L_repair = 1 - P0"),
        ("machine-repair", {"c": "N"}, "P0", "P0 = 1/(1 + rho)^N"),
        ("machine-repair", {"c": "N"}, "L", "L = N*rho/(1 + rho)"),
    ],
)
def test_results_read_as_in_a_textbook(name, values, measure, first_line):
    assert str(derive.model(name, **values)[measure]).splitlines()[0] == first_line


def test_stability_is_derived():
    assert derive.model("M/M/c").conditions == ["lam < c*mu"]
    assert derive.model("M/M/c+M").conditions == []


def test_a_list_of_joining_chances_starts_at_c_and_may_include_n():
    truth = chain_oracle.measures(
        "balking-reneging", 1, 2, c=2, N=5, alpha=1, b=lambda n: F(1, n - 1)
    )
    for chances in ([1, 0.5, "1/3"], "[1, 1/2, 1/3, 1/4]"):
        queue = derive.model("balking-reneging", N=5, c=2, mu=2, alpha=1, b=chances)
        for measure in ("L", "P_loss", "W", "P(4)"):
            assert close(queue[measure].evaluate(lam=1, digits=30), truth[measure], 28)
            assert close(queue[measure].compile("lam")(1), truth[measure], 12)
            assert (
                queue[measure].expr.subs(queue[measure].symbols["lam"], 1).doit() == truth[measure]
            )
    with pytest.raises(derive.DomainError, match="has 2 entries"):
        derive.model("balking-reneging", N=5, c=2, b=[1, 1])


def test_a_joining_chance_may_bring_its_own_parameter():
    loss = derive.model("balking-reneging", N=8, c=2, lam=1, mu=1, alpha=1, b="q^(n - c + 1)")[
        "P_loss"
    ]
    truth = chain_oracle.measures(
        "balking-reneging", 1, 1, c=2, N=8, alpha=1, b=lambda n: F(1, 2) ** (n - 1)
    )
    assert close(loss.evaluate(q=0.5), truth["P_loss"], 14)
    assert close(loss.compile("q")([0.5, 1])[0], truth["P_loss"], 12)
    with pytest.raises(derive.DomainError, match="probability"):
        loss.compile("q")([0.5, 1.5])


REPAIR = derive.model("machine-repair")
rates = st.fractions(F(1, 1000), 1000, max_denominator=1000)


@given(st.integers(2, 60), st.integers(1, 60), rates, rates)
def test_one_more_repairer_never_lengthens_the_queue(N, c, lam, mu):
    c = 1 + c % (N - 1)
    fewer, more = (REPAIR["Lq"].evaluate(N=N, c=k, lam=lam, mu=mu, digits=30) for k in (c, c + 1))
    assert 0 <= more < fewer


@given(st.integers(1, 60), st.integers(1, 60), rates, rates, rates)
def test_changing_the_unit_of_time_only_rescales_times(N, c, lam, mu, unit):
    at = {"N": N, "c": 1 + c % N, "digits": 30}
    scaled = REPAIR["W"].evaluate(lam=lam * unit, mu=mu * unit, **at)
    assert close(scaled, F(str(REPAIR["W"].evaluate(lam=lam, mu=mu, **at))) / unit, 28)
