"""The grammar of a formula in LaTeX, and its translation into the plain syntax."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

from lark import Lark, Token, Transformer
from lark.exceptions import UnexpectedToken

from derive.base import limits
from derive.notation.latex_input.lexer import Lexer
from derive.notation.latex_input.source import Misread

_GRAMMAR = r"""
?start: body | condition
?body: sum | sum OVER sum -> over | sum CHOOSE sum -> choose
sum: SIGN? term (SIGN term)*
term: item (TIMES? item)*
?item: factor
     | BIG bounds -> big
     | BIG CARET argument UNDER LEFT comparison RIGHT -> big_upper_first
     | BUILTIN factor -> builtin
?factor: atom
       | factor CARET argument -> power
       | factor BANG -> factorial
       | factor POSITIVE_PART -> positive_part
?atom: argument
     | OPEN several CLOSE -> bracket
     | FUNCTION OPEN several CLOSE -> call
     | FUNCTION OPEN condition CLOSE -> chance
     | FUNCTION UNDER argument -> indexed
     | BESSEL UNDER argument OPEN sum CLOSE -> bessel
     | INDICATOR UNDER? event -> indicator
     | FRAC argument argument -> fraction
     | BINOM argument argument -> binomial
     | SQRT argument -> root
     | SQRT OPEN sum CLOSE argument -> higher_root
     | INTEGRAL UNDER argument CARET argument sum DIFFERENTIAL -> integral
     | CASES case (ROW case)* ROW? END -> cases
