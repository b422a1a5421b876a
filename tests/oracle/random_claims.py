"""Random claims from the whole grammar, true and false, and the trial of a verdict on each.

``python tests/oracle/random_claims.py FIRST COUNT`` tries those seeds, and prints each disagreement.
"""

import random
import sys
from collections import Counter
from fractions import Fraction
from functools import cache

import derive

from plain_judge import NoValue, Unsure, real, text, value, with_measures

HALF = Fraction(1, 2)


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.is_finite = self.random.random() < 0.7
        self.measure = self.pick("P0", "L", "rho", ("P", "n"), ("P", "n"))
        self.sizes = ["K"] * self.is_finite + ["n"] * isinstance(self.measure, tuple)

    def pick(self, *options):
        return self.random.choice(options)

    def whole(self, *indices):
        base = self.pick(*self.sizes, *indices, *indices, self.pick(1, 2, 3))
        other = self.pick(*self.sizes, *indices, 1, 2, 7, 25)
        return self.pick(
            base, base, base, ("-", base, other), ("+", base, 1), ("-", base, 1), ("*", 2, base)
        )

    def simple(self):
        return self.pick(
            "rho",
            "rho",
            "lam",
            "mu",
            HALF,
            2,
            ("/", "rho", 2),
            ("-", 1, "rho"),
            ("-", "lam", "mu"),
            ("/", "lam", ("+", "lam", "mu")),
        )

    def condition(self, *indices):
        relation = self.pick("<", "<=", ">", ">=", "==", "!=")
        single = self.pick(
            (relation, self.whole(*indices), self.whole(*indices)),
            (relation, self.simple(), self.pick(1, "mu", 0)),
        )
        if self.random.random() < 0.8:
            return single
        return self.pick(
            ("not", single), (self.pick("and", "or"), single, self.condition(*indices))
        )

    def any(self, depth, *indices):
        if depth <= 0:
            return self.pick(
                self.simple(),
                self.simple(),
                self.whole(*indices),
                self.pick("P0", "L", ("P", self.whole(*indices))),
            )

        def part():
            return self.any(depth - self.pick(1, 1, 2), *indices)

        index = "kji"[len(indices)]
        return self.pick(
            lambda: (self.pick("+", "-", "*", "/"), part(), part()),
            lambda: (self.pick("+", "*", "/"), part(), part()),
            lambda: ("^", part(), self.pick(self.whole(*indices), 2, -1, HALF, "rho")),
            lambda: (self.pick("sqrt", "log", "exp", "abs", "floor"), part()),
            lambda: (self.pick("min", "max"), part(), part()),
            lambda: ("if", self.condition(*indices), part(), part()),
            lambda: self.pick(
                ("factorial", self.whole(*indices)), ("/", 1, ("factorial", self.whole(*indices)))
            ),
            lambda: (
                "binomial",
                self.pick(self.whole(*indices), self.simple()),
                self.whole(*indices),
            ),
            lambda: (
                self.pick("sum", "sum", "product"),
                self.any(depth - 1, *indices, index),
                index,
                self.pick(0, 1),
                self.whole(*indices),
            ),
            lambda: self.pick(*self.identity()),
        )()

    def identity(self):
        """Two sides that are equal in form, and so often only on part of the domain."""
        x, y, m, p = self.simple(), self.simple(), self.whole(), self.whole()
        geometric, poisson = ("^", x, "s"), ("/", ("^", x, "s"), ("factorial", "s"))
        decay = ("exp", ("*", ("-", 0, x), "y"))
        return self.pick(
            (("sum", geometric, "s", 0, m), ("/", ("-", 1, ("^", x, ("+", m, 1))), ("-", 1, x))),
            (("sum", geometric, "s", m, "inf"), ("/", ("^", x, m), ("-", 1, x))),
            (("sum", ("*", "s", geometric), "s", 0, "inf"), ("/", x, ("^", ("-", 1, x), 2))),
            (("sum", poisson, "s", 0, "inf"), ("exp", x)),
            (("sum", ("*", ("binomial", m, "s"), geometric), "s", 0, m), ("^", ("+", 1, x), m)),
            (
                ("sum", ("*", ("binomial", m, "s"), ("binomial", p, ("-", m, "s"))), "s", 0, m),
                ("binomial", ("+", m, p), m),
            ),
            (
                ("sum", ("/", 1, ("*", "s", ("+", "s", 1))), "s", p, m),
                ("-", ("/", 1, p), ("/", 1, ("+", m, 1))),
            ),
            (
                ("sum", ("sum", geometric, "s", "r", m), "r", p, m),
                ("sum", ("*", ("+", ("-", "s", p), 1), geometric), "s", p, m),
            ),
            (("sum", x, "s", p, m), ("*", x, ("+", ("-", m, p), 1))),
            (("product", "s", "s", p, m), ("/", ("factorial", m), ("factorial", ("-", p, 1)))),
            (("factorial", m), ("*", m, ("factorial", ("-", m, 1)))),
            (("/", 1, ("factorial", ("-", m, 1))), ("/", m, ("factorial", m))),
            (
                ("binomial", m, p),
                ("/", ("factorial", m), ("*", ("factorial", p), ("factorial", ("-", m, p)))),
            ),
            (("*", p, ("binomial", m, p)), ("*", m, ("binomial", ("-", m, 1), ("-", p, 1)))),
            (("integral", decay, "y", 0, "inf"), ("/", 1, x)),
            (("integral", decay, "y", 0, y), ("/", ("-", 1, ("exp", ("*", ("-", 0, x), y))), x)),
            (
                ("integral", ("*", ("^", "y", m), decay), "y", 0, "inf"),
                ("/", ("factorial", m), ("^", x, ("+", m, 1))),
            ),
            (
                ("Gamma", ("+", m, 1), x),
                ("*", ("*", ("factorial", m), ("exp", ("-", 0, x))), ("sum", poisson, "s", 0, m)),
            ),
            (("+", ("gamma", y, x), ("Gamma", y, x)), ("factorial", ("-", y, 1))),
            (("root", ("-", ("*", y, "z"), x), "z", 0, self.pick(1, "inf")), ("/", x, y)),
            (("root", ("-", ("^", "z", 2), x), "z", 0, self.pick(2, "inf")), ("sqrt", x)),
            (("root", ("*", ("-", "z", x), ("+", "z", 1)), "z", self.pick(0, 1), "inf"), x),
            (
                ("coefficient", ("/", y, ("-", 1, ("*", x, "z"))), "z", self.pick(0, 2, m)),
                ("*", y, ("^", x, 2)),
            ),
            (("log", ("*", x, y)), ("+", ("log", x), ("log", y))),
            (("sqrt", ("*", x, y)), ("*", ("sqrt", x), ("sqrt", y))),
            (("^", ("^", x, 2), HALF), self.pick(x, ("abs", x))),
            (("^", x, ("+", m, p)), ("*", ("^", x, m), ("^", x, p))),
            (("+", ("min", x, y), ("max", x, y)), ("+", x, y)),
            (("floor", ("+", x, m)), ("+", ("floor", x), m)),
            (("+", ("floor", ("/", m, 2)), ("floor", ("/", ("+", m, 1), 2))), m),
        )

    def disguised(self, node):
        other, (left, right) = self.any(self.pick(0, 1, 1, 2)), self.identity()
        return self.pick(
            ("+", node, ("-", left, right)),
            ("+", node, ("-", left, right)),
            ("/", ("*", node, left), right),
            ("-", ("+", node, other), other),
            ("/", ("*", node, other), other),
            ("+", node, ("*", 0, other)),
            ("if", self.condition(), node, self.pick(other, ("/", ("*", node, other), other))),
            self.pick(("exp", ("log", node)), ("^", ("sqrt", node), 2), ("abs", node)),
            self.pick(
                ("min", node, ("+", ("abs", other), 50)),
                ("max", node, ("-", 0, ("abs", other))),
                ("+", node, ("floor", ("/", other, 300))),
            ),
        )

    def closed_form(self):
        empty = ("-", 1, "rho")
        if self.is_finite:
            quotient = ("/", empty, ("-", 1, ("^", "rho", ("+", "K", 1))))
            empty = self.pick(quotient, ("/", 1, ("sum", ("^", "rho", "t"), "t", 0, "K")))
        mean = ("sum", ("*", "t", ("P", "t")), "t", 0, "K" if self.is_finite else "inf")
        forms = {"P0": empty, "L": mean, "rho": ("/", "lam", "mu")}
        return forms.get(self.measure, ("*", empty, ("^", "rho", "n")))

    def claim(self):
        node = self.pick(self.measure, self.closed_form())
        for _ in range(self.pick(1, 1, 1, 2)):
            node = self.disguised(node)
        return node, self.condition() if self.random.random() < 0.3 else None

    def points(self):
        rates = [
            Fraction(x) for x in ("1", "1", "2", "1/2", "1/3", "3", "7/2", "1/20", "30", "19/20")
        ]
        for _ in range(60):
            size = self.pick(1, 1, 2, 2, 3, 4, 7, 8, 14, 25, 26, 60)
            point = {"lam": self.pick(*rates), "mu": self.pick(*rates), "K": Fraction(size)}
            point["n"] = Fraction(self.pick(0, 0, 1, size, size - 1, self.random.randint(0, size)))
            if self.is_finite or point["lam"] < point["mu"]:
                yield point


