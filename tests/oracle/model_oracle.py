"""Solves a model file by brute force. It imports nothing from the product, and reads expressions as Python.

The states are listed up to a height, and the equations go to SciPy's solvers. A clock is handled by the
chain that is embedded at its starts, with matrix functions of its law.
"""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

UNKNOWN, UNSTABLE, INFINITE, INVALID = "unknown", "unstable", "infinite", "invalid"
HEIGHTS = {0: (1,), 1: (40, 160, 640), 2: (14, 28, 56)}
HEIGHTS_WITH_CLOCKS = {0: (1,), 1: (30, 70, 160), 2: (6, 11, 20)}


class Invalid(Exception):
    """The values do not make a chain."""


@dataclass
class Listing:
    states: list
    moves: sparse.csr_matrix
    rings: sparse.csr_matrix
    # The rates and the chances of going above the height, which lead back to the start.
    over: np.ndarray
    clocks: list
    heights: np.ndarray


class Oracle:
    def __init__(self, model, values):
        self.model, self.laws = model, {x: values[x] for x in model.get("laws", ())}
        self.values = {x: Fraction(y) for x, y in values.items() if x not in self.laws}
        self.values = {x: int(y) if y.denominator == 1 else y for x, y in self.values.items()}
        self.names, self.is_discrete = list(model["state"]), model.get("time") == "discrete"
        spans = [span.split("..") for span in model["state"].values()]
        self.ranges = [[math.inf if x == "inf" else self.read(x)(()) for x in s] for s in spans]
        self.endless = [i for i, (_, high) in enumerate(self.ranges) if high == math.inf]
        self.rules = [
            (
                self.read(move.get("when", "True")),
                self.read(move.get("rate", move.get("chance", "1"))),
                self.read(f"({', '.join(str(move['to'].get(x, x)) for x in self.names)},)", "X"),
                move.get("after"),
                self.sizes() if "X" in str(move["to"]) else [(0, 1)],
            )
            for move in model["transition"]
        ]
        self.has_clocks = any(rule[3] for rule in self.rules)
        self.rows, self.listings, self.laws_found = {}, {}, {}

    def read(self, text, *more):
        # Quotients of whole numbers stay exact.
        text = re.sub(r"/(\d+)", r"/Fraction(\1)", str(text).replace("^", "**"))
        scope = {"Fraction": Fraction, **self.values}
        function = eval(f"lambda {', '.join([*self.names, *more])}: {text}", scope)  # noqa: S307
        return lambda state, *rest: function(*(state or [0] * len(self.names)), *rest)

    def sizes(self):
        kind, argument = re.fullmatch(r"(\w+)\((.*)\)", self.laws["X"]).groups()
        if kind == "geometric":
            p = float(Fraction(argument))
            return [(k, p * (1 - p) ** (k - 1)) for k in range(1, 45)]
        if kind == "deterministic":
            return [(int(argument), 1)]
        return [(int(k), float(Fraction(p))) for k, p in re.findall(r"(\d+): ([\d/]+)", argument)]

    def start(self, firsts=None):
        firsts = {**self.model.get("start", {}), **(firsts or {})}
        pairs = zip(self.names, self.ranges, strict=True)
        return self.checked([self.read(firsts[x])(()) if x in firsts else r[0] for x, r in pairs])

    def checked(self, state):
        for x, (low, high) in zip(state, self.ranges, strict=True):
            if x != int(x) or not low <= x <= high:
                raise Invalid
        return tuple(map(int, state))

    def row(self, state):
        if state not in self.rows:
            moves, rings, clocks, total = [], [], set(), 0
            for when, rate, to, clock, sizes in self.rules:
                if not when(state):
                    continue
                if (speed := rate(state)) < 0:
                    raise Invalid
                total += speed
                clocks |= {clock} - {None}
                for size, chance in sizes if speed else ():
                    target = self.checked(to(state, size))
                    (rings if clock else moves).append((target, float(speed) * chance))
            if len(clocks) > 1 or (self.is_discrete and total > 1):
                raise Invalid
            self.rows[state] = moves, rings, min(clocks, default=None)
        return self.rows[state]

    def listed(self, height, start, until=lambda state: False):
        states, places, clocks, over = [start], {start: 0}, [], []
        entries = ([], [])
        for i, state in enumerate(states):
            *kinds, clock = ([], [], None) if until(state) else self.row(state)
            clocks.append(clock)
            over.append([0, 0])
            for kind, moves in enumerate(kinds):
                for target, rate in moves:
                    if any(target[axis] > height for axis in self.endless):
                        over[i][kind] += rate
                    elif kind or target != state:
                        if target not in places:
                            places[target] = len(states)
                            states.append(target)
                        entries[kind].append((rate, i, places[target]))
        matrices = []
        for own in entries:
            rates, rows, columns = zip(*own, strict=True) if own else ([], [], [])
            matrices.append(sparse.csr_matrix((rates, (rows, columns)), shape=[len(states)] * 2))
        tops = [max((state[axis] for axis in self.endless), default=0) / height for state in states]
        return Listing(states, *matrices, np.array(over), clocks, np.array(tops))

    def runs(self, clock, inside):
        """For a generator that holds while the clock runs: its law at the ring, and its time in each state."""
        kind, arguments = re.fullmatch(r"(\w+)\((.*)\)", self.laws[clock]).groups()
        numbers = [float(Fraction(x)) for x in re.findall(r"[\d/]+", arguments)]
        size, unit = len(inside), np.eye(len(inside))
        if kind == "deterministic":
            both = linalg.expm(np.block([[inside, unit], [0 * unit, 0 * unit]]) * numbers[0])
            return both[:size, :size], both[:size, size:]
        if kind == "hyperexponential":
            stays = [
                (p, r, linalg.inv(r * unit - inside)) for p, r in np.reshape(numbers, (2, 2)).T
            ]
            return sum(p * r * x for p, r, x in stays), sum(p * x for p, _, x in stays)
        stages, rate = (1, *numbers) if kind == "exponential" else numbers
        stay, ends, times = linalg.inv(rate * unit - inside), unit, 0
        for _ in range(int(stages)):
            ends, times = rate * ends @ stay, times + ends @ stay
        return ends, times

    def embedded(self, found):
        """The jumps between fresh starts, as rates, the chance of going too high, and the times between them."""
        size, out = len(found.states), np.ravel(found.moves.sum(axis=1)) + found.over[:, 0]
        if not self.has_clocks:
            return found.moves, found.over[:, 0], sparse.identity(size, format="csr")
        jumps, over, times = found.moves.toarray(), found.over[:, 0].copy(), np.eye(size)
        moves, rings = jumps.copy(), found.rings.toarray()
        for clock in set(found.clocks) - {None}:
            own = np.array([x == clock for x in found.clocks])
            ends, stays = self.runs(clock, moves[np.ix_(own, own)] - np.diag(out[own]))
            jumps[own] = ends @ rings[own] + stays @ (moves[own] * ~own)
            over[own] = ends @ found.over[own, 1] + stays @ found.over[own, 0]
            times[np.ix_(own, own)] = stays
        jumps[jumps < 1e-40] = 0
        np.fill_diagonal(jumps, 0)
        return sparse.csr_matrix(jumps), np.maximum(over, 0), sparse.csr_matrix(times)

    def law(self, height):
        """The listing, its stationary law, and the chance of going too high before the likeliest state."""
        if height not in self.laws_found:
            found = self.listed(height, self.start())
            jumps, over, times = self.embedded(found)
            size = len(over)
            again = jumps + sparse.csr_matrix((over, (range(size), [0] * size)), shape=jumps.shape)
            again.eliminate_zeros()
            if len(classes := closed_classes(again)) > 1:
                self.laws_found[height] = None
                return None
            law, (own,) = np.zeros(size), classes
            generator = (again - sparse.diags(np.ravel(again.sum(axis=1))))[own][:, own]
            system = sparse.vstack([generator.T[1:], np.ones((1, len(own)))]).tocsc()
            law[own] = spsolve(system, np.eye(1, len(own), len(own) - 1)[0])
            stops = np.arange(size) == law.argmax()
            law = np.maximum(law @ times, 0)
            self.laws_found[height] = found, law / law.sum(), gathered(jumps, over, stops, over)[0]
        return self.laws_found[height]

    @property
    def heights(self):
        return (HEIGHTS_WITH_CLOCKS if self.has_clocks else HEIGHTS)[len(self.endless)]

    def mean(self, text):
        function, values, edges, escapes = self.read(text), [], [], []
        for height in self.heights:
            if (solved := self.law(height)) is None:
                return UNKNOWN
            found, law, escape = solved
            values.append(law @ [float(function(state)) for state in found.states])
            edges.append(law[found.heights > 0.5].sum())
            escapes.append(escape)
            if not found.over.any():
                return values[-1]
        # With no drift, the chance to come back from a height goes on growing, however small it is.
        before, last = -np.diff(escapes)
        escapes_for_good = escapes[-1] > max(1e-3, 0.98 * escapes[-2]) and last < before + 1e-9
        if edges[-1] > max(0.2, 0.95 * edges[-2]) or escapes_for_good:
            return UNSTABLE
        # A chain may linger low for very long before it runs away for good.
        returns = escapes[-1] < min(1e-3, escapes[-2] / 2 + 1e-14)
        return limit_of(values) if edges[-1] < 1e-4 and returns else UNKNOWN

    def passage(self, passage, order):
        """The chance that it ends, or a moment of its cost."""
        until, cost = self.read(passage["until"]), self.read(passage.get("running", "1"))
        start, values, escapes = self.start(passage.get("from")), [], []
        if until(start):
            return float(order == 0)
        for height in self.heights:
            found = self.listed(height, start, until)
            jumps, over, times = self.embedded(found)
            ended = np.array([until(state) for state in found.states])
            stuck = np.zeros(len(ended), dtype=bool)
            for own in closed_classes(jumps):
                stuck[own] = not (ended[own].any() or over[own].any())
            if order and stuck.any():
                return INFINITE
            costs = times @ np.array([float(cost(state)) for state in found.states])
            u = gathered(jumps, over, ended | stuck, costs if order else jumps @ ended)
            if order == 2:
                u = gathered(jumps, over, ended, costs * (2 * u - self.is_discrete * costs))
            values.append(u[0])
            escapes.append(gathered(jumps, over, ended | stuck, over)[0])
            # Past so many moves, doubles that subtract have too few digits left.
            if gathered(jumps, over, ended | stuck, np.ravel(jumps.sum(axis=1)))[0] > 1e9:
                return UNKNOWN
            if not over.any():
                return u[0]
        if order and escapes[-1] > 1e-9:
            return INFINITE if escapes[-1] > max(1e-3, 0.98 * escapes[-2]) else UNKNOWN
        return limit_of(values)


def limit_of(values):
    first, second = np.diff(values)
    if abs(second) <= 1e-8 * max(abs(values[-1]), 1e-3):
        return values[-1]
    return INFINITE if second > max(first, 0.1 * values[-1]) and first > 0 else UNKNOWN


def closed_classes(rates):
    count, labels = csgraph.connected_components(rates, connection="strong")
    sources, targets = rates.nonzero()
    left = set(labels[sources[labels[sources] != labels[targets]]])
    return [np.flatnonzero(labels == label) for label in range(count) if label not in left]


def gathered(jumps, over, stops, income):
    """From each state, the income until the chain reaches one of the stops or goes too high."""
    system = (sparse.diags(np.ravel(jumps.sum(axis=1)) + over) - jumps).tocsr()
    total, inside = np.zeros(len(over)), np.flatnonzero(~stops)
    if len(inside):
        total[inside] = spsolve(system[inside][:, inside].tocsc(), income[inside])
    return total
