"""First passages and transients, against dense matrices and known laws."""

from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import derive

from support import close

EXAMPLES = Path(__file__).parents[2] / "examples"
DISKS = EXAMPLES / "mirrored-disks.toml"


def line(up, down, top, passage, names=("lam", "mu"), **more):
    kind = "chance" if more.get("time") else "rate"
    moves = [
        {kind: up, "when": True if top == "inf" else f"n < {top}", "to": {"n": "n + 1"}},
        {kind: down, "when": "n > 0", "to": {"n": "n - 1"}},
    ]
    return derive.MarkovChain(
        {"n": f"0..{top}"}, moves, list(names), passages={"T": passage}, **more
    )


def numbers(model, keys):
    return {key: float(model[key].evaluate()) for key in keys}


@settings(max_examples=12)
@given(st.data(), st.integers(3, 6), st.booleans())
def test_any_small_chain_agrees_with_dense_matrices(data, size, is_discrete):
    """Some have traps, from which the passage never ends."""
    entries = st.lists(st.sampled_from([0, 0, 1, 2]), min_size=size**2, max_size=size**2)
    rates = np.array(data.draw(entries)).reshape(size, size) * (1 - np.eye(size)) / 16
    rates[0, -1], rates[-1] = 1 / 16, 0
    kind, time = ("chance", "discrete") if is_discrete else ("rate", "continuous")
    moves = [
        {"when": f"n == {i}", kind: rates[i, j], "to": {"n": int(j)}} for i, j in np.argwhere(rates)
    ]
    passages = {"T": {"until": f"n == {size - 1}"}}
    chain = derive.MarkovChain({"n": f"0..{size - 1}"}, moves, [], passages=passages, time=time)
    generator = rates - np.diag(rates.sum(axis=1))
    step = np.eye(size) + generator if is_discrete else expm(generator)
    later, last = (np.linalg.matrix_power(step, k)[0] for k in (9, 2**14))
    inner, kill = generator[:-1, :-1], np.expm1(0.25) if is_discrete else 0.25
    expected = {
        "P_T": last[-1],
        "T_tail(9)": 1 - later[-1],
        "at_time(9, mean(n^2))": later @ np.arange(size) ** 2,
        "T_star(1/4)": np.linalg.solve(kill * np.eye(size - 1) - inner, generator[:-1, -1])[0],
    }
    if last[-1] > 1 - 1e-9:
        times = np.linalg.inv(1e-14 * np.eye(size - 1) - inner)
        mean = times[0].sum()
        expected |= {
            "E_T": mean,
            "Var_T": 2 * (times @ times)[0].sum() - is_discrete * mean - mean**2,
        }
    else:
        with pytest.raises(derive.DomainError, match="may never end"):
            chain["E_T"].evaluate()
    assert numbers(chain, expected) == pytest.approx(expected, rel=1e-8)