?argument: NUMBER -> number | NAME -> name | LEFT several RIGHT -> group
several: body (COMMA body)*
bounds: UNDER LEFT (comparison | sum) RIGHT (CARET argument)? | UNDER NAME
event: LEFT condition RIGHT | OPEN condition CLOSE | LEFT OPEN condition CLOSE RIGHT
case: sum COLUMN (condition | OTHERWISE)
condition: comparison (LOGIC comparison)*
comparison: sum (RELATION sum)+ | sum FROM sum (UPTO sum)? -> listed
%declare BESSEL FROM INDICATOR UPTO
%declare BANG BIG BINOM BUILTIN CARET CASES CHOOSE CLOSE COLUMN COMMA DIFFERENTIAL END FRAC FUNCTION
%declare INTEGRAL LEFT LOGIC NAME NUMBER OPEN OTHERWISE OVER POSITIVE_PART RELATION RIGHT ROW SIGN
%declare SQRT TIMES UNDER
"""
_SUM, _PRODUCT, _POWER, _ATOM = range(4)


@dataclass(frozen=True)
class _Piece:
    """Plain text, how tightly it binds, the names in it, and what kind of thing it was."""

    text: str
    binding: int
    names: frozenset[str]
    position: int
    kind: str = ""
    parts: tuple["_Piece", ...] = ()
    only_if: tuple[str, ...] = ()

    def bound(self, binding: int) -> str:
        if self.kind == "list":
            raise Misread(
                self.position, "a list has no meaning here; a decimal is written with a point"
            )
        return self.text if self.binding >= binding else f"({self.text})"


def _made(text: str, binding: int, position: int | None, *pieces: _Piece, kind: str = "") -> _Piece:
    if len(text) > limits.LONGEST_EXPRESSION:
        raise Misread(position or 0, "the expression is too long")
    names = frozenset[str]().union(*(piece.names for piece in pieces))
    return _Piece(
        text,
        binding,
        names,
        position or 0,
        kind,
        only_if=tuple(x for piece in pieces for x in piece.only_if),
    )


def _called(name: str, position: int | None, *pieces: _Piece) -> _Piece:
    arguments = [
        part for piece in pieces for part in (piece.parts if piece.kind == "list" else [piece])
    ]
    return _made(
        f"{name}({', '.join(x.bound(_SUM) for x in arguments)})", _ATOM, position, *arguments
    )


def _quotient(top: _Piece, bottom: _Piece, position: int | None) -> _Piece:
    kind = "numeric fraction" if top.kind == bottom.kind == "number" else ""
    return _made(
        f"{top.bound(_PRODUCT)}/{bottom.bound(_POWER)}", _PRODUCT, position, top, bottom, kind=kind
    )


class _Translator(Transformer[Token, _Piece]):
    def number(self, parts: list[Any]) -> _Piece:
        return _made(str(parts[0]), _ATOM, parts[0].start_pos, kind="number")

    def name(self, parts: list[Any]) -> _Piece:
        return _Piece(str(parts[0]), _ATOM, frozenset([str(parts[0])]), parts[0].start_pos)

    def group(self, parts: list[Any]) -> _Piece:
        inner = parts[1]
        return inner if inner.kind in ("number", "list") else replace(inner, kind="group")

    def bracket(self, parts: list[Any]) -> _Piece:
        opening, inner, closing = parts
        if opening != closing:
            raise Misread(closing.start_pos, "this bracket does not match the one that it closes")
        if opening in ("abs", "floor"):
            return _called(opening, opening.start_pos, inner)
        return (
            inner
            if inner.kind == "list"
            else replace(inner, kind="bracket", position=opening.start_pos)
        )

    def call(self, parts: list[Any]) -> _Piece:
        return _called(parts[0], parts[0].start_pos, self.bracket(parts[1:]))

    def indexed(self, parts: list[Any]) -> _Piece:
        return replace(_called(parts[0], parts[0].start_pos, parts[2]), kind="indexed")

    def builtin(self, parts: list[Any]) -> _Piece:
        name, argument = parts
        if argument.kind == "power of a bracket":
            raise Misread(
                argument.position, f"the power may be inside {name} or outside it; add brackets"
            )
        is_closed = argument.kind in ("bracket", "list", "group")
        return replace(_called(name, name.start_pos, argument), kind="" if is_closed else "open")

    def power(self, parts: list[Any]) -> _Piece:
        raised, caret, exponent = parts
        if raised.kind.startswith("power"):
            raise Misread(caret.start_pos, "two exponents in a row need braces")
        if raised.text == "exp(1)":
            return replace(_called("exp", raised.position, exponent), kind="power")
        kind = "power of a bracket" if raised.kind == "bracket" else "power"
        return _made(
            f"{raised.bound(_ATOM)}^{exponent.bound(_ATOM)}",
            _POWER,
            raised.position,
            raised,
            exponent,
            kind=kind,
        )

    def factorial(self, parts: list[Any]) -> _Piece:
        if parts[0].kind == "factorial":
            raise Misread(
                parts[1].start_pos, "!! may be a double factorial; write (n!)! or a \\prod"
            )
        return replace(_called("factorial", parts[0].position, parts[0]), kind="factorial")

    def positive_part(self, parts: list[Any]) -> _Piece:
        return _made(f"max({parts[0].bound(_SUM)}, 0)", _ATOM, parts[0].position, parts[0])

    def fraction(self, parts: list[Any]) -> _Piece:
        return _quotient(parts[1], parts[2], parts[0].start_pos)

    def over(self, parts: list[Any]) -> _Piece:
        return _quotient(parts[0], parts[2], parts[0].position)

    def binomial(self, parts: list[Any]) -> _Piece:
        return _called("binomial", parts[0].start_pos, *parts[1:])

    def choose(self, parts: list[Any]) -> _Piece:
        return _called("binomial", parts[0].position, parts[0], parts[2])

    def root(self, parts: list[Any]) -> _Piece:
        return _called("sqrt", parts[0].start_pos, parts[1])

    def higher_root(self, parts: list[Any]) -> _Piece:
        mark, opening, order, _, radicand = parts
        if opening != "[":
            raise Misread(opening.start_pos, "put braces round what stands under the root")
        return _made(
            f"{radicand.bound(_ATOM)}^(1/{order.bound(_POWER)})",
            _POWER,
            mark.start_pos,
            radicand,
            order,
        )

    def integral(self, parts: list[Any]) -> _Piece:
        mark, _, low, _, high, integrand, variable = parts
        return _bound("integral", integrand, self.name([variable]), low, high, mark.start_pos)

    def bounds(self, parts: list[Any]) -> tuple[_Piece, ...]:
        """The index, its ends, and for i + j = N the other indices."""
        given = [
            x if isinstance(x, _Piece) else self.name([x])
            for x in parts
            if isinstance(x, _Piece) or x.type == "NAME"
        ]
        (where, *upper), endless, zero = given, _made("inf", _ATOM, 0), _made("0", _ATOM, 0)
        sides, signs = where.parts or (where,), where.kind.split()[1:]
        if signs == ["<=", "<="] and not upper:
            sides, signs, upper = sides[1::-1], ["=="], list(sides[2:])
        letters = sides[0].text.split(" + ")
        if all(letter.isidentifier() for letter in letters):
            first, *others = (_Piece(x, _ATOM, frozenset([x]), where.position) for x in letters)
            if not others and (signs, bool(upper)) in ((["=="], True), ([">="], False)):
                return first, sides[1], upper[0] if upper else endless
            if not (others or signs or upper):
                return replace(first, kind="all states"), zero, endless
            if others and signs == ["=="] and not upper:
                return first, zero, sides[1], *others
        raise Misread(where.position, "write the bounds as _{k=0}^{n}, or as _{k \\ge 0}")

    def big(self, parts: list[Any]) -> _Piece:
        return _Piece(str(parts[0]), _ATOM, frozenset(), parts[0].start_pos, "big", parts[1])

    def big_upper_first(self, parts: list[Any]) -> _Piece:
        return self.big([parts[0], self.bounds([*parts[3:], *parts[1:3]])])

    def term(self, parts: list[Any]) -> _Piece:
        factors: list[tuple[str, _Piece]] = []
        for before, part in zip([None, *parts], parts, strict=False):
            if isinstance(part, _Piece):
                factors.append((str(before) if isinstance(before, Token) else "", part))
        return _product(factors)

    def sum(self, parts: list[Any]) -> _Piece:
        if len(parts) == 1:
            return parts[0]
        pieces = [part for part in parts if isinstance(part, _Piece)]
        words = [part.bound(_PRODUCT) if isinstance(part, _Piece) else str(part) for part in parts]
        text = " ".join(words) if parts[0] is pieces[0] else words[0] + " ".join(words[1:])
        return _made(text, _SUM, pieces[0].position, *pieces)

    def comparison(self, parts: list[Any]) -> _Piece:
        text = " ".join(
            part.bound(_SUM) if isinstance(part, _Piece) else str(part) for part in parts
        )
        whole = _made(text, _SUM, parts[0].position, *parts[::2])
        return replace(whole, kind=" ".join(["comparison", *parts[1::2]]), parts=tuple(parts[::2]))

    condition = comparison

    def listed(self, parts: list[Any]) -> _Piece:
        index, low, *high = parts[::2]
        return self.comparison([low, "<=", index, "<=", *high] if high else [index, ">=", low])

    def event(self, parts: list[Any]) -> _Piece:
        return next(part for part in parts if isinstance(part, _Piece))

    def indicator(self, parts: list[Any]) -> _Piece:
        return _made(f"(1 if {parts[-1].text} else 0)", _ATOM, parts[0].start_pos, parts[-1])

    def chance(self, parts: list[Any]) -> _Piece:
        return _called(parts[0], parts[0].start_pos, parts[2])

    def bessel(self, parts: list[Any]) -> _Piece:
        return _called(parts[0], parts[0].start_pos, parts[2], parts[4])

    def case(self, parts: list[Any]) -> tuple[_Piece, _Piece | None]:
        return parts[0], parts[2] if isinstance(parts[2], _Piece) else None

    def cases(self, parts: list[Any]) -> _Piece:
        *earlier, (last, condition) = rows = [part for part in parts if isinstance(part, tuple)]
        if any(when is None for _, when in earlier):
            raise Misread(last.position, "only the last case may be \\text{otherwise}")
        guarded = (f"{value.bound(_SUM)} if {when.text} else " for value, when in earlier)
        text = "".join(guarded) + last.bound(_SUM)
        whole = _made(
            f"({text})", _ATOM, parts[0].start_pos, *(x for row in rows for x in row if x)
        )
        # With no "otherwise", nothing is claimed where no case applies.
        covered = (
            [" or ".join(f"({when.text})" for _, when in rows)] if condition is not None else []
        )
        return replace(whole, only_if=(*whole.only_if, *covered))

    def several(self, parts: list[Any]) -> _Piece:
        whole = _made("", _SUM, parts[0].position, *parts[::2], kind="list")
        return (
            parts[0]
            if len(parts) == 1
            else replace(whole, position=parts[1].start_pos, parts=tuple(parts[::2]))
        )


def _bound(
    name: str, body: _Piece, index: _Piece, low: _Piece, high: _Piece, position: int | None
) -> _Piece:
    whole = _called(
        name, position, *(replace(x, text=x.bound(_SUM)) for x in (body, index, low, high))
    )
    return replace(
        whole, names=(body.names - index.names) | low.names | high.names, kind="closed big"
    )


def _product(factors: list[tuple[str, _Piece]]) -> _Piece:
    """Each factor with the sign before it. A sum or a product takes in what follows it."""
    if sum(piece.kind == "big" for _, piece in factors) > limits.DEEPEST_NESTING:
        raise Misread(
            factors[0][1].position,
            f"the expression is nested more than {limits.DEEPEST_NESTING} deep",
        )
    for place in reversed(range(len(factors))):
        sign, operator = factors[place]
        if operator.kind == "big":
            body, later = _scope(operator, factors[place + 1 :])
            factors = [*factors[:place], (sign, _ranged(operator, _joined(body))), *later]
    return _joined(factors)


def _ranged(operator: _Piece, body: _Piece) -> _Piece:
    index, low, high, *others = operator.parts
    if index.kind == "all states" and not re.search(rf"\bP\([^()]*\b{index.text}\b", body.text):
        raise Misread(operator.position, "a sum needs its bounds, as in \\sum_{k=0}^{n}")
    # In i + j + k = N, each index takes from what those before it have left, and the last takes it all.
    for place in reversed(range(len(others))):
        used = "".join(f" - {x.text}" for x in (index, *others[:place]))
        left = _made(high.bound(_SUM) + used, _SUM, high.position, high, index, *others[:place])
        body = _bound(
            operator.text,
            body,
            others[place],
            left if place == len(others) - 1 else low,
            left,
            operator.position,
        )
    return _bound(operator.text, body, index, low, high, operator.position)


def _scope(
    operator: _Piece, following: list[tuple[str, _Piece]]
) -> tuple[list[tuple[str, _Piece]], list[tuple[str, _Piece]]]:
    if not following or following[0][0]:
        raise Misread(operator.position, f"nothing follows this {operator.text}")
    indices = {x.text for x in (operator.parts[0], *operator.parts[3:])}
    last = max((i for i, (_, piece) in enumerate(following) if indices & piece.names), default=0)
    body, later = following[: last + 1], following[last + 1 :]
    # A constant may be taken out of a sum, so only a product needs to know where it ends.
    if operator.text == "product" and later and later[0][1].kind != "closed big":
        raise Misread(
            later[0][1].position, "this factor may be inside the product or after it; add brackets"
        )
    return body, later


def _joined(factors: list[tuple[str, _Piece]]) -> _Piece:
    first = factors[0][1]
    if len(factors) == 1:
        return first
    text = first.bound(_PRODUCT)
    for (earlier, before), (sign, piece) in pairwise(factors):
        if earlier == "/" and not sign:
            raise Misread(
                piece.position,
                "this factor may be above the line or below it; use \\frac or brackets",
            )
        if before.kind == "open" and sign != "*":
            raise Misread(
                piece.position, "this factor may be inside the function or after it; add brackets"
            )
        if not sign and before.kind == "number" and piece.kind in ("number", "numeric fraction"):
            raise Misread(
                piece.position, "two numbers stand side by side; write \\cdot for a product"
            )
        text += f"/{piece.bound(_POWER)}" if sign == "/" else f"*{piece.bound(_PRODUCT)}"
    return _made(text, _PRODUCT, first.position, *(piece for _, piece in factors))


@cache
def _parser() -> Lark:
    return Lark(
        _GRAMMAR,
        parser="lalr",
        transformer=_Translator(),
        keep_all_tokens=True,
        maybe_placeholders=False,
    )


def translated(
    text: str, start: int, end: int, names: Mapping[str, Any]
) -> tuple[str, tuple[str, ...]]:
    """That part of the text in the plain syntax, and the conditions outside which it says nothing."""
    parser: Any = _parser().parse_interactive("")
    last = None
    try:
        for token in Lexer(text, start, end, names):
            parser.feed_token(token)
            last = token
        found: Any = parser.feed_eof(last)
    except UnexpectedToken as error:
        raise _unexpected(error.token, last, start) from None
    return found.bound(_SUM), found.only_if


def _unexpected(token: Token, last: Token | None, start: int) -> Misread:
    if last is None and token.type == "$END":
        return Misread(start, "a formula is missing")
    if last is not None and last.type == "FUNCTION":
        return Misread(
            last.start_pos or 0, f"{last} is a function; write {last}(...) or {last}_{{...}}"
        )
    if last is not None and token.type == "$END":
        return Misread(
            last.start_pos or 0, "something is missing after this, or a bracket is still open"
        )
    hint = (
        "; a sum needs its bounds, as in \\sum_{k=0}^{n}"
        if last is not None and last.type == "BIG"
        else ""
    )
    return Misread(token.start_pos or 0, f"this cannot stand here{hint}")
