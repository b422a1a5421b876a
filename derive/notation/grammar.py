"""The grammar of the plain syntax: text in, a parse tree of bounded depth out."""

import re
from functools import cache

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedInput

from derive.base import limits
from derive.base.errors import InputError

_GRAMMAR = r"""
?start: expr
?expr: either | either "if" either "else" expr -> conditional
?either: both ("or" both)*
?both: negation ("and" negation)*
?negation: comparison | "not" negation -> negated
?comparison: sum (RELATION sum)*
?sum: term (SIGN term)*
?term: signed (TIMES signed)*
?signed: power | SIGN signed
?power: atom (_POWER signed)?
?atom: NUMBER -> number
     | NAME -> name
     | NAME "(" (argument ("," argument)* ","?)? ")" -> call
     | "(" expr ")"
     | "[" (expr ("," expr)* ","?)? "]" -> items
     | "{" (entry ("," entry)* ","?)? "}" -> entries
?argument: expr | NAME "=" expr -> keyword
entry: expr ":" expr

RELATION: "<=" | ">=" | "==" | "!=" | "<" | ">"
SIGN: "+" | "-"
TIMES: "*" | "/"
_POWER.2: "**" | "^"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[^\W\d_]\w*/
%ignore /\s+/
"""

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "≠": "!=", "∞": "inf"}
)
_PERCENTAGE = re.compile(r"(?<![\w.])([0-9]+\.?[0-9]*|\.[0-9]+) ?%(?!\s*(?!and\b|or\b)[\w(.])")
_HINTS = {
    "!": "write factorial(n)",
    "\\": "LaTeX is read only in a claim and in [let]; here write the plain syntax, such as lam/mu",
    "=": "write == to compare",
    ",": "a decimal is written with a point",
}


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr")


def parse(text: str) -> Tree[Token]:
    if len(text) > limits.LONGEST_EXPRESSION:
        raise InputError(f"an expression may have at most {limits.LONGEST_EXPRESSION:,} characters")
    text = _PERCENTAGE.sub(r"\1e-2", text.translate(_TYPOGRAPHY).strip())
    if not text:
        raise InputError("the expression is empty")
    # Building the parser takes longer than most commands need for a number or a name.
    for kind, pattern in (("number", r"[0-9]+(\.[0-9]+)?"), ("name", r"[A-Za-z]\w*")):
        if re.fullmatch(pattern, text):
            return Tree(kind, [Token(kind.upper(), text)])
    depth = 0
    for bracket in re.findall(r"[][(){}]", text):
        depth += 1 if bracket in "([{" else -1
        _require_shallow(depth)
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        raise _syntax_error(text, error) from None
    level: list[Tree[Token]] = [tree]
    for depth in range(4 * limits.DEEPEST_NESTING + 8):
        _require_shallow(depth // 4)  # one bracket holds a sum, a term, a power and a call
        level = [child for node in level for child in node.children if isinstance(child, Tree)]
        if not level:
            break
    return tree


def _require_shallow(depth: int) -> None:
    if depth > limits.DEEPEST_NESTING:
        raise InputError(f"the expression is nested more than {limits.DEEPEST_NESTING} deep")


def _syntax_error(text: str, error: UnexpectedInput) -> InputError:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        missing = "a ')'" if text.count("(") > text.count(")") else "something"
        return InputError(f"{missing} is missing at the end of {text[-40:]!r}")
    position = error.pos_in_stream or 0
    found = text[position] if token is None else str(token)[:20]
    hint = _HINTS.get(found[0])
    if hint is None and position and (found[0].isalnum() or found == "("):
        hint = "a product needs a *"
    near = text[max(0, position - 25) : position + 15]
    where = f"unexpected {found!r} at character {position + 1}, in {near!r}"
    return InputError(f"{where}; {hint}" if hint else where)
