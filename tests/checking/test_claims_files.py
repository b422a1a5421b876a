import json
from pathlib import Path

import pytest

import derive

FORMAT_1 = Path(__file__).parents[1] / "released" / "claims-1.toml"
VERDICTS = ["proved", "proved", "proved", "refuted", "refuted", "proved"]
HEAD = 'model = "M/M/1"\n[[claim]]\nmeasure = "L"\n'


def verdicts(path):
    return [claim.verdict for claim in derive.check_file(path)]


def test_a_file_in_the_first_format_opens_whole():
    results = derive.check_file(FORMAT_1)
    assert [claim.verdict for claim in results] == VERDICTS
    assert (results[3].note, results[4].inherits) == ("A misprint.", ("eq. 5",))


@pytest.mark.parametrize(
    ("encoding", "change"),
    [
        ("utf-8-sig", str),
        ("utf-16", lambda text: text.replace("\n", "\r\n")),
        ("utf-16-be", str),
        ("utf-8", lambda text: text.replace("\n", "\r")),
        (
            "utf-8",
            lambda text: text.replace("[[claim]]", "[[Claim]]").replace("model =", "MODEL ="),
        ),
        ("utf-8", lambda text: text.replace("M/M/c/K", "m/m/C/k").replace("1 - rho", "1 − ρ")),
    ],
)
def test_files_as_people_save_them(claims_file, encoding, change):
    assert verdicts(claims_file(change(FORMAT_1.read_text()), encoding)) == VERDICTS


@pytest.mark.parametrize(
    ("value", "verdict"),
    [
        ('"0.3333"', "proved"),
        ("0.33", "proved"),
        ("0.330", "refuted"),
        ('"0.3334"', "refuted"),
        ('"3.3e-1"', "proved"),
        ("0", "proved"),
        ('"−0.33"', "refuted"),
    ],
)
def test_a_value_is_judged_at_the_precision_printed(claims_file, value, verdict):
    assert verdicts(claims_file(f"{HEAD}at = {{ lam = 0.25, mu = 1 }}\nvalue = {value}")) == [
        verdict
    ]


def test_a_tie_may_be_rounded_either_way(claims_file):
    for value in ("0.12", "0.13"):
        assert verdicts(claims_file(f"{HEAD}at = {{ lam = 1, mu = 9 }}\nvalue = {value}")) == [
            "proved"
        ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no model"),
        ('model = "M/M/1"', "[[claim]]"),
        ("format = 2\n" + HEAD, "format 2"),
        (HEAD, "one of formula, latex and value"),
        (HEAD + 'formual = "1"', "did you mean 'formula'"),
        (HEAD + 'formula = "rh"', "did you mean 'rho'"),
        (HEAD + "formula = lam/mu", "needs quotes"),
        (HEAD + "formula = “1”", "straight quotes"),
        (HEAD + "formula = [[1]]", "must be text"),
        (HEAD + 'value = "1.0"', "needs lam, mu"),
        (HEAD + 'value = "1/3"', "not a decimal"),
        (HEAD + 'at = { lam = 2, mu = 1 }\nvalue = "1"', "unstable"),
        (HEAD + 'at = { lam = 2026-01-01 }\nvalue = "1"', "not a date"),
        (HEAD + 'at = { nu = 1 }\nvalue = "1"', "unknown parameter 'nu'"),
        (HEAD + "formula = " + "[" * 5000, "nested"),
        (
            HEAD
            + 'formula = "a30"\n[let]\na0 = "lam"\n'
            + "".join(f'a{i + 1} = "a{i}*(1 + a{i})"\n' for i in range(30)),
            "too large",
        ),
        ("#" * 5_000_001, "larger than"),
    ],
    ids=lambda text: text[-24:],
)
def test_bad_files_get_one_message(run, claims_file, text, message):
    result = run("check", claims_file(text))
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert message in result.err and (not result.out or result.out.endswith("1 unread\n"))


def test_a_legacy_encoding_is_named(run, claims_file):
    assert (
        "line 4 is not in UTF-8" in run("check", claims_file(HEAD + 'label = "é"', "latin-1")).err
    )


@pytest.mark.parametrize(
    ("formulas", "status"),
    [
        (["L"], 0),
        (["L", "1"], 1),
        (["L", "L + integral(exp(-y)*log(1 + y^2), y, 0, inf)"], 3),
        (["1", "L + integral(exp(-y)*log(1 + y^2), y, 0, inf)"], 1),
    ],
)
def test_exit_status(run, claims_file, formulas, status):
    text = 'model = "M/M/1"\n' + "".join(
        f'[[claim]]\nmeasure = "L"\nformula = "{f}"\n' for f in formulas
    )
    assert run("check", claims_file(text)).status == status


def test_json_keys(run):
    claims = json.loads(run("check", FORMAT_1, "--format", "json").out)["claims"]
    assert [claim["verdict"] for claim in claims] == VERDICTS
    assert claims[0]["label"] == "eq. 4"
    assert claims[0]["counterexample"] is None
    assert set(claims[3]["counterexample"]) == {"at", "claimed", "derived"}
    assert derive.check(derive.model("M/M/c/K", c=1)["P_block"], claims[3]["derived"])
