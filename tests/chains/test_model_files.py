"""Models of one's own: the choice of method, exact and numeric solutions, and what is refused."""

import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import derive

from support import close

EXAMPLES = Path(__file__).parents[2] / "examples"
TANDEM = EXAMPLES / "tandem.toml"


def chain(state, moves, parameters=(), measures=None, start=None, **values):
    """A move is (when, rate, to)."""
    transitions = [{"when": when, "rate": rate, "to": to} for when, rate, to in moves]
    return derive.MarkovChain(state, transitions, parameters, measures, start, **values)


def line(high, moves, parameters=("lam", "mu"), **values):
    return chain(
        {"i": f"0..{high}"},
        [(when, rate, {"i": to}) for when, rate, to in moves],
        parameters,
        {"L": "i"},
        **values,
    )


@pytest.mark.parametrize(
    ("name", "verdicts", "values"),
    [
        ("tandem", "proved proved refuted", {"mu1": 2, "mu2": 1.5}),
        ("retrial", "proved proved refuted", {"mu": 2, "theta": 0.5}),
        ("unequal-servers", "proved refuted proved", {"mu1": 1, "mu2": 0.5}),
        ("breakdown", "proved supported refuted", {"mu": 2, "alpha": 0.2, "beta": 1}),
    ],
)
def test_each_example(name, verdicts, values):
    assert [
        v.verdict for v in derive.check_file(EXAMPLES / f"{name}-claims.toml")
    ] == verdicts.split()
    queue = derive.model(EXAMPLES / f"{name}.toml", K=2, lam=1, **values)
    assert all(
        found.covers
        for found in derive.simulate(queue, events=2e5, confidence=0.9999).estimates.values()
    )


def test_a_file_of_format_1_still_opens():
    queue = derive.model(
        Path(__file__).parents[1] / "released" / "model-1.toml", K=1, lam=1, mu1=1, mu2=1
    )
    assert (queue.name, queue["L"].expr, queue["P_full"].expr) == (
        "tandem line",
        1,
        sp.Rational(3, 5),
    )


@pytest.mark.parametrize(
    ("high", "moves", "parameters", "method", "claim"),
    [
        (
            "inf",
            [(True, "lam", "i + 1"), ("i > 0", "mu", "i - 1")],
            ("lam", "mu"),
            "birth-death",
            "lam/(mu - lam)",
        ),
        (
            "inf",
            [(True, "lam", "i + 1"), (True, "i*mu", "i - 1")],
            ("lam", "mu"),
            "birth-death",
            "lam/mu",
        ),
        (
            "N",
            [("i < N", "(N - i)*a", "i + 1"), ("i > 0", "i*b", "i - 1")],
            ("a", "b", "N"),
            "birth-death",
            "N*a/(a + b)",
        ),
        (
            "inf",
            [(True, "lam", "i + 2"), ("i >= 1", "mu", "i - 1")],
            ("lam", "mu"),
            "generating",
            "3*lam/(mu - 2*lam)",
        ),
        (
            "inf",
            [(True, "lam", "i + 1"), (True, "mu", "max(i - B, 0)")],
            ("lam", "mu", "B"),
            "generating",
            "1/(z0 - 1)",
        ),
        (
            "1",
            [("i == 0", "lam", "1"), (True, "mu", "0")],
            ("lam", "mu"),
            "elimination",
            "lam/(lam + mu)",
        ),
    ],
)
def test_the_structure_picks_the_method(high, moves, parameters, method, claim):
    queue = pickle.loads(pickle.dumps(line(high, moves, parameters)))
    assert method in queue.method and derive.check(queue["L"], claim).verdict == "proved"
    assert queue["L"].derivation.verify()


