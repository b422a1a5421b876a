import json
import shutil
import tomllib
from pathlib import Path

import pytest

import derive

PAPER = Path(__file__).parents[2] / "examples" / "paper"
TRUE = r"\begin{equation}\label{e} L=\frac{\rho}{1-\rho}\end{equation}"
FALSE = r"\begin{equation}\label{e} L=0\end{equation}"
TENFOLD = "".join(rf"\def\{chr(98 + i)}{{" + rf"\{chr(97 + i)}" * 10 + "}" for i in range(4))


@pytest.fixture
def judged(tmp_path):
    def judge(main, claims='[[claim]]\nequation = "e"', **others):
        folder = tmp_path / "paper"
        folder.mkdir()
        (tmp_path / "outside.tex").write_text(TRUE)
        for name, text in {"main": main, **others}.items():
            (folder / f"{name}.tex").write_bytes(text if isinstance(text, bytes) else text.encode())
        (folder / "claims.toml").write_text(f'model = "M/M/1"\nsource = "main.tex"\n{claims}')
        return derive.check_file(folder / "claims.toml", keep_going=True)

    return judge


@pytest.mark.parametrize(
    ("source", "line"),
    [
        (f"é\r\n\r\n{TRUE}".encode("latin-1"), 3),
        (f"\ufeff\n{TRUE}", 2),
        (f"\n{TRUE}".encode("utf-16"), 2),
        (f"\\begin{{verbatim}}\n{FALSE}\n\\end{{verbatim}}\n%{FALSE}\n100\\% {TRUE}", 5),
        (rf"\iffalse {FALSE} \fi \def\loop{{\loop}} {TRUE}", 1),
        (r"\def\r{0}\renewcommand{\r}{\rho}\[L=\frac\r{1-\r}\label{e}\]\def\r{1}", 1),
        (r"\newcommand{\f}[2][1]{\frac{#1}{#2}}\[\label{e}L=\f[\rho]{1-\rho}=\f{1-\rho}-1\]", 1),
        (
            "\\def\\be{\\begin{equation}}\\def\\ee{\\end{equation}}\n\\be\nL=\\lambda W\\label{e}\\ee",
            3,
        ),
        (r"\DeclareMathOperator{\E}{\mathbb{E}}\[\label{e}\E[N]=\lambda W\]", 1),
        (
            "\\begin{eqnarray}W&=&0\\\\\nL&=&\\lambda W\\nonumber\\\\\n&=&L_q+\\rho\\label{e}\\end{eqnarray}",
            3,
        ),
        (r"\begin{align}L&=L_q\\&\quad+\rho\label{e}\end{align}", 1),
        (
            r"\begin{subequations}\label{e}\begin{align}L&=\lambda W\\P_0&<1\end{align}\end{subequations}",
            1,
        ),
    ],
)
def test_an_equation_is_found_with_its_line(judged, source, line):
    (verdict,) = judged(source)
    assert (verdict.verdict, verdict.place) == ("proved", f"main.tex:{line}")


def test_only_files_in_the_folder_are_followed(judged):
    claims = '[[claim]]\nequation = "e"\n[[claim]]\nequation = "f"'
    source = r"\input{../outside}\include{part}"
    outside, inside = judged(source, claims, part=TRUE.replace("{e}", "{f}"))
    assert outside.verdict == "unread" and "outside the folder" in outside.reason
    assert (inside.verdict, inside.place) == ("proved", "part.tex:1")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (r"\input{main}", "includes itself"),
        (r"\def\a{\a\a}\a", "runs away"),
        (r"\def\a#1{\a{#1#1}}\a{x}", "runs away"),
        (r"\def\a{}" + TENFOLD + r"\e " * 5000, "runs away"),
        ("{" * 5000, "nested too deeply"),
    ],
    ids=["cycle", "recursion", "doubling", "many", "deep"],
)
def test_a_runaway_source_is_refused(judged, source, message):
    with pytest.raises(derive.InputError, match=message):
        judged(source + TRUE)


def test_one_bad_claim_costs_one_claim(run, claims_file):
    claims = ("L = lam*W", "L = lam*Wx", "L = Lq")
    path = claims_file(
        'model = "M/M/1"\n' + "".join(f'[[claim]]\nformula = "{x}"\n' for x in claims)
    )
    result = run("check", path, "--format", "json")
    found = json.loads(result.out)["claims"]
    assert [claim["verdict"] for claim in found] == ["proved", "unread", "refuted"]
    assert result.status == 2 and found[1]["place"] == "claims.toml:4" and "Wx" in result.err
    with pytest.raises(derive.InputError, match="Wx"):
        derive.check_file(path)


def test_a_draft_needs_only_its_comments_removed(run, tmp_path):
    folder = shutil.copytree(PAPER, tmp_path / "paper")
    path, command = folder / "draft.toml", ("draft", folder / "paper.tex", "M/M/c", "-o")
    assert run(*command, path).status == 0
    text = path.read_text()
    assert tomllib.loads(text)["let"] == {"a": "lam/mu", "rho": "a/c"}
    path.write_text(text := text.replace("\n# '", "\n'"))
    assert "--force" in run(*command, path).err and path.read_text() == text
    assert "end it in .toml" in run(*command, folder / "paper.tex", "--force").err
    found = derive.check_file(path)
    assert [x.label for x in found if not x] == ["eq:empty", "eq:queue"] and len(found) == 6


@pytest.mark.slow
def test_the_report_leads_with_the_repairs_in_the_authors_notation(run, pdflatex):
    report = run("check", PAPER / "claims.toml", "--format", "latex").out
    assert "Overfull" not in pdflatex(report)
    wrong = report.partition("What is confirmed")[0]
    assert r"\sum_{k=0}^{c - 1}" in wrong and r"\pi_{c}" in wrong and "ttfamily" not in wrong


def test_a_redefined_parameter_keeps_one_meaning():
    queue = derive.model("M/M/1")
    verdict = derive.check(queue["W"], "exp(mu)", let={"mu": "1/mu"})
    assert "W = mu/(1 - lam*mu)" in str(verdict)


@pytest.mark.slow
def test_accented_labels_are_typeset(run, claims_file):
    path = claims_file(
        'model = "M/M/1"\n[[claim]]\nlabel = "Sørensen, Erdős, Gauß"\nformula = "L = 0"'
    )
    assert "U+" not in run("check", path, "--format", "latex").out
