"""An author's own names ([let]), laid over the model's."""

import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.obligations import Ledger
from derive.base.errors import InputError, located, quoted, unknown
from derive.base.limits import DEEPEST_NESTING
from derive.formulas.scope import with_arity
from derive.notation.bound_variables import BOUND_VARIABLES, BoundVariables
from derive.notation.latex_input.claims import from_latex
from derive.notation.latex_input.names import base
from derive.notation.latex_input.phrases import Phrase
from derive.notation.latex_input.source import is_latex
from derive.notation.names import canonical
from derive.notation.reader import read_any, read_expression

_NAME = r"[^\W\d_]\w*"
_LONGEST_KEY = 200
_HEAD = re.compile(rf"\s*({_NAME})\s*(?:\(\s*({_NAME}(?:\s*,\s*{_NAME})*)\s*\))?\s*")


@dataclass(frozen=True)
class Definition:
    name: str
    arguments: tuple[str, ...]
    source: Any
    # How the author writes it, if that is more than a name.
    phrase: Phrase | None = None


def definition(head: str, source: Any) -> Definition:
    """``head`` is a name, a function such as f(k), or either as LaTeX has it."""
    written = head.strip().strip("$")
    if (match := _HEAD.fullmatch(head)) is None:
        match = _HEAD.fullmatch(_as_function(written, str(source)))
    if match is not None:
        arguments = tuple(map(canonical, match[2].split(","))) if match[2] else ()
        return Definition(canonical(match[1]), arguments, source)
    if (
        not (re.search(r"[\\^\[{]", written) and re.search("[A-Za-z]", written))
        or len(head) > _LONGEST_KEY
    ):
        raise InputError(
            f"{quoted(head)} cannot be defined; write a name, or a function such as f(k)"
        )
    return Definition(Phrase(written).name, (), source, Phrase(written))


def _as_function(written: str, source: str) -> str:
    """\\lambda as lam; and \\pi_n or \\pi(n) as pi(n), if its definition uses that n."""
    name, end = base(written, 0) or ("", 0)
    rest = re.fullmatch(
        r"(?:_\s*\{?\s*([a-z])\s*\}?|\(([a-z](?:\s*,\s*[a-z])*)\))?", written[end:].strip()
    )
    if rest is None or (rest[1] and not re.search(rf"\b{rest[1]}\b", source)):
        return ""
    return f"{name}({rest[1] or rest[2]})" if rest[0] else name


class Notation(Mapping[str, Any]):
    """A definition sees those before it, then the model's names, then those after it.

    So mu = "1/mu" gives the author's mu in terms of ours, and from there on mu is the author's.
    """

    def __init__(
        self,
        base: Mapping[str, Any],
        definitions: Sequence[Definition],
        ledger: Ledger | None = None,
    ) -> None:
        self._base, self._definitions = base, definitions
        self._ledger = Ledger() if ledger is None else ledger
        self._bound: BoundVariables = base.get(BOUND_VARIABLES) or BoundVariables()
        self._reading: list[int] = []
        self._values: dict[tuple[Any, ...], tuple[sp.Expr, Ledger]] = {}
        self.used: set[str] = set()
        self._places: dict[str, list[int]] = {}
        for place, entry in enumerate(definitions):
            self._places.setdefault(entry.name, []).append(place)

    def __iter__(self) -> Iterator[str]:
        return iter({**self._base, **self._places})

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> Any:
        limit = self._reading[-1] if self._reading else len(self._definitions)
        places = self._places.get(name, [])
        if earlier := [place for place in places if place < limit]:
            return self._meaning(earlier[-1])
        return self._base[name] if name in self._base or not places else self._meaning(places[0])

    def _meaning(self, place: int) -> Callable[..., sp.Expr]:
        entry = self._definitions[place]

        def value(*arguments: Any, **changes: sp.Expr) -> sp.Expr:
            if len(arguments) != len(entry.arguments) or not all(
                isinstance(a, sp.Expr) for a in arguments
            ):
                usage = (
                    f"({', '.join(entry.arguments)})" if entry.arguments else "*(...) for a product"
                )
                raise InputError(
                    f"{entry.name} takes {len(entry.arguments)} arguments; write {entry.name}{usage}"
                )
            symbols = {name: x for name, x in self._base.items() if isinstance(x, sp.Symbol)}
            if wrong := changes.keys() - symbols.keys():
                raise unknown("parameter", min(wrong), symbols)
            self.used.add(entry.name)
            key = (place, tuple(self._bound.spans), *arguments)
            if key not in self._values:
                with self._ledger.apart() as own:
                    self._values[key] = self._read(place, arguments), own
            expr, owed = self._values[key]
            moved = {symbols[name]: x for name, x in changes.items()}
            self._ledger.include(owed, moved)
            return substitute(expr, moved)

        vars(value)["phrase"] = entry.phrase
        vars(value)["stands_for"] = lambda: None if entry.arguments else self._quietly(place)
        return with_arity(value, len(entry.arguments))

    def _bound_names(self, place: int) -> dict[str, sp.Expr]:
        """Before the author defines a name afresh, it is the model's, and no variable of the author's."""
        variables = (span.variable for span in self._bound.spans)
        return {
            x.name: x for x in variables if all(i < place for i in self._places.get(x.name, ()))
        }

    def _quietly(self, place: int) -> sp.Expr | None:
        """What a name stands for, without counting as a use of it."""
        with suppress(InputError), self._ledger.apart():
            return self._read(place, ())
        return None

    def _read(self, place: int, arguments: Sequence[sp.Expr]) -> sp.Expr:
        entry = self._definitions[place]
        if place in self._reading:
            raise InputError(f"{entry.name} is defined in terms of itself")
        if len(self._reading) >= DEEPEST_NESTING:
            raise InputError(f"definitions are nested more than {DEEPEST_NESTING} deep")
        self._reading.append(place)
        try:
            with located(f"in {entry.name}") if len(self._reading) == 1 else nullcontext():
                own = self._bound_names(place) | dict(zip(entry.arguments, arguments, strict=True))
                names = ChainMap(own, self)  # type: ignore[arg-type]
                source = (
                    from_latex(entry.source, names)[-1] if is_latex(entry.source) else entry.source
                )
                return read_expression(source, names, ledger=self._ledger)
        finally:
            self._reading.pop()


def as_written(texts: Sequence[str], names: Mapping[str, Any]) -> list[sp.Expr]:
    """For display, with no name written out. Empty if that cannot be done."""

    def bare(name: str, meaning: Any) -> Any:
        if isinstance(meaning, sp.Symbol):
            return meaning
        return sp.Function(name) if getattr(meaning, "arity", 0) else sp.Symbol(name, real=True)

    def invent(name: str, called: bool) -> Any:
        return None if called else sp.Symbol(name, integer=True)

    known = {name: bare(name, names[name]) for name in names if name != BOUND_VARIABLES}
    try:
        return [read_any(text, known, invent) for text in texts]
    except (InputError, ValueError, TypeError):
        return []