def test_an_unbounded_chain_is_simulated_with_its_derived_measures():
    moves = [(True, 1, {"i": "i + 2"}), ("i > 0", 4, {"i": "i - 1"})]
    found = derive.simulate(
        chain({"i": "0..inf"}, moves, (), {"L": "i", "W": "L/2"}), events=1e5, confidence=0.999
    )
    assert found["W"].covers and found["W"].theory == 0.75


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: chain({"i": "0..inf", "j": "0..1"}, [(True, 1, {"i": "i + 1"})]),
            "never falls",
        ),
        (
            lambda: line("inf", [(True, "lam", "i + 1"), (True, "mu", "i - 1")]),
            r"from the state \(i = 0\) it leads to \(i = -1\)",
        ),
        (
            lambda: line("K", [(True, 1, "i + 1"), ("i > 0", 1, "i - 1")], ("K",)),
            r"from the state \(i = K\)",
        ),
        (
            lambda: line("3", [(True, 1, "i + 2")], ()),
            r"from the state \(i = 2\) it leads to \(i = 4\)",
        ),
        (
            lambda: line("3", [("i < 3", "1.5 - i", "i + 1"), ("i > 0", 1, "i - 1")], ()),
            r"negative rate -0.5 in the state \(i = 2\)",
        ),
        (
            lambda: line("3", [("i < 3", "1/i", "3 - i")], ()),
            r"state \(i = 0\): its rate divides by zero",
        ),
        (lambda: line("3", [(True, 1, "(i + 1)/2")], ()), "no whole number"),
        (
            lambda: line("2", [("i == 0", 1, "1"), ("i == 0", 1, "2")], ())["P(0)"],
            r"2 closed classes.*\{\(i = 1\)\} and \{\(i = 2\)\}",
        ),
        (lambda: line("2", [(True, "lamda", "0")]), "did you mean 'lam'"),
        (lambda: line("2", [(True, 1, "0")], ("i",)), "used twice"),
        (lambda: chain({"i": "0..2"}, [(True, 1, {"j": 0})]), "unknown variable 'j'"),
        (lambda: chain({"i": "3"}, [(True, 1, {"i": 0})]), "expected a range"),
        (lambda: chain({"i": "0..2"}, [(True, 1, {"i": 0})], (), None, {"i": 5}), "starts at 5"),
    ],
)
def test_what_is_refused(build, message):
    with pytest.raises(derive.InputError, match=message):
        build()


def test_transient_states_get_probability_0():
    queue = line("3", [("i < 3", "lam", "i + 1"), ("i == 3", "mu", "i - 1")])
    assert [queue[f"P({i})"].expr for i in (0, 1)] == [0, 0]
    assert derive.check(queue["P(3)"], "lam/(lam + mu)") and "elimination" in queue.method


def test_a_rate_that_a_value_makes_zero_changes_the_chain():
    moves = [
        ("i == 0", "p", "1"),
        ("i == 0", "1 - p", "2"),
        ("i == 1", "1", "0"),
        ("i == 2", "1 - p", "0"),
    ]
    mean = line("2", moves, ("p",))["L"]
    assert (mean.evaluate(p=1), mean.evaluate(p=0.5)) == (0.5, 1)
    with pytest.raises(derive.DomainError, match="negative rate"):
        mean.evaluate(p=2)


@given(
    st.lists(
        st.tuples(
            st.integers(0, 5),
            st.integers(0, 5),
            st.sampled_from(["a", "b", "a + 1", "2*a*b", "1/b"]),
        ),
        max_size=10,
    )
)
@settings(max_examples=12)
def test_formulas_against_a_linear_solve(extra):
    edges = [*((i, (i + 1) % 6, "a") for i in range(6)), *extra]
    queue = line("5", [(f"i == {i}", rate, str(j)) for i, j, rate in edges], ("a", "b"))
    point, flows = {"a": sp.Rational(2, 3), "b": sp.Integer(5)}, sp.zeros(6)
    for i, j, rate in edges:
        flows[j, i] += sp.S(rate, point)
        flows[i, i] -= sp.S(rate, point)
    (weights,) = flows.nullspace()
    ours = queue["L"].expr.subs(
        {symbol: point[name] for name, symbol in queue["L"].symbols.items()}
    )
    assert ours == weights.dot(range(6)) / sum(weights)


def test_interpolation_and_fraction_free_elimination_agree(monkeypatch):
    interpolated = derive.model(TANDEM, K=5)["L"]
    assert interpolated.derivation.verify()
    monkeypatch.setattr("numeric.finite.polynomial._FEWEST_STATES_INTERPOLATED", 1_000)
    assert derive.model(TANDEM, K=5)["L"].expr == interpolated.expr
    top, bottom = sp.fraction(interpolated.expr)
    assert (
        sp.Add(*reversed(top.args)) == top and sp.Mul(*reversed(top.args[-1].args)) == top.args[-1]
    )
    rates = dict(zip(interpolated.symbols.values(), (1, 2, 3), strict=True))
    assert interpolated.compile()([1, 1], 2, 3) == pytest.approx(
        [float(top.xreplace(rates) / bottom.xreplace(rates))] * 2
    )


