"""The service law as a parameter, and the functions and moments that follow from it."""

from functools import lru_cache
from typing import Any

import sympy as sp
from flint import ctx

from derive.algebra.expressions import cases, substitute
from derive.domains.parameters import LawSlot, Parameter, sequence
from derive.laws.law import Law
from derive.laws.normal_form import with_plain_coefficients
from derive.laws.unspecified import transform_of
from derive.methods.renewal import names
from derive.methods.renewal.closed_forms import RATE, Radicals, closed_form
from derive.methods.renewal.convergence import exists
from derive.methods.renewal.names import E_S, E_S2, G, G_e, G_star, dG_star, rho, u, x
from derive.methods.renewal.transforms import reduced
from numeric.certain.scalars import Number
from numeric.renewal import function
from numeric.renewal.largest_gap import largest_gap
from numeric.renewal.overshoot import overshoot

_AT = sp.Dummy("x", real=True)
_MORE = tuple(sp.Dummy(real=True) for _ in range(4))


def _peak(law: Any, rate: Number, *terms: Number) -> tuple[Number, Number]:
    return largest_gap(law, rate, ((terms[0], terms[1]), (terms[2], terms[3])), ctx.prec)


def _place_of_gap(law: Any, *arguments: Number) -> Number:
    return _peak(law, *arguments)[0]


def _largest_gap(law: Any, *arguments: Number) -> Number:
    return _peak(law, *arguments)[1]


@lru_cache(maxsize=32)
def _facets(law: Law) -> dict[Any, Any]:
    def from_zero(expr: sp.Expr, *before: sp.Symbol) -> sp.Lambda:
        return sp.Lambda((*before, _AT), cases([(expr, _AT >= 0)]))

    height = law.computed("renewal", function.renewal, RATE, _AT)
    slope = law.computed("renewal_density", function.density, RATE, _AT)
    if isinstance(form := closed_form(law), Radicals):
        height = substitute(form.body, {**form.roots, rho: RATE * law.moment(1), x: _AT})
        slope = cases([(sp.diff(value, _AT), when) for value, when in _branches(height)])
    return {
        E_S: law.moment(1),
        E_S2: law.moment(2),
        names.E_S3: law.moment(3),
        G: from_zero(1 - law.tail(_AT)),
        G_e: from_zero(1 - law.equilibrium_tail(_AT)),
        G_star: transform_of(law, 0),
        dG_star: transform_of(law, 1),
        names.renewal: from_zero(height, RATE),
        names.renewal_density: from_zero(slope, RATE),
        names.waiting_tail: from_zero(
            law.computed("waiting_tail", function.waiting_tail, RATE, _AT), RATE
        ),
        names.overshoot: from_zero(
            law.computed("overshoot", overshoot, RATE, _MORE[0], _AT), RATE, _MORE[0]
        ),
        names.largest_gap: sp.Lambda(
            (RATE, *_MORE), law.computed("largest_gap", _largest_gap, RATE, *_MORE)
        ),
        names.place_of_gap: sp.Lambda(
            (RATE, *_MORE), law.computed("place_of_gap", _place_of_gap, RATE, *_MORE)
        ),
    }


def _branches(expr: sp.Expr) -> tuple[tuple[sp.Expr, sp.Basic], ...]:
    return expr.args if isinstance(expr, sp.Piecewise) else ((expr, sp.true),)


_SAMPLES = (
    "erlang(2, 2)",
    "erlang(3, 3)",
    "deterministic(1)",
    "hyperexponential([1/4, 3/4], [1/2, 3])",
    "uniform(0, 3)",
    "hyperexponential([9999/10000, 1/10000], [2, 1/5000])",
)
_ARITIES = {
    names.renewal: 2,
    names.renewal_density: 2,
    names.waiting_tail: 2,
    names.overshoot: 3,
    names.largest_gap: 5,
    names.place_of_gap: 5,
}
LAW = Parameter(
    sequence("service"),
    "service time",
    "erlang(3, 3)",
    law=LawSlot(
        _facets,
        _SAMPLES,
        reserved=("x", "u", *(root.name for root in names.ROOTS)),
        reduce=reduced,
        exists=exists,
        canonical=with_plain_coefficients,
        families=("exponential({})", "deterministic({})"),
    ),
)
SERVICE = (
    LAW,
    Parameter(E_S, "mean of the service time", part_of="service"),
    Parameter(E_S2, "second moment of the service time", part_of="service"),
    Parameter(names.E_S3, "third moment of the service time", part_of="service"),
    Parameter(G, "distribution function of the service time", argument=x, part_of="service"),
    Parameter(G_e, "that of its equilibrium law", argument=x, part_of="service"),
    Parameter(G_star, "its transform, the mean of exp(-u S)", argument=u, part_of="service"),
    Parameter(dG_star, "the derivative of that transform", argument=u, part_of="service"),
    *(
        Parameter(name, argument=x, part_of="service", arity=count)
        for name, count in _ARITIES.items()
    ),
)
