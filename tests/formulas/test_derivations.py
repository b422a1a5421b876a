"""Whatever is printed or returned is checked: spoil it, and verify() says so."""

from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
import sympy as sp

import derive
from derive.formulas.derivation import Derivation
from derive.formulas.formula import Formula, result_of
from derive.formulas.model import instance_of
from derive.methods.finite_chain import exploration, formulas, space
from derive.methods.renewal import closed_forms, service
from derive.models import built_in
from derive.notation import display
from derive.notation.sentences import latex_sentence

from support import TIMES

CATALOGUE = list(built_in())
RING = Path(__file__).parent.parent / "cases" / "closed-network.toml"
# The built-in models in symbols, and then whatever takes another way through a method.
EXAMPLES = RING.parents[2] / "examples"
MODELS = {
    **{name: lambda name=name: derive.model(name) for name in CATALOGUE},
    "two servers, in numbers": lambda: derive.model("M/M/c", c=2, lam=1, mu=1),
    "batches of two sizes": lambda: derive.model("batch-arrival", batch="pmf({1: 0.5, 3: 0.5})"),
    "service in pairs": lambda: derive.model("batch-service", B=2),
    "roots in the disc": lambda: derive.JumpChain([(2, 1), (1, 1), (-2, 3)]),
    "H in radicals": lambda: derive.model("M/G/1", service="erlang(2, 2)"),
    "H over poles": lambda: derive.model("M/G/1", service="erlang(3, 3)", lam="1/2"),
    "H with a delay": lambda: derive.model("M/G/1", service="deterministic(1)"),
    "patience, exponential": lambda: derive.model("impatient-mg1", service="exponential(mu)"),
    "patience, uniform": lambda: derive.model("impatient-mg1", service="uniform(0, 2)"),
    "one phase": lambda: derive.model(
        "d-policy", arrivals="[1 - p, p]", service="deterministic(2)", threshold=1
    ),
    "a small chain": lambda: derive.model(str(RING), N=1),
    "a longer chain": lambda: derive.model(str(RING), N=5, mu1=1, mu2=2),
    "a chain in numbers": lambda: derive.model(str(RING), N=22, mu1=1, mu2=2, mu3=3),
    "a product form": lambda: derive.model(str(RING)),
    "a chain of any size": lambda: derive.model(EXAMPLES / "tandem.toml"),
    "levels and phases": lambda: derive.model(EXAMPLES / "working-vacations.toml"),
    "linear rates": lambda: derive.model(RING.with_name("retrial.toml")),
    "clocks": lambda: derive.model(EXAMPLES / "mg1-vacations.toml"),
    "a finite chain with a clock": lambda: derive.model(RING.with_name("mg1k.toml"), K=2),
    "passages": lambda: derive.model(EXAMPLES / "mirrored-disks.toml"),
    "a passage on a line": lambda: derive.model(RING.with_name("passage-chances-above-one.toml")),
    "a passing class": lambda: derive.model(RING.with_name("transient-phase-escapes.toml")),
    "matrix-geometric": lambda: derive.model(
        RING.with_name("mmc-vacations.toml"), lam=1, mu=1, theta=1, c=50
    ),
    "truncation": lambda: derive.model(RING.with_name("impatient-vacations.toml"), lam=1, mu=3),
    "moments": lambda: derive.model(EXAMPLES / "n-policy.toml"),
}


SPOILT_STEPS = set()
PROVED_THROUGHOUT = set(CATALOGUE) - {"batch-arrival", "d-policy"}
# The README's test command takes these, and CI all the others too.
QUICK = {"M/M/1", "a small chain", "levels and phases", "moments"}
# Each of these has no value in that model, and says so. Any other failure fails the test.
WITHOUT_A_VALUE = {"balking-reneging": ["B_star"], "H in radicals": ["x_error1", "x_error2"]}
ERROR = sp.Rational(1, 10**10)


def results(name):
    queue = MODELS[name]()
    without = WITHOUT_A_VALUE.get(name, ())
    for measure in instance_of(queue).measures.values():
        if measure.name in without:
            with pytest.raises(derive.DeriveError):
                result_of(queue[measure.signature]).computable  # noqa: B018
        else:
            yield result_of(queue[measure.signature])


def spoilt(expr):
    if not expr.is_commutative:
        return expr * (1 + ERROR)
    return expr * (1 + ERROR) + ERROR


