"""The bundled papers: their verdicts, and that a slip in any true claim would be caught."""

import json
import re
from collections import Counter
from dataclasses import replace

import pytest

import derive
from derive.checking.audit import paper_files
from derive.checking.claims_file import read_claims
from derive.checking.document import Document
from derive.rendering.section import Section
from derive.rendering.verdicts import render_verdicts

import errata

FILES = [path for paths in paper_files().values() for path in paths]
CELLS = {
    "4.3, rho = 0.2": "H(0.10) H(0.25) H(1.00)",
    "4.3, rho = 0.5": "H(0.25) H(0.75)",
    "4.3, rho = 0.8": "H(0.10) H(0.25) H(0.50) H(0.75) H(1.00) H_app2(0.50)",
    "4.4, rho = 0.2": "H(0.10) H(0.50)",
    "4.4, rho = 0.5": "H(0.10) H(0.25) H(0.75)",
    "4.4, rho = 0.8": "H(0.10) H(0.25) H(0.50) H(0.75) H(1.00)",
}
WRONG = {
    "bae-kim": {
        "section 4.1, xi",
        "section 4.1, xi'",
        *(f"Table {row}, {cell}" for row, cells in CELLS.items() for cell in cells.split()),
    },
    "choe-myong": {
        "Theorem 2 (eq. 2), P(m + s) as transcribed",
        "Theorem 3 (4), loss probability",
        "Theorem 3 (5), served probability",
        "proof of Theorem 3, share that balks",
    },
    "lecture-notes": set(),
    "lee-2024": set(),
    "lee-lim": {
        "section 2 (iii), V(t)",
        "section 2, mean of X(T)",
        "(2.3)",
        "(2.4)",
        "(2.5)",
        "(3.2)",
        "section 3, E(B_x)",
    },
}

BY_NUMBERS_ALONE = {"section 6, Little's law", "section 6, sojourn and wait"}


def audited(paper):
    """The known errors must be refuted, all else proved, and the errata must say the same."""
    (result,) = derive.audit(paper)
    verdicts = {claim.label: claim.verdict for claim in result.claims}
    unproved = dict.fromkeys(WRONG[paper], "refuted")
    unproved |= dict.fromkeys(BY_NUMBERS_ALONE & verdicts.keys(), "supported")
    assert verdicts == dict.fromkeys(verdicts, "proved") | unproved
    assert errata.chapter(result) in errata.PAGE.read_text(encoding="utf-8"), "run tests/errata.py"
    return {claim.label: claim for claim in result.claims}


def test_every_paper_is_tested_and_in_the_errata():
    assert WRONG.keys() == paper_files().keys()
    assert errata.PAGE.read_text(encoding="utf-8").count("\n## ") == len(WRONG)


@pytest.mark.slow
@pytest.mark.parametrize(("paper", "count"), [("lecture-notes", 71), ("lee-2024", 18)])
def test_the_texts_without_errors(paper, count):
    assert len(audited(paper)) == count


@pytest.mark.slow
def test_the_loss_probability_of_choe_and_myong():
    claims = audited("choe-myong")
    loss = claims["Theorem 3 (4), loss probability"]
    assert loss.counterexample.at == {
        "N": "10",
        "c": "2",
        "lam": "0.5",
        "mu": "1",
        "alpha": "0.25",
        "b": "1/n",
    }
    assert float(loss.counterexample.claimed) == pytest.approx(-0.8808, abs=5e-5)
    assert float(loss.counterexample.derived) == pytest.approx(0.52174, abs=5e-6)
    assert "The right formula:\n    P_loss = P_balk + P_renege" in str(loss)
    assert loss.inherits == ()
    assert claims["Theorem 3 (5), served probability"].inherits == (loss.label,)


def test_the_errors_of_lee_and_lim():
    claims = audited("lee-lim")
    for label, claimed, true, inherits, builds_on in [
        ("(2.3)", 1.707557, 1.122671, True, "section 2, mean of X(T)"),
        ("(2.5)", -1.848863, 1.537237, False, "(2.3)"),
        ("(3.2)", 5.896362, 3.367879, True, "(2.3)"),
        ("section 3, E(B_x)", 1.497235, 1.761349, False, "(2.3)"),
    ]:
        verdict, found = claims[label], claims[label].counterexample
        assert found.at == {"lam": "0.5", "mu": "1", "K": "2", "x": "1"}
        assert (float(found.claimed), float(found.derived)) == pytest.approx(
            (claimed, true), abs=6e-7
        )
        assert (bool(verdict.inherits), verdict.builds_on[0]) == (inherits, builds_on)


