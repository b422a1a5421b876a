"""Sweeps, plots, diagrams and optimisation."""

import csv
import io
import json
import math
import re
import shlex
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive.studies.sweep import read_range

TANDEM = Path(__file__).parents[2] / "examples" / "tandem.toml"


def test_a_sweep_covers_its_grid(run):
    result = run(*shlex.split("sweep M/M/1 lam=0.1:0.3:3 mu=1:2 -m L -m 'P(1)'"))
    rows = list(csv.DictReader(io.StringIO(result.out)))
    assert [(row["lam"], row["mu"]) for row in rows] == [
        (lam, mu) for lam in ("0.1", "0.2", "0.3") for mu in "12"
    ]
    for row in rows:
        load = float(row["lam"]) / float(row["mu"])
        assert float(row["L"]) == pytest.approx(load / (1 - load), rel=1e-11)
        assert float(row["P(1)"]) == pytest.approx(load * (1 - load), rel=1e-11)


def test_a_sweep_as_json_with_points_outside_the_domain(run):
    result = run(*shlex.split("sweep M/M/1 mu=1 λ=0.5:1:2 -m L --nan --format json"))
    assert json.loads(result.out) == {
        "model": "M/M/1",
        "parameters": {"mu": "1"},
        "certain": True,
        "rows": [{"lam": "0.5", "L": "1"}, {"lam": "1", "L": None}],
    }


def test_a_long_sweep_is_written_in_parts(run, tmp_path):
    command = shlex.split("sweep M/M/inf mu=1:2 lam=1:15001 -m L -o")
    run(*command, tmp_path / "long.json")
    run(*command, tmp_path / "long.csv")
    rows = json.loads((tmp_path / "long.json").read_text())["rows"]
    assert rows == list(csv.DictReader((tmp_path / "long.csv").read_text().splitlines()))
    assert [float(row["L"]) for row in rows] == [
        lam / mu for mu in (1, 2) for lam in range(1, 15_002)
    ]


def test_a_plot_says_once_that_its_font_lacks_letters(run, tmp_path):
    (tmp_path / "line.toml").write_text(TANDEM.read_text().replace("tandem", "$대기"), "utf-8")
    words = shlex.split("K=1 lam=1:3 mu1=1 mu2=1 -m L --plot")
    result = run("sweep", tmp_path / "line.toml", *words, tmp_path / "plot.png")
    assert (result.status, result.err.count("\n")) == (0, 1)
    assert "font" in result.err


def test_a_sweep_over_the_size_of_a_model_file(run):
    rows = run("sweep", TANDEM, "K=1:3", "lam=1", "mu1=2", "mu2=3", "-m", "L").out.split()
    expected = derive.model(TANDEM, K=3, lam=1, mu1=2, mu2=3)["L"].evaluate(digits=12)
    assert float(rows[-1].removeprefix("3,")) == pytest.approx(float(expected), rel=1e-12)


