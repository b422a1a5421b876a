"""Stability and finite moments are established or shown, and an inconclusive test decides nothing."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import derive
from derive.base.timeout import within
from derive.formulas.formula import result_of
from derive.methods.levels import method as levels
from derive.methods.moments import method as moments

CASES = Path(__file__).parent.parent / "cases"
EXAMPLES = CASES.parent.parent / "examples"


def case(name, **values):
    return derive.model(CASES / f"{name}.toml", **values)


def value(formula, **values):
    return float(formula.evaluate(**values))


def line(up, down, parameters, measures=None, **more):
    moves = [
        {"rate": up, "to": {"n": "n + 1"}},
        {"rate": down, "when": "n > 0", "to": {"n": "n - 1"}},
    ]
    return derive.MarkovChain({"n": "0..inf"}, moves, parameters, measures or {"L": "n"}, **more)


def test_a_threshold_in_a_rate_is_seen(run):
    result = run("sweep", "M^X/M/c", "batch=deterministic(2)", "lam=1", "mu=1", "c=3:5", "-m", "L")
    swept = [float(row.split(",")[1]) for row in result.out.splitlines()[1:]]
    assert swept == pytest.approx([3.667, 2.431, 2.139], abs=6e-4)
    length = case("mmc-vacations", lam=2, mu=1, theta=1)["L"]
    assert length.compile("c")(10) == pytest.approx(2.50903, abs=6e-6)
    assert value(length, c=10) == pytest.approx(2.50903, abs=6e-6)


def test_one_pole_is_not_taken_for_two():
    tail = case("double-pole-threshold")["prob(n >= k)"]
    numbers = {"lam": "1/3", "mu": 2, "a": "1/2"}
    point = {tail.symbols[x]: sp.Rational(y) for x, y in (numbers | {"k": 4}).items()}
    below = sum(
        value(case("double-pole-threshold", **numbers)[f"prob(n == {k})"]) for k in range(4)
    )
    assert len(str(tail)) < 400 and float(tail.expr.subs(point)) == pytest.approx(1 - below)


def test_a_moment_carries_the_condition_of_its_degree():
    model = case("linear-growth-catastrophes")
    assert model["L"].conditions == ["lam < g + mu"]
    assert "2*lam < g + 2*mu" in model["Var"].conditions
    heavy = {"lam": 2, "mu": 1, "g": 1.5, "nu": 1}
    given = case("linear-growth-catastrophes", **heavy)
    assert value(given["L"]) == 2
    for ask in (
        given["Var"].evaluate,
        lambda: model["Var"].evaluate(**heavy),
        lambda: model["Var"].compile(*heavy)(*heavy.values()),
    ):
        with pytest.raises(derive.DomainError, match="it is infinite"):
            ask()
    assert derive.check(given, "Var < 0").verdict != "proved"


def test_a_class_on_the_way_must_not_escape():
    model = case("transient-phase-escapes")
    assert model["L"].conditions == ["lam < mu", "lam <= nu"]
    assert model["L"].derivation.verify() and value(model["L"], lam=1, mu=2, nu=1) == 1
    for measure in ("L", "mean(n/(n + 1))"):
        with pytest.raises(derive.DeriveError, match="unstable"):
            case("transient-phase-escapes", lam=1, mu=2, nu=0.5)[measure].evaluate()


def test_an_assumption_that_does_not_give_stability_is_not_taken_for_it():
    with pytest.raises(derive.DomainError, match="unstable"):
        case("unrelated-assume", lam=5, mu1=1, mu2=1)
    with pytest.raises(derive.DomainError, match="unstable"):
        case("unrelated-assume", lam=2, mu1=1, mu2=1)
    assert "does not make it stable" in result_of(case("unrelated-assume")["X"]).quantity.no_formula
    assert value(case("unrelated-assume", lam=1, mu1=1, mu2=1)["X"]) == 1


def test_what_stays_assumed_is_printed_with_every_answer(run, claims_file):
    path, sentence = CASES / "fork-join.toml", "assumed that the chain is stable"
    assert sentence in run("solve", path, "-m", "mean(a)").out
    assert sentence in run("solve", path, "lam=1", "mu=2", "-m", "mean(a)", "--format", "latex").out
    assert sentence in run("sweep", path, "lam=1:2", "mu=3", "-m", "mean(a)").err
    assert sentence in str(derive.check(case("fork-join")["mean(a)"], "lam/(mu - lam)"))
    claims = claims_file(
        f'model = "{path.as_posix()}"\n[[claim]]\nformula = "mean(a) = lam/(mu - lam)"'
    )
    assert sentence in run("check", claims).out
    assert json.loads(run("check", claims, "--format", "json").out)["claims"][0]["assumed"]
    assert derive.model(EXAMPLES / "priority.toml")["Lq1"].assumed == []


def test_a_limiting_ratio_of_one_decides_nothing():
    mean = case("ratio-one-passage")["E_T"]
    assert value(mean, lam=1, mu=1, nu=5) == 0.2
    with pytest.raises(derive.DomainError, match="decides nothing"):
        mean.compile("lam", "mu", "nu")(1, 1, 5)
    at_the_edge = case("ratio-one-passage", lam=1, mu=1, nu=5)
    assert (
        at_the_edge["E_T2"].expr == sp.Rational(1, 10) and at_the_edge["E_T2"].derivation.verify()
    )
    with pytest.raises(derive.DomainError, match="infinite"):
        case("ratio-one-passage", lam=1, mu=1, nu=1)["E_T2"].evaluate()
    with pytest.raises(derive.DomainError, match="decides nothing"):
        line("lam*n + 1", "mu*n + 5", ["lam", "mu"], lam=1, mu=1)
    with pytest.raises(derive.DomainError, match="the queue is unstable"):
        line("lam*n + 5", "mu*n + 1", ["lam", "mu"], lam=1, mu=1)


def test_a_threshold_in_a_target_is_whole_but_may_be_given_as_a_fraction():
    length = case("threshold-in-to")["L"]
    assert derive.check(length, "(N - 1)/2 + lam/(mu - lam)").verdict == "proved"
    assert value(case("threshold-in-to", N=2.5, lam=1, mu=2)["L"]) == 2
    assert value(length, N=2.5, lam=1, mu=2) == 2
    function = pickle.loads(pickle.dumps(length.compile("N", "lam", "mu")))
    np.testing.assert_allclose(function([2, 2.5, 4], 1, 2), [1.5, 2, 2.5])


def test_a_passage_keeps_to_the_models_domain():
    model = case("passage-chances-above-one")
    assert "p + q <= 1" in model["E_T"].conditions
    assert derive.check(model, "E_T >= 1").verdict == "proved"


def test_a_counterexample_where_there_is_no_model_refutes_nothing():
    """Only a chain with room for two has a state from which it moves both ways."""
    moves = [
        {"chance": "p", "when": "i < K", "to": {"i": "i + 1"}},
        {"chance": "q", "when": "i > 0", "to": {"i": "i - 1"}},
        {"chance": "0", "to": {"s": "1 - s"}},
    ]
    model = derive.MarkovChain({"i": "0..K", "s": "0..1"}, moves, ["p", "q", "K"], time="discrete")
    assert derive.check(model, "p + q <= 1", when="K >= 2").verdict != "refuted"


def test_a_parameter_may_be_zero(run):
    moves = [
        {"rate": "lam", "to": {"n": "n + 1"}},
        {"rate": "(1 - p)*mu", "when": "n > 0", "to": {"n": "n - 1"}},
        {"rate": "g", "when": "n > 0", "to": {"n": 0}},
    ]
    parts = ({"n": "0..inf"}, moves, ["lam", "mu", "p", "g"], {"L": "n"})
    assert str(derive.MarkovChain(*parts, p=0, g=0)["L"].expr) == "lam/(-lam + mu)"
    length = derive.MarkovChain(*parts, lam=1, mu=4)["L"]
    assert value(length, p=0, g=0) == pytest.approx(1 / 3)
    np.testing.assert_allclose(length.compile("p", "g")([0, 0.5], 0), [1 / 3, 1])
    assert np.isnan(length.compile("p", "g", invalid="nan")(0.9, 0))
    assert value(derive.model("D/M/1", lam=0, mu=2)["L"]) == 0
    assert value(derive.model("D/M/1", lam=0, mu=2)["W"]) == 0.5
    assert value(derive.model("M/D/1", lam=0.8, mu=1)["W_tail(1)"]) == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("integral(L, lam, 0, 1)", 2 * np.log(2) - 1),
        ("sum(L, mu, 2, 4)", 1 + 1 / 2 + 1 / 3),
        ("root(L - 3, lam, 0, 2)", 1.5),
        ("integral(L, rho, 0, 1/2)", np.log(2) - 0.5),
        ("sum(mean(n^2), mu, 2, 3)", 3 + 1),
        ("sum(sum(L, lam, 1, mu - 1), mu, 2, 3)", 1 + 1 / 2 + 2),
    ],
)
def test_a_bound_variable_reaches_the_named_parts(text, expected):
    own = line("lam", "mu", ["lam", "mu"], {"L": "n", "M": text}, lam=1, mu=2)
    for formula in (derive.model("M/M/1", lam=1, mu=2)[text], own[text], own["M"]):
        assert value(formula) == pytest.approx(expected)


def test_a_bound_variable_reaches_laws_phases_and_an_authors_names():
    assert value(derive.model("M/D/1", lam=1, mu=2)["sum(Lq, mu, 2, 3)"]) == pytest.approx(1 / 3)
    lengths = (value(case("mmc-vacations", lam=1, mu=1, theta=1, c=c)["L"]) for c in (2, 3))
    servers = case("mmc-vacations", lam=1, mu=1, theta=1, c=2)["sum(L, c, 2, 3)"]
    assert value(servers) == pytest.approx(sum(lengths))
    queue, names = derive.model("M/M/1"), {"a": "lam", "busy": "1 - P0"}
    assert derive.check(queue, "integral(busy, a, 0, mu) = mu/2", let=names).verdict == "proved"


def test_a_bound_variable_keeps_to_the_domain_and_an_index_stays_an_index():
    with pytest.raises(derive.DomainError, match="unstable"):
        derive.model("M/M/1", lam=1, mu=2)["sum(L, lam, 1, 3)"].evaluate()
    stages = derive.model("M/Ek/1", lam=1, mu=2, k=2)
    assert value(stages["sum(P(k), k, 0, 1)"]) == pytest.approx(value(stages["P(0) + P(1)"]))


def test_an_inequality_with_a_pole_is_not_proved():
    queue = derive.model("M/M/1")
    assert derive.check(queue, "1/(L - 1)^2 > 0").verdict != "proved"
    assert derive.check(queue, "1/(L + 1)^2 > 0").verdict == "proved"


@pytest.mark.parametrize("name", ["mg1-balking", "mg1-repeated-service"])
def test_tidying_never_costs_a_result(name, monkeypatch):
    values = {"lam": "1/5", "S": "erlang(2, 3)"}
    values |= {"p": "1/2"} if name == "mg1-balking" else {"a": 1, "U": "exponential(4)"}
    tidy = case(name)["L"]
    monkeypatch.setattr("derive.methods.textbook.coefficients", lambda *_: 1 / 0)
    untidy = case(name)["L"]
    assert str(tidy) != str(untidy) and value(tidy, **values) == value(untidy, **values)


@pytest.mark.slow
def test_a_slow_machine_derives_the_same_formula(monkeypatch):
    ticks = iter(range(0, 10**15, 1_000))
    monkeypatch.setattr("numeric.certain.turn.Turn.own_time", lambda *_: next(ticks))
    formula = case("load-dependent-priority")["mean(j^2)"]
    assert not result_of(formula).quantity.no_formula


def test_a_spent_budget_is_named(monkeypatch, run):
    monkeypatch.setattr(moments, "METHOD_BUDGET", 50)
    monkeypatch.setattr(levels, "METHOD_BUDGET", 50)
    result = run("solve", EXAMPLES / "working-vacations.toml", "-m", "L")
    assert result.status == 2 and "budget of 50 terms of algebra was spent" in result.err


def test_an_interruption_is_not_remembered(monkeypatch):
    model, search = derive.model(EXAMPLES / "priority.toml"), moments.MomentIdentities._search

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(moments.MomentIdentities, "_search", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model["Lq1"]
    monkeypatch.setattr(moments.MomentIdentities, "_search", search)
    assert not result_of(model["Lq1"]).quantity.no_formula


def test_a_measure_of_measures_says_that_it_has_no_formula(run):
    result = run("solve", CASES / "fork-join.toml", "-m", "W")
    assert result.status == 2 and "W has no formula" in result.err


def test_two_closed_classes_leave_the_law_at_a_time():
    model = case("two-ends")
    assert str(model["at_time(1, good)"].evaluate()) == "0.245421090277816"
    with pytest.raises(derive.DomainError, match="2 closed classes"):
        model["good"]


def test_a_time_limit_may_strike_inside_an_integral():
    area = derive.model("M/M/1", mu=2, lam=1)["integral(log(1 + y^2)*L, y, 0, 1)"]
    with pytest.raises(TimeoutError):
        within(0.5, lambda: [area.evaluate(digits=500 + x) for x in range(10_000)])


def test_a_pole_is_no_root():
    pole = derive.model("M/M/1")["root(1/(z - lam/mu), z, 0, 1)"]
    with pytest.raises(derive.DeriveError, match="at a pole"):
        pole.evaluate(lam=1, mu=3)
    with pytest.raises(derive.DeriveError):
        pole.compile("lam", "mu")([1.0, 1.1], 3.0)


def test_the_root_of_a_kernel_with_interrupted_batches_has_no_pole():
    moves = [
        {"when": "s == 1", "rate": "lam", "to": {"n": "n + X"}},
        {"when": "n > 0", "rate": "mu", "to": {"n": "n - 1"}},
        {"when": "s == 0", "rate": "a", "to": {"s": 1}},
        {"when": "s == 1", "rate": "g", "to": {"s": 0}},
    ]
    names, state = ["lam", "mu", "a", "g"], {"n": "0..inf", "s": "0..1"}
    length = derive.MarkovChain(state, moves, names, {"L": "n"}, laws=["X"])["L"]
    values = dict(zip(names, ["128/101*394/565", "130/103", "180/107", "544/545"], strict=True))
    found = length.evaluate(X="pmf({1: 0.5, 2: 0.3, 4: 0.2})", **values)
    assert float(found) == pytest.approx(10.1923485574, rel=1e-10)


def test_an_index_called_rho_and_a_moment_are_bound_or_refused():
    finite = derive.model("M/M/c/K", c=1, K=1, lam=0.5, mu=1)
    assert float(finite["sum(L, rho, 1, 2)"].evaluate()) == pytest.approx(1 / 2 + 2 / 3)
    with pytest.raises(derive.InputError, match="E_S belongs to a distribution"):
        derive.model(CASES / "mg1k.toml", K=2, lam=1, S="exponential(4)")[
            "integral(P(0), E_S, 0, 1)"
        ]


def test_a_formula_with_a_stable_form_can_be_integrated():
    moves = [
        {"when": "s > 0", "rate": "lam", "to": {"n": "n + 1"}},
        {"when": "n > 0 and s > 0", "rate": 2, "to": {"n": "n - 1", "s": "s - 1"}},
        {"when": "s <= 1", "rate": 1, "to": {"s": "s + 2"}},
    ]
    stock = derive.MarkovChain({"n": "0..inf", "s": "0..3"}, moves, ["lam"])
    found = stock["integral(mean(n), lam, 0, 1)"].evaluate()
    assert float(found) == pytest.approx(2 * math.log(2) - 1)


@pytest.mark.slow
def test_catastrophes_make_linear_growth_stable_though_its_mean_is_infinite():
    colony = derive.model(CASES / "linear-growth-catastrophes.toml", lam=2, mu=1, nu=1, g=1)
    with pytest.raises(derive.DeriveError, match="do not settle"):
        colony["prob(n == 0)"].evaluate()


def test_growth_that_wins_only_far_out_is_unstable():
    moves = [
        {"rate": "1 + n*(n - 1)/10^8", "to": {"n": "n + 1"}},
        {"when": "n > 0", "rate": "n", "to": {"n": "n - 1"}},
        {"when": "n > 1", "rate": 1, "to": {"n": "n - 2"}},
    ]
    with pytest.raises(derive.DeriveError, match="unstable"):
        derive.MarkovChain({"n": "0..inf"}, moves)["mean(n)"].evaluate()


@pytest.mark.slow
def test_an_unstable_listing_refutes_no_step():
    moves = [
        {"rate": "lam if n < 500 else 3*lam", "to": {"n": "n + 1"}},
        {"when": "n > 0 and s == 0", "rate": "mu", "to": {"n": "n - 1"}},
        {"rate": 1, "to": {"s": "1 - s"}},
    ]
    length = derive.MarkovChain({"n": "0..inf", "s": "0..1"}, moves, ["lam", "mu"])["mean(n)"]
    assert "refuted" not in {step.check() for step in length.derivation}
