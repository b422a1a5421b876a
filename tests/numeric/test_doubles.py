"""The error bounds of doubles and of their pairs, on each machine."""

import random
import re
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from flint import arb, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive.algebra.expressions import BOUND, cases, sum_over
from derive.algebra.implicit import Coefficient, Residues, Root
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import working_precision
from numeric.doubles import pairs, stage
from numeric.doubles.machines import loaded
from numeric.doubles.program import Program
from numeric.errors import NumericError

x, y = sp.symbols("x y", positive=True)
k = sp.Symbol("k", integer=True)


@settings(max_examples=300)
@given(
    st.floats(1e-200, 1e200)
    | st.decimals(-99, 99, places=3).map(float)
    | st.integers(-99, 99).map(lambda k: 2.0**k)
)
def test_a_pair_holds_the_decimal_that_a_float_prints_as(number):
    value, correction, error = map(float, pairs.given(np.float64(number)))
    assert abs(Fraction(value) + Fraction(correction) - Fraction(repr(number))) <= error


def random_expression(draw, depth):
    if not depth:
        return draw.choice([x, y, x - y, x / y, sp.Rational(draw.randint(1, 9), 3)])
    a, b = (random_expression(draw, draw.randrange(depth)) for _ in "ab")
    return draw.choice(
        [
            lambda: a + b,
            lambda: (a - b) / (x - y),
            lambda: a * b**3,
            lambda: (sp.exp(a) - sp.exp(b)) * y,
            lambda: sp.log(a**2 + x),
            lambda: sp.sqrt(a**2 + y) - x ** (a / 3),
            lambda: cases([(a, x > y), (b, sp.true)]),
            lambda: sp.Max(x, y) - a,
            lambda: sum_over((x - y) ** k * a / sp.factorial(k), k, 0, sp.floor(3 * y)),
            lambda: Root(BOUND * sp.exp(BOUND) - x, 0, sp.oo) - a,
            lambda: Residues((BOUND + 1) / (BOUND**3 + x * BOUND + y), x) * a,
            lambda: Coefficient(y / (2 - x * BOUND + BOUND**2), 7) + a,
        ]
    )()


@pytest.mark.parametrize("arithmetic", ["doubles", "pairs"])
def test_the_true_value_lies_within_the_bound(arithmetic):
    draw, sharp = random.Random(1), 0
    for _ in range(60):
        expr, program = random_expression(draw, 3), Program({})
        with program.function("f", ["a", "b"], {x: "given(a)", y: "given(b)"}):
            program.write(f"return {program.of(expr)}")
        first = np.array([draw.uniform(0.1, 3) for _ in range(6)])
        second = first * (1 + np.array([1, -0.5, 1e-3, -1e-7, 1e-13, 0]))
        with np.errstate(all="ignore"):
            found = np.broadcast_arrays(
                *loaded(program, "arrays", arithmetic)(first, second), first
            )
        for value, correction, error, _, *point in zip(
            *found, first.tolist(), second.tolist(), strict=True
        ):
            if error < np.inf:
                exact = (fmpq(*Fraction(repr(z)).as_integer_ratio()) for z in point)
                with working_precision(400):
                    try:
                        true = evaluator(expr)(dict(zip((x, y), exact, strict=True)))
                    except NumericError:
                        pytest.fail(f"{expr} has no value at {point}")
                    assert not abs(arb(true) - float(value) - float(correction)) > error * 1.001, (
                        expr,
                        point,
                    )
                sharp += error < abs(value) * (1e-12 if arithmetic == "doubles" else 1e-26)
    assert sharp > 150


CASES = [
    ("impatient-mm1", {"mu": 1, "K": 2, "x": 1}, "E_T", (0.5, 1.5)),
    ("M/M/c", {"mu": 1, "c": 20}, "Wq", (0.1, 25)),
    ("M/M/c+M", {"mu": 1, "c": 200, "alpha": 0.3}, "Wq", (1, 300)),
    ("batch-service", {"mu": 1, "B": 4}, "L", (0.1, 3.9)),
]


@pytest.mark.parametrize(("name", "values", "measure", "ends"), CASES, ids=[x[0] for x in CASES])
def test_every_machine_gives_the_same_numbers(name, values, measure, ends, monkeypatch):
    formula, points = derive.model(name, **values)[measure], np.linspace(*ends, 10_001)
    by_numpy = formula.compile(invalid="nan")(points)
    function = formula.compile(invalid="nan")
    np.testing.assert_allclose(
        list(map(function, points[::500].tolist())), by_numpy[::500], rtol=1e-12
    )
    assert by_numpy[4321] == pytest.approx(float(formula.evaluate(lam=points[4321])), rel=1e-12)
    monkeypatch.setattr(stage, "MANY_POINTS", 10_000)
    np.testing.assert_allclose(function(points), by_numpy, rtol=1e-12)
    assert function._vectorized._alone._loops


def test_pairs_spare_the_points_beside_a_removable_singularity(monkeypatch):
    formula, slow = derive.model("impatient-mm1", mu=1, K=2, x=1)["Var_T"], []
    function, points = formula.compile(), np.linspace(0.9, 1.1, 200)
    monkeypatch.setattr(function, "_slowly", lambda point: slow.append(point) or 0)
    expected = [float(formula.evaluate(lam=lam)) for lam in points[95:105]]
    np.testing.assert_allclose(function(points)[95:105], expected, rtol=1e-12)
    assert slow == []


def test_no_name_of_a_users_reaches_the_source():
    function = derive.BirthDeath("import_os", "system if n > 0 else 0")["L"].compile()
    assert function(1, 2) == pytest.approx(1)
    (source,) = function._vectorized._alone.program.functions
    assert not re.search("import|system", source)
