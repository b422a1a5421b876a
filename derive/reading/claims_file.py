"""The claims file: its keys, and what each must hold. docs/claims.md describes the format."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from derive.core.errors import InputError, located
from derive.reading.toml_file import line_at, read_toml, table, text_at, with_keys

FORMAT_VERSION = 1
MOST_CLAIMS = 5_000

_FILE_KEYS = ("format", "title", "model", "parameters", "let", "claim")
_CLAIM_KEYS = (
    "label",
    "measure",
    "formula",
    "latex",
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
    formula: str | None = None
    value: str | None = None
    at: dict[str, Any] = field(default_factory=dict)
    when: str | None = None
    name: str | None = None
    note: str = ""
    via: str | None = None
    martingale: str | None = None


@dataclass(frozen=True)
class ClaimsFile:
    title: str
    model: str
    parameters: dict[str, Any]
    let: dict[str, str]
    claims: list[Claim]


def read_claims(path: Path) -> ClaimsFile:
    document = read_toml(path)
    if (version := document.get("format", FORMAT_VERSION)) not in (
        FORMAT_VERSION,
        str(FORMAT_VERSION),
    ):
        raise InputError(
            f"it is in format {version}, and this release reads format {FORMAT_VERSION}"
        )
    entries = with_keys(document, _FILE_KEYS)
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
        [_claim(claim, number) for number, claim in enumerate(claims, start=1)],
    )


def _claim(value: Any, number: int) -> Claim:
    with located(f"claim {number}"):
        entries = with_keys(value, _CLAIM_KEYS)
        if "martingale" in entries:
            if extra := entries.keys() - {"martingale", "label", "at", "when", "note"}:
                raise InputError(f"a claim about a martingale has no {min(extra)}")
            entries |= {"measure": "drift", "formula": "0"}
        if (measure := text_at(entries, "measure")) is None:
            raise InputError('it names no measure; add a line such as measure = "L"')
        if "latex" in entries:
            raise InputError("this release does not read LaTeX; state the claim as a formula")
        if ("formula" in entries) == ("value" in entries):
            raise InputError("it needs either a formula or a value")
        with located("at"):
            at = table(entries.get("at", {}))
        return Claim(
            line_at(entries, "label") or f"claim {number}",
            measure,
            text_at(entries, "formula"),
            text_at(entries, "value"),
            at,
            text_at(entries, "when"),
            text_at(entries, "name"),
            line_at(entries, "note"),
            text_at(entries, "via"),
            text_at(entries, "martingale"),
        )
