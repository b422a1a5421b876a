"""A seeded batch of random models against the oracle. random_models.py runs any number."""

from collections import Counter

import pytest

from model_oracle import INFINITE, UNSTABLE, Oracle
from random_models import FAULTS, findings, outcome

QUICK = [1, 2, 3, 4, 6, 7, 8, 9]
# Each of these once showed a fault.
FOUND = [106, 139, 169, 1139, 2411]
BATCHES = [range(1000, 1021), range(1032, 1043), range(1044, 1069)]


@pytest.mark.parametrize(
    "seeds",
    [QUICK, *(pytest.param(x, marks=pytest.mark.slow) for x in (FOUND, *BATCHES))],
)
def test_no_answer_is_wrong_and_nothing_crashes(seeds):
    found = [(seed, *finding) for seed in seeds for finding in findings(seed)]
    assert [x for x in found if x[3] in FAULTS] == []
    assert Counter(x[3] for x in found)["right"] >= 3 * len(seeds)


def test_the_oracle_knows_the_textbook_and_its_faults_are_noticed():
    up, down = {"rate": "lam", "to": {"n": "n + 1"}}, {"when": "n > 0", "to": {"n": "n - 1"}}
    model = {"state": {"n": "0..inf"}, "laws": ["S"], "transition": [up, down | {"after": "S"}]}
    steady = Oracle(model, {"lam": "1/2", "S": "deterministic(1)"})
    assert steady.mean("n") == pytest.approx(0.75)
    assert steady.passage({"until": "n == 0", "from": {"n": 1}}, 1) == pytest.approx(2)
    overloaded = Oracle(model, {"lam": "2", "S": "erlang(2, 2)"})
    assert overloaded.mean("n") == UNSTABLE
    assert overloaded.passage({"until": "n == 0", "from": {"n": 1}}, 1) == INFINITE
    assert outcome(lambda: 0.76, 0.75)[0] == outcome(lambda: 1.0, UNSTABLE)[0] == "wrong"
    assert outcome(lambda: 1 / 0, 0.75)[0] == "crash"