RUIN = {"until": "n == 0 or n == K", "from": {"n": "q"}}
DOWN = {"until": "n == 0", "from": {"n": "q"}}
FORMULAS = {
    "time to failure": (lambda: derive.model(DISKS), "E_T", "(3*lam + mu)/(2*lam^2)"),
    "emptying": (lambda: line("lam", "mu", "inf", DOWN, ["lam", "mu", "q"]), "E_T", "q/(mu - lam)"),
    "escape": (
        lambda: line("lam", "mu", "inf", DOWN, ["lam", "mu", "q"]),
        "P_T",
        "min(1, (mu/lam)^q)",
    ),
    "holding cost": (
        lambda: line("lam", "mu", "inf", DOWN | {"running": "h*n"}, ["lam", "mu", "q", "h"]),
        "E_T",
        "h*q^2/(2*(mu - lam)) + h*q*(lam + mu)/(2*(mu - lam)^2)",
    ),
    "filling": (
        lambda: line("mu", "mu", "K", {"until": "n == K"}, ["mu", "K"]),
        "E_T",
        "K*(K + 1)/(2*mu)",
    ),
    "a fair game": (
        lambda: line("1/2", "1/2", "K", RUIN, ["K", "q"], time="discrete"),
        "E_T",
        "q*(K - q)",
    ),
    "pure death": (
        lambda: line(0, "n*mu", "N", {"until": "n == 0", "from": {"n": "N"}}, ["mu", "N"]),
        "E_T",
        "sum(1/(k*mu), k, 1, N)",
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_textbook_passages_are_derived(name):
    model, measure, claim = FORMULAS[name]
    formula = model()[measure]
    assert derive.check(formula, claim).verdict == "proved"
    assert derive.check(formula, f"1.01*({claim})").verdict == "refuted"
    assert formula.derivation.verify()


def vacations(**values):
    moves = [
        {"rate": "lam", "to": {"n": "n + 1"}},
        {"rate": "mu", "when": "n > 0 and s == on", "to": {"n": "n - 1"}},
        {"rate": "a", "when": "s == on", "to": {"s": "off"}},
        {"rate": "b", "when": "s == off", "to": {"s": "on"}},
    ]
    state, passage = {"n": "0..inf", "s": ["on", "off"]}, {"until": "n == 0", "from": {"n": 1}}
    return derive.MarkovChain(
        state, moves, ["lam", "mu", "a", "b"], passages={"T": passage}, **values
    )


def test_a_downward_passage_through_levels_and_phases():
    """It is the busy period of M/G/1, with the repairs within each service."""
    assert derive.check(vacations()["E_T"], "(a + b)/(mu*b - lam*(a + b))").verdict == "proved"
    service = "phase_type([1, 0], [[-4, 1], [2, -2]])"
    queue, chain = (
        derive.model("M/G/1", lam="1/2", service=service),
        vacations(lam="1/2", mu=3, a=1, b=2),
    )
    assert list(numbers(chain, ["Var_T", "T_star(1)"]).values()) == pytest.approx(
        list(numbers(queue, ["Var_B", "B_star(1)"]).values())
    )


def test_a_large_stiff_passage_has_certain_digits():
    chain = line("lam", "mu", "K", {"until": "n == K"}, ["lam", "mu", "K"], lam=1, mu=2, K=3_000)
    assert chain["E_T"].certain and close(chain["E_T"].evaluate(digits=30), 2**3001 - 3002, 29)


def test_a_start_outside_the_range_is_refused():
    with pytest.raises(derive.DomainError, match="start"):
        line("lam", "mu", 3, DOWN, ["lam", "mu", "q"], lam=1, mu=1, q=4)["E_T"].evaluate()


def test_a_stiff_chain_over_a_long_time():
    disks = derive.model(DISKS, lam="1e-6", mu=1000)
    with mpmath.workdps(80):
        lam = mpmath.mpf(10) ** -6
        later = mpmath.expm(mpmath.matrix([[-2 * lam, 2 * lam], [1000, -1000 - lam]]) * 10**14)
        assert close(disks["T_tail(1e14)"].evaluate(digits=30), str(later[0, 0] + later[0, 1]), 29)
    queue = derive.model("M/M/c/K", lam=9, mu=1, c=10, K=60)
    assert close(
        queue["at_time(1e9, L)"].evaluate(digits=25), str(queue["L"].evaluate(digits=30)), 24
    )


def test_unbounded_and_unstable_transients(run):
    infinite = derive.model("M/M/inf", lam=30, mu=2)["at_time(1/2, L)"]
    with mpmath.workdps(40):
        assert infinite.certain and close(infinite.evaluate(digits=30), str(15 - 15 / mpmath.e), 29)
    generator = np.diag([2.0] * 99, 1) + np.diag([1.0] * 99, -1)
    expected = expm(5 * (generator - np.diag(generator.sum(axis=1))))[0] @ np.arange(100)
    assert str(expected)[:11] in run("solve", "M/M/1", "lam=2", "mu=1", "-m", "at_time(5, L)").out
    assert float(derive.model("M/M/1")["at_time(5, L)"].evaluate(lam=2, mu=1)) == pytest.approx(
        expected
    )


def test_a_curve_agrees_with_its_points(run, tmp_path):
    formula, times = (
        derive.model("M/M/c", lam=4, mu=1, c=5)["at_time(t, Lq)"],
        np.linspace(0, 20, 41),
    )
    expected = [float(formula.evaluate(t=t)) for t in times[::10]]
    assert formula.compile()(times)[::10] == pytest.approx(expected, rel=1e-12)
    plot = tmp_path / "curve.png"
    assert (
        run("sweep", DISKS, "lam=1", "mu=2", "t=0:5:11", "-m", "T_tail(t)", "--plot", plot).status
        == 0
    )
    assert plot.read_bytes().startswith(b"\x89PNG")


BESSEL = (
    "exp(-(lam + mu)*t)*(rho^(n/2)*I(n) + rho^((n - 1)/2)*I(n + 1)"
    " + (1 - rho)*rho^n*sum(rho^(-j/2)*I(j), j, n + {}, inf))"
)
POISSON = "exp(-m)*m^n/factorial(n)"


@pytest.mark.parametrize(
    ("name", "claim", "mean", "verdict"),
    [
        ("M/M/1", BESSEL.format(2), "0", "proved"),
        ("M/M/1", BESSEL.format(1), "0", "refuted"),
        ("M/M/1", "(1 - rho)*rho^n", "0", "refuted"),
        ("M/M/inf", POISSON, "rho*(1 - exp(-mu*t))", "proved"),
        # It meets the forward equations, from another start.
        ("M/M/inf", POISSON, "rho*(1 + exp(-mu*t))", "refuted"),
        ("M/M/inf", POISSON, "lam*t", "refuted"),
    ],
)
def test_a_claimed_transient_law(name, claim, mean, verdict):
    let = {"I(k)": "besseli(k, 2*sqrt(lam*mu)*t)", "m": mean}
    assert derive.check(derive.model(name)["at_time(t, P(n))"], claim, let=let).verdict == verdict


def test_the_law_of_a_yule_process_is_proved():
    moves = [{"rate": "lam*(n + 1)", "to": {"n": "n + 1"}}]
    chain = derive.MarkovChain({"n": "0..inf"}, moves, ["lam"], passages={"T": {"until": "n == 3"}})
    assert derive.check(chain["at_time(t, P(n))"], "exp(-lam*t)*(1 - exp(-lam*t))^n")


def test_simulations_agree():
    measures = ["E_T", "Var_T", "T_tail(2)", "T_star(1)", "at_time(1, mean(failed))"]
    disks = derive.model(DISKS, lam=1, mu=2)
    found = derive.simulate(disks, measures, events=100_000, confidence=0.9999)
    assert [key for key, estimate in found.estimates.items() if not estimate.covers] == []
