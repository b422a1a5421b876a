import builtins

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive.domains.parameters import positive, size
from derive.notation.plain import plain
from derive.notation.reader import read_expression
from derive.proving.prover import prove_zero

NAMES = {name: positive(name) for name in ("lam", "mu", "S", "E", "I", "beta", "gamma")} | {
    "N": size("N")
}
lam, mu, N = NAMES["lam"], NAMES["mu"], NAMES["N"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-lam^2", -(lam**2)),
        ("2^-N", 2**-N),
        ("2^3^2", 512),
        ("lam/mu*2", 2 * lam / mu),
        ("lam - mu - 1", lam - mu - 1),
        ("0.1 + .2 + 1e-1", sp.Rational(2, 5)),
        ("λ × μ − lambda", lam * mu - lam),
        ("S*E*I*beta*gamma", sp.Mul(*[NAMES[name] for name in ("S", "E", "I", "beta", "gamma")])),
        ("sum(k, k, 5, 2) + product(k, k, 5, 2)", 1),
        ("1/factorial(-1)", 0),
    ],
)
def test_meaning(text, expected):
    assert read_expression(text, NAMES) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("lam +", "missing at the end"),
        ("(lam", r"'\)' is missing"),
        ("2 lam", r"a product needs a \*"),
        ("mu(1 - lam)", r"write mu\*\("),
        ("N!", "factorial"),
        ("10²", "unexpected"),
        ("e^lam", "exp"),
        ("lamm", "did you mean 'lam'"),
        ("factoral(N)", "did you mean 'factorial'"),
        ("exp(1, 2)", "takes 1 argument"),
        ("sum(k, 0, N)", r"sum\(term, k, low, high\)"),
        ("sum(k, k, 0, 2.5)", "whole numbers"),
        ("[1 + lam]^-1", "round brackets"),
        ("lam < mu", "not a condition"),
        ("lam/(N - N)", "divides by zero"),
        ("lam.real", "unexpected"),
        ("__import__('os')", "unexpected"),
        (r"\frac{1}{2}", "LaTeX"),
        ("9^9^9", "too large"),
        ("(10^9999)^9999", "too large"),
        ("(lam^9999)^9999", "too large"),
        ("N^N^N^N", "power tower"),
        ("1e999999999", "too many digits"),
        ("factorial(10^9)", "too large"),
        ("(" * 60 + "1" + ")" * 60, "nested"),
        ("-" * 5000 + "1", "nested"),
        ("1+" * 100_001 + "1", "at most"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(derive.InputError, match=message):
        read_expression(text, NAMES)


TOKENS = [
    "lam",
    "N",
    "0",
    "1",
    "2.5",
    "(",
    ")",
    "(",
    ")",
    ",",
    "+",
    "-",
    "*",
    "/",
    "^",
    "<",
    "==",
    "if",
    "else",
    "and",
    "not",
    "sum",
    "exp",
    "factorial",
    "min",
    "sqrt",
    "log",
    "k",
    "inf",
    "[",
    "]",
    "=",
    "{",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(TOKENS), max_size=9).map(" ".join) | st.text(max_size=12))
def test_any_text_is_read_or_cleanly_refused(text):
    try:
        result = read_expression(text, NAMES)
    except derive.InputError as error:
        assert "\n" not in str(error)
    else:
        assert result.free_symbols <= set(NAMES.values())


def test_nothing_is_executed(monkeypatch):
    text = "sum(lam^k/factorial(k), k, 0, N) if N > 2 else min(lam, 0.5)"
    expected = plain(read_expression(text, NAMES))
    for name in ("eval", "exec", "compile"):
        monkeypatch.setattr(builtins, name, None)
    result = plain(read_expression(text, NAMES))
    monkeypatch.undo()
    assert result == expected


formulas = st.recursive(
    st.sampled_from(
        [
            "lam",
            "mu",
            "N",
            "2",
            "3/7",
            "factorial(N)",
            "lam^(N - 2)",
            "2^(1 - N)",
            "sqrt(mu)",
            "exp(-lam)",
        ]
    ),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                "({}) + ({})",
                "({}) - ({})",
                "({})*({})",
                "({})/(lam + ({})^2)",
                "({})^3*({})",
                "({}) if N < 3 else ({})",
                "sum(k*({}), k, 1, N)*({})",
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=5,
)


@given(formulas)
def test_what_is_printed_reads_back_equal(text):
    expr = read_expression(text, NAMES)
    assert prove_zero(read_expression(plain(expr), NAMES) - expr, [])
