"""Judges the claims of a claims file, and traces an error to the earlier claim that it comes from."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from derive.base.errors import DeriveError, InputError, located, quoted
from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.base.progress import Progress
from derive.base.text_file import paths_relative_to, resolved
from derive.chains.finding import model
from derive.checking.claims import require_time_limit
from derive.checking.claims_file import ClaimsFile, read_claims
from derive.checking.manuscript.equations import Manuscript
from derive.checking.notation import Definition, Notation, definition
from derive.checking.questions import (
    Question,
    formula_question,
    martingale_question,
    value_question,
)
from derive.checking.verdict import Verdict
from derive.equality.comparison import compare
from derive.formulas.binding import bind, by_canonical_name
from derive.formulas.instance import Instance
from derive.formulas.lookup import named_result
from derive.formulas.model import instance_of
from derive.notation.latex_input.source import is_latex
from derive.notation.names import canonical


class Document:
    """Reads every claim before judging any. With ``keep_going``, one that cannot be read is "unread"."""

    def __init__(
        self, contents: ClaimsFile, *, keep_going: bool = False, with_repairs: bool = True
    ) -> None:
        self._source = None if contents.source is None else Manuscript(resolved(contents.source))
        self._contents, self._with_repairs = contents, with_repairs
        self.title = contents.title or (self._source.title if self._source else "")
        self._models: dict[str, Instance] = {}
        with located("[let]"):
            self._let = [
                definition(self._expanded(head), self._expanded(source))
                for head, source in contents.let.items()
            ]
        self._base = instance_of(model(contents.model, **contents.parameters))
        self._claims = list(contents.claims)
        self._questions: dict[int, Question] = {}
        self._arguments: dict[int, Question] = {}
        self._unread: dict[int, str] = {}
        for place in range(len(self._claims)):
            try:
                self._read(place)
            except DeriveError as error:
                if not keep_going:
                    raise
                self._unread[place] = error.inside or str(error)

    def _expanded(self, text: Any) -> Any:
        """With the manuscript's macros written out."""
        if isinstance(text, tuple):
            return tuple(map(self._expanded, text))
        return (
            type(text)(self._source.source.expanded(text))
            if self._source and is_latex(text)
            else text
        )

    def _read(self, place: int) -> None:
        if (claim := self._claims[place]).problem:
            raise InputError(claim.problem)
        with located(f"claim {quoted(claim.label)}"):
            if claim.equation is None:
                claim = replace(claim, formula=self._expanded(claim.formula))
            elif self._source is None:
                raise InputError(
                    'an equation needs its manuscript; add a line such as source = "paper.tex"'
                )
            else:
                display = self._source.equation(claim.equation)
                claim = replace(claim, formula=display.latex, place=display.place)
        self._claims[place] = claim
        self._questions[place] = self._question(place)
        if claim.via:
            self._arguments[place] = self._question(place, claim.via)

    def _model(self, at: dict[str, Any]) -> Instance:
        if (key := repr(at)) not in self._models:
            values = by_canonical_name(self._contents.parameters) | at
            self._models[key] = self._base.with_values(values) if at else self._base
        return self._models[key]

    def _definitions(self, place: int, corrected: bool) -> list[Definition]:
        """With ``corrected``, the name of an earlier claim stands for the true measure."""
        earlier = [
            definition(
                claim.name,
                (claim.measure or self._questions[before].result.name)
                if corrected
                else self._result(before),
            )
            for before, claim in enumerate(self._claims[:place])
            if claim.name is not None and before in self._questions
        ]
        return [*self._let, *earlier]

    def _result(self, place: int) -> str | None:
        """What a claim comes to."""
        chain = self._questions[place].chain
        return chain[-1].text if chain else self._claims[place].value

    def _question(
        self, place: int, instead: str | None = None, *, corrected: bool = False
    ) -> Question:
        claim = self._claims[place]
        with located(f"claim {quoted(claim.label)}"):
            definitions, at = self._definitions(place, corrected), by_canonical_name(claim.at)
            known = {parameter.name for parameter in self._base.domain.parameters}
            queue = self._model({name: value for name, value in at.items() if name in known})
            others = {name: value for name, value in at.items() if name not in known}
            if claim.martingale is not None:
                return martingale_question(queue, claim.martingale, claim.when, definitions, others)
            if not claim.measure:
                return formula_question(
                    queue, instead or claim.formula, claim.when, definitions, others
                )
            result = named_result(queue, claim.measure, lambda base: Notation(base, definitions))
            if others:
                result = result.narrowed(bind(result.domain, others))
            if claim.value is not None and instead is None:
                return value_question(result, claim.value)
            return formula_question(result, instead or claim.formula, claim.when, definitions)

    def _wrong_sources(self, question: Question, found: list[Verdict]) -> tuple[str, ...]:
        return tuple(
            claim.label
            for claim, verdict in zip(self._claims, found, strict=False)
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
        via = self._claims[place].via
        if follows and self._question(place, via, corrected=True).verdict(seconds):
            return replace(verdict, inherits=sources, builds_on=sources)
        return replace(verdict, builds_on=sources)

    def verdicts(self, seconds: float, progress: Progress | None) -> list[Verdict]:
        found: list[Verdict] = []
        for place, claim in enumerate(self._claims):
            if progress is not None:
                progress(place, len(self._claims))
            if place in self._unread:
                written = " ".join(str(claim.result or claim.equation or "").split())
                verdict = Verdict(
                    verdict="unread", reason=self._unread[place], claimed=written, formula=None
                )
            else:
                verdict = self._questions[place].verdict(seconds, with_repair=self._with_repairs)
            verdict = replace(verdict, label=claim.label, note=claim.note, place=claim.place)
            if verdict.verdict == "refuted":
                verdict = self._traced(place, verdict, found, seconds)
            found.append(verdict)
        if progress is not None:
            progress(len(found), len(found))
        return found


def judge_file(
    path: Path, seconds: float, progress: Progress | None = None, **options: bool
) -> tuple[str, list[Verdict]]:
    """The file's title, and its verdicts. The options are those of a Document."""
    require_time_limit(seconds)
    with located(str(path)), paths_relative_to(path.parent):
        document = Document(read_claims(path), **options)
        return document.title, document.verdicts(seconds, progress)


def check_file(
    path: str | os.PathLike[str],
    *,
    time_limit: float = DEFAULT_TIME_LIMIT,
    keep_going: bool = False,
) -> list[Verdict]:
    """The verdict on each claim of a claims file, in order. ``time_limit`` is for each claim.

    A claim that cannot be read raises InputError, or with ``keep_going`` gets the verdict "unread".
    """
    return judge_file(Path(path), time_limit, keep_going=keep_going)[1]
