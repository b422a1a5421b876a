"""Random chains with clocks, and their means by an expansion into phases that shares no code with the product.

Run it with a number of seeds to compare many: python tests/clock_oracle.py 300
"""

import random
import sys
from collections import Counter, defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import derive

# As the product reads each, its first phase, and its rates.
TIMES = [
    ("erlang(2, 5)", [1, 0], [[-5, 5], [0, -5]]),
    ("hyperexponential([0.25, 0.75], [1, 6])", [0.25, 0.75], [[-1, 0], [0, -6]]),
    ("phase_type([0.5, 0.5], [[-4, 2], [1, -3]])", [0.5, 0.5], [[-4, 2], [1, -3]]),
]
BATCH = ("pmf({1: 0.5, 2: 0.25, 4: 0.25})", {1: 0.5, 2: 0.25, 4: 0.25})
MEASURES = {
    "mean(n)": lambda n, s: n,
    "prob(s == 0)": lambda n, s: s == 0,
    "prob(n == 1)": lambda n, s: n == 1,
    "prob(n >= 6)": lambda n, s: n >= 6,
    "mean(n^2*s)": lambda n, s: n * n * s,
}
TOP = 160


def random_chain(seed):
    """The state, the transitions, and the laws."""
    chance = random.Random(seed)
    kind, count = ("rising", "falling", "finite")[seed % 3], chance.choice([1, 2, 2, 3])
    top, moves = chance.choice([2, 3, 4, 30]) if kind == "finite" else "inf", []
    up = (
        (lambda step: f"min(n + {step}, {top})")
        if kind == "finite"
        else (lambda step: f"n + {step}")
    )

    def rate(*choices):
        return chance.choice(choices)

    for s in range(count):
        here, onward, other = f"s == {s}", (s + 1) % count, chance.randrange(count)
        clock, least = (
            chance.choice(["S", "V", "S", None] if s else ["S"]),
            chance.choice([1, 1, 2]),
        )
        if kind == "falling" or (kind == "finite" and seed % 2):
            arrives = {"after": clock} if clock else {"rate": 1}
            moves += [
                {
                    "name": "marked",
                    "when": here,
                    **arrives,
                    "to": {"n": up(1), "s": chance.choice([s, 0])},
                },
                {
                    "when": f"{here} and n > 0",
                    "rate": rate("5", "4*min(n, 2)", "6"),
                    "to": {"n": f"max(n - {least}, 0)"},
                },
            ]
        else:
            step = chance.choice([1, 1, 1, 2, "X"])
            moves.append(
                {
                    "when": here,
                    "rate": rate("1/4", "1/5", "1/2 if n < 2 else 1/5"),
                    "to": {"n": up(step)},
                }
            )
            runs = f"{here} and n >= {least}"
            if clock:
                moves += [
                    {
                        "name": "marked",
                        "when": runs,
                        "after": clock,
                        "chance": "3/4",
                        "to": {"n": f"n - {least}", "s": other},
                    },
                    {
                        "when": runs,
                        "after": clock,
                        "chance": "1/4",
                        "to": {"s": chance.choice([s, onward])},
                    },
                ]
            else:
                moves.append({"when": runs, "rate": 2, "to": {"n": "n - 1"}})
        if count > 1:
            moves.append({"when": here, "rate": rate("1/2", "1", "1/3"), "to": {"s": onward}})
        if chance.random() < 0.15:
            moves.append({"when": f"{here} and n > 0", "rate": "1/7", "to": {"n": 0, "s": 0}})
    laws = {
        name: chance.choice(TIMES) for name in "SV" if any(x.get("after") == name for x in moves)
    }
    laws |= {"X": BATCH} if "X" in str([x["to"] for x in moves]) else {}
    return {"n": f"0..{top}", "s": f"0..{count - 1}"}, moves, laws


def in_phases(moves, laws):
    """The law of (n, s, phase) below TOP, and the rate of the marked transitions in each."""

    def value(text, n, s, size=0):
        return eval(str(text), {"n": n, "s": s, "X": size})  # noqa: S307

    def clock(n, s):
        return next((x["after"] for x in moves if "after" in x and value(x["when"], n, s)), None)

    states, flows, marked = {(0, 0, 0): 0}, defaultdict(float), defaultdict(float)
    pending = list(states)
    for n, s, i in pending:
        own, out = clock(n, s), []
        rows = laws[own][2] if own else [[0]]
        out += [((n, s, j), x) for j, x in enumerate(rows[i]) if j != i]
        for move in (x for x in moves if value(x["when"], n, s)):
            rate = (
                value(move["rate"], n, s)
                if "rate" in move
                else -sum(rows[i]) * value(move.get("chance", 1), n, s)
            )
            marked[n, s, i] += rate * ("name" in move)
            for size, share in BATCH[1].items():
                to = (
                    min(value(move["to"].get("n", "n"), n, s, size), TOP),
                    value(move["to"].get("s", "s"), n, s),
                )
                first = laws[clock(*to)][1] if clock(*to) else [1]
                goes_on = own and "rate" in move and clock(*to) == own
                out += [
                    ((*to, j), rate * share * x)
                    for j, x in ([(i, 1)] if goes_on else enumerate(first))
                ]
        for to, rate in (x for x in out if x[1]):
            pending += [to] * (to not in states)
            flows[states.setdefault(to, len(states)), states[n, s, i]] += rate
            flows[states[n, s, i], states[n, s, i]] -= rate
    matrix = sparse.coo_array((list(flows.values()), tuple(zip(*flows, strict=True)))).tolil()
    matrix[0, :] = 1
    law = spsolve(matrix.tocsc(), np.eye(1, len(states))[0])
    return dict(zip(states, law, strict=True)), marked


def compared(seed, *, verify=False):
    """Raises AssertionError if a mean differs. Says how L was found."""
    state, moves, laws = random_chain(seed)
    law, marked = in_phases(moves, laws)
    if sum(x for (n, _, _), x in law.items() if n > TOP - 20) > 1e-13:
        return "too heavy a load"
    chain = derive.MarkovChain(
        state, moves, laws=list(laws), **{name: x[0] for name, x in laws.items()}
    )
    expected = {
        name: sum(x * of(n, s) for (n, s, _), x in law.items()) for name, of in MEASURES.items()
    }
    expected["flow(marked)"] = sum(x * marked[key] for key, x in law.items())
    for name, truth in expected.items():
        found = float(chain[name].evaluate(digits=12) if abs(truth) > 1e-13 else 0)
        assert abs(found - truth) <= 1e-9 * (abs(truth) + 1e-3), (seed, name, found, truth)
    assert not verify or chain["mean(n)"].derivation.verify()
    return "numbers" if str(chain["mean(n)"]).startswith("mean(n) = mean(n)") else "a formula"


if __name__ == "__main__":
    print(Counter(compared(seed, verify=True) for seed in range(int(sys.argv[1]))))
