"""Every measure of every model and example, over each real parameter, beside plain lambdify.

Arguments choose the models, by part of their names; --first sweeps only each one's first parameter.
Each sweep has a million points and passes the singular loads.
"""

import sys
import warnings
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
import sympy as sp

import derive
from derive.algebra.expressions import Computed
from derive.base.timeout import within

from timing import seconds

POINTS, SECONDS_ALLOWED, EXAMPLES = 1_000_000, 2, Path(__file__).parents[1] / "examples"
RATES, WORK = {"lam": 0.7, "mu": 1.1}, {"lam": 0.7, "K": 2.0}
ARGUMENTS = {
    "n": 3,
    "x": 2,
    "s": 0.6,
    "u": 1.2,
    "t": 1.3,
    "p": 0.9,
    "z": 0.6,
    "w": 0.6,
    "k": 2,
    "i": 1,
    "j": 1,
}
# The model, what shapes it, and the point that each sweep passes through.
CASES = [
    ("M/M/1", {}, RATES),
    ("M/M/inf", {}, RATES),
    ("M/M/c", {"c": 20}, {"lam": 15, "mu": 1.1}),
    ("M/M/c/K", {"c": 3, "K": 12}, {"lam": 3, "mu": 1.1}),
    ("M/M/c+M", {"c": 10}, {"lam": 9, "mu": 1.1, "alpha": 0.5}),
    ("machine-repair", {"N": 50, "c": 5}, {"lam": 0.1, "mu": 1.1}),
    ("balking-reneging", {"N": 12, "c": 3, "b": "1/n"}, RATES | {"alpha": 0.5}),
    ("batch-arrival", {"batch": "pmf({1: 0.5, 3: 0.5})"}, {"lam": 0.3, "mu": 1.1}),
    ("batch-service", {"B": 4}, {"lam": 2.5, "mu": 1.1}),
    ("impatient-mm1", {}, {"lam": 0.9, "mu": 1.1, "K": 2.5, "x": 1}),
    ("M/G/1", {"service": "deterministic(1)"}, {"lam": 0.7}),
    ("M/G/1", {"service": "erlang(3, 3)"}, {"lam": 0.7}),
    ("impatient-mg1", {"service": "erlang(3, 3)"}, WORK),
    ("G/M/1", {"A": "deterministic(1)"}, {"mu": 1.6}),
    (
        "d-policy",
        {"arrivals": "[1 - a, a]", "service": "geometric(p)", "threshold": 2},
        {"a": 0.3, "p": 0.6},
    ),
    ("breakdown.toml", {"K": 3}, {"lam": 0.3}),
    ("mg1-vacations.toml", {"S": "erlang(2, 2)", "V": "deterministic(1)"}, {"lam": 0.6}),
    ("mirrored-disks.toml", {}, RATES),
    ("n-policy.toml", {"N": 4}, RATES),
    ("priority.toml", {}, {"lam1": 0.3, "lam2": 0.3}),
    ("retrial.toml", {"K": 3}, RATES),
    ("tandem.toml", {"K": 2}, {}),
    ("unequal-servers.toml", {"K": 3}, {}),
    ("working-vacations.toml", {}, {"lam": 0.6, "nu": 0.3, "theta": 0.4}),
]


def sweep_of(function, centre: float) -> np.ndarray:
    """From a tenth to twice the centre, as far as the domain goes."""
    coarse = np.linspace(centre / 10, 2 * centre, 24)
    inside = coarse[~np.isnan(function(coarse))]
    return np.linspace(inside[0], inside[-1], POINTS)


