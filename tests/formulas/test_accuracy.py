"""Every measure of every model, in doubles against 50 digits.

Run as a script with a number of points a case, it prints the worst errors of a longer search.
"""

import random
import sys
from pathlib import Path

import numpy as np
import pytest

import derive
from derive.formulas.binding import bind
from derive.formulas.formula import result_of
from derive.models import built_in

from support import TIMES

TANDEM = str(Path(__file__).parents[2] / "examples" / "tandem.toml")
PHASES = "[[[0.84, 0.1], [0.5, 0.35]], [[0.04, 0], [0, 0.1]], [[0.02, 0], [0, 0.05]]]"
SMALLEST_NORMAL = 2.3e-308
NO_NUMBER = {"dp_dt(n)"}  # it is about an arbitrary distribution


class Draw(random.Random):
    def magnitude(self, low, high):
        return 10 ** self.uniform(low, high)

    def size(self, most):
        return int(most ** self.random())

    def stable_load(self, nearest=-12):
        return self.choice([1 - self.magnitude(nearest, -0.1), self.magnitude(-8, -0.1)])

    def load(self):
        beside_one = 1 + self.choice([-1, 0, 1]) * self.magnitude(-12, -1)
        return self.choice([beside_one, self.magnitude(-8, 2)])


def open_station(draw, stable, servers=None):
    c, mu = servers or draw.size(400), draw.magnitude(-8, 8)
    size = c + draw.size(400) - 1
    return {
        "lam": c * mu * (draw.stable_load() if stable else draw.load()),
        "mu": mu,
        "c": c,
        "K": size,
        "alpha": mu * draw.magnitude(0, 4),
        "n": draw.randint(0, size + 1),
    }


def closed_station(draw):
    point = open_station(draw, stable=False)
    return point | {"N": point["K"], "lam": point["lam"] / point["K"]}


def batch_arrivals(draw, mean=None):
    p, mu = draw.stable_load(-6), draw.magnitude(-8, 8)
    lam = draw.stable_load() * mu / (mean or 1 / p)
    return {"lam": lam, "mu": mu, "p": p, "n": draw.size(500) - 1, "z": 2 * draw.stable_load() - 1}


def batch_service(draw):
    point, size = batch_arrivals(draw, mean=1), draw.size(3_000)
    return point | {"lam": point["lam"] * size, "B": size}


def impatience(draw):
    mu = draw.magnitude(-8, 8)
    patience = draw.magnitude(-4, 2.5) / mu
    return {
        "lam": mu * draw.load(),
        "mu": mu,
        "K": patience,
        "x": patience * draw.choice([1, draw.stable_load()]),
        "n": draw.size(100) - 1,
        "t": draw.magnitude(-4, 2) / mu,
        "u": draw.magnitude(-6, 1) * mu,
    }


def general_service(draw):
    """Each law has the mean 1/mu."""
    mu = draw.magnitude(-6, 6)
    lam = mu * draw.choice([draw.stable_load(), draw.stable_load(), draw.uniform(0.5, 2)])
    times = {name: draw.magnitude(-6, 1.5) / mu for name in ("x", "K")}
    return {"lam": lam, "mu": mu, "u": mu * draw.magnitude(0.5, 4), **times, **number_present(draw)}


def number_present(draw):
    return {"n": draw.randint(0, 30), "z": draw.uniform(0.1, 1)}


def general_arrivals(draw):
    lam = draw.magnitude(-6, 6)
    return {"lam": lam, "mu": lam / draw.stable_load(-3), **number_present(draw)}


def slotted(draw, rate=None):
    a = rate or draw.magnitude(-6, -0.4)
    arguments = {name: draw.randint(0, 3) for name in ("n", "x", "k")}
    return arguments | {
        "a": a,
        "p": a + (1 - a) * draw.stable_load(-3) if rate is None else a + draw.magnitude(-4, -0.1),
        "z": draw.uniform(0.1, 1),
        "w": draw.uniform(0.1, 1),
        "i": draw.randint(1, 2) if rate else 1,
        "j": draw.randint(1, 2) if rate else 1,
    }


def tandem(draw):
    rates = {name: draw.magnitude(-7, 7) for name in ("lam", "mu1", "mu2")}
    return rates | {"i": draw.randint(0, 2), "j": draw.randint(0, 2)}


