"""Whole lines as authors write them, and claims with no measure."""

import pytest

import derive
from derive.notation.latex_input.source import Latex

MM1, MMC, MG1 = (derive.model(name) for name in ("M/M/1", "M/M/c", "M/G/1"))
FINITE = derive.model("M/M/c/K", c=1)
GEOMETRIC = r"(1-\rho)\rho^n"


@pytest.mark.parametrize(
    ("queue", "line"),
    [
        (MM1, r"L = \frac{\rho}{1-\rho} \qquad (3.4)"),
        (MM1, rf"\pi_n = {GEOMETRIC}, \quad n \geq 0"),
        (MM1, r"p_n = \rho\, p_{n-1} \qquad (n \ge 1)"),
        (MM1, r"P_n = \rho P_{n-1}, n = 1, 2, \ldots"),
        (MM1, r"P_n = \rho P_{n-1} \text{ for } n \ge 1"),
        (MMC, r"P_n = \frac{\rho^n}{n!} P_0, 0 \leq n \leq c"),
        (MM1, r"L = \frac{a}{1-a}, \quad a = \frac{\lambda}{\mu}"),
        (MM1, r"L &= \lambda W && \text{by (2)} \\ &= L_q + \rho, \\"),
        (MM1, r"W = \frac{1}{\mu-\lambda} \approx 0,25 \ \text{h}"),
        (MM1, r"\text{Mean stay: } W = \frac{L}{\lambda} \quad \text{(M/M/1)}"),
        (MM1, r"P_0 = 1-\rho \quad \text{e} \quad L = \lambda W"),
        (MM1, rf"\Pr\{{N = n\}} = {GEOMETRIC}"),
        (MM1, r"\Pr\{N \ge k\} = \rho^k"),
        (MM1, r"\operatorname{Var}(N) = \frac{\rho}{(1-\rho)^2}"),
        (MM1, r"\sum_n \pi_n = 1"),
        (
            MM1,
            r"\mu P_n = \lambda P_{n-1}\mathbb{1}_{n \ge 1} + (\mu - \lambda) \mathbb{1}_{n = 0}",
        ),
        (
            MM1,
            r"P_n = \left\{\begin{array}{ll} 1-\rho & n=0 \\ \rho P_{n-1} & n>0 \end{array}\right.",
        ),
        (MMC, r"P_n = \begin{cases} \frac{\rho^n}{n!}P_0 & n < c \end{cases}"),
        (MMC, r"\pi_n = \pi_0 \Pi_{k=1}^n \frac{\lambda_{k-1}}{\mu_k}"),
        (
            MG1,
            r"W_q = \frac{\lambda \mathrm E[S^2]}{2(1-\rho)} = \frac{\lambda\overline{S^2}}{2-2\rho}",
        ),
        (FINITE, r"L = \frac{K}{2} \text{ for } \rho = 1"),
        (MMC, r"\mathbb{E}[N] \ge \lambda/\mu"),
        (MM1, r"L_q < L"),
    ],
)
def test_a_true_line_is_proved(queue, line):
    assert derive.check(queue, Latex(line)).verdict == "proved"


@pytest.mark.parametrize(
    "line",
    [
        r"P_n = \rho P_{n-1}, \quad n \ge 0",
        r"L = \lambda W, \quad L_q = \lambda W",
        r"L &= \lambda W \\ &= L_q",
        r"L \le 100",
        r"W_q \ge W",
    ],
)
def test_one_false_part_refutes_a_line(line):
    assert derive.check(MM1, Latex(line)).verdict == "refuted"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (r"L = \frac{\rho}{1-\rho} (3)", "factor or the equation's number"),
        (r"L = \rho \quad \text{or} \quad L = \lambda W", "not understood"),
        (r"L = \lambda W \text{ unless } \rho > 1", "may change the claim"),
        (r"P_n = 0, \quad n = 1, 3, \ldots", "steps of 1"),
        (r"L \approx \rho", "approximation"),
        (r"\lambda W", "no equation"),
    ],
)
def test_what_is_ambiguous_is_refused(line, message):
    with pytest.raises(derive.InputError, match=message):
        derive.check(MM1, Latex(line))


@pytest.mark.parametrize("left", ["P_W", r"\bar N", r"\Pr\{W > 0\}"])
def test_with_a_measure_the_left_side_is_its_name(left):
    assert derive.check(MM1["P_wait"], Latex(rf"{left} = \rho"))


def test_a_key_is_written_as_the_author_writes_it():
    let = {"C_s^2": "E_S2/E_S^2 - 1", r"\mathbb{E}[D]": "Wq"}
    assert derive.check(MG1, r"\mathbb E[D] = \frac{1 + C_s^2}{2}\frac{\rho E[S]}{1-\rho}", let=let)


@pytest.mark.parametrize(
    ("measure", "claim", "repair"),
    [
        ("L", "rho/(1 + rho)", "rho/(1 - rho)"),
        ("Lq", "rho^3/(1 - rho)", "rho^2/(1 - rho)"),
        ("L", "sum(n*P(n), n, 2, inf)", "sum(n*P(n), n, 1, inf)"),
        ("Wq", "1/(mu - lam)", "(1/(mu - lam))*rho"),
        ("L", "exp(rho) + 7", None),
    ],
)
def test_one_edit_repairs_a_formula(measure, claim, repair):
    assert derive.check(MM1[measure], claim).repair == repair
