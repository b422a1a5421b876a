"""Chains with clocks and batches."""

import json
from pathlib import Path

import mpmath
import pytest
from clock_oracle import compared
from flint import ctx, fmpq

import derive
from derive.formulas.formula import result_of
from derive.laws.binding import read_law
from derive.methods.clocks import runs
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import working_precision
from numeric.clocks.arrivals import arrivals

from support import close

ROOT = Path(__file__).parents[2]
VALUES = json.loads((ROOT / "tests" / "cases" / "clock-values.json").read_text())
LEVEL = {"n": "0..inf"}
WAITING = "lam^2*E_S2/(2*(1 - lam*E_S))"
PLAIN = f"lam*E_S + {WAITING}"


def case(name, **values):
    folder = ROOT / ("examples" if "vacations" in name else "tests/cases")
    return derive.model(folder / f"{name.removesuffix('.toml')}.toml", **values)


def move(rate, when=True, **to):
    return {"rate": rate, "when": when, "to": to}


def ring(after, when=True, chance=1, **to):
    return {"after": after, "when": when, "chance": chance, "to": to, "name": f"end_{after}"}


def chain(moves, phases=(), state=LEVEL, **values):
    """Its parameters and laws are the usual names that its transitions hold."""
    text = (
        str(moves)
        .replace("'", " ")
        .replace("*", " ")
        .replace(",", " ")
        .replace("(", " ")
        .replace(")", " ")
        .split()
    )
    parameters = [
        x for x in ("lam", "mu", "theta", "p", "N", "c", "K") if x in text or x in str(state)
    ]
    state = state | ({"s": list(phases)} if phases else {})
    laws = [x for x in "SVAX" if x in text]
    return derive.MarkovChain(state, moves, parameters, {"L": "n"}, laws=laws, **values)


ARRIVAL, SERVICE = move("lam", n="n + 1"), ring("S", "n > 0", n="n - 1")
LAST = ring("S", "s == busy", n="n - 1", s="busy if n > 1 else off")
SERVERS = [ring("A", n="n + 1"), move("min(n, c)*mu", "n > 0", n="n - 1")]


def retrials(rate):
    first = move("lam", n="n + 1 if s == busy else n", s="busy")
    return [
        first,
        move(rate, "s == off and n > 0", n="n - 1", s="busy"),
        ring("S", "s == busy", s="off"),
    ]


# The moves, the phases, a measure, and its published formula.
KNOWN = {
    "a single vacation": (
        [
            move("lam", n="n + 1", s="busy if s == idle else s"),
            LAST,
            ring("V", "s == off", s="busy if n > 0 else idle"),
        ],
        ["idle", "busy", "off"],
        "L",
        f"{PLAIN} + lam^2*E_V2/(2*(V_star(lam) + lam*E_V))",
    ),
    "a threshold": (
        [move("lam", n="n + 1", s="busy if n + 1 >= N else s"), LAST],
        ["off", "busy"],
        "L",
        f"{PLAIN} + (N - 1)/2",
    ),
    "feedback": (
        [ARRIVAL, ring("S", "n > 0", "1 - p", n="n - 1"), ring("S", "n > 0", "p")],
        [],
        "L",
        "(lam^2*E_S2 + 2*lam*E_S*(1 - lam*E_S))/(2*(1 - p - lam*E_S))",
    ),
    "a second service": (
        [
            ARRIVAL,
            ring("S", "n > 0 and s == one", "1 - p", n="n - 1"),
            ring("S", "n > 0 and s == one", "p", s="two"),
            ring("V", "s == two", n="n - 1", s="one"),
        ],
        ["one", "two"],
        "L",
        "lam*(E_S + p*E_V) + lam^2*(E_S2 + 2*p*E_S*E_V + p*E_V2)/(2*(1 - lam*(E_S + p*E_V)))",
    ),
    "disasters": (
        [ARRIVAL, SERVICE, move("theta", n=0)],
        [],
        "P(0)",
        "theta/(theta + lam - lam*root(S_star(theta + lam*(1 - x)) - x, x, 0, 1))",
    ),
    "constant retrials": (
        retrials("theta"),
        ["off", "busy"],
        "P(0, off)",
        "1 - lam*E_S*(lam + theta)/theta",
    ),
    "classical retrials": (
        retrials("n*theta"),
        ["off", "busy"],
        "L",
        f"{WAITING} + lam^2*E_S/(theta*(1 - lam*E_S))",
    ),
    "batches": (
        [move("lam", n="n + X"), SERVICE],
        [],
        "pgf(z)",
        "(1 - lam*E_X*E_S)*(1 - z)*S_star(lam*(1 - X(z)))/(S_star(lam*(1 - X(z))) - z)",
    ),
    "G/M/1 with vacations": (
        [
            ring("A", n="n + 1"),
            move("mu", "s == busy", n="n - 1", s="busy if n > 1 else off"),
            move("theta", "s == off and n > 0", s="busy"),
        ],
        ["off", "busy"],
        "L*E_A",
        "1/theta + 1/(mu*(1 - root(A_star(mu*(1 - x)) - x, x, 0, 1)))",
    ),
}


