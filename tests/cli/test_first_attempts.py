"""What a newcomer types, and the files that they bring and expect."""

import json
import os
import shlex
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import derive
from derive.laws.samples_file import read_samples

ROOT = Path(__file__).parents[2]


@pytest.fixture
def typed(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: run(*shlex.split(line))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("solve M/M/1 rho=80% -m L,Lq", "Lq  = 3.2000"),
        ("solve M/M/1 lam=1 mu=2 x=1 -m 'W_tail(x)'", "= 0.367879"),
        (
            "optimize M/M/1 lam=1 mu=2 --over x=0:9 --minimize x --subject-to 'W_tail(x) <= 10%'",
            "2.30258",
        ),
        ("sweep M/M/1 mu=4 lam=0,1,2:3 -m W", "0,0.25\n1,0.333333333333\n2,0.5\n3,1\n"),
        ("sweep M/M/2 mu=3 rho=1,1.5 -m utilization", "1,0.5\n1.5,0.75\n"),
        (
            "sweep machine-repair N=2 lam=1 mu=1 c=2:4 -m utilization",
            "2,0.5\n3,0.333333333333\n4,0.25",
        ),
        ("solve M/M/1 lam=1,200", "write 1200 or 1.200, whichever you mean"),
        ("solve M/M/1 lam=360/h", "share one unit"),
        ("solve M/M/1 lam=1 mu=2 rho=0.5", "leave one of them out"),
        ("solve M/M/1 y=1 -m L", "unknown parameter 'y'"),
        ("sweep M/M/1 mu=4 lam=1:2 -m L -o out.xlsx", "its name does not say"),
        ("solve M/M/1 --format json -o out.csv", "end it in .json"),
        ("list", "M/M/c/N/N"),
    ],
)
def test_a_first_attempt(typed, line, expected):
    result = typed(line)
    assert expected in result.out + result.err


def column(tmp_path, text, name=None):
    (path := tmp_path / "log.csv").write_text(text, encoding="utf-8")
    data = read_samples(str(path), name).data
    return [Fraction(str(multiple * data.unit)) for multiple in data.multiples]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("3:20|00:03:20|1:00:00.5", [200, 200, 3600.5]),
        ("200 s|3 min 20 s|1.5h|500ms", [200, 200, 5400, 0.5]),
        ("1,200.75|3,000|7", [1200.75, 3000, 7]),
        ("1.200,75|3.000|0,5", [1200.75, 3000, 0.5]),
        ("1 200,75|1\u202f000|2", [1200.75, 1000, 2]),
        ("1,200,300|1,500", [1200300, 1500]),
    ],
)
def test_durations_and_thousands(tmp_path, cells, expected):
    rows = "".join(f"ann;{cell}\n" for cell in cells.split("|"))
    assert column(tmp_path, f"agent;time\n-;-\n{rows}") == sorted(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,talk\n17,00:03:20\n19,00:01:00\n", r"several columns hold numbers \(id, talk\)"),
        ("call,talk\n17,3'20\n19,1'00\n", r"several columns hold numbers \(call, talk\)"),
        ("call id,talk\n17,long\n19,short\n", "look like labels"),
        ('time,note\n1,ok\n2,"5 inch\n3,ok\n4,ok\n', "line 3: a quote is not closed"),
        ('time,note\n1,"a\n2,b\n3,c"\n4,d\n', "line 2: a quote is not closed"),
        ("time\n4\n10²\n5\n", "line 3: '10²' is not a number"),
        ("time\n3:20\n200\n1:00\n", "line 3: '200' is not a duration"),
    ],
)
def test_no_column_is_guessed_and_no_row_lost(tmp_path, text, message):
    with pytest.raises(derive.InputError, match=message):
        column(tmp_path, text)


def test_every_result_says_what_was_read(typed):
    Path("log.csv").write_text('day,talk,note\n2026-01-05,3:20,"two\nlines"\n2026-01-06,1:40,\n')
    said = "Read 2 values from the column 'talk' of log.csv; their mean is 150 seconds."
    assert said in typed("solve M/G/1 lam=0.001 service=samples(log.csv) -m L").out
    assert said in typed("sweep M/G/1 lam=0.001,0.002 service=samples(log.csv) -m L").err
    assert derive.model("M/G/1", service="samples(log.csv)").notes == [said]


TABLE = "Monday\n\nslot;Lambda;note\n=1+1;1,5;a, b\n09:30;0;\n10:00;2,5;peak\n"