@given(st.integers(1, 999), st.integers(1, 99), st.integers(1, 200), st.integers(-9, 9))
def test_the_points_of_a_range_are_the_decimals_meant(start, step, count, exponent):
    points = read_range(f"{start}e{exponent}:{start + step * count}e{exponent}:{count + 1}")
    assert list(points) == [float(f"{start + step * i}e{exponent}") for i in range(count + 1)]


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_plot_is_written_in_the_format_of_its_name(run, tmp_path, ending, start):
    picture = tmp_path / f"plot.{ending}"
    result = run(*shlex.split("sweep M/M/c mu=1 lam=0.1:2.9:9 c=2:3 -m Wq --nan --plot"), picture)
    assert (result.status, len(result.out.split())) == (0, 19)
    assert picture.read_bytes().startswith(start)
    if ending == "SVG":
        assert {"$\\lambda$", "$W_q$", "$c$ = 3"} <= set(
            re.findall("<!-- (.*) -->", picture.read_text())
        )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep M/M/1 mu=1 lam=0.5:1.5:3 -m L", "lam < mu fails at lam = 1"),
        ("sweep M/M/1 mu=1 lam=0.1:0.5 -m L", "start:stop:count"),
        ("sweep M/M/1 mu=1 lam=0.1:0.5:2.5 -m L", "whole count"),
        ("sweep M/M/1 mu=1 lam=0.1:0.5:1e12 -m L", "at most"),
        ("sweep M/M/1 mu=1 lam=0.1:1e999:3 -m L", "doubles"),
        ("sweep M/M/1 mu=1 lamda=0.1:0.5:3 -m L", "did you mean 'lam'"),
        ("sweep M/M/1 mu=1 lam=0.1:0.5:3 λ=0.1:0.2:2 -m L", "given twice"),
        ("sweep M/M/1 lam=0.1:0.5:3 -m L", "also depends on mu"),
        ("sweep M/M/1 lam=0.5 mu=1 -m L", "needs a range"),
        ("sweep M/M/c lam=0.5 mu=1 c=1:2:3 -m L", "c must be a whole number"),
        ("sweep M/M/1 mu=1 lam=0.1:0.5:3 -m L --plot a.gif", "unknown format 'gif'"),
        ("sweep M/M/1 mu=1 lam=0.1:0.5:3 -m L --plot a.svg -o a.svg", "same file"),
        ("sweep M/M/1 mu=1:20 lam=0.1:0.5:30 -m L --plot a.png", "at most 12 curves"),
        ("optimize M/M/c lam=9 mu=1 --over c=1:9 --minimize L", "infeasible"),
        ("optimize M/M/1 lam=1 --over mu=2:3 --minimize mu --subject-to W<0.1", "infeasible"),
        ("optimize M/M/1 mu=1 --over lam=0:2 --minimize L", "all the way to lam = 0,"),
        ("optimize M/M/1 mu=1 --over lam=0:3 --maximize lam", "all the way to lam = 1,"),
        ("optimize M/M/1 mu=1 --over lam=0:1 --maximize lam --subject-to W==2", "<= or >="),
        ("optimize M/M/c lam=1 mu=1 --over c=1:1e30 --minimize L", "at most 100,000"),
        ("optimize M/M/1 lam=1 --over mu=3:2 --minimize L", "upwards"),
        ("optimize M/M/1 lam=1 --over mu --minimize L", "NAME=LOW:HIGH"),
        ("optimize M/M/1 lam=1 --over mu=2:3", "either to minimize or to maximize"),
        ("optimize M/M/1 lam=1 --over mu=2:3 --minimize LQ", "did you mean 'Lq'"),
        ("optimize M/M/1 lam=1 mu=2 --over mu=2:3 --minimize L", "cannot also be given"),
        ("optimize M/M/1 --over mu=2:3 --minimize L", "needs a value for lam"),
        ("diagram M/M/c/K", "needs a number"),
        ("diagram M/G/1", "not a chain"),
        (f"diagram '{TANDEM}' K=20", "at most 64"),
    ],
)
def test_bad_requests_get_one_message_and_leave_no_file(
    run, command, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    result = run(*shlex.split(command))
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert not list(tmp_path.iterdir())


def test_the_fewest_repairers(run):
    command = "optimize machine-repair N=50 lam=0.1 mu=1 --over c=1:50 --minimize c --format json"
    report = json.loads(run(*command.split(), "--subject-to", "Wq <= 0.1").out)
    waits = derive.model("machine-repair", N=50, lam=0.1, mu=1)["Wq"].compile("c")([6, 7])
    assert report["optimum"] == {"c": "7"}
    assert waits[0] > 0.1 >= float(report["measures"]["Wq"]) == pytest.approx(waits[1])


def test_the_cheapest_threshold_of_the_d_policy():
    phases = [[[0.84, 0.1], [0.5, 0.35]], [[0.04, 0], [0, 0.1]], [[0.02, 0], [0, 0.05]]]
    queue = derive.model("d-policy", arrivals=phases, service="geometric(1/5)")
    best = derive.optimize(queue, "threshold", 0, 30, minimize="100/E_cycle + L")
    cycles, lengths = (queue[key].compile("threshold")(range(31)) for key in ("E_cycle", "L"))
    costs = 100 / cycles + lengths
    assert 0 < best.value == costs.argmin() < 30
    assert float(best.objective) == pytest.approx(costs.min())


@settings(max_examples=4)
@given(st.integers(1, 50), st.integers(1, 50))
def test_the_square_root_rule_for_a_service_rate(speed_cost, waiting_cost):
    cost = f"{speed_cost}*mu + {waiting_cost}*L"
    best = derive.optimize(derive.model("M/M/1", lam=1), "mu", 0, 10, minimize=cost)
    assert best.value == pytest.approx(1 + math.sqrt(waiting_cost / speed_cost), rel=1e-9)


def test_an_optimum_on_a_constraint_meets_it():
    queue = derive.model("M/M/1", mu=1)
    assert derive.optimize(queue, "lam", 0, 2, maximize="lam", subject_to="W <= 4").value == 0.75
    best = derive.optimize(queue, "lam", 0, 2, maximize="lam", subject_to=["W <= 3", "L >= 1"])
    assert best.value == Fraction("0.6666666666")


def test_a_narrow_feasible_range_is_found():
    queue = derive.model("M/M/1", mu=1)
    best = derive.optimize(queue, "lam", 0, 1000, maximize="lam", subject_to="2.999 <= W <= 3")
    assert best.value == Fraction("0.6666666666")


def test_the_higher_of_two_peaks_is_found():
    gain = "1/(1 + 100*(lam - 0.2)^2) + 2/(1 + 1000*(lam - 0.8)^2)"
    best = derive.optimize(derive.model("M/M/1", mu=1), "lam", 0, 1, maximize=gain)
    assert best.value == pytest.approx(0.8, abs=1e-3)


def test_a_cost_in_which_digits_cancel():
    cost = "10^200*(exp((lam - 0.3)^2/10^200) - 1) + 1"
    assert derive.optimize(
        derive.model("M/M/1", mu=1), "lam", 0, 1, minimize=cost
    ).value == Fraction(3, 10)


def test_of_equally_good_values_the_least_is_chosen():
    queue = derive.model("M/M/c", lam=2.5, mu=1)
    assert derive.optimize(queue, "c", 1, 9, minimize="L - Lq").value == 3


@pytest.mark.parametrize(
    ("words", "states", "arrows", "rate"),
    [
        (["M/M/c/K", "c=2", "K=4"], 5, 8, "2 \\mu"),
        (["batch-service", "B=2"], 5, 9, "\\lambda"),
        ([TANDEM, "K=1"], 4, 5, "\\mu_{1}"),
    ],
)
def test_a_diagram_has_every_state_and_rate(run, pdflatex, words, states, arrows, rate):
    source = run("diagram", *words).out
    assert (source.count("\\node[state]"), source.count("\\draw")) == (states, arrows)
    assert f"${rate}$" in source
    if not shutil.which("kpsewhich") or subprocess.run(["kpsewhich", "tikz.sty"]).returncode:
        pytest.skip("TikZ is not installed")
    assert "Overfull" not in pdflatex(source)