CASES = [
    ("M/M/1", {}, lambda draw: open_station(draw, True, servers=1)),
    ("M/M/inf", {}, lambda draw: open_station(draw, False)),
    ("M/M/c", {}, lambda draw: open_station(draw, True)),
    ("M/M/c/K", {}, lambda draw: open_station(draw, False)),
    ("M/M/c/K", {"c": 1}, lambda draw: open_station(draw, False, servers=1)),
    ("M/M/c+M", {}, lambda draw: open_station(draw, False)),
    ("machine-repair", {}, closed_station),
    ("machine-repair", {"N": 50, "c": 5}, closed_station),
    ("balking-reneging", {"b": "1/(n - c + 2)"}, closed_station),
    ("batch-arrival", {"batch": "geometric(p)"}, batch_arrivals),
    ("batch-arrival", {"batch": "pmf({1: 0.5, 3: 0.5})"}, lambda draw: batch_arrivals(draw, 2)),
    ("batch-service", {}, batch_service),
    ("impatient-mm1", {}, impatience),
    ("M/G/1", {"service": "erlang(2, 2*mu)"}, general_service),
    ("M/G/1", {"service": "erlang(4, 4*mu)"}, general_service),
    ("M/G/1", {"service": "deterministic(1/mu)"}, general_service),
    ("G/M/1", {"A": "deterministic(1/lam)"}, general_arrivals),
    ("impatient-mg1", {"service": "exponential(mu)"}, general_service),
    ("impatient-mg1", {"service": "erlang(3, 3*mu)"}, general_service),
    ("d-policy", {"arrivals": "[1 - a, a]", "service": "geometric(p)", "threshold": 2}, slotted),
    (
        "d-policy",
        {"arrivals": PHASES, "service": "geometric(p)", "threshold": 2},
        lambda draw: slotted(draw, rate=0.1),
    ),
    (TANDEM, {"K": 2}, tandem),
]


def exact(formula, point, digits):
    """Binds the values itself, as ``evaluate`` would derive again for each value in a law."""
    try:
        result = result_of(formula)
        return float(result.narrowed(bind(result.domain, point)).value(digits))
    except derive.DomainError:
        return np.nan


def errors(name, given, sample, count):
    """Each relative error, with its measure and its point."""
    queue, draw = derive.model(name, **given), Draw(f"{Path(name).name} {given}")
    points = [sample(draw) for _ in range(count)]
    times = [
        {
            "x": (size := draw.magnitude(-2, 1)) / x.get("mu", 1),
            "s": size * x.get("mu", 1),
            "p": draw.stable_load(-6),
        }
        | x
        for x in points[: count // 3]
    ]
    for measure in queue.measures:
        chosen, digits = (times, 20) if TIMES.search(measure) else (points, 50)
        if measure in NO_NUMBER:
            continue
        if "error" in measure:
            # A search in ball arithmetic, with no path in doubles: one point shows that it compiles.
            if given != {"service": "erlang(4, 4*mu)"}:
                continue
            chosen, digits = [{"lam": 2.4, "mu": 3.0}], 15
        formula = queue[measure]
        function = formula.compile(invalid="nan")
        used = [{key: point[key] for key in function.parameters} for point in chosen]
        found = function(*np.array([list(point.values()) for point in used]).T)
        for value, point in zip(np.broadcast_to(found, len(used)), used, strict=True):
            true = exact(formula, point, digits)
            if np.isfinite(true):
                yield abs(value - true) / max(abs(true), SMALLEST_NORMAL), measure, point
            else:
                np.testing.assert_equal(value, true, f"{measure} at {point}")


def test_no_model_is_left_out():
    assert {name for name, *_ in CASES} > set(built_in())


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0][-20:]} {case[1]}"[:60])
def test_doubles_agree_with_fifty_digits(case):
    found = list(errors(*case, count=6))
    assert [entry for entry in found if not entry[0] < 1e-12] == []
    expected = derive.model(case[0], **case[1]).measures.keys() - NO_NUMBER
    assert {measure for _, measure, _ in found} >= {key for key in expected if "error" not in key}


if __name__ == "__main__":
    for case in CASES:
        try:
            found = list(errors(*case, count=int(sys.argv[1])))
        except derive.EvaluationError as error:
            print(f"{case[0]} {case[1]}: {error}")
            continue
        worst = max(found, key=lambda entry: np.nan_to_num(entry[0], nan=np.inf))
        print(
            f"{case[0]} {case[1]}: {len(found)} values; {worst[0]:.1e} for", *worst[1:], flush=True
        )