def nanoseconds(function, points: np.ndarray) -> float:
    """A point, warm. A function whose time grows large with the points is timed on a sample of them."""
    before = 0.0
    for count, most in ((10, 0.2), (200, 0.12), (2_000, 0.3), (100_000, 0.08), (POINTS, 0)):
        sample = np.ascontiguousarray(points[POINTS // count // 2 :: POINTS // count])
        function(sample)
        if (
            taken := seconds(lambda sample=sample: function(sample), 1)
        ) > most and taken > 4 * before:
            break
        before = taken
    return min(taken, seconds(lambda: function(sample), 2) if taken < 0.05 else taken) / count * 1e9


def alone(function, points: np.ndarray) -> float:
    few = points[50 :: POINTS // 10].tolist()
    return seconds(lambda: list(map(function, few))) / len(few)


def by_lambdify(formula, name: str, points: np.ndarray, expected: np.ndarray) -> float | None:
    try:
        if formula.expr.has(Computed):
            return None
        plain = within(
            5, lambda: sp.lambdify([formula.symbols[name]], formula.expr, ["scipy", "numpy"])
        )
        found = within(2, lambda: plain(points[:: POINTS // 10])).astype(float)
        return (
            nanoseconds(plain, points)
            if np.median(abs(found - expected) / abs(expected)) < 1e-6
            else None
        )
    except Exception:
        return None


def measured(name: str, shape: dict, centre: dict):
    load = partial(derive.model, EXAMPLES / name if ".toml" in name else name, **shape)
    general = load()
    rates = {
        x: centre.get(x, 1.1)
        for x in general.parameters
        if x in centre or (".toml" in name and x not in shape and "_" not in x)
    }
    for swept in list(rates)[: 1 if "--first" in sys.argv else None]:
        queue = load(**{x: value for x, value in rates.items() if x != swept})
        for measure in queue.measures:
            head, _, brackets = measure.rstrip(")").partition("(")
            key = (
                f"{head}({', '.join(str(ARGUMENTS.get(x, 1)) for x in brackets.split(', '))})"
                if brackets
                else head
            )
            try:
                formula = queue[key]
                if (
                    swept not in formula.symbols
                    or head in ("dp_dt", "error1", "error2", "x_error1", "x_error2")
                    or formula.expr.is_Symbol
                ):
                    continue
                function = formula.compile(swept, invalid="nan")
                points = within(SECONDS_ALLOWED, partial(sweep_of, function, rates[swept]))
                ours = within(20 * SECONDS_ALLOWED, partial(nanoseconds, function, points))
                one = alone(function, points)
            except (derive.DeriveError, IndexError, TimeoutError) as error:
                print(f"{name} {key} over {swept}: left out ({type(error).__name__})", flush=True)
                continue
            yield (
                f"{name} {key} over {swept}",
                ours,
                by_lambdify(formula, swept, points, function(points[:: POINTS // 10])),
                one * 1e9,
            )


def main() -> None:
    warnings.simplefilter("ignore")
    points = np.linspace(0.1, 2, POINTS)
    exp = seconds(lambda: np.exp(points), 10) / POINTS * 1e9
    add = seconds(lambda: [np.add(0.5, 0.25) for _ in range(10_000)]) * 1e5
    ratios, others, scalars = {}, {}, {}
    for case in (
        x for x in CASES if any(part in x[0] for part in set(sys.argv[1:]) - {"--first"} or [""])
    ):
        for label, ours, theirs, one in measured(*case):
            rival = "lambdify cannot" if theirs is None else f"lambdify {theirs:.1f} ns"
            print(f"{label}: {ours:.1f} ns; {rival}; alone {one / 1e3:.1f} µs", flush=True)
            if theirs is None:
                others[label] = ours / exp
            else:
                ratios[label], scalars[label] = ours / theirs, one / add
    for title, found, target in (
        ("time over lambdify's", ratios, 2),
        (f"without lambdify, time over np.exp's {exp:.1f} ns", others, 2_000),
        (f"one point, time over np.add's {add:.0f} ns", scalars, 20),
    ):
        if found:
            worst, missed = max(found, key=found.get), sum(x > target for x in found.values())
            print(
                f"{title}: geometric mean {geometric_mean(found.values()):.3g}, median {median(found.values()):.3g}, "
                f"worst {found[worst]:.3g} ({worst}); {missed} of {len(found)} above {target}"
            )


if __name__ == "__main__":
    main()
