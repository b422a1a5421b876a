"""Reads a TOML file, and checks the keys and types of its tables."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from derive.base.errors import InputError, unknown
from derive.base.text_file import read_text

_STRINGS = re.compile(
    r'''#.*|\'{3}(?s:.*?)\'{3}|"{3}(?s:\\.|[^\\])*?"{3}|'[^'\n]*'|"(?:\\.|[^"\\\n])*"'''
)
_LIKE_AN_ESCAPE = re.compile(r"\\([bfr][a-z]+|n(u|e|eq)|t(heta|au|imes|ext[a-z]*|frac|ag))")


def read_toml(path: Path) -> dict[str, Any]:
    """A decimal is kept as the text written, so that neither a digit nor a final zero is lost."""
    text = read_text(path).replace("\u00a0", " ").replace("−", "-")
    _require_no_latex_in_double_quotes(text)
    try:
        return tomllib.loads(text, parse_float=lambda number: number.replace("_", ""))
    except RecursionError:
        raise InputError("the file is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}{_hint(text, str(error))}") from None


def _require_no_latex_in_double_quotes(text: str) -> None:
    """There TOML would turn the start of \\frac or \\rho into a control character, without a word."""
    for string in _STRINGS.finditer(text):
        escapes = re.findall(r"\\(?:\\|[A-Za-z]+)", string[0]) if string[0][0] == '"' else []
        if command := next((x for x in escapes if _LIKE_AN_ESCAPE.fullmatch(x)), None):
            line = text.count("\n", 0, string.start()) + 1
            raise InputError(
                f"line {line}: in double quotes {command[:20]} turns into a control character; use single quotes"
            )


def _hint(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if set(line) & set("“”‘’"):
        return "; use straight quotes"
    if "\\" in line:
        return "; for text with a backslash, such as LaTeX, use single quotes"
    if re.search(r"=\s*[^\s\"'\[{]", line):
        return '; a formula or fraction needs quotes, as in "1/2", and a decimal needs a point'
    return ""


def with_format(document: dict[str, Any], newest: int) -> dict[str, Any]:
    if (version := document.get("format", newest)) not in (newest, str(newest)):
        raise InputError(f"it is in format {version}, and this release reads format {newest}")
    return document


def with_keys(value: Any, allowed: Collection[str]) -> dict[str, Any]:
    """A table of these keys only, in any letter case."""
    found: dict[str, Any] = {}
    for key, entry in table(value).items():
        if key.lower() not in allowed:
            raise unknown("key", key, allowed)
        if key.lower() in found:
            raise InputError(f"the key {key.lower()} appears twice")
        found[key.lower()] = entry
    return found


def table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError("expected a table of key = value lines")
    return value


def text_at(entries: dict[str, Any], key: str) -> str | None:
    value = entries.get(key)
    if value is not None and type(value) not in (str, int):
        raise InputError(f"{key} must be text in quotes")
    return None if value is None else str(value)


def line_at(entries: dict[str, Any], key: str) -> str:
    """Free text, on one line and without control characters."""
    text = text_at(entries, key) or ""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
