"""Judges one claim: a formula, a printed value, or that an expression is a martingale."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from derive.algebra.expressions import Computed
from derive.algebra.obligations import Ledger
from derive.base.errors import DomainError, InputError, located
from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.base.timeout import within
from derive.checking.chain import MOST_LINKS, Term, compare_chain
from derive.checking.notation import Definition, Notation, as_written, definition
from derive.checking.parts import parts_that_hold
from derive.checking.printed_value import compare_printed, printed_value
from derive.checking.verdict import Context, Verdict
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Value
from derive.domains.simplest import simplest_conditions
from derive.equality.comparison import Comparison, compare_with_no_value, has_a_point
from derive.formulas.binding import bind
from derive.formulas.formula import Formula, result_of
from derive.formulas.instance import Instance
from derive.formulas.model import Model, instance_of
from derive.formulas.result import Result
from derive.formulas.scope import Names
from derive.methods.martingale.model import drift_of
from derive.notation.latex_input.source import is_latex
from derive.notation.latex_input.translation import from_latex
from derive.notation.plain import plain
from derive.notation.reader import read_condition, read_expression
from derive.proving.prover import prove_zero

_SECONDS_TO_READ = 20


@dataclass(frozen=True)
class Question:
    """A claim that has been read, and is ready to be judged."""

    result: Result
    written: str
    domain: Domain
    judge: Callable[[float], Comparison]
    uses: frozenset[str] = frozenset()
    narrowed_to: tuple[str, ...] = ()
    claimed: sp.Expr | None = None
    is_martingale: bool = False
    read_as: tuple[str, ...] = ()
    typeset: Callable[[], list[sp.Expr]] = list
    chain: tuple[Term, ...] = ()

    def verdict(
        self,
        seconds: float,
        label: str = "",
        note: str = "",
        notation: tuple[tuple[str, str], ...] = (),
    ) -> Verdict:
        found = self.judge(seconds)
        may_hold_in_part = found.outcome == "refuted" and self.chain
        parts = partial(parts_that_hold, self.chain, self.result.instance, self.domain, seconds)
        return Verdict(
            verdict=found.outcome,
            reason=found.reason,
            claimed=self.written,
            formula=Formula(self.result),
            counterexample=found.counterexample,
            conditions=tuple(map(str, simplest_conditions(self.domain))),
            points=found.points,
            read_as=" = ".join(self.read_as) or self.written,
            link=found.link,
            label=label,
            note=note,
            _context=Context(
                self.typeset,
                notation,
                self.is_martingale,
                self.claimed is None,
                self.narrowed_to,
                parts if may_hold_in_part else tuple,
            ),
        )


def check(
    formula: Formula,
    claim: Value,
    *,
    when: Value = None,
    let: Mapping[str, Value] | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Verdict:
    """Judges the claim that ``formula`` equals ``claim``: text, LaTeX, or a SymPy expression.

    A list of those is a chain, in which each is said to equal the next.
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
    return formula_question(result_of(formula), claim, when, definitions).verdict(time_limit)


def require_time_limit(seconds: object) -> None:
    if not isinstance(seconds, int | float) or not seconds > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds}")


