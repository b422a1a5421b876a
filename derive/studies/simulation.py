"""A second opinion on a model's measures, from its rules alone."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from numbers import Integral, Real

import sympy as sp

from derive.algebra.expressions import substitute
from derive.base.errors import DeriveError, EvaluationError, InputError
from derive.base.limits import DEFAULT_EVENTS
from derive.domains.given import Given
from derive.domains.parameters import n
from derive.formulas.instance import Instance
from derive.formulas.lookup import named_result
from derive.formulas.model import Model, instance_of
from derive.formulas.result import Result
from derive.formulas.scope import Names, Use
from derive.notation.reader import read_expression
from numeric.certain.digits import Digits
from numeric.doubles.bridge import is_vectorizable, without_bounds
from numeric.errors import NumericError
from numeric.simulation.by_state import OF_STATE
from numeric.simulation.engine import Interval, Progress, Rules, Statistic, combined, mean, run

_FEWEST_EVENTS, _MOST_EVENTS = 1_000, 10**12
_DIGITS = 6


@dataclass(frozen=True)
class Estimate:
    """One measure: its derived value, its simulated one, and the confidence interval of that.

    ``theory`` is None where the model has no finite value, and the others if too little was seen.
    """

    theory: Digits | None
    estimate: float | None
    low: float | None
    high: float | None

    @property
    def relative_error(self) -> float | None:
        """Theory less estimate, over theory."""
        if not self.theory or self.estimate is None:
            return None
        return float((self.theory - self.estimate) / self.theory)

    @property
    def covers(self) -> bool | None:
        """Whether the interval holds the derived value."""
        if self.theory is None or self.low is None or self.high is None:
            return None
        rounding = 1e-12 * abs(float(self.theory))
        return self.low - rounding <= float(self.theory) <= self.high + rounding


@dataclass(frozen=True)
class Simulation:
    """The ``estimates`` by measure, and how many ``events`` they rest on."""

    model: Model
    estimates: dict[str, Estimate]
    events: int
    seed: int
    confidence: float

    def __getitem__(self, measure: str) -> Estimate:
        return self.estimates[measure]


def simulate(
    model: Model,
    measures: Iterable[str] | str | None = None,
    *,
    seed: int = 0,
    events: float = DEFAULT_EVENTS,
    confidence: float = 0.95,
    progress: Progress | None = None,
) -> Simulation:
    """Simulates a model that has a value for every parameter; by default, for its main measures.

    An event is an arrival, a departure or a slot. ``progress`` is called with done and total.

    >>> import derive
    >>> simulate(derive.model("M/M/1", lam=1, mu=2), "L", events=100_000)["L"].covers
    True
    """
    if not isinstance(model, Model):
        raise InputError(
            'the first argument must be a model, such as derive.model("M/M/1", lam=1, mu=2)'
        )
    _require_settings(seed, events, confidence)
    instance = instance_of(model)
    if missing := [p.name for p in instance.domain.free if p.part_of is None]:
        raise InputError(f"a simulation needs a value for {', '.join(missing)}")
    keys = [measures] if isinstance(measures, str) else list(measures or ())
    try:
        rules = cache(lambda: instance.blueprint.rules(Given(instance.domain)))
        results = _results(instance, keys, rules)
        groups: dict[int, tuple[Rules, dict[str, Statistic]]] = {}
        for key, result in results.items():
            own, statistic = _statistic(result, rules)
            groups.setdefault(id(own), (own, {}))[1][key] = statistic
        settings, count = (int(events), int(seed), float(confidence)), 0
        intervals: dict[str, Interval] = {}
        for own, statistics in groups.values():
            found, more = run(own, list(statistics.values()), *settings, progress)
            intervals, count = intervals | dict(zip(statistics, found, strict=True)), count + more
    except NumericError as error:
        raise EvaluationError(f"{model.name} cannot be simulated here: {error}") from None
    estimates = {key: _estimate(result, intervals[key]) for key, result in results.items()}
    return Simulation(model, estimates, count, int(seed), float(confidence))


def _require_settings(seed: object, events: object, confidence: object) -> None:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed}")
    if not isinstance(events, Real) or not _FEWEST_EVENTS <= float(events) <= _MOST_EVENTS:
        raise InputError(
            f"the events must number from {_FEWEST_EVENTS:,} to {_MOST_EVENTS:,}, not {events}"
        )
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise InputError(f"the confidence must lie between 0 and 1, as 0.95 does, not {confidence}")


def _results(instance: Instance, keys: list[str], rules: Callable[[], Rules]) -> dict[str, Result]:
    usual = (
        m
        for m in instance.measures.values()
        if m.signature in instance.default_measures and not m.arguments
    )
    keys = keys or [m.name for m in usual if not m.is_stationary or m.name in rules().statistics]
    return {key: named_result(instance, key) for key in keys}


def _statistic(result: Result, steady: Callable[[], Rules]) -> tuple[Rules, Statistic]:
    """A measure's own, or for an expression that function of its measures'; and the rules that it is seen under."""
    instance, given, used = result.instance, Given(result.domain), list[Rules]()
    parts: dict[sp.Dummy, Callable[[], Statistic]] = {}

    def observed(use: Use) -> sp.Dummy:
        name, arguments = use.quantity.symbol.name, list(use.arguments.values())
        if use.quantity.trials is not None and not use.is_changed:
            if result.domain.missing(result.computable):
                raise InputError(f"{result.name} needs a number between its brackets")
            own, statistic = use.quantity.trials(given, use.arguments)
            used.append(own)
            parts[part := sp.Dummy()] = lambda: statistic
            return part
        if not use.quantity.is_stationary:
            raise InputError(f"{name} cannot be observed in a simulation; its tail can")
        used.append(rules := steady())
        if use.is_changed or (use.of is None and name not in rules.statistics):
            choices = ", ".join(
                m.signature for m in instance.measures.values() if m.name in rules.statistics
            )
            raise InputError(
                f"{result.name if use.is_changed else name} cannot be observed in a simulation; these can: {choices}"
            )
        needed = sp.Tuple(*arguments, 0 if use.of is None else use.of)
        if not needed.free_symbols <= {
            *result.domain.values,
            *(instance.blueprint.state if use.of is not None else ()),
        }:
            raise InputError(f"{result.name} needs a number between its brackets")
        part = sp.Dummy()
        parts[part] = (
            partial(rules.statistics[name], *map(given, arguments))
            if use.of is None
            else partial(_of_state, use.of, instance, rules, given)
        )
        return part

    if result.again is None:
        statistic = parts[observed(Use(result.quantity, dict(result.arguments)))]()
        return used[0], statistic
    # A measure that only renames parameters, such as rho, is no observation.
    names = Names(
        instance,
        result.domain,
        stand_in=lambda use: None if use.quantity.symbol.name == "rho" else observed(use),
    )
    function = result.domain.specialised(read_expression(result.name, names.meanings))
    if not parts or not is_vectorizable(function):
        raise InputError(
            f"{result.name} cannot be observed in a simulation: it needs plain arithmetic on measures"
        )
    if any(rules is not used[0] for rules in used):
        raise InputError(
            f"{result.name} cannot be observed in one simulation; ask for its parts one by one"
        )
    return used[0], combined(without_bounds(function, list(parts)), list(parts.values()))


def _of_state(of: sp.Expr, instance: Instance, rules: Rules, given: Given) -> Statistic:
    if OF_STATE in rules.statistics:
        return rules.statistics[OF_STATE](of)
    function = given.by_state(substitute(of, {instance.blueprint.state[0]: n}))
    return mean(lambda record: function(record.present), rules.statistics["P"](0).tallies[-1])


def _estimate(result: Result, interval: Interval) -> Estimate:
    try:
        theory = result.value(_DIGITS, or_fewer=True)
    except DeriveError:
        theory = None
    if interval.estimate is None or interval.half_width is None:
        return Estimate(theory, interval.estimate, None, None)
    return Estimate(
        theory,
        interval.estimate,
        interval.estimate - interval.half_width,
        interval.estimate + interval.half_width,
    )
