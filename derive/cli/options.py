"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from derive.base.errors import InputError, quoted

Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="FORMAT",
        help="text, json, latex, markdown or csv. By default, as FILE's ending says, or text.",
    ),
]
Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write the result to FILE.")
]
ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A name from `derive list`, or a model file.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Argument(metavar="[NAME=VALUE]...", help="A parameter without a value stays a symbol."),
]
Measures = Annotated[
    list[str] | None,
    typer.Option(
        "-m",
        "--measure",
        metavar="MEASURE",
        help="Such as L or 'P(3)'; for more, repeat it or write L,Lq. By default, the main ones.",
    ),
]
Table = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="One case a row, with columns named after parameters; others are passed through.",
    ),
]
TimeLimit = Annotated[
    float, typer.Option(metavar="SECONDS", help="The time allowed for each claim.")
]


def values_of(words: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for word in words or ():
        name, mark, value = word.partition("=")
        if not (mark and name.strip()):
            raise InputError(
                f"expected NAME=VALUE with no spaces, not {quoted(word)}; a measure goes after -m"
            )
        if name in values:
            raise InputError(f"{name} is given twice")
        values[name] = value
    return values


def measures_of(texts: list[str] | None) -> list[str]:
    """A comma outside any brackets parts two measures."""
    found: list[str] = []
    for text in texts or ():
        depth, found = 0, [*found, ""]
        for letter in text:
            depth += (letter in "([{") - (letter in ")]}")
            found[-1:] = [found[-1], ""] if letter == "," and not depth else [found[-1] + letter]
    return [text.strip() if len(found) > len(texts or ()) else text for text in found]
