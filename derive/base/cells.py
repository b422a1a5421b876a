"""Reads a column of numbers as people write them: with either decimal mark, thousands, or as durations."""

import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction

from derive.base.errors import InputError, quoted

_MOST_DECIMALS = 60
_NUMBER = re.compile(
    r"([+-]?)(?=[.,]?[0-9])([0-9]{0,60})(?:([.,])([0-9]{0,60}))?(?:[eE]([+-]?[0-9]{1,3}))?"
)
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(?:\1[0-9]{3}){0,9}(?:(?!\1)([.,])[0-9]{0,60})?"
)
_CLOCK = re.compile(
    r"(?:([0-9]{1,6}):(?=[0-5][0-9]:))?([0-9]{1,6}):([0-5][0-9])(?:[.,]([0-9]{1,9}))?"
)
_SECONDS = {
    "ms|msecs?|milliseconds?": Fraction(1, 1000),
    "s|secs?|seconds?": 1,
    "m|mins?|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": 86400,
}
_AMOUNT = re.compile(
    rf"([0-9][0-9.,]{{0,30}}) ?({'|'.join(_SECONDS)})(?![a-z]) ?", flags=re.IGNORECASE
)
# Compatibility forms would turn 10² into 102, and ½ into two numbers.
_KEPT_APART = re.compile("[²³¹¼-¾⁰-₟⅐-↉]")
# Digits, and how many of them are decimals.
Decimal = tuple[int, int]


def normalized(cell: str) -> str:
    if cell.isascii() or _KEPT_APART.search(cell):
        return cell.strip()
    return unicodedata.normalize("NFKC", cell).replace("−", "-").strip()


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell := normalized(cell)) or _GROUPED.fullmatch(cell))


def is_duration(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell := normalized(cell)) or (cell and not _AMOUNT.sub("", cell)))


class _Marks:
    """Which mark a column uses for decimals, as far as its cells show. A lone one before three digits shows nothing."""

    def __init__(self) -> None:
        self.decimal: dict[str, int] = {}
        self.unclear: dict[str, int] = {}
        self.has_short_whole = False

    def note(self, cell: str, line: int) -> None:
        grouped, plain = _GROUPED.fullmatch(cell), _NUMBER.fullmatch(cell)
        if grouped and plain:
            self.unclear[grouped[1]] = line
        elif grouped and (mark := grouped[2] or {".": ",", ",": "."}.get(grouped[1])):
            self.decimal[mark] = line
        elif plain and plain[3]:
            self.decimal[plain[3]] = line
        self.has_short_whole |= bool(plain and not plain[3])

    def chosen(self) -> str:
        shown = self.decimal or self.unclear
        if len(shown) > 1:
            raise InputError(
                f"line {shown[',']} has a decimal comma, but line {shown['.']} a point"
            )
        if not self.decimal and "," in shown and self.has_short_whole:
            raise InputError(
                f"line {shown[',']}: its comma may mark decimals or thousands; use a point, or no comma"
            )
        return next(iter(shown), ".")


def _decimal(cell: str, mark: str, line: int) -> Decimal:
    if ((match := _NUMBER.fullmatch(cell)) is None or match[3] not in (None, mark)) and (
        grouped := _GROUPED.fullmatch(cell)
    ):
        match = _NUMBER.fullmatch(cell.replace(grouped[1], ""))
    if match is None:
        raise InputError(
            f"line {line}: {quoted(cell) if cell else 'an empty cell'} is not a number"
        )
    sign, whole, _, fraction, exponent = match.groups("")
    if abs(places := len(fraction) - int(exponent or 0)) > _MOST_DECIMALS:
        raise InputError(
            f"line {line}: {cell} is beyond the limit of {_MOST_DECIMALS} decimal places"
        )
    return int(sign + whole + fraction), places


def _seconds(cell: str, mark: str, line: int) -> Decimal:
    if clock := _CLOCK.fullmatch(cell):
        hours, minutes, seconds, fraction = clock.groups("")
        return int(f"{(int(hours or 0) * 60 + int(minutes)) * 60 + int(seconds)}{fraction}"), len(
            fraction
        )
    if cell != "0" and not is_duration(cell):
        raise InputError(
            f"line {line}: {quoted(cell) if cell else 'an empty cell'} is not a duration, as others in its column are"
        )
    amounts = [(*_decimal(size, mark, line), unit) for size, unit in _AMOUNT.findall(cell)]
    finest = 3 + max((places for _, places, _ in amounts), default=0)
    total = sum(
        digits
        * 10 ** (finest - places)
        * next(x for names, x in _SECONDS.items() if re.fullmatch(names, unit.lower()))
        for digits, places, unit in amounts
    )
    return int(total), finest


def read_column(cells: Sequence[str], lines: Sequence[int]) -> tuple[list[Decimal], bool]:
    """Each cell's exact value; and whether they were durations, which are then in seconds.

    >>> read_column(["1,200.75", "3"], [1, 2]), read_column(["3:20", "0:01:00.5"], [1, 2])
    (([(120075, 2), (3, 0)], False), ([(200, 0), (605, 1)], True))
    """
    distinct = dict(zip(reversed(cells), reversed(lines), strict=True))
    own = [(cell, normalized(cell), line) for cell, line in reversed(distinct.items())]
    own.sort(key=lambda entry: entry[2])
    has_durations, marks = (
        any(not _NUMBER.fullmatch(x) and is_duration(x) for _, x, _ in own),
        _Marks(),
    )
    for _, cell, line in own:
        for number in (x for x, _ in _AMOUNT.findall(cell)) if has_durations else (cell,):
            marks.note(number, line)
    mark, read = marks.chosen(), _seconds if has_durations else _decimal
    values = {written: read(cell, mark, line) for written, cell, line in own}
    return [values[cell] for cell in cells], has_durations
