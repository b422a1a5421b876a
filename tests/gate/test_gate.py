"""A wrong formula does not get past the gate, whichever method it comes from; and a right one does."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import derive
from derive.base.notes import gathered_notes
from derive.chains import choice
from derive.formulas.formula import result_of
from derive.formulas.model import instance_of
from derive.gate import comparison, references
from derive.gate.points import Points, aims
from derive.methods.levels.method import PartialGeneratingFunctions
from derive.methods.times import line, transient
from numeric.second.chains import generator
from numeric.second.reduction import StateReduction

CASES = Path(__file__).parent.parent / "cases"
EXAMPLES = CASES.parent.parent / "examples"
HAIR = 1 + sp.Rational(1, 10**10)


def queue(up="lam", down="mu", step=1, top="inf", parameters=("lam", "mu"), **values):
    moves = [
        {"rate": up, "to": {"n": f"n + {step}"}} | ({} if top == "inf" else {"when": f"n < {top}"}),
        {"rate": down, "when": "n > 0", "to": {"n": "n - 1"}},
    ]
    return derive.MarkovChain({"n": f"0..{top}"}, moves, list(parameters), {"L": "n"}, **values)


BY_METHOD = {
    "BirthDeathMethod": (lambda: queue(down="min(n, c)*mu", parameters=("lam", "mu", "c")), "L"),
    "GeneratingFunctionMethod": (lambda: queue(step=2), "L"),
    "ProductForm": (lambda: derive.model(CASES / "open-network.toml"), "prob(i == 0)"),
    "Elimination": (lambda: derive.model(EXAMPLES / "tandem.toml", K=1), "L"),
    "EmbeddedChain": (lambda: derive.model("M/G/1/3"), "L"),
    "PartialGeneratingFunctions": (lambda: derive.model(EXAMPLES / "working-vacations.toml"), "L"),
    "EmbeddedLevels": (lambda: derive.model(EXAMPLES / "mg1-vacations.toml"), "L"),
    "MomentIdentities": (lambda: derive.model(EXAMPLES / "priority.toml"), "Lq2"),
}


def spoil(monkeypatch, kind, name, change):
    derived = getattr(kind, name)

    def wrong(self, *arguments):
        found = derived(self, *arguments)
        return replace(found, body=change(found.body))

    monkeypatch.setattr(kind, name, wrong)


def test_every_method_that_gives_formulas_is_tried_here():
    assert set(BY_METHOD) == {x.__name__ for x in choice.METHODS if not x.gives_only_numbers}


@pytest.mark.parametrize("method", BY_METHOD)
def test_an_error_of_1e_10_is_discarded_whatever_the_method(method, monkeypatch):
    build, measure = BY_METHOD[method]
    kind = next(x for x in choice.METHODS if x.__name__ == method)
    right = result_of(build()[measure]).quantity
    assert right.gate(right.expanded).outcome[0] == "supported"
    spoil(monkeypatch, kind, "mean", lambda body: body * HAIR)
    with gathered_notes() as notes:
        try:
            assert result_of(build()[measure]).general != right.expanded * HAIR
        except derive.InputError as refusal:
            notes.append(str(refusal))
    assert f"For {kind.name}, its formula was discarded" in notes[0]


@pytest.mark.parametrize(
    "error",
    [
        lambda c, rho: sp.Max(c - 4, 0),
        lambda c, rho: sp.Piecewise((1, sp.Eq(c, 1)), (0, True)),
        lambda c, rho: sp.Max(rho / c - sp.Rational(3, 4), 0),
        lambda c, rho: sp.Max(sp.Rational(1, 5) - rho / c, 0),
    ],
    ids=["many servers", "one server", "heavy load", "light load"],
)
def test_the_points_reach_the_corners(error, monkeypatch):
    c, rho = sp.Symbol("c", integer=True, positive=True), sp.Symbol("lam", positive=True)
    rho /= sp.Symbol("mu", positive=True)
    spoil(monkeypatch, choice.BirthDeathMethod, "mean", lambda body: body + error(c, rho))
    assert "discarded" in result_of(BY_METHOD["BirthDeathMethod"][0]()["L"]).quantity.no_formula


def test_whole_parameters_pass_the_models_constants():
    model = queue(down="min(n, c)*mu if n < 40 else c*mu", parameters=("lam", "mu", "c"))
    instance = instance_of(model)
    points = Points(instance.blueprint.chain, instance.domain, ())
    assert max(int(points.at(x).domain.given["c"]) for x in aims(instance.blueprint.chain)) > 43


def test_the_next_method_answers_and_the_user_is_told(monkeypatch, run):
    def length():
        return derive.model(EXAMPLES / "n-policy.toml", N=3)["L"]

    right = length()
    spoil(monkeypatch, PartialGeneratingFunctions, "mean", lambda body: 2 * body)
    assert derive.check(length(), right).verdict == "proved"
    result = run("solve", EXAMPLES / "n-policy.toml", "N=3", "-m", "L")
    assert result.status == 0 and "L is by moment identities" in result.err


def test_a_wrong_distribution_is_discarded(monkeypatch):
    spoil(monkeypatch, PartialGeneratingFunctions, "distribution", lambda body: body * HAIR)
    law = derive.model(EXAMPLES / "n-policy.toml", N=2)["P(n, s)"]
    assert "discarded" in result_of(law).quantity.no_formula


def test_a_wrong_passage_and_a_wrong_transient_are_discarded(monkeypatch):
    gathered, inverted = line.Line.gathered, transient.inverted
    monkeypatch.setattr(line.Line, "gathered", lambda *x: gathered(*x) * HAIR)
    monkeypatch.setattr(transient, "inverted", lambda *x: inverted(*x) * (1 + sp.S(1) / 10**8))
    with gathered_notes() as notes:
        busy = queue(lam=1, mu=3, passages={"T": {"until": "n == 0", "from": {"n": 1}}})["E_T"]
        later = queue(top=1, lam=1, mu=1)["at_time(1, L)"]
        assert busy.expr == sp.S.Half
        assert float(later.evaluate()) == pytest.approx((1 - np.exp(-2)) / 2, rel=1e-14)
    assert len(notes) == 2 and all("discarded" in note for note in notes)


def test_a_simulation_serves_where_no_listing_does(monkeypatch):
    monkeypatch.setattr(references, "_MOST_PRODUCTS", 0)
    right = result_of(queue(lam="1/3", step=2)["L"]).quantity
    assert "in a simulation" in right.gate(right.expanded).outcome[1]
    assert right.gate(3 * right.expanded).outcome[0] == "refuted"


def test_a_formula_that_could_not_be_compared_says_so(monkeypatch, run):
    monkeypatch.setattr(comparison, "_points_for", lambda *_: [])
    path = EXAMPLES / "n-policy.toml"
    assert "could not be compared" in derive.model(path)["L"].assumed[0]
    assert "could not be compared" in " ".join(run("solve", path, "-m", "L").out.split())
    assert json.loads(run("solve", path, "-m", "L", "--format", "json").out)["measures"]["L"][
        "assumed"
    ]


def test_a_trap_beyond_the_listing_does_not_discard_a_right_formula():
    """Nearly all the mass lies above n = 5000, though the chain seems to settle near 0."""
    model = queue(up="1 if n < 50 else 4", down="2", top=6000, parameters=())
    assert float(model["L"].evaluate()) == pytest.approx(5999)
    assert not result_of(model["L"]).quantity.no_formula


@given(st.integers(2, 12), st.integers(0, 10**6))
def test_state_reduction_solves_both_kinds_of_equation(size, seed):
    chance = np.random.default_rng(seed)
    rates = chance.random((size, size)) * (chance.random((size, size)) < 0.3)
    rates[np.arange(size), (np.arange(size) + 1) % size] += 0.1
    rows = [{j: x for j, x in enumerate(row) if x and i != j} for i, row in enumerate(rates)]
    law = StateReduction(rows, np.zeros(size)).stationary()
    assert law.sum() == pytest.approx(1) and abs(law @ generator(rows)).max() < 1e-13
    exits, income = np.eye(size)[seed % size], chance.random(size)
    expected = np.linalg.solve(np.diag(exits) - generator(rows), income)
    np.testing.assert_allclose(StateReduction(rows, exits).gathered(income), expected, rtol=1e-9)
