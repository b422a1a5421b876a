"""H and what follows from it, against routes that the product does not take."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive.formulas.formula import result_of
from numeric.certain.scalars import working_precision
from numeric.renewal import laws
from numeric.renewal.function import renewal
from numeric.renewal.rounded import Rounded

from support import close

mpf = mpmath.mpf


@pytest.fixture(autouse=True)
def _precision():
    with mpmath.workdps(45):
        yield


def value(service, measure, lam="0.8", digits=25, model="M/G/1", **more):
    return derive.model(model, lam=lam, service=service, **more)[measure].evaluate(digits=digits)


def agree(ours, theirs, digits):
    return abs(mpf(ours) / theirs - 1) < mpf(10) ** -digits


def by_talbot(transform, lam, x):
    return mpmath.invertlaplace(lambda s: 1 / (s - lam + lam * transform(s)), x)


@pytest.mark.parametrize(
    ("service", "transform"),
    [
        ("exponential(1)", lambda s: 1 / (1 + s)),
        ("erlang(2, 2)", lambda s: 4 / (2 + s) ** 2),
        ("erlang(5, 5)", lambda s: (5 / (5 + s)) ** 5),
        ("gamma(0.5, 0.5)", lambda s: (1 + 2 * s) ** mpf(-0.5)),
        (
            "hyperexponential([0.5, 0.25, 0.25], [2, 1, 0.5])",
            lambda s: 1 / (2 + s) + 1 / (4 + 4 * s) + 1 / (4 + 8 * s),
        ),
        ("erlang(3, sqrt(9 + 10^-50))", lambda s: 27 / (3 + s) ** 3),
        (
            "phase_type([1, 0, 0], [[-6, 6, 0], [0, -6, 6], [3, 0, -6]])",
            lambda s: 108 / ((6 + s) ** 3 - 108),
        ),
    ],
)
@pytest.mark.parametrize("lam", ["0.5", "1", "1.5"])
def test_smooth_laws_at_every_load(service, transform, lam):
    height = derive.model("M/G/1", lam=lam, service=service)["H(x)"]
    expected = by_talbot(transform, mpf(lam), mpf("1.7"))
    assert agree(height.evaluate(x=1.7, digits=25), expected, 24)
    assert height.compile("x")([0, 1.7, 1.7]) == pytest.approx(
        [1, float(expected), float(expected)], rel=1e-12
    )


def test_a_repeated_pole_away_from_zero():
    # Here the transform is (s + 1)^3/(s (s + 1/4) (s + 9/8)^2) up to its residues' weights.
    function = "(z + 1)^3/(z*(z + 1/4)*(z + 9/8)^2)"
    z, x = sp.symbols("z x", positive=True)
    expected = sp.inverse_laplace_transform(
        sp.apart(sp.S(function.replace("^", "**"), {"z": z})), z, x
    )
    ours = derive.model("M/M/inf", mu=1, lam=f"residues({function}, z, 2)")["L"].evaluate(digits=30)
    assert close(ours, str(expected.subs(x, 2).evalf(40)), 29)


def by_paths(atoms, lam, x):
    """The finite sum over the sequences of services that fit into x."""
    total, level, count = 0, {Fraction(0): mpf(1)}, 0
    while level:
        for used, chance in level.items():
            left = lam * mpmath.mpmathify(x - used)
            total += chance * (-left) ** count / mpmath.factorial(count) * mpmath.exp(left)
        following = {}
        for used, chance in level.items():
            for size, share in atoms.items():
                if used + size <= x:
                    following[used + size] = following.get(used + size, 0) + chance * share
        level, count = following, count + 1
    return total


@given(
    st.lists(
        st.fractions(Fraction(1, 2), 3, max_denominator=6), min_size=2, max_size=2, unique=True
    ),
    st.fractions(0, 5, max_denominator=6),
    st.sampled_from(["0.3", "1", "2.5"]),
)
@settings(max_examples=12)
def test_atoms_on_and_off_their_kinks(sizes, x, lam):
    service = dict(zip(sizes, (0.25, 0.75), strict=True))
    with mpmath.workdps(60):
        assert agree(value(service, f"H({x})", lam, 40), by_paths(service, mpf(lam), x), 39)


def test_geometric_service_and_services_of_length_zero():
    atoms = {k: mpf(2) ** -k for k in range(1, 5)}
    assert agree(value("geometric(0.5)", "H(4)"), by_paths(atoms, mpf("0.8"), 4), 24)
    thinned = derive.model("M/G/1", lam=1, service="pmf({0: 0.2, 1: 0.8})")
    for measure in ("H(2.5)", "H_app2(0.5)", "xi2"):
        assert str(thinned[measure].evaluate(digits=25)) == str(value("deterministic(1)", measure))
    assert thinned["xi2"].derivation.verify()


@pytest.mark.parametrize(
    ("service", "density", "low"),
    [("uniform(1, 3)", lambda y: mpf(0.5), 1), ("pareto(2.5, 1)", lambda y: 2.5 * y**-3.5, 1)],
)
def test_densities_with_a_jump_by_quadrature(service, density, low):
    lam, x = mpf("0.8"), mpf(2)  # room for one service only

    def one(y):
        return -lam * (x - y) * mpmath.exp(lam * (x - y)) * density(y)

    assert agree(value(service, "H(2)"), mpmath.exp(lam * x) + mpmath.quad(one, [low, x]), 24)


@pytest.mark.parametrize(
    "law",
    [
        laws.Lognormal(fmpq(-1, 2), fmpq(1)),
        laws.Pareto(fmpq(2), fmpq(1, 2)),
        laws.Uniform(fmpq(0), fmpq(2)),
    ],
    ids=["lognormal", "pareto", "uniform"],
)
def test_each_route_lies_within_the_bounds_of_the_rounded_law(law, monkeypatch):
    monkeypatch.setattr("numeric.renewal.rounded.CELLS", 2**12)
    with working_precision(70):
        for rate, x in ((fmpq(4, 5), fmpq(37, 10)), (fmpq(3, 2), fmpq(2))):
            bounds, fine = Rounded(law, rate, x).at(x), renewal(law, rate, x)
            assert bounds.rad() < 1e-4 and fine.rad() < 1e-18 and bounds.contains(arb(fine))


def test_the_tail_of_m_d_1_where_an_alternating_sum_fails():
    tail = derive.model("M/G/1", lam=0.8, service="deterministic(1)")["Wq_tail(x)"].compile("x")
    assert tail([0, 30]) == pytest.approx([0.8, 2.1102939032e-6], rel=1e-10)


@pytest.mark.parametrize(
    "service",
    [
        "erlang(2, 2)",
        "erlang(10, 10)",
        "deterministic(1)",
        "uniform(0, 2)",
        "gamma(1.5, 1.5)",
        "geometric(0.9)",
    ],
)
def test_a_light_tail_meets_its_asymptote_at_1e_minus_100(service):
    queue = derive.model("M/G/1", lam=0.8, service=service)
    decay, constant = (queue[name].evaluate(digits=25) for name in ("delta", "gamma0"))
    x = int(232 / decay)
    expected = constant * mpmath.exp(-decay * x)
    assert expected < 1e-100 and agree(queue[f"Wq_tail({x})"].evaluate(), expected, 14)
    assert queue["Wq_tail(x)"].compile("x")([x, x]) == pytest.approx(
        float(expected), rel=1e-12, abs=0
    )


def test_a_heavy_tail_meets_its_asymptote_at_1e_minus_100():
    # rho/(1 - rho) times the equilibrium tail, which is 1/(4 x).
    assert str(value("pareto(2, 0.5)", "Wq_tail(10^100)", digits=15)) == "1.00000000000000e-100"


@pytest.mark.parametrize(
    "service", ["exponential(mu)", "erlang(2, mu)", "hyperexponential([p, 1 - p], [a, b])"]
)
@pytest.mark.parametrize("number", [1, 2])
def test_both_approximations_are_exact_for_two_phases(service, number):
    queue = derive.model("M/G/1", service=service)
    assert derive.check(queue[f"H_app{number}(x)"], "H(x)").verdict == "proved"
    assert queue[f"error{number}"].expr == 0


def test_they_are_not_for_three():
    queue = derive.model("M/G/1", service="erlang(3, mu)")
    assert derive.check(queue["H_app1(x)"], "H(x)").verdict == "refuted"


@pytest.mark.parametrize(
    ("service", "number"), [("erlang(10, 10)", 1), ("pmf({0.5: 0.5, 1.5: 0.5})", 2)]
)
def test_the_largest_error_is_that_of_a_fine_grid(service, number):
    queue = derive.model("M/G/1", lam=0.5, service=service)
    grid = np.arange(1, 600) / 200
    gaps = abs(queue[f"H_app{number}(x)"].compile("x")(grid) - queue["H(x)"].compile("x")(grid))
    size, place = (
        float(queue[name].evaluate(digits=6)) for name in (f"error{number}", f"x_error{number}")
    )
    assert gaps.max() - 1e-12 <= size <= gaps.max() * 1.001
    assert place == pytest.approx(grid[gaps.argmax()], abs=0.005)


@pytest.mark.parametrize(
    ("model", "service", "measures"),
    [
        ("M/G/1", None, "L H_app1(x) H_app2(x) H_inf"),
        ("M/G/1", "exponential(mu)", "Wq_tail(x) H_app1(x)"),
        ("M/G/1", "erlang(2, mu)", "Wq_tail(x) H_app2(x)"),
        ("M/G/1", "deterministic(d)", "H(x)"),
        ("impatient-mg1", "exponential(mu)", "F(x) P_loss E_B"),
    ],
)
def test_every_step_is_proved_or_cited(model, service, measures):
    queue = derive.model(model, service=service)
    steps = {step for measure in measures.split() for step in queue[measure].derivation}
    assert {
        step.sentence for step in steps if step.check() not in ("proved", "cited", "definition")
    } == set()


def test_the_two_models_of_impatience_are_proved_to_agree():
    last = derive.model("impatient-mg1", service="exponential(mu)")["E_B"].derivation[-2]
    assert "impatient-mm1" in last.sentence and last.check() == "proved"


def test_the_means_are_those_of_m_m_1_and_of_given_moments():
    assert derive.check(derive.model("M/G/1", service="exponential(mu)")["L"], "lam/(mu - lam)")
    assert derive.model("M/G/1", lam=0.5, E_S=1, E_S2=1)["Wq"].evaluate() == 0.5


def test_a_law_may_be_given_late():
    general = derive.model("M/G/1")
    late = general["H_app1(x)"].evaluate(lam=0.5, service="exponential(r)", r=1, x=2, digits=20)
    assert agree(late, 2 - mpmath.exp(-1), 19)
    with pytest.raises(derive.DomainError, match="heavy tail"):
        general["H_app1(1)"].evaluate(lam=0.1, service="pareto(3, 1)")
    with pytest.raises(derive.DomainError, match="infinite"):
        derive.model("M/G/1", service="pareto(a, 1)")["Wq"].evaluate(lam=0.1, a=2)


@pytest.mark.parametrize("service", ["erlang(k, 3)", "gamma(k, 3)", "deterministic(k/3)"])
def test_compiled_over_the_arguments_of_a_law(service):
    formula = derive.model("M/G/1", service=service, lam=0.5)["H(x)"]
    compiled = pickle.loads(pickle.dumps(formula.compile("k", "x")))
    expected = [[float(formula.evaluate(k=k, x=x)) for x in (0.5, 2)] for k in (2, 3)]
    assert compiled([[2], [3]], [0.5, 2]) == pytest.approx(np.array(expected), rel=1e-12)


@pytest.mark.parametrize(
    "service", ["exponential(1)", "erlang(3, 3)", "uniform(0.5, 1.5)", "pmf({0.5: 0.5, 1.5: 0.5})"]
)
def test_the_work_above_k_against_its_defining_integral(service):
    queue = derive.model("impatient-mg1", lam=1.5, K=1, service=service)
    left, height = (
        derive.Distribution(service).equilibrium["cdf(x)"].compile("x"),
        queue["H(x)"].compile("x"),
    )
    cuts = np.linspace(0, 1, 201)
    mass = 1.5 * (
        1 - left(1.2) + (1 - left(1.2 - (cuts[1:] + cuts[:-1]) / 2)) @ np.diff(height(cuts))
    )
    beyond = 1 - queue["F(1.2)"].evaluate(digits=20)
    assert float(beyond / queue["P0"].evaluate()) == pytest.approx(mass, rel=1e-4)
    assert agree(
        1 - queue["F(1 + 10^-30)"].evaluate(digits=25), queue["P_loss"].evaluate(digits=25), 22
    )


def test_a_route_with_a_limit_says_how_many_digits_it_has(monkeypatch, run):
    monkeypatch.setattr("numeric.renewal.rounded.CELLS", 2**12)
    exact = value("erlang(3, 3)", "F(2.5)", model="impatient-mg1", K=2)
    near = derive.model("impatient-mg1", lam=0.8, K=2, service="gamma(3 + 10^-20, 3)")["F(x)"]
    with pytest.raises(derive.EvaluationError, match=r"only \d digits"):
        near.evaluate(x=2.5)
    assert str(near.evaluate(x=2.5, digits=4)) == f"{float(exact):.4f}"
    assert near.compile("x", digits=4)(2.5) == pytest.approx(float(exact), rel=1e-4)
    result = run(
        "solve", "impatient-mg1", "lam=0.8", "K=2", "service=gamma(2.5, 3)", "-m", "F(2.5)"
    )
    assert result.status == 0 and "digits of F(2.5) can be made certain" in result.err


@pytest.mark.parametrize(
    ("service", "measure", "claim", "verdict"),
    [
        (
            "deterministic(d)",
            "H(x)",
            "sum((-lam*(x - j*d))^j*exp(lam*(x - j*d))/factorial(j), j, 0, floor(x/d))",
            "proved",
        ),
        ("gamma(0.5, 1)", "H(x)", "exp(lam*x)", "refuted"),
        (None, "Wq", "lam*E_S^2/(1 - rho)", "refuted"),
        (None, "H(x)", "1 + lam*integral(H(x - y)*G(y), y, 0, x)", "refuted"),
        (None, "H(x)", "1 + lam*integral(H(y)*(1 - G(x - y)), y, 0, x)", "proved"),
        ("pmf({0: 0.5, 1: 0.5})", "dH(0)", "lam", "refuted"),
    ],
)
def test_claims(service, measure, claim, verdict):
    assert derive.check(derive.model("M/G/1", service=service)[measure], claim).verdict == verdict


def test_a_divergent_integral_is_not_given_a_value():
    verdict = derive.check(
        derive.model("M/G/1")["mu_star"],
        "mu_star + integral(exp(delta*y), y, 0, inf) + 1/delta",
        time_limit=2,
    )
    assert (verdict.verdict, verdict.counterexample.claimed) == ("refuted", "undefined")


def test_a_laws_symbol_cannot_be_moved_inside_a_claim():
    with pytest.raises(derive.InputError, match="belongs to a distribution"):
        derive.check(derive.model("M/G/1", service="erlang(2, r)")["Wq"], "Wq(r=2*r)")


@pytest.mark.parametrize(
    "service", [None, "erlang(2, 2)", "erlang(4, 4)", "deterministic(1)", "uniform(0, 2)"]
)
def test_the_printed_formula_reads_back(service):
    height = derive.model("M/G/1", service=service, lam=0.5)["H(x)"]
    assert derive.check(height, result_of(height).plain).verdict == "proved"
