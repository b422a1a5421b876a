"""Kendall's notation, and values and measures as people write them."""

from math import comb

import numpy as np
import pytest

import derive

ENGSET = comb(9, 3) * 0.2**3 / sum(comb(9, k) * 0.2**k for k in range(4))
# By Pollaczek and Khinchine: rho^2 (1 + the squared coefficient of variation)/(2 (1 - rho)).
HALF = {"lam": 1, "mu": 2}
KNOWN = [
    ("M/M/3", {"lam": 2, "mu": 1}, "Lq", 8 / 9),
    ("m/m/1/k", HALF | {"K": 2}, "P_block", 1 / 7),
    ("M/M/1/N", HALF | {"N": 2}, "P_block", 1 / 7),
    ("M/M/c/c", {"rho": 2, "c": 3}, "P_block", 4 / 19),
    ("Erlang B", {"rho": 2, "c": 3}, "utilization", 10 / 19),
    ("erlang_c", {"utilization": "50%", "c": 2}, "P_wait", 1 / 3),
    ("Erlang-A", HALF | {"c": 1, "alpha": 2}, "L", 1 / 2),
    ("ENGSET", {"N": 10, "c": 3, "rho": 0.2}, "P_block", ENGSET),
    ("M/M/c/N/N", HALF | {"c": 1, "N": 2}, "L", 4 / 5),
    ("M/M/5//3", HALF, "utilization", 1 / 5),
    ("M/M/∞", HALF, "L", 1 / 2),
    ("M/M/s/inf/inf/FCFS", {"s": 2, "rho": 1}, "L", 4 / 3),
    ("M/D/1", HALF, "Lq", 1 / 4),
    ("M/E_3/1", HALF, "Lq", 1 / 3),
    ("M/Ek/1", HALF | {"k": 4}, "Lq", 5 / 16),
    ("M/H2/1", HALF | {"p": 0.25}, "Lq", 2 / 3),
    ("M/G/1", HALF | {"E_S2": 0.5}, "Lq", 1 / 2),
    ("M/G/1/K", {"lam": 1, "K": 1, "service": "uniform(0, 1)"}, "P_block", 1 / 3),
    ("E2/M/1", HALF, "P_wait", (3 - 5**0.5) / 2),
    ("GI/M/2", {"mu": 1, "A": "exponential(1)"}, "Wq", 1 / 3),
    ("D/M/1/1", HALF, "P_block", np.exp(-2)),
    ("M^[X]/G/1", {"lam": 1, "service": "exponential(4)", "batch": "deterministic(2)"}, "L", 3 / 2),
    ("Geo/Geo/1", {"lam": 0.25, "mu": 0.5}, "W", 3),
    ("Geo/G/1", {"lam": 0.25, "service": "geometric(0.5)"}, "W", 3),
    ("M/M/c", {"lam": 0, "mu": 4, "c": 3}, "W", 1 / 4),
    ("M/M/c+M", {"lam": "0.0", "mu": 4, "c": 3, "alpha": 1}, "service_level(1)", 1),
    ("M/D/1", {"rho": 0}, "W", 1),
]


@pytest.mark.parametrize(
    ("name", "values", "measure", "expected"), KNOWN, ids=[x[0] for x in KNOWN]
)
def test_a_name_gives_its_textbook_value(name, values, measure, expected):
    assert float(derive.model(name, **values)[measure].evaluate()) == pytest.approx(expected)


def test_stages_agree_with_a_clock():
    staged, clocked = (
        derive.model(name, lam=1, **more)
        for name, more in (("E2/E3/1/2", {"mu": 2}), ("E2/G/1/2", {"S": "erlang(3, 6)"}))
    )
    assert str(staged["Wq"].evaluate()) == str(clocked["Wq"].evaluate())


@pytest.mark.parametrize(
    "name", ["M/G/2", "M/D/c", "G/G/1", "D/D/1", "M/G/1/5/9", "M/G/1+M", "M/X/1"]
)
def test_a_refusal_names_no_other_queue_as_the_one_meant(name):
    with pytest.raises(
        derive.InputError, match=r"no exact solution here, as|not a queue that is known"
    ):
        derive.model(name)


@pytest.mark.parametrize(
    ("name", "typed", "own"),
    [
        ("impatient-mm1", "E(T_x)", "E_T"),
        ("impatient-mm1", "E(B_K)", "E_BK"),
        ("impatient-mm1", "E[T^2] - E[T]^2", "E_T2 - E_T^2"),
        ("M/M/1", r"\mathbb{E}[N]", "L"),
        ("M/M/1", "P_{3}", "P(3)"),
        ("M/G/1", "q(x)", "Wq_tail(x)"),
    ],
)
def test_a_papers_name_for_a_measure(name, typed, own):
    assert derive.model(name)[typed].expr == derive.model(name)[own].expr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["impatient-mm1", "M/M/c", "M/G/1"])
def test_every_printed_name_can_be_typed_back(name):
    queue = derive.model(name)
    for key in queue:
        printed = (
            queue[key].latex().removeprefix("\\begin{aligned}").partition("=")[0].strip(" &\n")
        )
        assert queue[printed]._result.quantity is queue[key]._result.quantity, printed


def test_a_derivative_can_be_typed_back():
    queue = derive.model("M/M/1")
    slope = queue["L"].diff("lam")
    assert queue[slope.name].expr == queue[str(slope).partition(" =")[0]].expr == slope.expr
