"""The best value of one parameter, for a cost and constraints written in a model's measures."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp

from derive.base.errors import DomainError, EvaluationError, InputError, located, unknown
from derive.domains.domain import tell_what_is_assumed
from derive.domains.parameters import Value, shown
from derive.formulas.binding import bind
from derive.formulas.instance import Instance
from derive.formulas.model import Model, instance_of
from derive.formulas.new_names import new_parameters
from derive.formulas.scope import Names
from derive.formulas.spellings import respelt
from derive.laws.law import is_certain
from derive.notation.names import canonical
from derive.notation.reader import read_condition, read_expression
from derive.studies.search import Problem, best_real, best_whole, comparisons
from numeric.certain.digits import Digits, to_digits
from numeric.errors import NumericError

_COST_DIGITS = 10


@dataclass(frozen=True)
class Optimum:
    """The best ``value`` of ``parameter``, the ``objective`` there, and the ``measures`` that were named."""

    parameter: str
    value: int | Fraction
    objective: Digits
    measures: dict[str, Digits]
    # False if the numbers rest on a convergence that was observed, and not proved.
    certain: bool = True


def optimize(
    model: Model,
    over: str,
    low: Value,
    high: Value,
    *,
    minimize: Value = None,
    maximize: Value = None,
    subject_to: Iterable[Value] | str = (),
) -> Optimum:
    """The best value of the parameter ``over``, from ``low`` to ``high``.

    A value outside the model's domain is infeasible. Of equally good values, the least is chosen.

    >>> import derive
    >>> shop = derive.model("machine-repair", N=50, lam=0.1, mu=1)
    >>> optimize(shop, "c", 1, 50, minimize="c", subject_to="Wq <= 0.1").value
    7
    """
    if (minimize is None) == (maximize is None):
        raise InputError("give one expression, either to minimize or to maximize")
    name, instance = canonical(str(over)), instance_of(model)
    subject_to = [subject_to] if isinstance(subject_to, str) else list(subject_to)
    meanings = Names(instance, instance.domain).meanings
    minimize, maximize, *subject_to = (
        _readable(instance, x, meanings) for x in (minimize, maximize, *subject_to)
    )
    texts = [x for x in (minimize, maximize, *subject_to) if isinstance(x, str)]
    domain = instance.domain
    with suppress(InputError):
        domain = domain.extended(new_parameters(texts, meanings, instance))
    domain = bind(domain, instance.arguments)
    known = {p.name: p for p in domain.parameters if not (p.is_function or p.follows_from_its_law)}
    if name not in known:
        raise unknown("parameter", name, known)
    if name in domain.given:
        raise InputError(f"{name} is to be chosen, so it cannot also be given")
    with located(name):
        ends = [read_expression(end, {}) for end in (low, high)]
        if not all(end.is_Rational for end in ends) or ends[0] > ends[1]:
            raise InputError("the range must run upwards, between two decimals or fractions")
    names = Names(instance_of(model), domain, computable=True)
    with located("the objective"):
        objective = read_expression(maximize if minimize is None else minimize, names.meanings)
    with located("a constraint"):
        constraints = [read_condition(text, names.meanings) for text in subject_to]
    if missing := [
        x for x in names.domain.names_missing(sp.Tuple(objective, *constraints)) if x != name
    ]:
        raise InputError(f"the problem needs a value for {', '.join(missing)}")

    tell_what_is_assumed([names.domain])
    constraint = sp.And(*constraints, evaluate=False) if constraints else sp.true
    problem = Problem(names.domain, name, objective if maximize is None else -objective, constraint)
    is_whole = known[name].unknown.is_integer
    if not is_whole and any(isinstance(test, sp.Eq) for test in comparisons(constraint)):
        raise InputError(f"as {name} is real, write a constraint with <= or >=, not with ==")
    if (best := (best_whole if is_whole else best_real)(problem, *ends)) is None:
        raise DomainError(
            f"the problem is infeasible: no {name} from {shown(ends[0])} to {shown(ends[1])} "
            f"{'lies' if is_whole else 'was found that lies'} in the model's domain"
            + " and meets the constraints"
            * bool(constraints)
        )
    point, measures = bind(names.domain, {name: best}), {}
    for label, expr in {"": objective, **names.used}.items():
        with suppress(NumericError):
            measures[label] = to_digits(point.calculation(expr), _COST_DIGITS, or_fewer=True)
    if "" not in measures:
        raise EvaluationError(f"the objective has no certain digit at {name} = {shown(best)}")
    value = int(best) if is_whole else Fraction(best.p, best.q)
    return Optimum(
        name, value, measures.pop(""), measures, is_certain(sp.Tuple(objective, *constraints))
    )


def _readable(instance: Instance, text: Value, meanings: Mapping[str, Any]) -> Value:
    return (
        respelt(instance, text, {*meanings, *instance.arguments}) if isinstance(text, str) else text
    )
