"""The choice of method, for a chain and for each of its measures."""

from fractions import Fraction

import pytest

import derive
from derive.chains import choice
from derive.methods.finite_chain.method import Elimination

from support import close


def line(high, measures, falls="i > 0", parameters=("lam", "mu"), **values):
    rises = True if high == "inf" else f"i < {high}"
    moves = [
        {"when": rises, "rate": "lam", "to": {"i": "i + 1"}},
        {"when": falls, "rate": "mu", "to": {"i": "i - 1"}},
    ]
    return derive.MarkovChain({"i": f"0..{high}"}, moves, parameters, measures, **values)


def test_a_refused_formula_gives_the_reason_of_each_method(run, tmp_path):
    moves = '{rate = "a", to = {i = "i + 1", j = "1 - j"}}, {rate = "i^2", to = {i = "i - 1"}}'
    text = f'parameters = ["a"]\nstate = {{j = "0..1", i = "0..inf"}}\ntransition = [{moves}]'
    (path := tmp_path / "model.toml").write_text(text)
    refusal = run("solve", path, "-m", "mean(i)").err
    assert all(x.name in refusal for x in choice.METHODS[:-1] if False in x.with_laws)
    assert "other variable j" in refusal and "i is unbounded" in refusal


def test_a_measure_that_the_first_method_declines_goes_to_the_next():
    queue = line(8, {"L": "i", "low": "i^2 < 5"}, lam=1, mu=2)
    assert "birth-death" in queue.method
    assert close(queue["low"].evaluate(), Fraction(256 + 128 + 64, 511), 14)


def test_a_measure_that_all_decline_costs_only_that_measure():
    queue = line("K", {"L": "i", "low": "i^2 < 5"}, parameters=("lam", "mu", "K"))
    assert queue["L"].evaluate(lam=1, mu=1, K=4) == 2
    with pytest.raises(derive.InputError, match=r"the chain is finite.*give a value for K"):
        queue["low"]


def test_a_chain_that_never_empties_goes_to_generating_functions():
    queue = line("inf", {"L": "i"}, falls="i > 1")
    assert "generating" in queue.method and derive.check(queue["L"], "1 + lam/(mu - lam)")


def test_the_list_alone_decides(monkeypatch):
    monkeypatch.setattr(choice, "METHODS", (Elimination, *choice.METHODS))
    queue = line(2, {"L": "i"}, lam=1, mu=1)
    assert queue.method == Elimination.name and queue["L"].evaluate() == 1
