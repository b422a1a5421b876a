"""Levels and phases, moment identities, product forms and truncation."""

import json
import pickle
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from level_oracle import means, random_moves, transitions

import derive
from derive.formulas.formula import result_of

from support import close

ROOT = Path(__file__).parents[2]
VALUES = json.loads((ROOT / "tests" / "cases" / "values.json").read_text())


def path(name):
    return next(
        x for x in (ROOT / "tests" / "cases" / name, ROOT / "examples" / name) if x.exists()
    )


def case(name, **values):
    return derive.model(path(f"{name}.toml"), **values)


def move(rate, when=True, **to):
    return {"rate": rate, "when": when, "to": to}


ARRIVAL, SERVICE = move("lam", n="n + 1"), move("mu", "n > 0", n="n - 1")
TWO = {"i": "0..inf", "j": "0..inf"}
ENDS = [move("1", f"{x} > 0", **{x: f"{x} - 1"}) for x in "ij"]


@pytest.mark.parametrize("entry", VALUES, ids=lambda entry: entry["model"])
def test_reference_values(entry):
    general, given = (derive.model(path(entry["model"]), **x) for x in ({}, entry["parameters"]))
    for name, expected in entry["values"].items():
        assert given[name].certain
        assert close(given[name].evaluate(digits=32), expected, entry["digits"])
        compiled = general[name].compile(*entry["parameters"])
        numbers = (float(Fraction(x)) for x in entry["parameters"].values())
        assert compiled(*numbers) == pytest.approx(float(expected), rel=1e-12)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_random_chains_agree_with_a_truncation(seed, phases):
    moves = random_moves(seed, phases)
    measures = {"L": "n", "A": "n^2 if j == 0 else 0", "B": "n >= 3", "F": "floor(n/2)"}
    functions = [
        lambda n, j: n,
        lambda n, j: n * n * (j == 0),
        lambda n, j: n >= 3,
        lambda n, j: n // 2,
    ]
    chain = derive.MarkovChain(
        {"n": "0..inf", "j": f"0..{phases - 1}"}, transitions(moves), [], measures
    )
    found = [float(chain[name].evaluate()) for name in measures]
    assert found == pytest.approx(means(moves, phases, functions), rel=1e-8)


@pytest.mark.parametrize(
    ("name", "measure", "formula"),
    [
        ("n-policy", "L", "(N - 1)/2 + rho/(1 - rho)"),
        ("working-vacations", "L", "rho/(1 - rho) + r*(mu - nu)/((1 - r)*(mu - nu*r))"),
        ("retrial", "P(0, n)", "product(i + lam/theta, i, 0, n - 1)/factorial(n)"),
        ("slotted", "L", "p*(1 - p)/(q - p)"),
        ("open-network", "L", "rho_i/(1 - rho_i) + rho_j/(1 - rho_j)"),
        ("closed-network", "throughput", "mu3*G(N - 1)/G(N)"),
        ("priority", "Lq1", "rho1*(mu1*rho2 + mu2*rho1)/(mu2*(1 - rho1))"),
    ],
)
def test_formulas_look_like_the_literatures(name, measure, formula):
    found = case(name)[measure]
    assert formula in str(found)
    assert {step.check() for step in found.derivation} <= {"proved", "cited", "definition"}


@pytest.mark.parametrize("name", ["working-vacations", "n-policy", "priority"])
def test_the_examples_claims(name):
    found = derive.check_file(ROOT / "examples" / f"{name}-claims.toml")
    assert [x.verdict for x in found] == ["proved", "proved", "refuted"]


def test_the_other_branch_of_a_root_is_refuted():
    claim = "(lam - nu*r)/(mu - nu*r)"
    let = {"a": "1 + (lam + theta)/nu", "r": "(a - sqrt(a^2 - 4*lam/nu))/2"}
    formula = case("working-vacations")["P_fast"]
    assert derive.check(formula, claim, let=let)
    assert (
        derive.check(formula, claim, let=let | {"r": "(a + sqrt(a^2 - 4*lam/nu))/2"}).verdict
        == "refuted"
    )


def test_a_root_beyond_radicals_is_named():
    stages = [move("3*lam", "k < 2", k="k + 1"), move("3*lam", "k == 2", k=0, n="n + 1"), SERVICE]
    chain = derive.MarkovChain({"n": "0..inf", "k": "0..2"}, stages, ["lam", "mu"], {"L": "n"})
    assert str(chain["L"]).startswith("L = rho/(1 - r)\n  r = root(")
    sigma = 1 - 0.5 / chain["L"].compile("lam", "mu")(0.5, 1)
    assert sigma == pytest.approx((1.5 / (2.5 - sigma)) ** 3, rel=1e-11)


