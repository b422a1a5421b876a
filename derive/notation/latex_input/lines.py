"""Cuts a displayed line into statements, their sides and their conditions. Nothing moves in the text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from derive.base import limits
from derive.notation.latex_input.source import Misread

Span = tuple[int, int]

_GAP = r"(?:\s|~|&|\\[,;:! ])*"
_DOTS = r"(?:\\[lc]?dots[bc]?(?![A-Za-z])|\.\.\.|…)"
_ITEM = r"(?:[-+\w ]|\\infty)+?"
# n = 1, 2, ..., K and its like.
LIST = re.compile(
    rf"(?:=|\\in\s*(?:\\left)?\\\{{){_GAP}(?P<first>{_ITEM}){_GAP},{_GAP}(?:(?P<second>{_ITEM}){_GAP},{_GAP})?(?:{_ITEM},{_GAP})*?{_DOTS}"
    rf"(?:{_GAP},?{_GAP}(?P<last>(?:\w+|\\infty)(?:\s*[-+]\s*\w+)*)(?![\w_^{{(]|\s*[=<>]))?(?:\s*(?:\\right)?\\\}})?"
)
KEYWORD = r"(?:for(?: all| each| every)?|if|when(?:ever)?|provided(?: that)?|si|se|per|para|pour|für|falls)"
_RELATION = (
    r"(?:[=<>≤≥≠≈]|\\(?:leq?|geq?|leqslant|geqslant|neq?|lt|gt|approx|simeq|sim|in)(?![A-Za-z]))"
)
_MARKS = re.compile(
    rf"(?P<list>{LIST.pattern})|(?P<words>\\(?:text|mbox|textrm|hbox)\s*\{{[^{{}}]*\}})"
    r"|(?P<opens>\\begin|\\\{|[{(\[])|(?P<closes>\\end|\\\}|[})\]])"
    r"|(?P<row>\\\\(?:\s*\[[0-9. a-z]*\])?)|(?P<comma>[,;]|\\(?:Longrightarrow|Rightarrow|implies)(?![A-Za-z]))"
    r"|(?P<space>\\(?:q?quad|hfill|hspace\*?\{[^{}]*\})(?![A-Za-z])|(?:\\ \s*){2,}|&\s*&)|(?P<all>\\forall)"
    rf"|(?P<relation>{_RELATION})|\\.",
    flags=re.DOTALL,
)
_SIGNS = {
    "=": "==",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "\\lt": "<",
    "\\gt": ">",
    "\\le": "<=",
    "\\ge": ">=",
    "\\ne": "!=",
}
_OPERATOR = rf"(?:[-+−/]|\\(?:times|cdot)(?![A-Za-z])|{_RELATION})"
_ROUGHLY = ("\\approx", "≈", "\\simeq", "\\sim")
_JOINING = ("and", "where", "with", "so", "hence", "thus", "therefore")
_AND = ("e", "y", "et", "und", "en", "i", "och", "og", "dan", "donde", "onde", "dove", "où")
_SPACE = re.compile(r"\s*(?:\\q?quad|\\\\|&|$)")
_NUMBERING = re.compile(r"\((?:[A-Z]\.?)?\d+(?:[.-]\d+)*[a-z]?\)|\((?:[ivx]+|\*+)\)")
_PIN = re.compile(r"(?:[A-Za-z]|\\[a-z]+)\s*=\s*[\d.]+|[ijkmn]\s*=\s*[-+\w ]+|\\lambda\s*=\s*\\mu")


@dataclass
class Piece:
    """What stands between two separators. ``after`` is the kind of the separator before it."""

    start: int
    end: int
    after: str
    relations: list[tuple[int, int, str]] = field(default_factory=list)


@dataclass
class Statement:
    """Its ``sides`` are joined by ``relations``. A condition that is ``shared`` ends a later statement of its row."""

    sides: list[Span]
    relations: list[str]
    conditions: list[Span] = field(default_factory=list)
    shared: list[Span] = field(default_factory=list)


def _pieces(text: str) -> Iterator[Piece]:
    piece, depth = Piece(0, 0, "row"), 0
    for mark in _MARKS.finditer(text):
        kind = next(
            (
                name
                for name in (
                    "list",
                    "words",
                    "opens",
                    "closes",
                    "row",
                    "comma",
                    "space",
                    "all",
                    "relation",
                )
                if mark[name]
            ),
            "",
        )
        depth += (kind == "opens") - (kind == "closes")
        if depth > 2 * limits.DEEPEST_NESTING:
            raise Misread(
                mark.start(), f"the expression is nested more than {limits.DEEPEST_NESTING} deep"
            )
        if depth > 0 or kind in ("", "opens", "closes"):
            continue
        if kind in ("relation", "list"):
            piece.relations.append(
                (mark.start(), mark.end(), "\\in" if kind == "list" else mark[0])
            )
            continue
        if mark[0] == "," and _is_decimal_comma(text, mark.start(), piece):
            continue
        if kind == "words":
            words = mark[0].partition("{")[2].strip(" ,}").lower()
            is_first = not _content(text, piece.start, mark.start())
            is_apart = is_first and piece.after in ("space", "comma")
            if re.fullmatch(KEYWORD, words):
                kind = "all"
            elif words in _JOINING or (
                is_apart and words in _AND and _SPACE.match(text, mark.end())
            ):
                kind = "comma"
            elif is_first and words.endswith(":") and piece.after == "row":
                kind = "row"  # a caption
            elif is_apart and words.isalpha() and _SPACE.match(text, mark.end()):
                raise Misread(
                    mark.start(), "this word is not understood; write \\text{and} or \\text{for}"
                )
            else:
                kind = "remark" * (is_apart and (" " in words or words[:1] == "("))
            if re.search(r"\b(?:not|unless|except|otherwise)\b", words):
                raise Misread(
                    mark.start(), "these words may change the claim; state it as a condition"
                )
            if not kind:
                continue
        piece.end = mark.start()
        yield piece
        piece = Piece(mark.end(), 0, kind)
    piece.end = len(text)
    yield piece


def _is_decimal_comma(text: str, place: int, piece: Piece) -> bool:
    """In an approximate value, which is not judged."""
    is_approximate = any(sign in _ROUGHLY for *_, sign in piece.relations)
    return is_approximate and bool(re.fullmatch(r"\d,\d", text[place - 1 : place + 2]))


def _content(text: str, start: int, end: int) -> str:
    return (
        re.sub(rf"^{_GAP}|{_GAP}\.?{_GAP}$", "", text[start:end][:400])
        if text[start:end].strip()
        else ""
    )


def _joined(text: str) -> tuple[str, list[Piece]]:
    """Without empty pieces, remarks and numbers, and with the parts of one formula together again."""
    found: list[Piece] = []
    weight, after = ("", "space", "row", "comma", "all"), ""
    for piece in _pieces(text):
        content = _content(text, piece.start, piece.end)
        if piece.after == "remark" and content and not _NUMBERING.fullmatch(content):
            raise Misread(piece.start, "the words before this are not understood")
        after = max(after, piece.after.replace("remark", ""), key=weight.index)
        if not content or (found and _NUMBERING.fullmatch(content)):
            continue
        piece.after, after = after, ""
        before = text[max(found[-1].start, found[-1].end - 40) : found[-1].end] if found else ""
        goes_on = re.match(_OPERATOR, content) and (
            not piece.relations or re.match(_RELATION, content) or piece.after != "comma"
        )
        is_factor = (
            piece.after in ("space", "row")
            and not re.search(_RELATION, content)
            and not _is_bracketed(content)
        )
        if found and (goes_on or is_factor or re.search(rf"{_OPERATOR}{_GAP}$", before)):
            text = text[: found[-1].end] + " " * (piece.start - found[-1].end) + text[piece.start :]
            found[-1].end, found[-1].relations = piece.end, found[-1].relations + piece.relations
        else:
            found.append(piece)
    return text, found


def _is_bracketed(content: str) -> bool:
    return bool(
        re.fullmatch(rf"(?:\\left)?\(.*(?:{_RELATION}|\\text).*\)", content, flags=re.DOTALL)
    )


def _inside(text: str, piece: Piece) -> Span:
    """A condition without its brackets and its keyword."""
    opening = re.compile(
        rf"{_GAP}(?:(\\left)?(?P<bracket>\())?{_GAP}(?:\\(?:text|mbox)\s*\{{\s*{KEYWORD}\s*\}})?"
    ).match(text, piece.start, piece.end)
    assert opening is not None
    ending = re.search(rf"(?:\\right)?\){_GAP}\.?{_GAP}$", text[: piece.end])
    if opening["bracket"] and not piece.relations and ending:
        return opening.end(), ending.start()
    return piece.start, piece.end


def statements(text: str) -> tuple[str, list[Statement]]:
    """The text with the separators inside each formula blanked, and its statements."""
    text, pieces = _joined(text)
    found: list[Statement] = []
    row: list[Statement] = []
    for piece in pieces:
        content, signs = (
            _content(text, piece.start, piece.end),
            [sign for *_, sign in piece.relations],
        )
        is_condition = piece.after == "all" or "=" not in signs or _PIN.fullmatch(content)
        if found and _is_bracketed(content) and not signs and not re.search(_RELATION, content):
            continue  # a remark
        if found and is_condition and not {"\\approx", "≈"} & set(signs):
            if not re.search(_RELATION, content) and piece.after == "all":
                continue  # for all n
            if not re.search(_RELATION, content):
                raise Misread(
                    piece.start - 1, "a list has no meaning here; a decimal is written with a point"
                )
            found[-1].conditions.append(span := _inside(text, piece))
            for earlier in (x for x in row[:-1] if not x.conditions):
                earlier.shared.append(span)
        else:
            found.append(_statement(text, piece))
            row = [*row, found[-1]] if piece.after != "row" else found[-1:]
    return text, found or [Statement([(0, len(text))], [])]


def _statement(text: str, piece: Piece) -> Statement:
    sides, relations, start, end = list[Span](), list[str](), piece.start, piece.end
    for place, after, sign in piece.relations:
        if sign in _ROUGHLY:
            if not relations:
                raise Misread(place, "an approximation cannot be judged; state a value under value")
            end = place
            break
        if sign == "\\in":
            raise Misread(place, "dots or a set would have to be guessed at here")
        sides.append((start, place))
        relations.append(_SIGNS.get(sign[:3], sign))
        start = after
    if numbering := re.search(
        rf"[}})]\s+(?={_NUMBERING.pattern}{_GAP}$)", text[max(start, end - 60) : end]
    ):
        raise Misread(
            max(start, end - 60) + numbering.end(),
            "this may be a factor or the equation's number; put \\cdot or \\quad before it",
        )
    stop = re.search(rf"\.{_GAP}$", text[max(start, end - 40) : end])
    return Statement(
        [
            *sides,
            (
                start,
                end - len(stop[0])
                if stop and not text[:end].rstrip().endswith("\\right.")
                else end,
            ),
        ],
        relations,
    )
