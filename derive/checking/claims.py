"""Judges claims: one from Python, or all those of a claims file."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import sympy as sp

from derive.checking.notation import Definition, Notation, definition
from derive.checking.printed_value import compare_printed, printed_value
from derive.checking.verdict import Verdict
from derive.core.binding import bind, by_canonical_name
from derive.core.comparison import Comparison, compare
from derive.core.domain import Domain
from derive.core.errors import InputError, located, quoted
from derive.core.formula import Formula
from derive.core.limits import DEFAULT_TIME_LIMIT
from derive.core.model import Model
from derive.core.notation.names import canonical
from derive.core.notation.plain import plain
from derive.core.notation.reader import read_condition, read_expression
from derive.core.parameters import Condition, Value
from derive.core.scope import Names
from derive.core.timeout import within
from derive.models import model
from derive.reading.claims_file import Claim, ClaimsFile, read_claims

Progress = Callable[[int, int], None]

_SECONDS_TO_READ = 20


@dataclass(frozen=True)
class _Question:
    """A claim that has been read, and is ready to be judged."""

    formula: Formula
    written: str
    domain: Domain
    judge: Callable[[float], Comparison]
    uses: frozenset[str] = frozenset()
    narrowed_to: tuple[str, ...] = ()

    def verdict(self, seconds: float) -> Verdict:
        result = self.judge(seconds)
        return Verdict(
            verdict=result.outcome,
            reason=result.reason,
            claimed=self.written,
            formula=self.formula,
            counterexample=result.counterexample,
            conditions=tuple(map(str, self.domain.open_conditions)),
            points=result.points,
            _narrowed_to=self.narrowed_to,
        )


def check(
    formula: Formula,
    claim: Value,
    *,
    when: Value = None,
    let: Mapping[str, Value] | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Verdict:
    """Judges the claim that ``formula`` equals ``claim``: text, or a SymPy expression.

    ``when`` narrows the claim by a condition, and ``let`` defines the names that it uses.

    >>> import derive
    >>> verdict = check(derive.model("M/M/1")["W"], "1/mu")
    >>> verdict.verdict, verdict.counterexample.at
    ('refuted', {'lam': '0.5', 'mu': '1'})
    """
    if not isinstance(formula, Formula):
        raise InputError('the first argument must be a model\'s measure, such as q["L"]')
    require_time_limit(time_limit)
    definitions = [definition(head, source) for head, source in (let or {}).items()]
    source = claim.expr if isinstance(claim, Formula) else claim
    return _formula_question(formula, source, when, definitions).verdict(time_limit)


def require_time_limit(seconds: object) -> None:
    if not isinstance(seconds, int | float) or not seconds > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds}")


def _formula_question(
    formula: Formula, source: Value, when: Value, definitions: Sequence[Definition]
) -> _Question:
    names = Names(formula._scope, formula._domain)
    notation = Notation(names.meanings, definitions)
    try:
        claimed = within(_SECONDS_TO_READ, lambda: read_expression(source, notation))
    except TimeoutError:
        raise InputError("the expression is too large once its names are written out") from None
    narrowing = [formula._placed(formula._quantity.support)]
    if when is not None:
        with located("when"):
            narrowing.append(read_condition(when, notation))
    parts = [part for condition in narrowing for part in sp.And.make_args(condition)]
    if formula._domain.specialised(narrowing[0]) == sp.false:
        parts = parts[len(sp.And.make_args(narrowing[0])) :]  # such as P(7) with room for 5
    domain = names.domain.extended(conditions=map(Condition, parts)).validated()
    written = " ".join(source.split()) if isinstance(source, str) else plain(claimed)
    judge = partial(compare, claimed, formula._general, domain)
    added = [c for c in names.domain.open_conditions if c not in formula._domain.conditions]
    narrowed_to = tuple(
        str(c) for c in added if c.over is None and not formula._domain.implies(c.holds)
    )
    return _Question(formula, written, domain, judge, frozenset(notation.used), narrowed_to)


def _value_question(formula: Formula, text: str) -> _Question:
    printed, domain = printed_value(text), formula._domain
    if missing := domain.missing(formula._general):
        raise InputError(f"a value needs {', '.join(p.name for p in missing)}; give it under at")
    return _Question(
        formula, printed.text, domain, partial(compare_printed, printed, formula._general, domain)
    )


class _Document:
    """Reads every claim before judging any, so that bad input is reported at once."""

    def __init__(self, contents: ClaimsFile) -> None:
        self._contents = contents
        self._models: dict[str, Model] = {}
        with located("[let]"):
            self._let = [definition(head, source) for head, source in contents.let.items()]
        self._base = model(contents.model, **contents.parameters)
        self._questions = [self._question(place) for place in range(len(contents.claims))]

    def _model(self, at: dict[str, Any]) -> Model:
        if (key := repr(at)) not in self._models:
            values = by_canonical_name(self._contents.parameters) | at
            self._models[key] = self._base._with_values(values) if at else self._base
        return self._models[key]

    def _named_before(self, place: int) -> list[Claim]:
        return [claim for claim in self._contents.claims[:place] if claim.name is not None]

    def _question(self, place: int, *, corrected: bool = False) -> _Question:
        """With ``corrected``, the name of an earlier claim stands for the true measure."""
        claim = self._contents.claims[place]
        with located(f"claim {quoted(claim.label)}"):
            earlier = [
                definition(c.name or "", c.measure if corrected else c.formula or c.value)
                for c in self._named_before(place)
            ]
            definitions, at = [*self._let, *earlier], by_canonical_name(claim.at)
            own = {name: value for name, value in at.items() if name in self._base.parameters}
            formula = self._model(own)._formula(
                claim.measure, lambda base: Notation(base, definitions)
            )
            if others := {name: value for name, value in at.items() if name not in own}:
                formula = formula._narrowed(bind(formula._domain, others))
            if claim.value is not None:
                return _value_question(formula, claim.value)
            return _formula_question(formula, claim.formula, claim.when, definitions)

    def verdicts(self, seconds: float, progress: Progress | None) -> list[Verdict]:
        found: list[Verdict] = []
        for place, (claim, question) in enumerate(
            zip(self._contents.claims, self._questions, strict=True)
        ):
            if progress is not None:
                progress(place, len(self._questions))
            verdict = replace(question.verdict(seconds), label=claim.label, note=claim.note)
            culprits = tuple(
                earlier.label
                for earlier, result in zip(self._contents.claims, found, strict=False)
                if result.verdict == "refuted"
                and earlier.name
                and canonical(earlier.name) in question.uses
            )
            if (
                verdict.verdict == "refuted"
                and culprits
                and self._question(place, corrected=True).verdict(seconds)
            ):
                verdict = replace(verdict, inherits=culprits)
            found.append(verdict)
        if progress is not None:
            progress(len(found), len(found))
        return found


def judge_file(
    path: Path, seconds: float, progress: Progress | None = None
) -> tuple[str, list[Verdict]]:
    """The file's title, and its verdicts."""
    require_time_limit(seconds)
    with located(str(path)):
        contents = read_claims(path)
        return contents.title, _Document(contents).verdicts(seconds, progress)


def check_file(
    path: str | os.PathLike[str], *, time_limit: float = DEFAULT_TIME_LIMIT
) -> list[Verdict]:
    """The verdict on each claim of a claims file, in order. ``time_limit`` is for each claim."""
    return judge_file(Path(path), time_limit)[1]
