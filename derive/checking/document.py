"""Judges the claims of a claims file, and traces an error to the earlier claim that it comes from."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from derive.base.errors import located, quoted
from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.base.progress import Progress
from derive.base.text_file import paths_relative_to
from derive.chains.model_file import model
from derive.checking.claims import (
    Question,
    formula_question,
    martingale_question,
    require_time_limit,
    value_question,
)
from derive.checking.claims_file import ClaimsFile, read_claims
from derive.checking.notation import Definition, Notation, definition
from derive.checking.verdict import Verdict
from derive.equality.comparison import compare
from derive.formulas.binding import bind, by_canonical_name
from derive.formulas.instance import Instance
from derive.formulas.lookup import named_result
from derive.formulas.model import instance_of
from derive.notation.names import canonical


class Document:
    """Reads every claim before judging any, so that bad input is reported at once."""

    def __init__(self, contents: ClaimsFile) -> None:
        self._contents = contents
        self._models: dict[str, Instance] = {}
        with located("[let]"):
            self._let = [definition(head, source) for head, source in contents.let.items()]
        self._base = instance_of(model(contents.model, **contents.parameters))
        self._questions = [self._question(place) for place in range(len(contents.claims))]
        self._arguments = {
            place: self._question(place, claim.via)
            for place, claim in enumerate(contents.claims)
            if claim.via
        }

    def _model(self, at: dict[str, Any]) -> Instance:
        if (key := repr(at)) not in self._models:
            values = by_canonical_name(self._contents.parameters) | at
            self._models[key] = self._base.with_values(values) if at else self._base
        return self._models[key]

    def _definitions(self, place: int, corrected: bool) -> list[Definition]:
        """With ``corrected``, the name of an earlier claim stands for the true measure."""
        earlier = [
            definition(claim.name, claim.measure if corrected else claim.result)
            for claim in self._contents.claims[:place]
            if claim.name is not None
        ]
        return [*self._let, *earlier]

    def _question(
        self, place: int, instead: str | None = None, *, corrected: bool = False
    ) -> Question:
        claim = self._contents.claims[place]
        with located(f"claim {quoted(claim.label)}"):
            definitions, at = self._definitions(place, corrected), by_canonical_name(claim.at)
            known = {parameter.name for parameter in self._base.domain.parameters}
            queue = self._model({name: value for name, value in at.items() if name in known})
            others = {name: value for name, value in at.items() if name not in known}
            if claim.martingale is not None:
                return martingale_question(queue, claim.martingale, claim.when, definitions, others)
            result = named_result(queue, claim.measure, lambda base: Notation(base, definitions))
            if others:
                result = result.narrowed(bind(result.domain, others))
            if claim.value is not None and instead is None:
                return value_question(result, claim.value)
            return formula_question(result, instead or claim.formula, claim.when, definitions)

    def _wrong_sources(self, question: Question, found: list[Verdict]) -> tuple[str, ...]:
        return tuple(
            claim.label
            for claim, verdict in zip(self._contents.claims, found, strict=False)
            if verdict.verdict == "refuted"
            and claim.name
            and canonical(claim.name) in question.uses
        )

    def _traced(
        self, place: int, verdict: Verdict, found: list[Verdict], seconds: float
    ) -> Verdict:
        """An error is only inherited if the claim follows from its sources, and holds once they do."""
        stated = self._questions[place]
        argument = self._arguments.get(place, stated)
        if not (sources := self._wrong_sources(argument, found)):
            return verdict
        follows = argument is stated or (
            stated.claimed is not None
            and compare(
                stated.claimed, argument.claimed, argument.domain, seconds, effort="proof"
            ).outcome
            == "proved"
        )
        via = self._contents.claims[place].via
        if follows and self._question(place, via, corrected=True).verdict(seconds):
            return replace(verdict, inherits=sources, builds_on=sources)
        return replace(verdict, builds_on=sources)

    def verdicts(self, seconds: float, progress: Progress | None) -> list[Verdict]:
        found: list[Verdict] = []
        named = {claim.name: claim.result for claim in self._contents.claims if claim.name}
        notation = tuple(
            (head, " ".join(str(source).split()))
            for head, source in (*self._contents.let.items(), *named.items())
        )
        for place, claim in enumerate(self._contents.claims):
            if progress is not None:
                progress(place, len(self._questions))
            verdict = self._questions[place].verdict(seconds, claim.label, claim.note, notation)
            if verdict.verdict == "refuted":
                verdict = self._traced(place, verdict, found, seconds)
            found.append(verdict)
        if progress is not None:
            progress(len(found), len(found))
        return found


def judge_file(
    path: Path, seconds: float, progress: Progress | None = None
) -> tuple[str, list[Verdict]]:
    """The file's title, and its verdicts."""
    require_time_limit(seconds)
    with located(str(path)), paths_relative_to(path.parent):
        contents = read_claims(path)
        return contents.title, Document(contents).verdicts(seconds, progress)


def check_file(
    path: str | os.PathLike[str], *, time_limit: float = DEFAULT_TIME_LIMIT
) -> list[Verdict]:
    """The verdict on each claim of a claims file, in order. ``time_limit`` is for each claim."""
    return judge_file(Path(path), time_limit)[1]
