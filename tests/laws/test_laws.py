"""Each law's moments, transform, equilibrium law and random values must agree; and files of samples."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import derive
from derive.laws.samples_file import read_samples

LAWS = [
    "exponential(2)",
    "erlang(3, 2)",
    "hyperexponential([0.3, 0.7], [1, 3])",
    "phase_type([0.5, 0.5, 0], [[-3, 3, 0], [0, -3, 2], [1, 0, -3]])",
    "deterministic(1.5)",
    "uniform(0.5, 2)",
    "gamma(0.7, 1)",
    "lognormal(-0.2, 0.6)",
    "pareto(7.5, 1)",
    "geometric(0.6)",
    "negative_binomial(2, 0.8)",
    "pmf({0.5: 0.2, 1: 0.2, 2: 0.2, 2.5: 0.2, 4: 0.2})",
    "samples",
]


@pytest.fixture
def saved(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "times.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize("text", LAWS)
def test_random_values_have_the_derived_moments_transform_and_distribution(text, saved):
    path = saved("0.5\n1.25\n1.25\n3\n")
    own = derive.Distribution(f'samples("{path}")' if text == "samples" else text)
    for law in (own, pickle.loads(pickle.dumps(own.equilibrium))):
        values = law.sample(100_000, seed=1)
        assert np.array_equal(values, law.sample(100_000, seed=1))
        for formula, seen in (
            (law["mean"], values),
            (law.moment(2), values**2),
            (law["variance"], (values - values.mean()) ** 2),
            (law["transform(0.7)"], np.exp(-0.7 * values)),
            (law["cdf(1.3)"], values <= 1.3),
            (law["cdf(2.2)"], values <= 2.2),
        ):
            assert abs(float(formula.evaluate()) - seen.mean()) <= 4.5 * seen.std() / 316 + 1e-12, (
                formula.name
            )


def test_symbolic_arguments():
    assert derive.check(derive.Distribution("lognormal(m, s)").moment(2), "exp(2*m + 2*s^2)")
    assert derive.Distribution("lognormal(m, s)")["mean"].evaluate(m=-2, s=2) == 1
    assert derive.check(
        derive.Distribution("phase_type([1, 0], [[-a, a], [0, -b]])")["mean"], "1/a + 1/b"
    )
    assert derive.Distribution("pareto(a, b)")["variance"].conditions[-1] == "a > 2"
    with pytest.raises(derive.InputError, match="a number for mu"):
        derive.Distribution("exponential(mu)").sample(3)


def test_a_model_takes_a_distribution_object():
    law = derive.Distribution("erlang(2, mu)", mu=2)
    assert derive.model("M/G/1", lam=0.5, service=law)["Wq"].evaluate() == 0.75


@pytest.mark.parametrize(
    ("text", "encoding", "column"),
    [
        ("1.5\n0.25\n2\n", "utf-8", None),
        ("time\r\n1.5\r\n\r\n0.25\r\n2", "utf-8-sig", None),
        ("Service times, week 3\ntime\n1.5\n.25\n2e0\n", "utf-16", None),
        ("Report\n\nid;Time;desk\n1;1,5;a\n;;\n2;0,25;b\n3;2;c\n", "utf-16-be", "time"),
        ("Zeit\n1,5\n0,25\n2,0\n", "utf-8", None),
        ("1,5\n0,25\n2\n", "utf-8", None),
        ("sep=;\nwer;Größe\nA;1,5\nB;0,25\nC;2\n", "cp1252", "größe"),
        (",time\n0,1.5\n1,0.25\n2,2\n", "utf-8", None),
        ('name,time\n,(s)\n"a, b","1,5"\nc,"0,25"\nd,2\n', "utf-8", None),
        ("# measured\n7\t1.5\n8\t0.25\n9\t２\n", "utf-8", "2"),
    ],
)
def test_a_file_as_people_save_it(saved, text, encoding, column):
    data = read_samples(str(saved(text, encoding)), column).data
    assert [str(multiple * data.unit) for multiple in data.multiples] == ["1/4", "3/2", "2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n1\n\n-2\n3\n", "line 4: -2 is negative"),
        ("time\n1\nslow\n3\n", "line 3: 'slow' is not a number"),
        ("time\nslow\n1\n3\n", "line 2: 'slow'"),
        ("#DIV/0!\n1\n3\n", "line 1"),
        ("who,time\na,\nb,1\nc,2\n", "line 2: an empty cell"),
        ("who,time\na,1\nb,2\nTotal,3\n", "line 4 is a summary"),
        ("wait,time\n1,2\n3,4\n", r"several columns hold numbers \(wait, time\)"),
        ("1,5\n2,5\n", "decimal comma, or two columns"),
        ("time;x\n1,500;a\n250;b\n", "decimals or thousands"),
        ("time;x\n1,5;a\n2.5;b\n", "line 2 has a decimal comma, but line 3 a point"),
        ("time\n1.5\n2,5\n3.5\n", "line 3 has a decimal comma"),
        ("who,time\na,1.5\nb,2,5\nc,1\nd,3\n", "line 3 has more columns"),
        ("time\n1e999\n", "limit"),
        ("time\n0\n0\n", "no positive number"),
        ("time\n", "no column of numbers"),
        ("", "no column of numbers"),
    ],
)
def test_a_bad_file_gets_its_line(saved, text, message):
    with pytest.raises(derive.InputError, match=message):
        read_samples(str(saved(text)), None)


@given(st.text(alphabet='0123456789,.;-e\n\t "ax#', max_size=40), st.sampled_from([None, "a", "2"]))
def test_any_text_is_read_or_refused(tmp_path_factory, text, column):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text, encoding="utf-8")
    try:
        assert read_samples(str(path), column).data.mean > 0
    except derive.InputError as error:
        assert "any.csv" in str(error)


def test_samples_are_their_atoms_and_are_found_beside_a_claims_file(saved, claims_file):
    path = saved("time\n1\n3\n1\n1\n")
    measured, listed = (
        derive.model("M/G/1", lam=0.5, service=law)
        for law in (f"samples({path})", {1: 0.75, 3: 0.25})
    )
    for measure in ("H(2.5)", "H_app1(1)", "Lq"):
        assert str(measured[measure].evaluate(digits=30)) == str(
            listed[measure].evaluate(digits=30)
        )
    text = """
        model = "batch-arrival"
        parameters = { batch = 'samples("times.csv")' }
        claim = { measure = "rho", formula = "1.5*lam/mu" }
    """
    assert derive.check_file(claims_file(text))[0].verdict == "proved"


def test_samples_off_any_coarse_lattice_keep_a_deep_tail(saved, monkeypatch):
    monkeypatch.setattr("numeric.renewal.rounded.CELLS", 2**13)
    values = np.random.default_rng(2).uniform(0.5, 1.5, 6_000)
    path = saved("\n".join(map(repr, values.tolist())))
    queue = derive.model("M/G/1", lam=0.8, service=f"samples({path})")
    decay = float(queue["delta"].evaluate(digits=10))
    assert 0.8 * (np.exp(decay * values).mean() - 1) == pytest.approx(decay, rel=1e-9)
    expected = float(queue["gamma0"].evaluate(digits=8)) * np.exp(-600 * decay)
    assert Fraction(str(queue["Wq_tail(600)"].evaluate(digits=2))) == Fraction(f"{expected:.1e}")