def test_a_table_of_cases(typed):
    Path("day.csv").write_text(TABLE, encoding="utf-16")
    swept = typed("sweep M/M/1 mu=3 --table day.csv -m W")
    assert (
        swept.out
        == 'slot,Lambda,note,W\n\'=1+1,"1,5","a, b",0.666666666667\n09:30,0,,0.333333333333\n10:00,"2,5",peak,2\n'
    )
    assert "3 values of lam from the column 'Lambda'" in swept.err
    staffed = typed(
        "optimize M/M/c mu=1 --table day.csv --over c=1:9 --minimize c --subject-to 'P_wait < 0.3' --format json"
    )
    assert [row["c"] for row in json.loads(staffed.out)["rows"]] == ["3", "1", "5"]
    for line in ("sweep M/M/1 mu=2 -m W", "optimize M/M/c mu=1 --over c=1:2 --minimize c"):
        assert "day.csv: line 6: the" in typed(f"{line} --table day.csv").err


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_diagram_is_what_its_name_says(typed, ending, start):
    assert typed(f"diagram M/M/2/3 -o chain.{ending}").status == 0
    assert Path(f"chain.{ending}").read_bytes().startswith(start)


def test_a_hard_link_is_kept_and_a_loop_refused(typed):
    Path("a.txt").write_text("old")
    os.link("a.txt", "b.txt")
    typed("list -o a.txt")
    assert "M/M/1" in Path("b.txt").read_text()
    Path("loop").symlink_to("loop")
    assert "cannot write loop" in typed("list -o loop").err


def program(*arguments, **options):
    return subprocess.Popen([sys.executable, "-m", "derive", *arguments], cwd=ROOT, **options)


def test_a_log_is_appended_to(tmp_path):
    (log := tmp_path / "log").write_text("before\n")
    with log.open("a") as file:
        program("list", "-o", "/dev/stdout", stdout=file).wait()
    assert log.read_text().startswith("before\nbalking")


@pytest.mark.parametrize("line", ["audit", "solve M/M/c c=10000000 lam=9990000 mu=1 -m P_wait"])
def test_long_work_shows_progress_and_ends_at_ctrl_c(line):
    restored = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with program(*line.split(), stderr=subprocess.PIPE, text=True, preexec_fn=restored) as running:
        assert running.stderr.readline().endswith(" s)\n")
        running.send_signal(signal.SIGINT)
        assert running.wait() in (130, -signal.SIGINT) and "Traceback" not in running.stderr.read()


def test_an_unforeseen_failure_has_one_line_and_its_own_status(typed, monkeypatch):
    monkeypatch.delenv("DERIVE_DEBUG")
    monkeypatch.setattr("derive.rendering.catalogue.render_catalogue", lambda *_: 1 / 0)
    result = typed("list")
    assert result.status == 4 and result.err.count("\n") == 1 and "ZeroDivisionError" in result.err


def test_arrays_as_numpy_users_have_them():
    length = derive.model("M/M/1", mu=1)["L"].compile()
    assert length(np.ma.masked_greater([0.5, 2], 1)).tolist() == [1, None]
    assert length(np.float32(0.999)) == pytest.approx(999, rel=1e-12)
    with pytest.raises(derive.InputError, match="no unit"):
        length(np.timedelta64(1, "s"))


@pytest.mark.parametrize(
    "name", ["constant", "choose", "compare", "return", "yield", "μ1", "mu_d1"]
)
def test_any_name_of_a_parameter_works(typed, name, pdflatex):
    Path("m.toml").write_text(
        f'parameters = ["{name}"]\nstate = {{ n = "0..1" }}\nmeasures = {{ L = "n" }}\n'
        f'transition = [{{ rate = "{name}^2", to = {{ n = 1 }} }}, {{ rate = 3, to = {{ n = 0 }} }}]\n',
        encoding="utf-8",
    )
    assert typed(f"sweep m.toml {name}=1,3 -m L").out.endswith("1,0.25\n3,0.75\n")
    assert derive.model("m.toml")["L"].compile()(**{name: 1}) == 0.25
    if "1" in name:
        source = typed("solve m.toml --format latex").out
        assert "ensuremath" not in source
        pdflatex(source)


@pytest.mark.slow
def test_extreme_laws_give_a_value_or_a_clear_error():
    assert float(derive.Distribution("geometric(0.5)")["cdf(1e20)"].evaluate()) == 1
    assert derive.Distribution("geometric(1e-20)").sample(99, seed=1).mean() > 1e19
    many = derive.Distribution(dict.fromkeys(range(1, 3001), Fraction(1, 3000)))
    assert many["transform(u)"].compile()(1) == pytest.approx(1 / (3000 * np.expm1(1)))
    found = derive.simulate(derive.model("M/M/1", rho=0.5), "L", events=1e4, confidence=1 - 1e-16)
    assert found["L"].covers
