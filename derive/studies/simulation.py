"""A second opinion on a model's measures, from its rules alone."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real

from derive.base.errors import DeriveError, EvaluationError, InputError
from derive.base.limits import DEFAULT_EVENTS
from derive.domains.given import Given
from derive.formulas.instance import Instance
from derive.formulas.lookup import named_result
from derive.formulas.model import Model, instance_of
from derive.formulas.result import Result
from numeric.certain.digits import Digits
from numeric.errors import NumericError
from numeric.simulation.engine import Interval, Progress, run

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
        rules = instance.blueprint.rules(Given(instance.domain))
        results = _results(instance, keys, rules.statistics)
        statistics = [
            rules.statistics[r.symbol.name](*map(Given(r.domain), r.arguments.values()))
            for r in results.values()
        ]
        settings = int(events), int(seed), float(confidence)
        intervals, count = run(rules, statistics, *settings, progress)
    except NumericError as error:
        raise EvaluationError(f"{model.name} cannot be simulated here: {error}") from None
    estimates = dict(zip(results, map(_estimate, results.values(), intervals), strict=True))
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


def _results(instance: Instance, keys: list[str], observable: Iterable[str]) -> dict[str, Result]:
    offered = [m for m in instance.measures.values() if m.name in observable]
    keys = keys or [m.name for m in offered if m.by_default and not m.arguments]
    results = {key: named_result(instance, key) for key in keys}
    for key, result in results.items():
        if result.symbol.name not in observable:
            choices = ", ".join(m.signature for m in offered)
            raise InputError(f"{key} cannot be observed in a simulation; these can: {choices}")
        if any(map(result.domain.missing, result.arguments.values())):
            raise InputError(f"{key} needs a number between its brackets")
    return results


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