@cache
def queue(is_finite):
    return derive.model("M/M/c/K", c=1) if is_finite else derive.model("M/M/1")


def differ(first, second, tolerance):
    if isinstance(first, Fraction) and isinstance(second, Fraction):
        return first != second
    return abs(real(first) - real(second)) > tolerance * (1 + abs(real(second)))


def is_removable(writer, claim, point, truth):
    """Whether the claim tends to the truth along some direction, and to nothing else."""
    limits = []
    for lam, mu in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)):
        near = point | {
            "lam": point["lam"] * (1 + Fraction(lam, 10**13)),
            "mu": point["mu"] * (1 + Fraction(mu, 10**13)),
        }
        try:
            limits.append(value(claim, with_measures(near, writer.is_finite)))
        except NoValue:
            continue
    return any(not differ(real(limit), real(truth), 1e-4) for limit in limits)


def objection(writer, claim, when, point, verdict):
    """What the plain judge has against the verdict at this point, if anything."""
    known = with_measures(point, writer.is_finite)
    try:
        is_admissible = when is None or value(when, known)
    except NoValue:
        is_admissible = False
    if not is_admissible:
        return "its point is not admissible" * (verdict.verdict == "refuted")
    truth = value(writer.measure, known)
    try:
        found = value(claim, known)
    except NoValue:
        if verdict.verdict == "proved":
            return "" if is_removable(writer, claim, point, truth) else f"no value at {point}"
        return "" if verdict.counterexample.claimed == "undefined" else "it has no value there"
    if verdict.verdict == "proved":
        return f"it differs at {point}" * differ(found, truth, 1e-18)
    if verdict.counterexample.claimed == "undefined":
        return "it has a value there"
    if not isinstance(found, Fraction) and not differ(found, truth, 1e-18):
        raise Unsure
    is_as_printed = not differ(
        real(found), real(Fraction(verdict.counterexample.claimed.split()[0])), 1e-8
    )
    return (
        "" if differ(found, truth, 0) and is_as_printed else "it agrees there, or has another value"
    )


