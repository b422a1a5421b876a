"""No check claims more than it did."""

import multiprocessing
import os
import threading
import time
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest
import sympy as sp

import derive
from derive.base.timeout import within
from derive.domains.domain import Domain
from derive.formulas.checks import Agreement, Identity
from derive.formulas.derivation import Derivation, Step
from derive.methods.levels import ladder, method
from derive.methods.times import places, transforms
from derive.methods.truncation.numbers import Truncated
from derive.notation.display import Equation
from numeric.certain.digits import settled
from numeric.certain.turn import TURN
from numeric.errors import OutOfReach

CASES = Path(__file__).parent.parent / "cases"
EXAMPLES = CASES.parent.parent / "examples"
ONE_IS_TWO = (Equation(sp.S.One, sp.S(2)),)


def step(checks=None, **words):
    return Step("A step.", ONE_IS_TWO, Domain(()), checks, **words)


def is_refuted(formula):
    return "refuted" in {step.check() for step in formula.derivation}


def test_a_step_with_no_check_is_a_definition_or_a_citation():
    assert step(checked_by="it holds").check() == "definition"
    assert step(checked_by="it holds", cites="a theorem").note == "Cited: a theorem."


def test_numbers_prove_nothing():
    both = step(lambda _: [Identity(sp.S.One, sp.S.One), Agreement(1, 1)], checked_by="it holds")
    assert both.check() == "supported" and "not proved" in both.note
    assert derive.model("M/G/1")["Var_Wq"].derivation[-1].check() == "supported"
    assert derive.model("M/M/1")["Var_Wq"].derivation[-1].check() == "proved"


def test_a_check_that_did_not_run_has_not_passed():
    def fails(_):
        raise OutOfReach("it is too large")

    for checks in (fails, lambda _: []):
        unchecked = step(checks, checked_by="it holds")
        assert unchecked.check() == "undecided"
        with pytest.raises(derive.VerificationError):
            Derivation("", [unchecked]).verify()
    assert "it is too large" in step(fails, checked_by="it holds").note


def test_a_variance_that_is_off_by_1e_10_is_refuted_and_that_is_fatal(monkeypatch, run):
    as_a_sum = transforms._as_a_sum
    monkeypatch.setattr(transforms, "_as_a_sum", lambda *x: as_a_sum(*x) * (1 + sp.S(1) / 10**10))
    for name in ("M/M/1", "M/G/1"):
        assert is_refuted(derive.model(name)["Var_Wq"])
    result = run("solve", "M/M/1", "-m", "Var_Wq", "--steps")
    assert result.status == 4 and "refuted" in result.err and not result.out


@pytest.mark.parametrize("name", ["working-vacations", "mg1-vacations"])
def test_a_drift_that_is_right_at_one_point_is_refuted(name):
    derivation = derive.model(EXAMPLES / f"{name}.toml")["L"].derivation
    drift = next(step for step in derivation if "mean drift" in step.sentence)
    first, *others = drift.equations
    wrong = replace(first, right=first.right + 5 * sp.Symbol("lam", positive=True) - sp.S(15) / 2)
    assert drift.check() == "cited"
    assert replace(drift, equations=(wrong, *others)).check() == "refuted"


def test_a_wrong_drift_inside_the_method_is_refuted(monkeypatch):
    def halved(tail):
        return [(rise, fall / 2) for rise, fall in ladder.mean_speeds(tail)]

    monkeypatch.setattr(method, "mean_speeds", halved)
    assert is_refuted(derive.model(EXAMPLES / "working-vacations.toml")["L"])


@pytest.mark.slow
def test_the_second_route_of_a_truncation_is_another_routine(monkeypatch):
    def length():
        return derive.model(CASES / "fork-join.toml", lam=1, mu=5)["L"]

    assert "listed afresh" in length().derivation[-1].note
    call = Truncated.__call__
    monkeypatch.setattr(Truncated, "__call__", lambda *arguments: 2 * call(*arguments))
    assert is_refuted(derive.model(CASES / "fork-join.toml", lam=1, mu=6)["L"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "measure"),
    [("_late", "Wq_tail(x)"), ("_square", "Var_Wq"), ("_transform", "Wq_star(s)")],
)
def test_the_tagged_customers_first_values_are_checked(part, measure, monkeypatch):
    right = getattr(places.Places, part)
    change = {"_square": lambda self, y, x: y + 1}.get(part, lambda self, y, x: 2 * y)
    monkeypatch.setattr(places.Places, part, lambda self, *x: change(self, right(self, *x), x))
    assert is_refuted(derive.model("M/M/c/K")[measure])


@pytest.fixture
def busy_thread():
    """Another thread holds the precision for two seconds."""
    has_it = threading.Event()

    def hold():
        TURN.run(53, lambda: (has_it.set(), time.sleep(2)))

    thread = threading.Thread(target=hold)
    yield lambda: (thread.start(), has_it.wait())
    thread.join()


def test_waiting_for_another_thread_does_not_count(busy_thread):
    length = derive.model("M/M/1")["L"]
    assert derive.check(length, "lam/(mu - lam)")
    busy_thread()
    assert derive.check(length, "1/(mu/lam - 1)", time_limit=1).verdict == "proved"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_that_is_forked_meanwhile_can_evaluate(busy_thread):
    length = derive.model("M/M/1", lam=1, mu=2)["L"]
    busy_thread()
    child = multiprocessing.get_context("fork").Process(target=length.evaluate)
    child.start()
    child.join(30)
    status = child.exitcode
    child.kill()
    assert status == 0


def test_a_time_limit_never_leaves_the_precision_locked():
    for _ in range(150):
        with pytest.raises(TimeoutError):
            within(0.001, lambda: all(settled(lambda: True) for _ in count()))
    other = threading.Thread(target=settled, args=[lambda: True], daemon=True)
    other.start()
    other.join(20)
    assert not other.is_alive()
