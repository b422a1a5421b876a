"""Claims in LaTeX, chains of equalities, and the referee's report."""

import json
import re
from pathlib import Path

import pytest
import sympy as sp
from flint import arb, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive.checking.notation import Notation, definition
from derive.formulas.formula import result_of
from derive.formulas.scope import Names
from derive.notation.latex import latex
from derive.notation.latex_input.claims import from_latex
from derive.notation.latex_input.source import Latex
from derive.notation.reader import read_expression
from numeric.certain.evaluator import evaluator
from numeric.errors import NumericError

FORMULA = derive.model("balking-reneging")["P(n)"]
OWN = [definition(name, "mu") for name in ("mu1", "mu_star", "s", "K")]
NAMES = Notation(Names(result_of(FORMULA).instance, result_of(FORMULA).domain).meanings, OWN)


def read(text):
    return " = ".join(from_latex(text, NAMES, "P", set(result_of(FORMULA).instance.measures)))


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        (r"\frac{\lambda}{\mu(\mu-\lambda)}", "lam/(mu*(mu - lam))"),
        (r"\rho(1-\rho)", "rho*(1 - rho)"),
        (r"$P_n = \rho^{n}(1-\rho).$", "rho^n*(1 - rho)"),
        (r"\left[1+\rho\right]^{-1}", "(1 + rho)^(-1)"),
        (r"\mu^* \mu^{\ast} \mu_1 μ₁", "mu_star*mu_star*mu1*mu1"),
        (r"e^{-sK}", "exp(-s*K)"),
        (r"{\lambda \over \mu} + \dfrac12", "lam/mu + 1/2"),
        (
            r"\sum\limits_{k=0}^{c-1}\frac{\rho^k}{k!} P_0 + 1",
            "sum(rho^k/factorial(k), k, 0, c - 1)*P0 + 1",
        ),
        (
            r"\prod_{i=1}^n (c+i\alpha)\prod^n_{j=0} b_j",
            "product(c + i*alpha, i, 1, n)*product(b(j), j, 0, n)",
        ),
        (r"\sum_{k\ge 0} k\rho^k", "sum(k*rho^k, k, 0, inf)"),
        (r"\binom{N}{n} {N \choose c}(N-n)!", "binomial(N, n)*binomial(N, c)*factorial(N - n)"),
        (r"\Bigl(1−\frac{λ}{μ}\Bigr)\,\;\! ρ² \quad", "(1 - lam/mu)*rho^(2)"),
        (
            r"L_q Lq P_{\text{loss}} \lambda_{\rm eff} P_{n-1} P(n+1)",
            "Lq*Lq*P_loss*lam_eff*P(n - 1)*P(n + 1)",
        ),
        (
            r"\exp\{-\rho\} + (n-c)^+ |n-c| \ln \rho",
            "exp(-rho) + max(n - c, 0)*abs(n - c)*log(rho)",
        ),
        (r"\int_0^\infty e^{-\mu t}\,dt", "integral(exp(-mu*t), t, 0, inf)"),
        (
            r"\begin{cases} \rho, & n \le c \\ 0 & \text{otherwise}\end{cases}",
            "(rho if n <= c else 0)",
        ),
        ("\\begin{align} \\pi_n &= 1 \\\\ &= 2, \\label{eq:2} \\end{align}", "1 = 2"),
        (r"\rho(1-\rho) = 1", "rho*(1 - rho) = 1"),
    ],
)
def test_as_papers_write_it(text, plain):
    assert read(text) == plain


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (r"\lambda @+", "something is missing"),
        (r"1/2@\mu", "above the line or below"),
        (r"\prod_{i=c}^{n-1} b_i @P_0", "inside the product or after"),
        (r"\ln \rho @\mu", "inside the function or after"),
        (r"\rho^@23", "only the first digit"),
        (r"\rho^2@^3", "two exponents"),
        (r"2@\frac{1}{2}", "two numbers"),
        (r"n!@!", "double factorial"),
        (r"1+@\cdots+n", "dots"),
        (r"(1+\rho@]", "does not match"),
        (r"1 + @\mu_2", "unknown name 'mu_2'"),
        (r"@\input{a}", "not understood"),
        (r"@P + 1", "is a function"),
        (r"@L = 1", "the claim is about P"),
        ("1 + @\frac{1}{2}", "control character"),
    ],
)
def test_an_error_points_at_the_place(text, message):
    with pytest.raises(derive.InputError, match=f"at character {text.index('@') + 1},.*{message}"):
        read(text.replace("@", ""))


def test_letters_that_spell_a_name_and_a_product_are_refused():
    with pytest.raises(derive.InputError, match="one name or a product"):
        from_latex("Nc", Notation(NAMES, [definition("Nc", "1")]))


SYMBOLS = {
    name: sp.Symbol(name, positive=True)
    for name in ("lam", "mu", "mu1", "mu_star", "P0", "Lq", "P_loss", "rho", "speed")
}
SYMBOLS |= {name: sp.Symbol(name, integer=True, positive=True) for name in ("c", "N")}
B = sp.Function("b", real=True)
B.arity = 1
PIECES = [
    "{} + {}",
    "{} - {}",
    "({})*({})",
    "({})/(1 + ({})^2)",
    "({})^2*({})",
    "exp(-({}))*({})",
    "rho^(N - c)*({})/({})^c",
    "sqrt(abs({}))*log(2 + abs({}))",
    "min({}, {})",
    "sum(({})*k^2*b(k + 1), k, 0, c)*({})",
    "product(({})*(k + 1)*rho, k, 1, N)*({})",
    "({})*binomial(N, c)*({})/factorial(N - c)",
    "(({}) if c < N else ({}))",
]
TEXTS = st.recursive(
    st.sampled_from([*SYMBOLS, "2", "3/4", "b(c)"]),
    lambda inner: st.builds(str.format, st.sampled_from(PIECES), inner, inner),
    max_leaves=5,
)


