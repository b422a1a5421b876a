"""Finds a model by its name or its file, with its values as people write them."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import partial

import sympy as sp

from derive.base.errors import InputError, UnknownParameter, located
from derive.chains.kendall import kendall_model
from derive.chains.model_file import model_path, read_model
from derive.domains.parameters import Value
from derive.formulas.binding import by_canonical_name
from derive.formulas.instance import optional_steady_state
from derive.formulas.model import Model, instance_of
from derive.models import listing_of, named_model
from derive.notation.names import canonical
from derive.notation.reader import read_expression

LOADS = ("rho", "utilization")
_MEANS = {"mu": "E_S", "lam": "E_A"}


def _found(name: object, values: Mapping[str, Value]) -> Model:
    if (path := model_path(name)) is not None:
        return read_model(name, path, values)
    if (
        isinstance(name, str)
        and listing_of(name) is None
        and (found := kendall_model(name, values))
    ):
        return found
    return named_model(name, values)


def model(name: str | os.PathLike[str], /, **parameters: Value) -> Model:
    """The model of that name or Kendall's notation, in any letter case, or in that model file.

    A parameter that is not given stays a symbol. ``rho`` or ``utilization`` may stand in place of a rate.

    >>> print(model("M/M/1")["L"])
    L = rho/(1 - rho)
      rho = lam/mu
    """
    try:
        return _found(name, parameters)
    except UnknownParameter as error:
        values, stray = by_canonical_name(parameters), error.name
        if stray in LOADS:
            load = values.pop(stray)
            return model(
                name, **values, **_rates_for(partial(model, name, **values), stray, load, error)
            )
        if (
            _MEANS.get(stray) in error.known
            and not {_MEANS[stray], "service", "S", "A"} & values.keys()
        ):
            with located(stray):
                mean = 1 / read_expression(values.pop(stray), {})
            return model(name, **values, **{_MEANS[stray]: mean})
        raise


def load_of(queue: Model, kind: str) -> sp.Expr | None:
    """In the parameters that have no value; None unless it is a product of their powers."""
    instance = instance_of(queue)
    if "rho" in instance.measures:
        load = queue["rho"].expr
    else:
        known = {
            p.name: instance.domain.specialised(p.unknown)
            for p in instance.domain.parameters
            if not p.is_function
        }
        arrivals = 1 / known["E_A"] if "E_A" in known else known.get("lam")
        service = 1 / known["E_S"] if "E_S" in known else known.get("mu")
        if "/" not in instance.name or arrivals is None or service is None:
            return None
        load = arrivals * known.get("E_X", 1) / service
    if kind == "utilization":
        if instance.name not in ("M/M/1", "M/M/c"):
            raise InputError("only in M/M/1 and M/M/c does the utilization fix a rate; give rho")
        load /= queue["c"].expr if "c" in queue.parameters else 1
    return load


def _rates_for(
    without: partial[Model], kind: str, value: Value, unknown: InputError
) -> dict[str, sp.Expr]:
    """The first rate that is still free takes up the load. If two are, time is measured in mean services."""
    if (load := load_of(without(), kind)) is None:
        raise unknown
    free = [x for name in ("lam", "E_A", "mu", "E_S") for x in load.free_symbols if x.name == name]
    with located(kind):
        wanted = read_expression(value, {})
        if not free:
            raise InputError("it follows from the rates; leave one of them out")
        if wanted.is_negative:
            raise InputError("it cannot be negative")
    rate, *others = free
    factor, power = load.subs(dict.fromkeys(others, 1)).as_coeff_exponent(rate)
    if power not in (1, -1):
        raise unknown
    return {rate.name: (wanted / factor) ** power} | {x.name: sp.S.One for x in others}


def model_for(name: str, parameters: Mapping[str, Value], measures: Sequence[str]) -> Model:
    """The same, for a command. A value may be for an argument of one of its measures, and at_time needs no steady state."""
    values, arguments = by_canonical_name(parameters), {}
    named = {canonical(word) for text in measures for word in re.findall(r"\w+", text)}
    with optional_steady_state("at_time" in named):
        while True:
            try:
                found = model(name, **values)
                break
            except UnknownParameter as error:
                if error.name not in named or error.name not in values:
                    raise
                arguments[error.name] = values.pop(error.name)
    instance_of(found).arguments = arguments
    return found