def test_poles_that_meet_still_give_a_value():
    chance = case("working-vacations")["P(2, fast)"].compile("lam", "mu", "nu", "theta")
    assert chance(0.5, 1, 0.5, 0.25) == pytest.approx(chance(0.5, 1, 0.5, 0.25 + 1e-9), rel=1e-7)


def test_many_phases_get_certain_digits():
    """Phases that do not touch the rates leave M/M/1 as it is."""
    idle = [move("1", "k < 59", k="k + 1"), move("2", "k > 0", k=0)]
    chain = derive.MarkovChain(
        {"n": "0..inf", "k": "0..59"}, [ARRIVAL, SERVICE, *idle], ["lam", "mu"], lam=6, mu=7
    )
    assert chain.method == "matrix-geometric methods" and chain["mean(n)"].certain
    assert close(chain["mean(n^2)"].evaluate(digits=30), "78", 29)
    assert close(chain["prob(n >= 40)"].evaluate(digits=20), Fraction(6, 7) ** 40, 19)


def test_a_refused_formula_says_what_to_give(run):
    result = run("solve", path("n-policy.toml"), "-m", "prob(n > 2)")
    assert result.status == 2 and "give a value for lam, mu, N" in result.err


def test_a_wrong_law_is_refuted_at_a_state():
    let = {"x": "lam/mu1", "y": "lam/mu2"}
    law = case("open-network")["P(i, j)"]
    assert "balance equation of the state" in str(
        derive.check(law, "(1 - x)*(1 - y)*x^i*y^j", let=let)
    )
    assert "does not sum to 1" in str(derive.check(law, "x^i*y^j/(1 - p)^(i + j)", let=let))


def test_one_of_two_closed_classes_is_not_taken_for_the_law():
    """It balances and sums to 1, but the chain may also end at 2."""
    moves = [
        move("1", "s == 0", s=1),
        move("1", "s == 0", s=2),
        move("1", "n > 0", n="n - 1"),
        move("1", "n < N", n="n + 1"),
    ]
    chain = derive.MarkovChain({"s": "0..2", "n": "0..N"}, moves, ["N"])
    assert not derive.check(chain["P(s, n)"], "1/(N + 1) if s == 1 else 0", time_limit=2)


def test_a_truncation_is_marked(run):
    words = (
        "solve",
        path("priority.toml"),
        "lam1=0.05",
        "lam2=0.05",
        "mu1=1",
        "mu2=1",
        "--format",
        "json",
    )
    found = json.loads(
        run(
            *words, "-m", "Lq1", "-m", "mean(floor(q1 + 1/2) + floor(q2/99)/10^30)", "--digits", "8"
        ).out
    )
    exact, cut = found["measures"].values()
    assert (exact["certain"], cut["certain"], cut["value"]) == (True, False, exact["value"])


def test_a_verdict_says_that_it_rests_on_a_truncation():
    moves = [
        move("1", "i <= j", i="i + 1"),
        move("1", "i > j", j="j + 1"),
        *(x | {"rate": "9"} for x in ENDS),
    ]
    verdict = derive.check(derive.MarkovChain(TWO, moves)["mean(i + j)"], "1/9")
    assert verdict.verdict == "refuted" and not verdict.certain and "not certain" in str(verdict)


def test_a_chain_that_runs_away_only_from_far_out_is_refused():
    moves = [
        move("1", n="n + 1"),
        move("1", b="1 - b"),
        move("5*n/(1 + n + n^2/1000)", "b == 1", n="n - 1"),
    ]
    with pytest.raises(derive.DeriveError, match="unstable"):
        derive.MarkovChain({"b": "0..1", "n": "0..inf"}, moves)["prob(b == 1)"].evaluate()


def test_stability_is_derived_or_asked_for():
    assert case("working-vacations").conditions == ["lam < mu"]
    with pytest.raises(derive.DomainError, match="lam < mu fails at lam = 2"):
        case("retrial", lam=2, mu=1, theta=1)
    pairs = [move("lam", i="i + 1", j="j + 1"), *ENDS]
    reason = result_of(derive.MarkovChain(TWO, pairs, ["lam"], {"L": "i"})["L"]).quantity.no_formula
    assert "assume" in reason
    ends = [x | {"rate": "mu"} for x in ENDS]
    assumed = derive.MarkovChain(TWO, [pairs[0], *ends], ["lam", "mu"], assume=["lam < mu"])[
        "mean(i)"
    ]
    assert derive.check(assumed, "lam/(mu - lam)") and assumed.conditions == ["lam < mu (assumed)"]


