"""The claims file: its keys, and what each must hold. docs/claims.md describes the format."""

import re
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

from derive.base.errors import InputError, located
from derive.base.text_file import read_text
from derive.base.toml_file import line_at, read_toml, table, text_at, with_format, with_keys
from derive.notation.latex_input.source import Latex

FORMAT_VERSION = 1
MOST_CLAIMS = 5_000

_FILE_KEYS = ("format", "title", "model", "source", "parameters", "let", "claim")
_CLAIM_KEYS = (
    "label",
    "measure",
    "formula",
    "latex",
    "equation",
    "value",
    "at",
    "when",
    "name",
    "via",
    "martingale",
    "note",
)


@dataclass(frozen=True)
class Claim:
    label: str
    measure: str
    formula: str | tuple[str, ...] | None = None
    value: str | None = None
    at: dict[str, Any] = field(default_factory=dict)
    when: str | None = None
    name: str | None = None
    note: str = ""
    via: str | None = None
    martingale: str | None = None
    equation: str | None = None
    # Where it stands, and why it cannot be read if its own keys are at fault.
    place: str = ""
    problem: str = ""

    @property
    def result(self) -> str | None:
        """What the claim comes to."""
        return self.formula[-1] if isinstance(self.formula, tuple) else self.formula or self.value


@dataclass(frozen=True)
class ClaimsFile:
    title: str
    model: str
    parameters: dict[str, Any]
    let: dict[str, str]
    claims: list[Claim]
    source: str | None = None


def read_claims(path: Path) -> ClaimsFile:
    entries = with_keys(with_format(read_toml(path), FORMAT_VERSION), _FILE_KEYS)
    if (model := text_at(entries, "model")) is None:
        raise InputError('no model is named; begin the file with a line such as model = "M/M/1"')
    claims = entries.get("claim", [])
    claims = claims if isinstance(claims, list) else [claims]
    if not 1 <= len(claims) <= MOST_CLAIMS:
        raise InputError(
            f"a file needs from 1 to {MOST_CLAIMS:,} [[claim]] tables, not {len(claims)}"
        )
    with located("[parameters]"):
        parameters = table(entries.get("parameters", {}))
    with located("[let]"):
        definitions = table(entries.get("let", {}))
        let = {name: text_at(definitions, name) or "" for name in definitions}
    return ClaimsFile(
        line_at(entries, "title"),
        model,
        parameters,
        let,
        list(map(_placed, claims, count(1), _places(path, len(claims)))),
        text_at(entries, "source"),
    )


def _places(path: Path, claims: int) -> list[str]:
    lines = enumerate(read_text(path).split("\n"), start=1)
    heads = [
        f"{path.name}:{number}"
        for number, line in lines
        if re.match(r"(?i)\s*\[\[\s*claim\s*\]\]", line)
    ]
    return heads if len(heads) == claims else [path.name] * claims


def _placed(value: Any, number: int, place: str) -> Claim:
    try:
        return replace(_claim(value, number), place=place)
    except InputError as error:
        return Claim(f"claim {number}", "", place=place, problem=str(error))


def _claim(value: Any, number: int) -> Claim:
    with located(f"claim {number}"):
        entries = with_keys(value, _CLAIM_KEYS)
        if "martingale" in entries:
            if extra := entries.keys() - {"martingale", "label", "at", "when", "note"}:
                raise InputError(f"a claim about a martingale has no {min(extra)}")
            entries |= {"measure": "drift", "formula": "0"}
        if len(entries.keys() & {"formula", "latex", "value", "equation"}) != 1:
            raise InputError(
                "it needs one of formula, latex and value, or an equation of the source"
            )
        formula = _expressions(entries, "latex" if "latex" in entries else "formula")
        if (
            (measure := text_at(entries, "measure")) is None
            and isinstance(formula, tuple)
            and "formula" in entries
        ):
            measure = formula[0] if re.fullmatch(r"\s*\w+\s*(\([^()]*\))?\s*", formula[0]) else None
        if measure is None and "value" in entries:
            raise InputError('it names no measure; add a line such as measure = "L"')
        with located("at"):
            at = table(entries.get("at", {}))
        return Claim(
            line_at(entries, "label") or line_at(entries, "equation") or f"claim {number}",
            measure or "",
            formula,
            text_at(entries, "value"),
            at,
            text_at(entries, "when"),
            text_at(entries, "name"),
            line_at(entries, "note"),
            text_at(entries, "via"),
            text_at(entries, "martingale"),
            text_at(entries, "equation"),
        )


def _expressions(entries: dict[str, Any], key: str) -> str | tuple[str, ...] | None:
    """One expression, or the several of a chain."""
    kind = Latex if key == "latex" else str
    if isinstance(entries.get(key), list):
        return tuple(kind(text_at({key: part}, key)) for part in entries[key] or [""])
    return None if key not in entries else kind(text_at(entries, key))