@given(TEXTS)
@settings(max_examples=150)
def test_what_we_print_reads_back_equal(text):
    names = SYMBOLS | {"b": B}
    point = {
        x: fmpq(2 * i + 3, 1 if x.is_integer else 17) for i, x in enumerate(SYMBOLS.values())
    } | {B: lambda k: 1 / (k + 2)}
    try:
        expr = read_expression(text, names)
        value = evaluator(expr)(point)
    except (derive.InputError, NumericError):
        return
    (again,) = from_latex(latex(expr), names)
    assert 0 in arb(evaluator(read_expression(again, names))(point) - value), latex(expr)


@pytest.mark.parametrize(
    ("name", "values", "measure"),
    [
        ("M/M/c", {}, "Wq"),
        ("machine-repair", {}, "P(n)"),
        ("balking-reneging", {}, "P0"),
        ("batch-arrival", {}, "L"),
        ("impatient-mm1", {}, "E_T"),
        ("M/G/1", {}, "Wq"),
        ("M/G/1", {"service": "deterministic(d)"}, "H(x)"),
    ],
)
def test_a_models_own_latex_is_proved(name, values, measure):
    formula = derive.model(name, **values)[measure]
    assert derive.check(formula, Latex(latex(formula.expr))).verdict == "proved"


WORDS = r"""
\frac \sum \prod \int \left( \right) \sqrt \over \binom \exp \mu \rho P b n k c e d 1 23 0.5
{ } ( ) [ ] ^ _ + - / ! | , = & \\ $ ' *
\infty \begin{cases} \end{cases} \text{otherwise} _{k=0} \input ² %
"""


@pytest.mark.slow
@given(st.lists(st.sampled_from(WORDS.split()), max_size=12).map(" ".join) | st.text(max_size=12))
@settings(max_examples=600)
def test_any_text_is_read_or_refused(text):
    try:
        assert all(
            isinstance(read_expression(part, NAMES), sp.Expr) for part in from_latex(text, NAMES)
        )
    except derive.InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "{" * 500 + "1" + "}" * 500,
        "(" * 5000 + "1" + ")" * 5000,
        r"\sqrt" * 3 + r"\sum_{k=0}^n" * 500 + "k",
        "1+" * 200_000,
    ],
    ids=["braces", "brackets", "sums", "length"],
)
def test_absurd_input_is_refused(text):
    with pytest.raises(derive.InputError):
        derive.check(FORMULA, Latex(text))


def test_a_chain_names_its_first_false_link():
    wait = derive.model("M/M/1")["W"]
    assert (
        derive.check(
            wait, ["L/lam", r"\frac{\rho}{\lambda(1-\rho)} = \frac{1}{\mu-\lambda}"]
        ).verdict
        == "proved"
    )
    verdict = derive.check(wait, ["L/lam", "rho/(lam*(1 - rho))", "1/(mu + lam)", "0"])
    assert (verdict.verdict, verdict.link) == ("refuted", 2)
    assert "Link 2, rho/(lam*(1 - rho)) = 1/(mu + lam), fails" in str(verdict)
    assert derive.check(wait, ["L", "rho/(1 - rho)"]).link == 0


def test_latex_in_double_quotes_gets_advice(run, claims_file):
    for text in (r"\frac{1}{2}", r"1 - \rho", r"\lambda"):
        result = run(
            "check", claims_file(f'model = "M/M/1"\n[[claim]]\nmeasure = "L"\nlatex = "{text}"\n')
        )
        assert result.status == 2 and "use single quotes" in result.err


REPORTED = r"""
model = "tandem.toml"
[parameters]
K = 4
[let]
a = '\frac{\lambda}{\mu_1}'
[[claim]]
label = '50% of x_1 \input{/a/very/long/path/that/has/no/place/at/which/a/line/could/be/broken/or/hyphenated/at/all} 대기행렬'
measure = "L"
latex = '\frac{\lambda}{\mu_1-\lambda+9} % a comment'
[[claim]]
measure = "P_full"
formula = ["1 − throughput/lam", "(lam - throughput)/lam"]
"""


@pytest.mark.slow
def test_the_referees_report(run, claims_file, pdflatex, tmp_path):
    (tmp_path / "tandem.toml").write_text(
        (Path(__file__).parents[2] / "examples" / "tandem.toml").read_text()
    )
    path = claims_file(REPORTED)
    document = run("check", path, "--format", "latex").out
    assert "Overfull \\hbox" not in pdflatex(document) and not re.search(r"\\input\b", document)
    markdown = run("check", path, "--format", "markdown").out
    for part in (
        "## What is wrong",
        r"a = \frac{\lambda}{\mu_{1}}",
        "the claim gives",
        "## What is confirmed",
        "## Appendix",
    ):
        assert part in markdown
    first = json.loads(run("check", path, "--format", "json").out)["claims"][0]
    assert (first["read_as"], first["verdict"]) == ("lam/(mu1 - lam + 9)", "refuted")
