"""Any expression as a measure, against sums over the states."""

import json
from fractions import Fraction

import pytest

import derive

VALUES = {"c": 2, "K": 6, "lam": 3, "mu": 2}
WEIGHTS = [Fraction(3, 2) ** n / 2 ** max(n - 1, 0) for n in range(7)]
CHANCES = [weight / sum(WEIGHTS) for weight in WEIGHTS]


def mean(function):
    return float(sum(function(n) * chance for n, chance in enumerate(CHANCES)))


@pytest.mark.parametrize(
    ("expression", "values", "expected"),
    [
        ("L - Lq", {}, mean(lambda n: min(n, 2))),
        ("1/P0", {}, float(sum(WEIGHTS))),
        ("mean(n^2) - L^2", {}, mean(lambda n: n * n) - mean(lambda n: n) ** 2),
        ("prob(n >= k)", {"k": 4}, mean(lambda n: n >= 4)),
        ("prob(1 < n and n != 5)", {}, mean(lambda n: 1 < n != 5)),
        ("mean(z^n if n > c else 0)", {"z": 0.5}, mean(lambda n: Fraction(n > 2, 2**n))),
    ],
)
def test_values_and_derivations(expression, values, expected):
    formula = derive.model("M/M/c/K", **VALUES)[expression]
    assert float(formula.evaluate(**values)) == pytest.approx(expected, rel=1e-13)
    assert formula.derivation.verify()


def test_a_chain_of_ones_own_has_means_in_its_variables():
    flip = {"rate": "a if up == 1 else b", "to": {"up": "1 - up"}}
    count = {"rate": "1", "to": {"i": "1 - i"}}
    chain = derive.MarkovChain({"up": "0..1", "i": "0..1"}, [flip, count], ["a", "b"])
    assert derive.check(chain, "mean(up*i) = b/(2*(a + b))")
    assert derive.check(chain["prob(up + i >= k)"], "b/(2*(a + b))", when="k == 2")


def test_a_new_name_compared_with_the_state_is_whole():
    with pytest.raises(derive.DeriveError, match="whole"):
        derive.model("M/M/1", lam=1, mu=2)["prob(n >= k)"].evaluate(k=1.5)


def test_the_commands_take_expressions(run):
    swept = run("sweep", "M/M/1", "mu=2", "lam=1:1.5:2", "-m", "prob(n >= 2)", "--format", "json")
    assert [float(row["prob(n >= 2)"]) for row in json.loads(swept.out)["rows"]] == [0.25, 0.5625]
    goal = ("--over", "c=2:9", "--minimize", "c", "--subject-to", "prob(n > 4) < 0.03")
    assert run("optimize", "M/M/c", "lam=1.5", "mu=1", *goal).out.split()[:3] == ["c", "=", "4"]
    words = ("simulate", "M/M/1", "lam=1", "mu=2", "-m", "mean(n^2) - L", "--format", "json")
    (found,) = json.loads(run(*words).out)["measures"].values()
    assert float(found["low"]) < float(found["theory"]) == 2 < float(found["high"])
