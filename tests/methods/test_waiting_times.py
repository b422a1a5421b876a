"""Waiting times and busy periods, against dense matrices and numerical inversion."""

import json
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import derive

from support import close

ROOT = Path(__file__).parents[2]
VALUES = json.loads((ROOT / "tests" / "cases" / "time-values.json").read_text())
X, S = 0.7, 0.4


@pytest.mark.parametrize("entry", VALUES, ids=lambda e: f"{e['model']} {next(iter(e['values']))}")
def test_the_reference_values(entry):
    name = entry["model"]
    queue = derive.model(
        ROOT / "examples" / name if ".toml" in name else name, **entry["parameters"]
    )
    for measure, expected in entry["values"].items():
        assert close(queue[measure].evaluate(digits=32), expected, 30), measure
        assert close(queue[measure].compile()(), expected, 12), measure


def phase_type(start, generator):
    """The tail at X, the transform at S and the variance of the time to leave a generator's states."""
    ones, inverse = np.ones(len(start)), np.linalg.inv(-generator)
    star = 1 - S * start @ np.linalg.solve(S * np.eye(len(start)) - generator, ones)
    variance = 2 * start @ inverse @ inverse @ ones - (start @ inverse @ ones) ** 2
    return start @ expm(generator * X) @ ones, star, variance


def by_matrices(calls, joins, c, mu, alpha):
    """A customer's own chain has the states 0, in service, and 1, 2, ... in the queue."""
    births = calls * joins
    deaths = np.array([min(n, c) * mu + max(n - c, 0) * alpha for n in range(1, len(calls))])
    law = np.cumprod([1, *(births[:-1] / deaths)])
    found = law * births / (law @ births)
    start = np.array([found[:c].sum(), *found[c:]])
    moves = np.diag([c * mu + j * alpha for j in range(len(start) - 1)], -1)
    own = moves - np.diag(moves.sum(axis=1) + np.array([mu, *[alpha] * (len(start) - 1)]))
    served = own.copy()
    served[0, 0] = 0
    busy = np.diag(births[1:-1], 1) + np.diag(deaths[1:], -1) - np.diag(births[1:] + deaths)
    expected = {
        f"service_level({X})": (start @ expm(served * X))[0] * (law @ births) / (law @ calls)
    }
    for name, parts in {"W": (start, own), "Wq": (start[1:], own[1:, 1:])}.items():
        names = (f"{name}_tail({X})", f"{name}_star({S})", f"Var_{name}")
        expected |= zip(names, phase_type(*parts), strict=True)
    _, expected[f"B_star({S})"], expected["Var_B"] = phase_type(np.eye(len(busy))[0], busy)
    return expected | {"E_B": np.linalg.solve(-busy, np.ones(len(busy)))[0]}


def station(name, lam, mu, c, size=120, alpha=0):
    n = np.arange(size + 1)
    values = {
        "lam": lam,
        "mu": mu,
        "c": c,
        "K": size,
        "N": size,
        "alpha": alpha,
        "b": "1/(n - c + 2)",
    }
    kept = {key: values[key] for key in derive.model(name).parameters if key in values}
    calls = lam * (size - n if "N" in kept else np.ones(size + 1))
    joins = (n < size) / (np.maximum(n - c + 2, 1) if "b" in kept else 1)
    return derive.model(name, **kept), by_matrices(calls, joins, c, mu, alpha)


STATIONS = [
    ("M/M/1", 0.6, 1.1, 1),
    ("M/M/c", 2, 1, 3),
    ("M/M/c", 1.7, 0.8, 4),
    ("M/M/c/K", 3, 1, 3, 7),
    ("M/M/c/K", 5, 1.5, 1, 4),
    ("machine-repair", 0.4, 1, 2, 6),
    ("M/M/c+M", 4, 1, 3, 120, 0.5),
    ("balking-reneging", 0.7, 1, 2, 7, 0.3),
]


@pytest.mark.parametrize("case", STATIONS, ids=str)
def test_birth_death_queues_agree_with_dense_matrices(case):
    queue, expected = station(*case)
    assert {key: float(queue[key].evaluate()) for key in expected} == pytest.approx(
        expected, rel=1e-9
    )
    for time in ("W", "Wq"):
        quantile = queue[f"{time}_quantile(0.99)"].evaluate()
        assert float(queue[f"{time}_tail({quantile})"].evaluate()) == pytest.approx(0.01)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(1, 40), st.integers(1, 5), st.integers(1, 6), st.integers(0, 20))
def test_any_small_station_agrees(tenths, c, room, patience):
    queue, expected = station("balking-reneging", tenths / 10, 1, c, c + room, patience / 10)
    own = {key: x for key, x in expected.items() if "B" not in key}
    assert {key: float(queue[key].evaluate()) for key in own} == pytest.approx(own, rel=1e-8)


