"""Chains that are listed in arrays, and formulas that would be too large."""

from pathlib import Path

import numpy as np
import pytest

import derive
from derive.methods.finite_chain import arrays, solution, space
from numeric.certain.memo import forget_all
from numeric.finite import stationary

from support import close

CASES = Path(__file__).parents[1] / "cases"


def test_the_kanban_line():
    throughput = derive.model(CASES / "kanban.toml", t=3)["throughput"]
    assert throughput.certain and close(throughput.evaluate(), "0.2330711660098", 12)


def test_iteration_has_thirty_digits_of_a_product_form():
    """Three independent queues, with an irrational rate."""
    moves = [
        move
        for x, lam in zip("abc", ("1/2", "exp(-1)", "3"), strict=True)
        for move in (
            {"rate": lam, "when": f"{x} < 14", "to": {x: f"{x} + 1"}},
            {"rate": f"min({x}, 2)", "to": {x: f"{x} - 1"}},
        )
    ]
    chain = derive.MarkovChain(dict.fromkeys("abc", "0..14"), moves, [], {"full": "b == 14"})
    alone = derive.model("M/M/c/K", lam="exp(-1)", mu=1, c=2, K=14)["P_block"]
    assert close(chain["full"].evaluate(digits=32), str(alone.evaluate(digits=32)), 30)


def move(rate, when=True, **to):
    return {"rate": rate, "when": when, "to": to}


GRID = [
    move("1/(1 + j)", "i < 6", i="i + 1"),
    move("i*mu", "j < 6", i="i - 1", j="j + 1"),
    move("2", "j > 0", j="floor(j/2)"),
]
SMALL = {
    "a grid": GRID,
    "parallel moves and loops": [*GRID, move("mu", "j == 1", j=0), move(5, i="min(i, 3)")],
    "transient states": [move(1, "i < 6", i="i + 1"), move("mu", i=6, j="j + 1 if j < 6 else 2")],
    "a rate of unknown sign": [*GRID, move("3 - mu*j/6", "i > 0", i=0)],
    "a fault that is never reached": [
        move(1, "i < 3", i="i + 1"),
        move("mu/(5 - i)", "i > 0", i="i - 1"),
        move(1, "i == 6", j=9),
    ],
    "out of range": [*GRID, move(1, "i == 6 and j == 5", j=7)],
    "a negative rate": [*GRID, move("9 - i - j", i=0)],
    "a division by zero": [*GRID, move("1/(12 - i - j)", i=0)],
    "half a customer": [*GRID, move(1, "j == 5", j="j/2")],
    "two closed classes": [
        move("mu", "i < 6 and j < 6", i="i + 1"),
        move(1, "i < 6 and j < 6", j="j + 1"),
    ],
}


@pytest.mark.parametrize("name", SMALL)
def test_arrays_find_what_the_search_one_by_one_finds(name, monkeypatch):
    def outcome():
        forget_all(), space.explored.cache_clear()
        try:
            chain = derive.MarkovChain(
                {"i": "0..6", "j": "0..6"}, SMALL[name], ["mu"], {"L": "i*j + i"}
            )
            return chain["L"].conditions, [
                str(chain[x].evaluate(mu=2)) for x in ("L", "P(6, 3)", "mean(2^i)")
            ]
        except derive.DeriveError as error:
            return str(error).partition(":")[0][:28]

    monkeypatch.setattr(solution, "MOST_STATES_IN_FORMULAS", 0)
    expected = outcome()
    monkeypatch.setattr(space, "_MOST_WITHOUT_ARRAYS", 1)
    monkeypatch.setattr(stationary, "_UPDATES_AT_ONCE", 0)
    assert outcome() == expected
    monkeypatch.setattr(arrays, "_MANY_LEVELS", 2)
    assert outcome() == expected
    space.explored.cache_clear()


@pytest.mark.parametrize("size", [150, 10**6])
def test_too_many_states_are_refused(size, monkeypatch):
    monkeypatch.setattr(arrays, "MOST_STATES", 20_000)
    with pytest.raises(derive.InputError, match="more than the limit of 20,000 states"):
        derive.model(CASES / "five-symbols.toml", K=size)


def test_a_formula_past_the_budget_is_refused_but_its_numbers_are_not(run):
    result = run("solve", CASES / "five-symbols.toml", "K=13")
    assert result.status == 2 and "give numbers to 3 of a, f, lam, mu1, mu2" in result.err
    length = derive.model(CASES / "five-symbols.toml", K=6)["L"]
    values = {"mu1": 2, "mu2": 3, "f": 0.5, "a": 0.1}
    expected = [float(length.evaluate(lam=lam, **values)) for lam in (0.001, 1, 50)]
    np.testing.assert_allclose(
        length.compile()(lam=[0.001, 1, 50] * 4, **values)[:3], expected, rtol=1e-12
    )
    assert derive.check(length, "lam/mu1").verdict == "refuted"


@pytest.mark.slow
def test_a_terminal_is_not_flooded(run, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    result = run("solve", CASES / "five-symbols.toml", "K=3")
    assert len(result.out) < 10_000 and "write them to a file with -o" in result.err


@pytest.mark.slow
def test_a_formula_of_twenty_thousand_terms_is_derived():
    length = derive.model(CASES / "five-symbols.toml", K=4)["L"].expr
    values = {"lam": 1, "mu1": 2, "mu2": 3, "f": 5, "a": 7}
    in_numbers = derive.model(CASES / "five-symbols.toml", K=4, **values)["L"]
    found = length.xreplace({x: values[x.name] for x in length.free_symbols})
    assert float(found) == pytest.approx(float(in_numbers.evaluate()), rel=1e-13)


def test_a_rate_with_a_whole_case_and_a_fractional_one_is_listed_in_arrays(monkeypatch):
    def length():
        up = {"when": "n < 40", "rate": "4*n if n > 5 else 1/3", "to": {"n": "n + 1"}}
        moves = [up, {"rate": 9, "to": {"n": 0}}]
        space.explored.cache_clear()
        forget_all()
        return float(derive.MarkovChain({"n": "0..40"}, moves)["mean(n)"].evaluate())

    expected = length()
    monkeypatch.setattr(space, "_MOST_WITHOUT_ARRAYS", 1)
    assert length() == pytest.approx(expected, rel=1e-14)
