"""Judges one claim: a formula, a printed value, or that an expression is a martingale."""

from collections.abc import Mapping

from derive.base.errors import InputError
from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.checking.notation import definition
from derive.checking.questions import formula_question, martingale_question
from derive.checking.verdict import Verdict
from derive.domains.parameters import Value
from derive.formulas.formula import Formula, result_of
from derive.formulas.model import Model, instance_of


def check(
    formula: Formula | Model,
    claim: Value,
    *,
    when: Value = None,
    let: Mapping[str, Value] | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Verdict:
    """Judges the claim that ``formula`` equals ``claim``: text, LaTeX, or a SymPy expression.

    A list of those is a chain, in which each is said to equal the next. With a model in place of
    ``formula``, the claim is a whole equation or inequality.
    ``when`` narrows the claim by a condition, and ``let`` defines the names that it uses.

    >>> import derive
    >>> verdict = check(derive.model("M/M/1")["W"], "1/mu")
    >>> verdict.verdict, verdict.counterexample.at
    ('refuted', {'lam': '0.5', 'mu': '1'})
    """
    if not isinstance(formula, Formula | Model):
        raise InputError('the first argument must be a model\'s measure, such as q["L"]')
    require_time_limit(time_limit)
    definitions = [definition(head, source) for head, source in (let or {}).items()]
    subject = result_of(formula) if isinstance(formula, Formula) else instance_of(formula)
    return formula_question(subject, claim, when, definitions).verdict(time_limit)


def require_time_limit(seconds: object) -> None:
    if not isinstance(seconds, int | float) or not seconds > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds}")


def check_martingale(
    process: Model,
    expression: Value,
    *,
    when: Value = None,
    let: Mapping[str, Value] | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Verdict:
    """Judges whether an expression in the work X and the time t is a martingale, with no boundary.

    If it is not, the verdict's ``formula`` is its drift.

    >>> import derive
    >>> print(check_martingale(derive.model("impatient-mm1"), "X").formula)
    drift = (lam - mu)/mu
    """
    if not isinstance(process, Model):
        raise InputError("the first argument must be a model, such as impatient-mm1")
    require_time_limit(time_limit)
    definitions = [definition(head, source) for head, source in (let or {}).items()]
    question = martingale_question(instance_of(process), expression, when, definitions, {})
    return question.verdict(time_limit)
