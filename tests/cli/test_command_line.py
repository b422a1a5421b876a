import csv
import io
import json
import shlex
import subprocess
import sys
from fractions import Fraction

import pytest

import derive
from derive.models import built_in

AWKWARD = "=50% of $x_1$ & \\\\input{a} [b] | <i>#~^ é 대기"
REFUTED = f'model = "M/M/c"\n[[claim]]\nlabel = "{AWKWARD}"\nmeasure = "L"\nformula = "-rho"\n'


def test_solve_as_json(run):
    result = run(
        "solve",
        "m/m/C",
        "λ=0.5",
        "c=2",
        "mu=1",
        "-m",
        "P( 3 )",
        "-m",
        "P(n)",
        "--digits",
        "30",
        "--format",
        "json",
    )
    report = json.loads(result.out)
    assert (result.status, result.err) == (0, "")
    assert (report["model"], report["parameters"]) == ("M/M/c", {"lam": "0.5", "mu": "1", "c": "2"})
    third, general = report["measures"]["P( 3 )"], report["measures"]["P(n)"]
    assert (third["value"], Fraction(third["formula"])) == ("0.01875" + "0" * 26, Fraction(3, 160))
    assert general["value"] is None
    assert "\\rho" in general["latex"]


def test_steps_as_json(run):
    steps = json.loads(run("solve", "M/M/1", "-m", "W", "--steps", "--format", "json").out)[
        "measures"
    ]["W"]["steps"]
    assert [step["check"] for step in steps] == [
        "definition",
        *["proved"] * 4,
        "cited",
        "proved",
        "proved",
        "cited",
        "proved",
    ]