def _in_plain_syntax(result: Result, source: Value, notation: Notation) -> list[Value]:
    """The expressions of a claim, each said to equal the next."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not 1 <= len(sources) <= MOST_LINKS:
        raise InputError(f"a chain of equalities needs from 1 to {MOST_LINKS} expressions")
    measure, measures = result.quantity.symbol.name, set(result.instance.measures)
    found: list[Value] = []
    for number, part in enumerate(sources, start=1):
        with located(f"expression {number}") if len(sources) > 1 else nullcontext():
            part = part.expr if isinstance(part, Formula) else part
            found += from_latex(part, notation, measure, measures) if is_latex(part) else [part]
    return found


def _read(source: Value, notation: Notation, ledger: Ledger) -> tuple[sp.Expr, Ledger]:
    try:
        with ledger.apart() as own:
            return within(
                _SECONDS_TO_READ, lambda: read_expression(source, notation, ledger=ledger)
            ), own
    except TimeoutError:
        raise InputError("the expression is too large once its names are written out") from None


def _narrowed(result: Result, names: Names, notation: Notation, when: Value) -> Domain:
    """Where the measure has a meaning and ``when`` holds."""
    with located("when"):
        stated = sp.true if when is None else read_condition(when, notation)
    support = result.placed(result.quantity.support)
    if result.domain.specialised(support) == sp.false:
        support = sp.true  # such as P(7) with room for 5
    conditions = [
        Condition(x, goes_without_saying=x.has(Computed)) for x in sp.And.make_args(support)
    ]
    conditions += map(Condition, sp.And.make_args(stated))
    domain = names.domain.extended(conditions=conditions)
    if stated == sp.false or (when is not None and domain.free and _is_empty(domain)):
        raise DomainError(
            f"when: no admissible point meets {when if isinstance(when, str) else plain(stated)}"
        )
    return domain.validated()


def _is_empty(domain: Domain) -> bool:
    with suppress(TimeoutError):
        return within(
            DEFAULT_TIME_LIMIT,
            lambda: not has_a_point(domain) and prove_zero(sp.S.One, domain.assumptions),
        )
    return False


def formula_question(
    result: Result, source: Value, when: Value, definitions: Sequence[Definition]
) -> Question:
    names = Names(result.instance, result.domain)
    ledger = Ledger(rarely_zero=names.rarely_zero)
    notation = Notation(names.meanings, definitions, ledger)
    sources, chain, ledgers = _in_plain_syntax(result, source, notation), [], []
    for number, part in enumerate(sources, start=1):
        with located(f"expression {number}") if len(sources) > 1 else nullcontext():
            expr, owed = _read(part, notation, ledger)
        chain.append(expr)
        ledgers.append(owed)
    claimed, domain = chain[-1], _narrowed(result, names, notation, when)
    texts = [
        " ".join(x.split()) if isinstance(x, str) else plain(read)
        for x, read in zip(sources, chain, strict=True)
    ]
    given = source if isinstance(source, list | tuple) else [source]
    written = (
        " = ".join(" ".join(x.split()) for x in given)
        if all(isinstance(x, str) for x in given)
        else " = ".join(texts)
    )
    terms: tuple[Term, ...] = (Term(result.general, result.name), *map(Term, chain, texts, ledgers))
    judge = partial(compare_chain, terms, domain)
    if result.quantity.no_value:
        terms = ()
        judge = partial(compare_with_no_value, claimed, result.quantity.no_value, domain)
    added = [c for c in names.domain.open_conditions if c not in result.domain.conditions]
    narrowed_to = tuple(
        str(c) for c in added if c.over is None and not result.domain.implies(c.holds)
    )
    return Question(
        result,
        written,
        domain,
        judge,
        frozenset(notation.used),
        narrowed_to,
        claimed,
        read_as=tuple(texts),
        typeset=partial(as_written, texts, notation),
        chain=terms,
    )


def value_question(result: Result, text: str) -> Question:
    printed, domain = printed_value(text), result.domain
    if missing := domain.names_missing(result.general):
        raise InputError(f"a value needs {', '.join(missing)}; give it under at")
    return Question(
        result,
        printed.text,
        domain,
        partial(compare_printed, printed, result.computable, domain),
    )


def martingale_question(
    process: Instance,
    source: Value,
    when: Value,
    definitions: Sequence[Definition],
    at: Mapping[str, Value],
) -> Question:
    ledger = Ledger()
    function, drift = drift_of(
        process, source, lambda base: Notation(base, definitions, ledger), ledger
    )
    question = formula_question(drift.narrowed(bind(drift.domain, at)), "0", when, definitions)
    chain = (question.chain[0], Term(sp.S.Zero, "0", ledger, function))
    return replace(
        question,
        judge=partial(compare_chain, chain, question.domain),
        chain=(),
        written=" ".join(str(source).split()),
        is_martingale=True,
        read_as=(),
        typeset=list,
    )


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