def trial(seed, seconds=2.0):
    """The verdict, the count of points at which it was confirmed, and any objection to it."""
    writer = Writer(seed)
    claim, when = writer.claim()
    formula = queue(writer.is_finite)[text(writer.measure)]
    try:
        verdict = derive.check(formula, text(claim), when=when and text(when), time_limit=seconds)
    except derive.InputError:
        return "refused", 0, ""
    points = list(writer.points()) if verdict else []
    if verdict.verdict == "refuted":
        points = [{name: Fraction(x) for name, x in verdict.counterexample.at.items()}]
    confirmed = 0
    for point in points:
        try:
            if found := objection(writer, claim, when, point, verdict):
                said = f"{formula.name} = {text(claim)} when {when and text(when)}, finite {writer.is_finite}"
                return (
                    verdict.verdict,
                    confirmed,
                    f"seed {seed}: {said}: {verdict.verdict} {verdict.counterexample}, but {found}",
                )
            confirmed += 1
        except Unsure:
            continue
    return verdict.verdict, confirmed, ""


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    tally = Counter()
    for seed in range(first, first + count):
        try:
            outcome, confirmed, complaint = trial(seed)
        except Exception as error:
            outcome, confirmed, complaint = "crashed", 0, f"seed {seed}: {error!r}"
        tally.update(
            {
                outcome: 1,
                f"{outcome}, confirmed": bool(confirmed),
                "points": confirmed,
                "disagreements": bool(complaint),
            }
        )
        if complaint:
            print(complaint, flush=True)
    print(dict(+tally))
