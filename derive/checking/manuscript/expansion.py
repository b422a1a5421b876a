"""Joins a manuscript's files into one text, with the author's macros written out."""

import os
import re
from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path

from derive.base.errors import InputError, located
from derive.base.limits import DEEPEST_NESTING, LARGEST_FILE_BYTES
from derive.base.text_file import read_text
from derive.notation.latex_input.source import closing

MOST_FILES, LARGEST_GROWTH = 500, 4 * LARGEST_FILE_BYTES
# How many macros may be written out, besides one for each character that has been read.
SPARE_MACROS = 20_000

_UNSEEN = re.compile(
    r"\\begin\{(verbatim\*?|Verbatim|lstlisting|minted|comment)\}.*?(?:\\end\{\1\}|\Z)|\\verb\*?([^A-Za-z\s])[^\n]*?\2"
    r"|\\iffalse(?![A-Za-z]).*?(?:\\(?:fi|else)(?![A-Za-z])|\Z)|(?P<escape>\\[\\%])|%[^\n]*",
    flags=re.DOTALL,
)
_COMMAND = re.compile(r"\\([A-Za-z@]+|.)", flags=re.DOTALL)
_ITEM = re.compile(r"\s*(?:(\{)|(\\[A-Za-z@]+|\\?\S))")
_OPTION = re.compile(r"\s*\[((?:[^][{}]|\{[^{}]*\})*)\]")
_DEFINING = ("newcommand", "renewcommand", "providecommand", "DeclareRobustCommand")
_FIRST = "\ue000"  # marks a command that \let has saved before it was redefined


@dataclass(frozen=True)
class Macro:
    body: str
    count: int = 0
    default: str | None = None


class _Cursor:
    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0

    def take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        if found := re.compile(pattern).match(self.text, self.position):
            self.position = found.end()
        return found

    def option(self) -> str | None:
        return found[1] if (found := self.take(_OPTION)) else None

    def item(self) -> str:
        """A group without its braces, a command, or one character."""
        if (found := self.take(_ITEM)) is None or not found[1]:
            return found[2] if found else ""
        if (end := closing(self.text, self.position - 1)) is None:
            raise InputError("a brace is opened and never closed")
        inner, self.position = self.text[self.position : end], end + 1
        return inner


