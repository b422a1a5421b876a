"""Compares the product with an oracle on random models: python tests/oracle/random_models.py FIRST_SEED COUNT

Each measure is asked for with the values first, and under another spelling. Then the values come last: in
the printed formula, in evaluate and in compile. Each line of output is a fault, and the last is a tally.
"""

import re
import sys
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from fractions import Fraction

import sympy as sp

import derive
from derive.base.notes import gathered_notes

from model_oracle import INFINITE, INVALID, UNKNOWN, UNSTABLE, Invalid, Oracle
from random_chains import Generator

FAULTS = ("wrong", "crash", "discarded")
PASSAGE_ORDERS = {"P_T": 0, "E_T": 1, "E_T2": 2}
_FURTHER = ("assume", "time", "laws", "passages")
_PLAIN = (sp.Add, sp.Mul, sp.Pow, sp.Piecewise, sp.exp, sp.Min, sp.Max, sp.factorial)


def built(model, values):
    further = {key: model[key] for key in _FURTHER if model.get(key)}
    parts = (model.get(key) for key in ("state", "transition", "parameters", "measures", "start"))
    return derive.MarkovChain(*parts, "random", further, **values)


def truths(model, values):
    try:
        with warnings.catch_warnings(action="ignore"):
            oracle = Oracle(model, values)
            if "passages" in model:
                orders = PASSAGE_ORDERS.items() if not model["laws"] else [("E_T", 1)]
                return {x: oracle.passage(model["passages"]["T"], order) for x, order in orders}
            return {name: oracle.mean(text) for name, text in model["measures"].items()}
    except Invalid:
        return dict.fromkeys(["E_T"] if "passages" in model else model["measures"], INVALID)


def evaluated(formula, values):
    return float(formula.evaluate(digits=9 if formula.certain else 6, **values))


def printed(formula, values):
    """By SymPy alone, where the conditions that are printed with it hold."""
    numbers = {x: sp.Rational(y) for x, y in values.items() if x not in ("S", "V", "X")}
    expr, scope = formula.expr, {name: Fraction(str(x)) for name, x in numbers.items()}
    conditions = [x.removesuffix(" (assumed)").replace("^", "**") for x in formula.conditions]
    is_plain = all(isinstance(x, _PLAIN) for x in expr.atoms(sp.Function))
    if (
        not is_plain
        or expr.has(sp.Sum, sp.Product)
        or any(re.search("for|_", x) for x in conditions)
    ):
        return None
    if 0 in scope.values() or not all(eval(x, {}, scope) for x in conditions):  # noqa: S307
        return None
    value = expr.subs({x: numbers[x.name] for x in expr.free_symbols}).evalf(30)
    return float(value) if value.is_finite else None


def compiled(formula, values):
    """Doubles can only come near 1/3, and so may lie just inside a condition that is met with equality."""
    doubles = [float(Fraction(x)) for x in values.values()]
    found = float(formula.compile(*values, digits=6)(*doubles))
    scope = {name: Fraction(x) for name, x in values.items()}
    edges = (x.replace(" < ", " == ") for x in formula.conditions if " < " in x)
    with suppress(NameError, SyntaxError, TypeError):
        if any(eval(x.replace("^", "**"), {}, scope) for x in edges):  # noqa: S307
            return None
    return found


def outcome(ask, truth):
    """What the answer was, and the details if it is a fault."""
    try:
        value = ask()
    except derive.DeriveError as error:
        is_sure = re.search(r"(queue|chain) is unstable(?!, or)|(it|mean) is infinite", str(error))
        if is_sure and not isinstance(truth, str):
            return "wrong", f"{error}, but it is {truth}"
        return ("rightly refused" if truth in (UNSTABLE, INFINITE, INVALID) else "refused"), error
    except Exception:
        return "crash", " | ".join(traceback.format_exc().splitlines()[-4:])
    if value is None or truth == UNKNOWN:
        return "not compared", ""
    if isinstance(truth, str) or not abs(value - truth) <= 3e-5 * abs(truth) + 1e-9:
        return "wrong", f"{value}, but it is {truth}"
    return "right", ""


def findings(seed):
    """For each measure and each way to ask for it: the outcome, and its details."""
    generator = Generator(seed)
    model, values = generator.case()
    if seed % 20 == 19 and "lam" in values:
        values["lam"] = "0"
    other, speed = generator.respelt(model)
    laws = {name: values[name] for name in model["laws"]}
    rates = {name: x for name, x in values.items() if name not in laws}
    # Half of the models get their sizes or their laws before they are solved.
    early = {x: y for x, y in rates.items() if x in "NcK"} if generator.sometimes(0.4) else {}
    late = {name: x for name, x in rates.items() if name not in early}
    models = {}

    def formula(name, file, given):
        key = id(file), tuple(given)
        if key not in models:
            models[key] = built(file, given)
        return models[key][name]

    with gathered_notes() as notes:
        for name, truth in truths(model, values).items():
            scale = float(speed) ** PASSAGE_ORDERS.get(name, 0)
            ways = {
                "values first": lambda x=name: evaluated(formula(x, model, values), {}),
                "respelt": lambda x=name, y=scale: y * evaluated(formula(x, other, values), {}),
                "printed": lambda x=name: printed(formula(x, model, laws | early), late),
                "values last": lambda x=name: evaluated(formula(x, model, early), late | laws),
                "compiled": lambda x=name: compiled(formula(x, model, laws | early), late),
            }
            for way, ask in ways.items():
                yield name, way, *outcome(ask, truth)
    yield from (("", "gate", "discarded", note) for note in notes if "discarded" in note)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    tally = Counter()
    for seed in range(first, first + count):
        for name, way, kind, details in findings(seed):
            tally[kind] += 1
            if kind in FAULTS or count == 1:
                print(f"{seed} {name} ({way}) {kind}: {details}", flush=True)
    print(*Generator(first).case() if count == 1 else (), dict(tally), sep="\n")
