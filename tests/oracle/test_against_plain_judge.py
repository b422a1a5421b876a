from collections import Counter

import pytest

from derive.equality import comparison

import random_claims


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 160, 40))
def test_no_verdict_is_contradicted(first):
    trials = [random_claims.trial(seed, seconds=1) for seed in range(first, first + 40)]
    assert [complaint for *_, complaint in trials if complaint] == []
    confirmed = Counter(outcome for outcome, points, _ in trials if points)
    assert confirmed["proved"] >= 5 and confirmed["refuted"] >= 5


@pytest.mark.slow
def test_a_judge_that_forgets_side_conditions_is_caught(monkeypatch):
    careful = comparison.Search
    monkeypatch.setattr(
        comparison,
        "Search",
        lambda a, b, domain, _, *more: careful(a, b, domain, comparison.Ledger(), *more),
    )
    assert any("no value at" in random_claims.trial(seed, seconds=1)[2] for seed in range(100))