@pytest.mark.slow
def test_the_tables_of_bae_and_kim():
    claims = audited("bae-kim")
    cells = [claim for label, claim in claims.items() if label.startswith("Table")]
    assert Counter(c.label[:9] for c in cells if c.verdict == "refuted") == {
        "Table 4.3": 11,
        "Table 4.4": 10,
    }
    assert len(cells) == 198
    assert "0/0" in claims["section 4.1, xi"].reason
    report = render_verdicts([Section("Bae and Kim", list(claims.values()))], "text")
    assert "Of 198 printed values, 177 are the correct rounding" in report
    assert report.count("Table 4.") == 21
    assert re.search(r"rho = 0.8, H\(0.10\) +H\(0.10\) +1.0835 +1.083287", report)


@pytest.mark.slow
def test_the_command_exits_0_although_it_refutes(run):
    result = run("audit", "Lee-Lim", "--format", "json")
    (paper,) = json.loads(result.out)["papers"]
    assert (result.status, paper["id"]) == (0, "lee-lim")
    assert {c["label"] for c in paper["claims"] if c["counterexample"]} == WRONG["lee-lim"]


@pytest.mark.slow
def test_papers_are_audited_side_by_side_and_open_with_a_summary(run, monkeypatch):
    monkeypatch.setattr("derive.rendering.audit.paper_files", lambda: ["lee-2024", "lee-lim"])
    summary = run("audit").out.partition("\n\n")[0].splitlines()
    assert summary[0] == "lee-2024  18 claims: 16 proved, 2 supported"
    assert "refuted: section 2 (iii), V(t);" in summary[2]


def mutants(formula):
    """The formula with its last sign flipped, its last index moved, and a constant changed.

    Limits of sums are left alone, as moving one can merely add terms that are zero.
    """
    slips = [
        (
            r"(?<!, [Nm]) [-+] (?!\w+\)?( else|, ))(?!N\))",
            lambda m: " - " if "+" in m[0] else " + ",
        ),
        (r"(?<=\b[Ppfb]\()|(?<=factorial\()", lambda m: "1 + "),
        (r"(?<![\w.,])(?<!, )\d+\b(?! else)", lambda m: str(int(m[0]) + 1)),
    ]
    found = []
    for pattern, change in slips:
        if matches := list(re.finditer(pattern, formula)):
            last = matches[-1]
            found.append(formula[: last.start()] + change(last) + formula[last.end() :])
    return found or [f"-({formula})", f"2*({formula})"]


@pytest.mark.slow
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_mutant_of_a_true_claim_is_refuted(path):
    contents = read_claims(path)
    true = [c for c in contents.claims if c.label not in WRONG[path.parent.name] and c.formula]
    spoilt = [
        replace(c, label=text, formula=text, name=None) for c in true for text in mutants(c.formula)
    ]
    martingales = [c for c in true if c.martingale]
    spoilt = [claim for claim in spoilt if not claim.martingale]
    spoilt += [
        replace(c, martingale=text)
        for c in martingales
        for text in (c.martingale + " + t", c.martingale.replace("X", "(2*X)"))
    ]
    cells = [c for c in contents.claims if c.value and c.label not in WRONG[path.parent.name]]
    spoilt += [
        replace(c, value=c.value[:-1] + str((int(c.value[-1]) + 1) % 10)) for c in cells[::9]
    ]
    named = [claim for claim in contents.claims if claim.name]
    verdicts = Document(replace(contents, claims=named + spoilt)).verdicts(10, None)[len(named) :]
    assert len(verdicts) >= len(true)
    # A slip that makes an integral diverge leaves no value to show.
    finite = [v for v in verdicts if not ("inf)" in v.label and "has no value" in v.reason)]
    assert [(v.label, v.verdict) for v in finite if v.verdict != "refuted"] == []