def test_flows_and_what_a_transition_sees():
    moves = [
        ARRIVAL | {"name": "come"},
        SERVICE | {"name": "go"},
        move("3", n="n") | {"name": "look"},
    ]
    measures = {"W": "mean(n)/flow(go)", "looks": "flow(look)"}
    chain = derive.MarkovChain(
        {"n": "0..inf"}, moves, ["lam", "mu"], measures, let={"busy": "n > 0"}
    )
    for claim in (
        "W = 1/(mu - lam)",
        "looks = 3",
        "seen_by(come, busy) = lam/mu",
        "seen_by(go, n) = mu/(mu - lam)",
    ):
        assert derive.check(pickle.loads(pickle.dumps(chain)), claim)


@pytest.mark.parametrize(
    ("name", "old", "new", "values", "message"),
    [
        ("slotted", "", "", {"p": 1.2, "q": 0.5}, "more than 1"),
        (
            "slotted",
            "q*(1 - p)",
            "q + 0.4",
            {"p": 0.4, "q": 0.5},
            r"more than 1 in the state \(n = 1\)",
        ),
        ("slotted", 'time = "discrete"', "", {}, 'put time = "discrete"'),
        ("disasters", '"server == up"', '"server == upp"', {}, "did you mean 'up'"),
        ("disasters", 'server = "up" }', "server = 7 }", {}, "unknown value of server"),
        ("open-network", '"p < 1"', '"p < 1", "p > 2"', {}, "no values"),
    ],
)
def test_a_mistake_in_a_file_is_named(tmp_path, name, old, new, values, message):
    (changed := tmp_path / "model.toml").write_text(
        path(f"{name}.toml").read_text().replace(old, new)
    )
    with pytest.raises(derive.InputError, match=message):
        derive.model(changed, **values)


def test_an_unknown_named_value_in_a_measure_is_named():
    with pytest.raises(derive.InputError, match="unknown value of server 'quick'"):
        case("working-vacations")["P(3, quick)"]


def test_a_list_of_parameters_is_still_a_range():
    moves = [ARRIVAL | {"when": "n < K"}, SERVICE | {"when": "n > a"}]
    chain = derive.MarkovChain(
        {"n": ["a", "K"]}, moves, ["lam", "mu", "a", "K"], a=2, K=3, lam=1, mu=1
    )
    assert chain["mean(n)"].evaluate() == 2.5


def test_the_faults_of_one_variable():
    assert close(
        derive.BirthDeath("lam*(n - 3)^2", "mu*n", lam=1, mu=1)["L"].evaluate(),
        Fraction(63, 34),
        14,
    )
    assert close(
        derive.JumpChain([(2, 16), (1, 24), (-1, 49), (-2, 54), (-3, 8)])["L"].evaluate(), "0.8", 14
    )
    chain = derive.MarkovChain({"n": "0..inf"}, [ARRIVAL, SERVICE], ["lam", "mu"], lam=1, mu=2)
    assert close(chain["mean(floor(n/2))"].evaluate(), Fraction(1, 3), 14)
    assert (
        derive.model("M/M/c/K", c=1, K=3, lam=2, mu=2)["(sqrt(lam) - sqrt(mu))^2*L"].evaluate() == 0
    )


def test_simulation_and_diagram(run, pdflatex):
    chain = case("working-vacations", lam=0.6, mu=1, nu=0.3, theta=0.4)
    found = derive.simulate(chain, ["L", "P(2, fast)"], events=200_000, confidence=0.999)
    assert all(estimate.covers for estimate in found.estimates.values())
    pdflatex(drawn := run("diagram", path("working-vacations.toml")).out)
    assert r"1,\mathrm{fast}" in drawn and r"0,\mathrm{fast}" not in drawn


@pytest.mark.parametrize(
    ("moves", "mean"),
    [
        ([ARRIVAL, move("mu", n=0)], "lam/mu"),
        ([move("lam", n="n + 2"), move("n*mu", n="n - 1")], "2*lam/mu"),
    ],
)
def test_resets_and_growing_rates_on_one_variable(moves, mean):
    formula = derive.MarkovChain({"n": "0..inf"}, moves, ["lam", "mu"])["mean(n)"]
    assert derive.check(formula, mean) and formula.derivation.verify()