def two_queues(size, slow):
    """Independent, so each state's probability is a product."""
    moves = [
        ("i < K", 1, {"i": "i + 1"}),
        ("i > 0", 8, {"i": "i - 1"}),
        ("j < K", f"2*{slow}", {"j": "j + 1"}),
        ("j > 0", slow, {"j": "j - 1"}),
    ]
    return chain({"i": "0..K", "j": "0..K"}, moves, ("K",), {"L": "i"}, K=size)


@pytest.mark.parametrize(
    ("size", "slow"), [(3, "1e-14"), (17, "1e-14"), (45, "1"), (45, "1e-14"), (36, "1e-30")]
)
def test_every_probability_has_full_relative_accuracy_however_stiff(size, slow):
    queue = two_queues(size, slow)
    first, second = ([base**k for k in range(size + 1)] for base in (Fraction(1, 8), Fraction(2)))
    for i, j in ((size, 0), (0, size)):
        assert close(
            queue[f"P({i}, {j})"].evaluate(digits=21),
            first[i] / sum(first) * second[j] / sum(second),
            20,
        )


def test_the_size_and_the_rates_may_come_late(run):
    late = derive.model(TANDEM)["L"]
    assert late.evaluate(K=1, lam=1, mu1=1, mu2=1) == 1
    assert pickle.loads(pickle.dumps(late.compile("K", "lam", "mu1", "mu2")))(
        [0, 1], 1, 1, 1
    ) == pytest.approx(np.array([0, 1]))
    refused = run("solve", TANDEM)
    assert refused.status == 2 and "give a value for K" in refused.err
    assert "Method: elimination" in run("solve", TANDEM, "K=1", "-m", "L").out


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-16"),
        (lambda text: text.replace("i - 1", "i − 1").replace("lam", "λ"), "utf-8-sig"),
        (
            lambda text: (
                text.replace("[state]", "[State]")
                .replace("rate =", "Rate =")
                .replace('"0..K"', '[0, "K"]')
            ),
            "utf-8",
        ),
    ],
)
def test_a_model_file_as_people_save_it(tmp_path, change, encoding):
    (path := tmp_path / "Model.TOML").write_bytes(change(TANDEM.read_text()).encode(encoding))
    assert derive.model(str(path), K=1)["L"].expr == derive.model(TANDEM, K=1)["L"].expr


def test_a_misspelt_key_gets_a_suggestion(tmp_path):
    (path := tmp_path / "model.toml").write_text(
        TANDEM.read_text().replace("[[transition]]", "[[transitions]]")
    )
    with pytest.raises(derive.InputError, match="did you mean 'transition'"):
        derive.model(path)


VALUES = [
    "0",
    "1",
    "-1",
    "2.5",
    "true",
    '"K"',
    '"i"',
    '"0..2"',
    '"0..inf"',
    '"i + 1"',
    '"i < 1"',
    "[]",
    "[1]",
    "{}",
    '{ i = "i - 1" }',
    '["lam"]',
    '"1/0"',
    '""',
    "1979-05-27",
    "\"__import__('os')\"",
]


@given(st.data())
@settings(max_examples=60)
def test_a_spoilt_model_file_is_solved_or_refused(tmp_path_factory, data):
    lines = TANDEM.read_text().splitlines()
    for place in data.draw(st.lists(st.integers(0, len(lines) - 1), min_size=1, max_size=2)):
        key, mark, _ = lines[place].partition(" = ")
        lines[place] = key + mark + data.draw(st.sampled_from(VALUES)) if mark else ""
    (path := tmp_path_factory.getbasetemp() / "spoilt.toml").write_text("\n".join(lines))
    try:
        queue = derive.model(path, K=1, lam=1, mu1=2, mu2=3)
        assert 0 <= queue["P(0, 0)"].evaluate() <= 1
    except derive.DeriveError as error:
        assert "\n" not in str(error)