@pytest.mark.parametrize("entry", VALUES, ids=lambda entry: entry["model"])
def test_reference_values(entry):
    queue = case(entry["model"], **entry["parameters"])
    for name, expected in entry["values"].items():
        assert queue[name].certain
        assert close(queue[name].evaluate(digits=32), expected, entry["digits"])


@pytest.mark.parametrize("name", KNOWN)
def test_known_formulas_are_proved(name):
    moves, phases, measure, formula = KNOWN[name]
    assert derive.check(chain(moves, phases)[measure], formula).verdict == "proved"


# 67 has a root at which its formula is 0/0, 76 a state without fresh starts, and 141 only even levels.
@pytest.mark.parametrize("seed", [2, 6, 8, 10, 11, 14, 17, 19, 23, 42, 57, 67, 76, 141])
def test_random_chains_agree_with_their_phases(seed):
    assert compared(seed) in ("a formula", "numbers")


def test_vacations_print_as_the_decomposition():
    mean = case("mg1-vacations")["L"]
    assert str(mean) == f"L = lam*E_S + lam*E_V2/(2*E_V) + {WAITING}"
    assert {step.check() for step in mean.derivation} == {"definition", "cited", "proved"}


def test_a_run_with_wrong_times_is_caught(monkeypatch):
    right = runs.Run
    monkeypatch.setattr(
        runs, "Run", lambda times, rings: right({x: 2 * y for x, y in times.items()}, rings)
    )
    assert "refuted" in [step.check() for step in case("mg1-vacations")["L"].derivation][:3]


def test_the_example_is_judged():
    verdicts = derive.check_file(ROOT / "examples" / "mg1-vacations-claims.toml")
    assert [x.verdict for x in verdicts] == ["proved", "proved", "refuted"]


@pytest.mark.parametrize("measure", ["L", "pgf(z)", "P(n)"])
def test_mg1_from_a_file_is_the_built_in_one(measure):
    own = chain([ARRIVAL, SERVICE])[measure].expr
    assert derive.check(derive.model("M/G/1")[measure], own).verdict == "proved"


def test_far_probabilities_and_the_total():
    built_in = derive.model("M/G/1", lam=0.95, service="deterministic(1)")
    for queue in (built_in, chain([ARRIVAL, SERVICE], lam=0.95, S="deterministic(1)")):
        assert str(queue["P(50)"].evaluate(digits=12)) == "0.000639823620048"
        assert queue["pgf(1)"].expr == 1
        assert queue["prob(n >= 50)"].certain
        assert close(queue["prob(n >= 50) - prob(n >= 51)"].evaluate(), "6.39823620048e-4", 11)