class Expansion:
    """``text`` is the whole, and ``place`` says where a character of it comes from.

    It follows only files in the main file's folder, and notes the others in ``skipped``. A macro
    with delimited arguments, or one that TeX's conditionals shape, is left as it stands.
    """

    def __init__(self, path: Path) -> None:
        self._folder, self._macros = path.resolve().parent, dict[str, Macro]()
        self._parts: list[str] = []
        self._marks: list[tuple[int, str, int]] = []
        self._length, self._files, self._allowance = 0, 0, SPARE_MACROS
        self.skipped: list[str] = []
        self._file(path.resolve(), ())
        self.text = "".join(self._parts).replace(_FIRST, "\\")

    def place(self, offset: int) -> tuple[str, int]:
        start, name, line = self._marks[bisect_right(self._marks, offset, key=lambda x: x[0]) - 1]
        return name, line + self.text.count("\n", start, offset)

    def expanded(self, text: str) -> str:
        """Some other LaTeX, with the macros as they stand at the end."""
        self._allowance = SPARE_MACROS
        return self._written_out(text, 0).replace(_FIRST, "\\")

    def _file(self, path: Path, parents: tuple[Path, ...]) -> None:
        name, self._files = path.relative_to(self._folder).as_posix(), self._files + 1
        if path in parents:
            raise InputError(f"{name} includes itself")
        if len(parents) >= DEEPEST_NESTING or self._files > MOST_FILES:
            raise InputError(
                f"a manuscript may read {MOST_FILES} files, nested {DEEPEST_NESTING} deep"
            )
        with located(name):
            source = read_text(path, or_latin=True)
        cursor, line = (
            _Cursor(_UNSEEN.sub(lambda x: x["escape"] or "\n" * x[0].count("\n"), source)),
            1,
        )
        while cursor.position < len(cursor.text):
            start = cursor.position
            found = self._next(cursor)
            self._emit(cursor.text[start : found.start() if found else None], name, line, path)
            if found is None or found[1] == "endinput":
                return
            line += cursor.text.count("\n", start, found.start())
            self._allowance += found.end() - start
            with located(f"{name}, line {line}"):
                others = self._inputs(found[1], cursor)
                self._emit(
                    "" if others is not None else self._obeyed(found[1], cursor, 0),
                    name,
                    line,
                    path,
                )
            for other in others or ():
                self._file(other, (*parents, path))
            line += cursor.text.count("\n", found.start(), cursor.position)

    def _emit(self, text: str, name: str, line: int, path: Path) -> None:
        if text and path.suffix != ".sty":
            self._marks.append((self._length, name, line))
            self._parts.append(text)
            self._length += len(text)
        if self._length > LARGEST_GROWTH:
            raise InputError(f"the manuscript grows past {LARGEST_GROWTH:,} characters")

    def _next(self, cursor: _Cursor) -> re.Match[str] | None:
        """The next command that is obeyed, and not merely copied."""
        known = (
            *_DEFINING,
            "def",
            "gdef",
            "let",
            "DeclareMathOperator",
            "DeclarePairedDelimiter",
            "input",
            "include",
            "usepackage",
            "RequirePackage",
            "endinput",
            "ensuremath",
        )
        for found in _COMMAND.finditer(cursor.text, cursor.position):
            if found[1] in self._macros or found[1] in known:
                cursor.position = found.end()
                return found
        return None

    def _inputs(self, command: str, cursor: _Cursor) -> list[Path] | None:
        if (
            command not in ("input", "include", "usepackage", "RequirePackage")
            or command in self._macros
        ):
            return None
        cursor.option()
        bare = cursor.take(r"[ \t]+([\w./-]+)")
        names, suffix = (
            self._written_out(bare[1] if bare else cursor.item(), 0),
            ".tex" if command.startswith("in") else ".sty",
        )
        found = []
        for name in (part.strip() for part in names.split(",")):
            paths = [
                Path(os.path.realpath(self._folder / x))
                for x in (name + suffix, name)
                if "\0" not in x
            ]
            usable = [x for x in paths if x.is_relative_to(self._folder) and os.path.isfile(x)]
            found += usable[:1]
            if not usable and suffix == ".tex":
                is_outside = not all(x.is_relative_to(self._folder) for x in paths)
                why = "is outside the folder of the source" if is_outside else "was not found"
                self.skipped.append(f"{name} {why}")
        return found

    def _obeyed(self, command: str, cursor: _Cursor, depth: int) -> str:
        """What stands in the place of a macro, or of a definition."""
        if (macro := self._macros.get(command)) is None:
            return (
                self._written_out(cursor.item(), depth + 1)
                if command == "ensuremath"
                else self._define(command, cursor)
            )
        self._allowance -= 1
        if depth > DEEPEST_NESTING or self._allowance < 0:
            raise InputError(
                f"the macro \\{command} runs away: the limits are {DEEPEST_NESTING} levels "
                f"and {SPARE_MACROS:,} more macros than the source has characters"
            )
        if macro.count:
            cursor.take(r"\*")
        first = (
            []
            if macro.default is None
            else [macro.default if (given := cursor.option()) is None else given]
        )
        arguments = [*first, *(cursor.item() for _ in range(macro.count - len(first)))]
        if sum(map(len, arguments)) * macro.body.count("#") > LARGEST_FILE_BYTES // 50:
            raise InputError(f"the macro \\{command} runs away: its arguments grow too long")
        body = re.sub(
            r"(\\[A-Za-z]+)?#([1-9])",
            lambda x: f"{x[1] or ''}{' ' * bool(x[1])}{(arguments + [''] * 9)[int(x[2]) - 1]}",
            macro.body,
        )
        # TeX ends a command at the macro's end, so no letter may join it.
        return self._written_out(" ".join(body.split("\n")), depth + 1) + " "

    def _written_out(self, text: str, depth: int) -> str:
        cursor, parts = _Cursor(text), []
        while True:
            start, found = cursor.position, self._next(cursor)
            parts.append(text[start : found.start() if found else None])
            if found is None:
                if len(whole := "".join(parts)) > LARGEST_FILE_BYTES // 5:
                    raise InputError("a macro runs away: its text grows too long")
                return whole
            parts.append(self._obeyed(found[1], cursor, depth))

    def _define(self, command: str, cursor: _Cursor) -> str:
        if command not in (*_DEFINING, "def", "gdef", "let") and not command.startswith("Declare"):
            return f"\\{command}"
        cursor.take(r"\*")
        name = cursor.item().strip().lstrip("\\")
        if command == "let":
            cursor.take(r"\s*=")
            other = cursor.item()
            self._macros[name] = self._macros.get(other.lstrip("\\")) or Macro(
                other.replace("\\", _FIRST)
            )
        elif command == "DeclareMathOperator":
            self._macros[name] = Macro(
                word if "\\" in (word := cursor.item()) else f"\\operatorname{{{word}}}"
            )
        elif command == "DeclarePairedDelimiter":
            self._macros[name] = Macro(f"{cursor.item()} #1{cursor.item()}", 1)
        elif command in _DEFINING:
            count, default = (cursor.option() or "0").strip(), cursor.option()
            macro = Macro(cursor.item(), int(count) if count in set("0123456789") else 0, default)
            self._macros[name] = (
                self._macros.get(name, macro) if command == "providecommand" else macro
            )
        else:
            pattern, body = cursor.take(r"[^{]*"), cursor.item()
            if pattern and re.fullmatch(r"\s*(#\d)*\s*", pattern[0]):
                self._macros[name] = Macro(body, pattern[0].count("#"))
        if re.search(
            r"\\(?:@?if(?!f\b)|csname|expandafter)", self._macros.get(name, Macro("")).body
        ):
            del self._macros[name]
        return ""
