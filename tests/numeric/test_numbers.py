import decimal
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import derive
from derive.formulas.model import instance_of
from numeric.doubles.vectorized import Vectorized

LOAD = derive.model("M/M/inf", mu=1)["L"]


@given(st.fractions(Fraction(1, 10**9), 10**9), st.integers(1, 30))
def test_the_text_is_the_correct_rounding(value, digits):
    context = decimal.Context(prec=digits, rounding=decimal.ROUND_HALF_UP)
    expected = context.divide(decimal.Decimal(value.numerator), decimal.Decimal(value.denominator))
    assert decimal.Decimal(str(LOAD.evaluate(lam=value, digits=digits))) == expected


@pytest.mark.parametrize(
    "tenth",
    [
        0.1,
        "0.1",
        "1/10",
        "1e-1",
        Fraction(1, 10),
        decimal.Decimal("0.1"),
        np.float64(0.1),
        np.float32(0.1),
        np.array(0.1),
        sp.Float(0.1),
        mpmath.mpf(0.1),
    ],
    ids=repr,
)
def test_a_tenth_is_exact_however_it_is_given(tenth):
    assert str(LOAD.evaluate(lam=tenth, digits=40)) == "0.1" + "0" * 39


def test_the_result_is_an_mpmath_number_that_shows_its_digits():
    value = LOAD.evaluate(lam="sqrt(2)", digits=30)
    assert isinstance(value, mpmath.mpf)
    assert mpmath.mp.dps == 15
    assert (
        str(value)
        == f"{value}"
        == str(pickle.loads(pickle.dumps(value)))
        == "1.41421356237309504880168872421"
    )
    assert f"{value:.3f}" == "1.414"


def test_cancellation_raises_the_precision():
    near = derive.model("M/M/c/K", c=1, K=10, mu=1)["L"].evaluate(lam="1 - 10^-300", digits=305)
    assert str(near) == "4." + "9" * 299 + "00000"


@pytest.mark.parametrize("digits", [0, -1, 10_001, 2.5, "many", True])
def test_bad_digits(digits):
    with pytest.raises(derive.InputError, match="digits must be"):
        LOAD.evaluate(lam=1, digits=digits)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "needs a value for lam"),
        ({"lam": 1, "mu": 2}, "already given"),
        ({"lam": float("nan")}, "finite"),
        ({"lam": True}, "not a bool"),
        ({"lam": 1, "λ": 1}, "given twice"),
        ({"lam": [1, 2]}, "not a list"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(derive.InputError, match=message):
        LOAD.evaluate(**values)


def test_compiled_functions_broadcast_and_pickle():
    formula = derive.model("balking-reneging", b="1/n", mu=1, alpha=0.25)["P_loss"]
    function = pickle.loads(pickle.dumps(formula.compile("N", "c", "lam")))
    sizes, servers, rates = (
        np.array([3, 10, 400])[:, None, None],
        np.array([1, 3])[:, None],
        [0.01, 2.5],
    )
    values = function(sizes, servers, lam=rates)
    assert values.shape == (3, 2, 2)
    for (i, j, k), value in np.ndenumerate(values):
        expected = formula.evaluate(N=sizes[i, 0, 0], c=servers[j, 0], lam=rates[k])
        assert value == pytest.approx(float(expected), rel=1e-12, abs=0)
    assert isinstance(function(5, 2, 1.0), float)
    assert function([], 2, 1.0).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -1], 2), "lam must be positive"),
        ((np.nan, 2), "finite"),
        ((1, [2, 2.5]), "c must be a whole number"),
        ((1, 1e9), "too large"),
        ((1, 11), "more repairers than machines"),
        (([1, 2], [1, 2, 3]), "cannot take"),
        ((1,), "cannot take"),
    ],
)
def test_compiled_functions_refuse_bad_arguments(arguments, message):
    with pytest.raises(derive.InputError, match=message):
        derive.model("machine-repair", N=10, mu=1)["L"].compile("lam", "c")(*arguments)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (("lam",), "also depends on c"),
        (("lam", "c", "mu"), "already given"),
        (("lamda", "c"), "did you mean 'lam'"),
    ],
)
def test_compile_refuses_wrong_names(names, message):
    with pytest.raises(derive.InputError, match=message):
        derive.model("M/M/c", mu=1)["L"].compile(*names)


MODELS = {name: derive.model(name) for name in ("M/M/c", "M/M/c/K", "M/M/c+M", "machine-repair")}
MODELS["balking-reneging"] = derive.model("balking-reneging", b="1/(n - c + 2)")


@pytest.mark.parametrize("name", MODELS)
def test_ordinary_points_stay_in_doubles(name, monkeypatch):
    monkeypatch.setattr(derive.CompiledFormula, "_slowly", lambda *_: pytest.fail("fell back"))
    values = {
        "lam": np.linspace(0.1, 600, 7),
        "mu": 1.5,
        "c": 500,
        "K": 900,
        "N": 900,
        "alpha": 0.5,
        "n": 450,
    }
    for measure in instance_of(MODELS[name]).default_measures:
        function = MODELS[name][measure].compile()
        assert np.all(function(*[values[key] for key in function.parameters]) >= 0)


def test_the_error_bound_sends_exactly_the_doubtful_points_to_the_slow_path():
    x = sp.Symbol("x", positive=True)
    function = Vectorized((sp.exp(x) - 1) / x, [x], {})
    values = function([np.array([1.0, 1e-9, 30.0, 800.0])], slowly=lambda point: -point[0])
    assert values == pytest.approx([np.expm1(1), -1e-9, np.expm1(30) / 30, -800], rel=1e-14)