@pytest.mark.parametrize(
    ("measure", "claim", "model", "part"),
    [
        ("L", "lam*E_S/(1 - lam*E_S) + lam*E_V", "mg1-vacations", "exponential S and V"),
        ("P_wait", "1/(mu*E_A)", "gm1", "exponential A"),
    ],
)
def test_a_formula_for_exponential_times_is_refuted_and_placed(measure, claim, model, part):
    verdict = derive.check(case(model)[measure], claim)
    assert verdict.verdict == "refuted" and f"for {part}." in str(verdict)


DENSITIES = {
    "gamma(0.5, 2)": (
        lambda x: mpmath.sqrt(2 / (mpmath.pi * x)) * mpmath.exp(-2 * x),
        [0, 1, 8, 80],
    ),
    "uniform(1, 3)": (lambda x: 0.5, [1, 3]),
    "pareto(2, 1)": (lambda x: 2 / x**3, [1, 8, 80]),
    "lognormal(0, 1)": (lambda x: mpmath.npdf(mpmath.log(x)) / x, [0, 0.1, 1, 8, 80]),
    "erlang(2, 3)": (lambda x: 9 * x * mpmath.exp(-3 * x), [0, 1, 8, 80]),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_arrivals_agree_with_quadrature(name):
    (density, places), law = DENSITIES[name], read_law(name, {})[0]
    with working_precision(120), mpmath.workdps(30):
        found = arrivals(law.numeric(lambda x: evaluator(x)({})), fmpq(3, 2), 10)
        for k in (0, 1, 9):
            truth = mpmath.quad(
                lambda x, k=k: density(x) * mpmath.exp(-1.5 * x) * (1.5 * x) ** k, places
            )
            assert float(found[k]) == pytest.approx(truth / mpmath.factorial(k), rel=1e-13)
            assert found[k].rel_accuracy_bits() > ctx.prec - 40


@pytest.mark.parametrize("law", ["pareto(1.5, 0.3)", "lognormal(-0.5, 1)", "deterministic(1)"])
def test_a_large_finite_queue_is_the_endless_one_cut_off(law):
    """Keilson and Servi's relation between the two."""
    endless, finite = (
        derive.model("M/G/1", lam=0.9, service=law),
        case("mg1k", lam=0.9, K=120, S=law),
    )
    expected = endless["(1 - rho)*prob(n >= 120)/(1 - rho*prob(n >= 120))"].evaluate(digits=25)
    assert close(finite["P_block"].evaluate(digits=25), str(expected), 23)


def test_many_measured_times_give_fewer_digits(tmp_path):
    (path := tmp_path / "times.csv").write_text(
        "\n".join(f"{(i + 0.5) / 12_500:.5f}" for i in range(25_000))
    )
    measured = case("mg1k", lam=0.9, K=30, S=f'samples("{path}")')["L"]
    assert close(
        measured.evaluate(digits=7),
        str(case("mg1k", lam=0.9, K=30, S="uniform(0, 2)")["L"].evaluate()),
        6,
    )
    with pytest.raises(derive.EvaluationError, match=r"only \d+ digits"):
        measured.evaluate(digits=30)


def test_many_servers_with_general_arrivals():
    """With exponential arrivals they are M/M/c. With two servers at half load the formula is 0/0."""
    for servers, law in ((2, "exponential(1)"), (20, "gamma(1, 15)")):
        own = chain(SERVERS, c=servers, mu=1, A=law)
        plain = derive.model("M/M/c", c=servers, mu=1, lam=1 if servers == 2 else 15)
        for name in ("L", "P(1)"):
            assert close(own[name].evaluate(digits=25), str(plain[name].evaluate(digits=25)), 23)
            assert result_of(own[name]).quantity.no_formula
    general, given = (
        chain(SERVERS, mu=1, A="deterministic(0.4)", **x)["L"] for x in ({}, {"c": 3})
    )
    assert general.certain and general.compile("c")(3) == pytest.approx(
        float(given.evaluate()), rel=1e-12
    )


def test_the_built_in_gm1():
    queue = derive.model("G/M/1")
    assert str(queue["seen_by(arrival, n == k)"]).startswith(
        "seen_by(arrival, n == k) = r^k*(1 - r)"
    )
    assert derive.check(queue["sigma"], "A_star(mu*(1 - sigma))").verdict == "proved"
    assert close(
        queue["L"].evaluate(mu=1, A="erlang(2, 1.2)", digits=32), VALUES[1]["values"]["L"], 30
    )


def test_an_infinite_moment_is_reported():
    queue = chain([ARRIVAL, SERVICE], lam=0.1, S="pareto(1.5, 1)")
    assert queue["P(0)"].evaluate() == pytest.approx(0.7)
    for name in ("L", "L/lam"):
        with pytest.raises(
            derive.DomainError, match=r"infinite, as S = pareto.* has no second moment"
        ):
            queue[name].evaluate()


@pytest.mark.parametrize(
    ("make", "measures"),
    [
        (
            lambda: case("mg1-vacations", lam=0.6, S="deterministic(1)", V="uniform(1, 3)"),
            ["L", "P(1, busy)"],
        ),
        (lambda: case("gm1", mu=1, A="lognormal(0, 1)"), ["P_wait", "flow(arrival)"]),
        (
            lambda: chain(
                [move("lam", n="n + X"), SERVICE, move("1/4", n=0)],
                lam=0.3,
                S="uniform(0, 2)",
                X="geometric(0.5)",
            ),
            ["L"],
        ),
    ],
)
def test_a_simulation_follows_the_clocks(make, measures):
    for estimate in derive.simulate(
        make(), measures, events=200_000, confidence=0.999
    ).estimates.values():
        assert estimate.covers and abs(estimate.relative_error) < 0.04


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (
            [ARRIVAL, SERVICE, ring("V", "n > 2", n=0)],
            r"two clocks run in the state \(n = 3\): S by transition 2",
        ),
        (
            [ARRIVAL, ring("S", "n > 0", 0.9, n="n - 1")],
            r"state \(n = 1\), the chances .* add up to 0.9",
        ),
        (
            [ARRIVAL, SERVICE, move("mu", "n > 1", n="n - 1")],
            "transition 1 raises n .* transition 3 lowers n",
        ),
        ([ARRIVAL, SERVICE | {"rate": 1}], "transition 2: it has both after and rate"),
        ([ARRIVAL, ring("T", "n > 0", n="n - 1")], "transition 2: after must name a law"),
        ([move("lam", n="n + X * n"), SERVICE], "transition 1: to: the batch X may only be added"),
    ],
)
def test_a_mistake_names_its_place(moves, message):
    with pytest.raises(derive.InputError, match=message):
        chain(moves)["L"]


