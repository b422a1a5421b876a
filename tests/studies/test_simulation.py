"""The simulation and the derivations are independent, so each tests the other."""

import json

import pytest

import derive
from derive.domains.given import Given
from derive.formulas.model import instance_of
from derive.models import built_in

TANGLED = (
    "[[[0.1, 0.7], [0.2, 0.5]], [[0, 0.1], [0.2, 0]], [[0.1, 0], [0, 0]], [[0, 0], [0.05, 0.05]]]"
)
CHANGES = {"d-policy": {"arrivals": TANGLED, "service": "geometric(0.8)", "threshold": 5}}
ARGUMENTS = {"n": "2", "z": "0.5", "w": "0.5", "x": "2.5", "s": "0.5"}


def everything_observable(queue):
    offered = instance_of(queue).blueprint.rules(Given(instance_of(queue).domain)).statistics
    return [
        f"{m.name}({ARGUMENTS[m.arguments[0].name]})" if m.arguments else m.name
        for m in instance_of(queue).blueprint.measures
        if m.name in offered
    ]


def assert_agreement(queue):
    result = derive.simulate(queue, everything_observable(queue), events=300_000, confidence=0.9999)
    assert len(result.estimates) >= 4
    for name, found in result.estimates.items():
        assert found.covers or found.theory == found.estimate == 0, name
        assert found.theory == 0 or found.high - found.low < found.theory, name


@pytest.mark.parametrize("name", built_in())
def test_every_model_agrees_with_its_simulation(name):
    examples = {p.name: p.example for p in built_in()[name].load()._parameters if p.example}
    assert_agreement(derive.model(name, **examples | CHANGES.get(name, {})))


@pytest.mark.parametrize(
    "build",
    [
        lambda: derive.BirthDeath("5/(n + 1)", "1", servers=1, measures={"square": "n^2"}),
        lambda: derive.JumpChain([("batch", 1), (-1, "2*min(n, 2)")], batch="geometric(0.5)"),
        lambda: derive.WorkProcess(drain=2, lam=1, mu=1, K=2, x=1),
        lambda: derive.model("impatient-mg1", lam=1.2, service="lognormal(-0.5, 0.8)", K=3),
    ],
    ids=["birth-death", "jump chain", "work process", "lognormal"],
)
def test_so_do_models_of_ones_own(build):
    assert_agreement(build())


def test_a_large_system_that_is_never_empty():
    found = derive.simulate(
        derive.model("M/M/c+M", c=300, lam=310, mu=1, alpha=2),
        ["L", "P_renege"],
        events=200_000,
        confidence=0.999,
    )
    assert found["L"].covers and found["P_renege"].covers


@pytest.mark.parametrize(
    ("name", "values", "measure"),
    [
        ("M/M/c+M", {"lam": 3, "mu": 1, "c": 3, "alpha": 0.5}, "Wq"),
        ("M/G/1", {"lam": 0.5, "service": "uniform(0, 2)"}, "Wq_tail(1)"),
        ("impatient-mm1", {"lam": 0.5, "mu": 1, "K": 2, "x": 1}, "Var_T"),
    ],
)
def test_the_intervals_cover_at_their_stated_rate(name, values, measure):
    queue = derive.model(name, **values)
    hits = sum(
        derive.simulate(queue, measure, seed=seed, events=8_000, confidence=0.8)[measure].covers
        for seed in range(200)
    )
    assert 143 <= hits <= 177  # 160, give or take three standard deviations


def test_a_seed_fixes_the_result_and_progress_is_reported():
    queue, seen = derive.model("M/M/1", lam=1, mu=2), []
    first = derive.simulate(
        queue, seed=3, events=60_000, progress=lambda done, total: seen.append(done / total)
    )
    assert first.estimates == derive.simulate(queue, seed=3, events=60_000).estimates
    assert first.estimates != derive.simulate(queue, seed=4, events=60_000).estimates
    assert len(seen) > 1 and seen == sorted(seen) and seen[-1] == 1


def test_an_event_never_seen_gets_no_interval():
    found = derive.simulate(derive.model("M/M/1", lam=1, mu=10), "P(30)", events=2_000)["P(30)"]
    assert (found.estimate, found.low, found.covers) == (0, None, None)


def test_the_report(run, pdflatex):
    command = ("simulate", "M/M/1", "lam=1", "mu=2", "-m", "L", "--events", "1e4")
    found = json.loads(run(*command, "--format", "json").out)["measures"]["L"]
    assert found["theory"] == "1.00000" and float(found["low"]) < float(found["estimate"]) < float(
        found["high"]
    )
    assert float(found["relative_error"]) == pytest.approx(1 - float(found["estimate"]), abs=1e-5)
    assert found["estimate"] in run(*command).out
    assert "Overfull" not in pdflatex(run(*command, "--format", "latex").out)
