"""A parameter of 0 makes another chain, whatever the parameter is called."""

from pathlib import Path

import pytest

import derive

EXAMPLES = Path(__file__).parents[2] / "examples"


def line(up, down, parameters, top="inf", **more):
    moves = [
        {"when": f"n < {top}" if top != "inf" else "n >= 0", "rate": up, "to": {"n": "n + 1"}},
        {"when": "n > 0", "rate": down, "to": {"n": "n - 1"}},
    ]
    measures = {"L": "n", "W": f"L/{parameters[0]}"}
    return derive.MarkovChain({"n": f"0..{top}"}, moves, parameters, measures, **more)


@pytest.mark.parametrize("name", ["lam", "a"])
def test_with_no_arrivals_a_passage_upwards_never_ends(name):
    passages = {"T": {"until": "n == 3", "from": {"n": 1}}}
    first = line(name, "mu", [name, "mu"], 3, passages=passages, mu=1, **{name: 0})["P_T"]
    last = line(name, "mu", [name, "mu"], 3, passages=passages)["P_T"]
    assert first.evaluate() == last.evaluate(mu=1, **{name: 0}) == 0


def test_a_server_that_waits_for_n_customers_holds_none_if_none_come():
    length = derive.model(EXAMPLES / "n-policy.toml")["L"]
    assert length.evaluate(lam=0, mu=2, N=3) == 0
    assert list(length.compile("lam", "mu", "N")([0, 1], 2, 3)) == pytest.approx([0, 2])


@pytest.mark.parametrize("text", ["W", "L/lam", "P(1)/lam"])
def test_what_has_no_value_without_arrivals_is_its_limit(text, run):
    assert line("lam", "mu", ["lam", "mu"], lam=0, mu=4)[text].evaluate() == 0.25
    assert "W is the limit" in run("solve", "M/D/1/3", "lam=0", "mu=1", "-m", "W").err


@pytest.mark.parametrize("text", ["W", "L/a", "P(1)/a"])
def test_zero_over_zero_is_not_zero(text):
    with pytest.raises(derive.DeriveError, match="divides by zero"):
        line("a", "mu", ["a", "mu"], a=0, mu=4)[text].evaluate()


def test_a_chain_that_cannot_leave_its_start_is_not_unstable():
    colony = line("nu + n*b", "n*mu", ["nu", "b", "mu"], nu=0, b=2, mu=1)
    assert colony["prob(n == 0)"].evaluate() == 1