@pytest.mark.parametrize("name", built_in())
def test_the_example_that_list_gives_runs(run, name):
    example = shlex.split(run("list", name).out.splitlines()[-1])
    result = run(*example[1:], "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(result.out)))
    assert result.status == 0
    assert sum(float(row["value"]) >= 0 for row in rows if row["value"]) >= 3
    assert name in run("list").out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve M/M/c lam=2 mu=1 c=2", "stability condition lam < c*mu"),
        ("solve M/M/1 lam=2*mu", "unstable"),
        ("solve M/M/1 mu=-1", "mu must be positive"),
        ("solve M/M/c c=2.5", "c must be a whole number"),
        ("solve M/M/c c=1e12", "the limit is 10,000,000"),
        ("solve M/M/c/K c=3 K=2", "c <= K"),
        ("solve balking-reneging b=1.5", "[0, 1]"),
        ("solve balking-reneging b=n N=5 c=2", "b = n, n = 2"),
        ("solve balking-reneging b=n/900 N=1000 c=2", "n = 901"),
        ("solve balking-reneging b=[0.5,-1] N=4 c=2", "[0, 1]"),
        ("solve machine-repar", "did you mean 'machine-repair'"),
        ("solve M/M/1 lamda=1", "did you mean 'lam'"),
        ("solve M/M/1 -m lq", "did you mean 'Lq'"),
        ("solve M/M/1 -m P(-1)", "0 or more"),
        ("solve M/M/1 lam=9^9^9^9", "too large"),
        ("solve M/M/1 lam=fast", "unknown name 'fast'"),
        ("solve M/M/1 lam=1 lam=2", "given twice"),
        ("solve M/M/1 L", "NAME=VALUE"),
        ("solve M/M/1 --digits 10001", "10,000"),
        ("solve M/M/1 --format xml", "unknown format"),
        ("solve M/M/1 -o no/such/folder.txt", "there is no folder"),
        ("solve M/M/c+M c=1 lam=5 mu=1 alpha=1e-12 -m L", "20,000,000 terms"),
        (
            "solve batch-arrival lam=1 mu=1.5 batch=geometric(0.5)",
            "stability condition lam*E_G < mu",
        ),
        ("solve batch-arrival batch=pmf({1:0.5,2:0.4})", "must sum to 1, not to 0.9"),
        ("solve batch-arrival batch=pmf({0:0.5,2:0.5})", "1 or more"),
        ("solve batch-arrival batch=pmf({1:1.5,2:-0.5})", "negative"),
        ("solve batch-arrival batch=geometric(2)", "(0, 1]"),
        ("solve batch-arrival batch=geometric(q) q=2", "(0, 1]"),
        ("solve batch-arrival batch=geometrc(0.5)", "did you mean 'geometric'"),
        ("solve batch-arrival batch=exponential(1)", "not a law on 1, 2"),
        ("solve batch-arrival batch=3", "expected a distribution"),
        ("solve batch-arrival batch=negative_binomial(2)", "write negative_binomial(n, p)"),
        ("solve batch-arrival -m pgf(2)", "[-1, 1]"),
        ("solve batch-service lam=3 mu=1 B=3", "stability condition lam < B*mu"),
        ("solve impatient-mm1 K=2 x=3", "(0, K]"),
        ("solve impatient-mm1 x=0", "x must be positive"),
        ("solve M/G/1 lam=1 service=erlang(2,2) -m Wq_tail(1)", "lam*E_S < 1"),
        ("solve M/G/1 service=lognormal(0,1) -m H_app2(1)", "heavy tail"),
        ("solve M/G/1 service=pareto(2,1) -m Lq", "no second moment"),
        ("solve M/G/1 service=pareto(1,1)", "no finite mean"),
        ("solve M/G/1 service=pmf({0:1})", "always be 0"),
        ("solve M/G/1 service=exponential(1) -m xi1", "0/0"),
        ("solve M/G/1 service=exponential(x)", "another meaning"),
        ("solve M/G/1 service=erlang(2.5,1)", "whole number"),
        ("solve M/G/1 service=phase_type([1,0],[[-1,1],[1,-1]])", "never ends"),
        ("solve M/G/1 service=phase_type([1],[[-1,1],[0,-1]])", "square matrix"),
        ("solve M/G/1 service=samples(no-such.csv)", "cannot be read"),
        ("solve M/G/1 -m H(-1)", "zero or positive"),
        ("solve M/G/1 lam=0.05 service=pmf({0:0.3,1:0.69,30:0.01}) -m H_app2(1)", "no valid xi2"),
        ("solve d-policy arrivals=[[[0.5,0.5]],[[0,0]]]", "square and of one shape"),
        ("solve d-policy arrivals=[[[0.9]],[[0.1,0],[0,0.1]]]", "D1 has 2 rows"),
        ("solve d-policy arrivals=[1.1,-0.1]", "of D1 is negative"),
        ("solve d-policy arrivals=[0.8,0.1]", "must sum to 1, not to 0.9"),
        ("solve d-policy arrivals=[[[0.9,0],[0.4,0.5]],[[0.1,0],[0,0.1]]]", "reducible"),
        ("solve d-policy arrivals=[1,0]", "no customer"),
        ("solve d-policy arrivals=0.5", "[D0, D1, ...]"),
        ("solve d-policy service=pmf({0:0.5,1:0.5})", "1 or more, not 0"),
        ("solve d-policy arrivals=[0.5,0.5] service=geometric(0.4)", "rho = lam*E_S = 1.25"),
        ("solve d-policy arrivals=[0.9,0.1] -m kappa(2)", "no such phase"),
        ("simulate M/M/1 lam=1", "needs a value for mu"),
        ("simulate M/M/1 lam=1 mu=2 -m rho", "cannot be observed"),
        ("simulate M/M/1 lam=1 mu=2 -m P(n)", "needs a number"),
        ("simulate M/M/1 lam=1 mu=2 --confidence 95", "between 0 and 1"),
        ("simulate M/M/1 lam=2 mu=1", "unstable"),
        ("martingale log(X)", "not supported"),
        ("martingale exp(2*X) mu=1", "no finite mean"),
        ("check no-such-file.toml", "cannot be read"),
        ("audit choe-myung", "did you mean 'choe-myong'"),
        ("list machine-repairs", "did you mean"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(run, command, message):
    result = run(*command.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


def test_an_output_file_is_whole_or_untouched(run, tmp_path):
    target = tmp_path / "result.json"
    assert run("solve", "M/M/1", "-m", "L", "-o", target).out == ""
    assert run("solve", "M/M/1", "lam=2", "mu=1", "-o", target).status == 2
    assert json.loads(target.read_text())["measures"]["L"]["formula"] == "lam/(mu - lam)"
    assert list(tmp_path.iterdir()) == [target]


def test_a_report_does_not_replace_its_claims(run, claims_file):
    path = claims_file(REFUTED)
    assert run("check", path, "-o", path).status == 2
    assert path.read_text(encoding="utf-8") == REFUTED


@pytest.mark.parametrize(
    "command",
    [
        "",
        "list",
        "solve",
        "simulate",
        "sweep",
        "optimize",
        "diagram",
        "check",
        "audit",
        "martingale",
    ],
)
def test_help_has_examples(run, command):
    assert f"  derive {command}" in run(*command.split(), "--help").out.partition("Example")[2]


@pytest.mark.parametrize(
    ("word", "shown"), [("--help", "Examples"), ("list", "machine-repair  (N c lam mu)")]
)
def test_help_and_the_list_do_not_load_sympy(word, shown):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "derive", word],
        capture_output=True,
        text=True,
    )
    assert shown in result.stdout
    assert "sympy" not in result.stderr


@pytest.mark.slow
def test_a_label_stays_text_in_markdown_and_csv(run, claims_file):
    path = claims_file(REFUTED)
    assert (
        r"\$x\_1\$ \& \\input{a} \[b\] \| \<i\>" in run("check", path, "--format", "markdown").out
    )
    (row,) = csv.DictReader(io.StringIO(run("check", path, "--format", "csv").out))
    assert row["label"].startswith("'=50%")


@pytest.mark.slow
def test_a_label_stays_text_in_latex(run, claims_file, pdflatex):
    assert "Overfull" not in pdflatex(run("check", claims_file(REFUTED), "--format", "latex").out)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["M/M/c", "d-policy"])
def test_a_report_with_steps_compiles_within_the_margins(run, pdflatex, name):
    assert "Overfull \\hbox" not in pdflatex(run("solve", name, "--steps", "--format", "latex").out)


def test_long_numbers_and_documents_from_python_compile(run, pdflatex):
    document = run(
        "solve", "M/M/inf", "lam=5000", "mu=1", "--digits", "2000", "--format", "latex"
    ).out
    assert "Overfull" not in pdflatex(document)
    assert "Output written" in pdflatex(derive.model("M/M/1")["L"].derivation.latex())


def test_jupyter_displays_formulas_and_derivations():
    formula = derive.model("M/M/1")["L"]
    assert "L &= \\frac{\\rho}{1 - \\rho}" in formula._repr_latex_()
    assert derive.check(formula, "-1")._repr_markdown_().startswith("**refuted**\n\n$$")
    assert formula.derivation._repr_markdown_().count("$$") == 2 * len(formula.derivation[:-1])
