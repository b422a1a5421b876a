"""Random chains of levels and phases, and their means by a plain truncation in NumPy."""

import random
from fractions import Fraction

import numpy as np

TOP = 260


def random_moves(seed, phases):
    """Each is a phase, the least and the greatest level, a rate, a step or "reset", and a new phase."""
    chance = random.Random(seed)

    def rate(scale=1):
        return Fraction(chance.randint(1, 9), 4) * scale

    moves = []
    for phase in range(phases):
        other = chance.randrange(phases)
        moves += [
            (phase, 0, None, rate(Fraction(1, 3)), chance.choice([1, 1, 2]), phase),
            (phase, 1, None, 2 + rate(), -1, chance.choice([phase, other])),
            (phase, chance.choice([0, 0, 2]), None, rate(), 0, (phase + 1) % phases),
        ]
        extras = [
            (phase, 2, None, rate(), -2, other),
            (phase, 0, None, rate(Fraction(1, 4)), "reset", other),
            (phase, 0, chance.randint(0, 3), rate(), 1, other),
        ]
        moves += chance.sample(extras, chance.choice([0, 1, 1]))
    return moves


def transitions(moves):
    return [
        {
            "when": f"j == {phase} and n >= {low}" + f" and n <= {high}" * (high is not None),
            "rate": str(rate),
            "to": {"n": 0 if step == "reset" else f"n + {step}", "j": target},
        }
        for phase, low, high, rate, step, target in moves
    ]


def means(moves, phases, functions):
    size = (TOP + 1) * phases
    generator = np.zeros((size, size))
    for phase, low, high, rate, step, target in moves:
        for n in range(low, TOP + 1 if high is None else high + 1):
            level = 0 if step == "reset" else min(n + step, TOP)
            generator[n * phases + phase, level * phases + target] += rate
    generator -= np.diag(generator.sum(axis=1))
    generator[:, 0] = 1
    chances = np.linalg.solve(generator.T, np.eye(size)[0])
    return [sum(p * f(*divmod(i, phases)) for i, p in enumerate(chances)) for f in functions]