def test_a_structure_outside_the_types_gets_numbers_in_phases():
    both_ways = chain(
        [ARRIVAL, SERVICE, move("mu", "n > 0", n="n - 1")], lam=1, mu=1, S="exponential(2)"
    )
    assert both_ways["L"].certain and close(both_ways["L"].evaluate(digits=25), "0.5", 24)


def test_a_truncation_keeps_to_the_states_of_its_chain():
    pairs = [move(1, n="n + 2"), move(3, "n > 1", n="n - 2")]
    assert close(
        derive.MarkovChain(LEVEL, pairs)["mean(1/(n + 1))"].evaluate(), "0.760345996300946", 14
    )


@pytest.mark.parametrize("slope", [r"S^{*\prime}", "S^*{}'", "S^{*(1)}", "{S^*}'"])
def test_a_transforms_derivative_is_read_from_latex(slope):
    claim = (
        rf"\frac{{S^*(\lambda)^2}}{{S^*(\lambda)^2 + \lambda E[S] (1 + \lambda {slope}(\lambda))}}"
    )
    assert derive.check(case("mg1k", K=3)["P(0)"], claim).verdict == "proved"


def test_printed_latex_is_read_back():
    for formula in (case("mg1k", K=4)["P(0)"], chain([move("lam", n="n + X"), SERVICE])["L"]):
        assert derive.check(formula, formula.latex().partition("=")[2]).verdict == "proved"