OTHERS = [
    ("batch-arrival", {"lam": 0.3, "mu": 1, "batch": "pmf({1: 0.5, 3: 0.5})"}),
    ("batch-arrival", {"lam": 0.3, "mu": 1, "batch": "geometric(0.5)"}),
    ("batch-service", {"lam": 2, "mu": 1, "B": 3}),
    ("M/G/1", {"lam": 0.6, "service": "erlang(3, 3)"}),
    ("M/G/1", {"lam": 0.6, "service": "uniform(0, 2)"}),
    ("G/M/1", {"mu": 1.5, "A": "deterministic(1)"}),
]


@pytest.mark.parametrize(("name", "values"), OTHERS, ids=str)
def test_the_transform_has_littles_mean_and_fits_the_variance_and_the_tail(name, values):
    queue, step = derive.model(name, **values), mpmath.mpf("1e-12")
    for time in ("Wq", "W"):
        star, tail = queue[f"{time}_star(s)"], queue[f"{time}_tail(x)"].compile()
        with mpmath.workdps(50):
            one, two = (mpmath.log(star.evaluate(s=f"{k}e-12", digits=45)) for k in (1, 2))
            found = [float(-one / step), float((two - 2 * one) / step**2)]
        assert found == pytest.approx([float(queue[x].evaluate()) for x in (time, f"Var_{time}")])
        if "uniform" not in str(values):
            places, weights = np.polynomial.laguerre.laggauss(40)
            assert 1 - weights @ tail(places / 2) == pytest.approx(float(star.evaluate(s=2)))
        assert 0 < tail(1.5) < 1


def test_the_busy_period_of_mg1_is_that_of_mm1():
    general = derive.model("M/G/1", lam=0.6, service="exponential(1.1)")
    expected = {key: x for key, x in station(*STATIONS[0])[1].items() if "B" in key}
    assert {key: float(general[key].evaluate()) for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "measure", "claim", "verdict"),
    [
        ("M/M/1", "W_tail(x)", "exp(-mu*(1 - rho)*x)", "proved"),
        ("M/M/1", "Var_B", "(1 + rho)/(mu^2*(1 - rho)^3)", "proved"),
        ("M/M/1", "Wq_tail(x)", "exp(-mu*(1 - rho)*x)", "refuted"),
        ("M/M/c", "service_level(x)", "1 - P_wait*exp(-(c*mu - lam)*x)", "proved"),
        ("M/M/c", "Wq_tail(x)", "P_wait*exp(-c*mu*(1 - rho)*x)", "refuted"),
        ("M/G/1", "Var_Wq", "Wq^2 + lam*E_S3/(3*(1 - rho))", "proved"),
        ("M/G/1", "Var_B", "E_S2/(1 - rho)^3", "refuted"),
        ("G/M/1", "Wq_tail(x)", "sigma*exp(-mu*(1 - sigma)*x)", "proved"),
    ],
)
def test_verdicts(name, measure, claim, verdict):
    assert derive.check(derive.model(name)[measure], claim).verdict == verdict


@pytest.mark.parametrize("more", [{}, {"alpha": "1/2"}], ids=["Erlang C", "Erlang A"])
def test_staffing_ten_thousand_servers(more):
    queue = derive.model("M/M/c+M" if more else "M/M/c", lam=9_950, mu=1, **more)
    level = queue["service_level(1/100)"].compile("c")
    best = derive.optimize(
        queue,
        "c",
        *([9_900, 10_000] if more else [9_000, 11_000]),
        minimize="c",
        subject_to="service_level(1/100) >= 0.8",
    )
    servers = best.value
    below, reached = level([servers - 1, servers])
    assert below < 0.8 <= reached
    assert float(best.measures["service_level(1/100)"]) == pytest.approx(reached)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("Wq_tail(-1)", "x must"),
        ("Wq_quantile(1)", "a quantile needs a p between 0 and 1"),
        ("W_quantile(0)", "a quantile needs a p between 0 and 1"),
        ("at_time(-1, L)", "a time cannot be negative"),
        ("at_time(1, W)", "belongs to the steady state"),
    ],
)
def test_bad_arguments(run, measure, message):
    result = run("solve", "M/M/c", "lam=1", "mu=1", "c=2", "-m", measure)
    assert result.status == 2 and message in result.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "measure"),
    [("M/G/1", "Var_B"), ("M/G/1", "W_tail(x)"), ("M/M/c+M", "service_level(x)")],
)
def test_the_steps_hold(name, measure):
    assert derive.model(name)[measure].derivation.verify()