def is_caught(derivation):
    try:
        # A slow machine must not turn a refutation into a timeout.
        with mock.patch("derive.formulas.checks.DEFAULT_TIME_LIMIT", 60):
            derivation.verify()
    except derive.VerificationError as error:
        return "refuted" in str(error)
    return False


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in MODELS]
)
def test_every_formula_and_every_printed_equation_is_checked(name):
    missed, steps = [], {}
    for result in results(name):
        assert result.derivation.verify()
        if name in PROVED_THROUGHOUT:
            assert TIMES.search(result.name) or {step.check() for step in result.derivation} <= {
                "proved",
                "cited",
                "definition",
            }
        steps |= dict.fromkeys(result.derivation)
        quantity = result.quantity
        for field in ("body", "stable_form"):
            if (form := getattr(quantity, field)) is not None:
                wrong = replace(result, quantity=replace(quantity, **{field: spoilt(form)}))
                missed += [f"{result.name}: {field}"] * (not is_caught(Formula(wrong).derivation))
    for step in steps.keys() - SPOILT_STEPS:
        SPOILT_STEPS.add(step)
        for place, equation in enumerate(step.equations):
            if equation.right is None:
                wrong = replace(equation, left=sp.Not(equation.left))
            else:
                wrong = replace(equation, right=spoilt(equation.right))
            printed = (*step.equations[:place], wrong, *step.equations[place + 1 :])
            if not is_caught(Derivation("", [replace(step, equations=printed)])):
                missed.append(display.text_equation(equation))
    assert missed == []


@pytest.mark.slow
def test_the_last_step_says_how_it_was_checked():
    proved = derive.model("M/M/c")["Lq"].derivation[-1]
    assert proved.check() == "proved" and "(proved)" in proved.note
    for formula in (
        MODELS["H over poles"]()["H(x)"],
        MODELS["a chain in numbers"]()["throughput"],
    ):
        assert formula.derivation[-1].check() == "supported"
        assert "a second route in mpmath agrees" in formula.derivation[-1].note


@pytest.fixture
def open_gate(monkeypatch):
    """The gate would discard these formulas before their steps could be checked."""
    monkeypatch.setattr("derive.gate.comparison._finding", lambda *_: ("supported", ""))


def test_a_wrong_rate_in_the_solvers_list_is_caught(monkeypatch, open_gate):
    moves = exploration.Search.moves
    monkeypatch.setattr(
        exploration.Search,
        "moves",
        lambda self, state: {
            to: rate * (1 + (state == (1, 0))) for to, rate in moves(self, state).items()
        },
    )
    space.explored.cache_clear()
    try:
        assert is_caught(derive.model(str(RING), N=2, mu1=7)["throughput"].derivation)
    finally:
        space.explored.cache_clear()


@pytest.mark.parametrize("size", [2, 6])
def test_a_wrong_mean_of_a_finite_chain_is_caught(monkeypatch, open_gate, size):
    mean = formulas.Formulas.mean
    monkeypatch.setattr(
        formulas.Formulas,
        "mean",
        lambda self, values: mean(self, values) * (1 if set(values) <= {0, 1} else 2),
    )
    assert is_caught(derive.model(str(RING), N=size, mu2=1)["throughput"].derivation)


def test_faults_inside_the_renewal_method_are_caught(monkeypatch):
    body, above = closed_forms.OverPoles.body, service.overshoot
    monkeypatch.setattr(
        closed_forms.OverPoles, "body", property(lambda self: 2 * body.__get__(self))
    )
    monkeypatch.setattr(service, "overshoot", lambda *arguments: above(*arguments) / 2)
    assert is_caught(derive.model("M/G/1", service="erlang(4, 7)")["H(x)"].derivation)
    assert is_caught(derive.model("impatient-mg1", service="uniform(1, 7)")["F(x)"].derivation)


@pytest.mark.slow
def test_the_work_is_shown():
    def shown(name, measure, **values):
        return " ".join(str(derive.model(name, **values)[measure].derivation).split())

    assert "sum(n*rho^n, n, 0, inf) = rho/(1 - rho)^2" in shown("M/M/1", "L")
    assert "P_cross + P_empty = 1" in shown("impatient-mm1", "P_cross")
    assert "pgf_d1(1) =" in shown("batch-arrival", "L")
    assert "0 < 1" not in shown("M/M/c+M", "P0")
    numbers = shown("M/M/c", "Lq", c=2, lam=1, mu=1)
    assert "rho = 1 Lq = 1/3" in numbers and "2*2^" not in numbers


def test_mathematics_in_a_sentence_is_typeset_and_the_rest_stays_text():
    found = latex_sentence("A tail q(x) of H's, at z = 1 in M/M/1 (see $x_1$ & impatient-mm1).")
    assert found.startswith("A tail $q(x)$ of $H$'s, at $z = 1$ in M/M/1 (see \\$")
    assert found.endswith("\\& impatient{-}mm1).")


def test_conditions_are_stated_simply():
    assert derive.BirthDeath("lam", "mu*(1 - p) if n > 0 else 0")["L"].conditions == [
        "lam < mu*(1 - p)",
    ]
    slotted = derive.BirthDeath("p if n == 0 else p*(1 - q)", "q*(1 - p)")
    assert slotted["L"].conditions == ["q <= 1", "p < q"]


@pytest.mark.slow
def test_every_derivation_fits_the_page_at_full_size(pdflatex):
    steps = {s: None for name in CATALOGUE for r in results(name) for s in r.quantity.all_steps}
    body = "\n".join(
        f"\\item {latex_sentence(s.sentence)}\n{display.latex_display(s.equations)}" for s in steps
    )
    source = display.latex_document("All", f"\\begin{{enumerate}}{body}\\end{{enumerate}}")
    assert "resizebox" not in source
    assert "Overfull" not in pdflatex(source)
