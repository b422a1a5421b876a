"""Reads a model file. docs/model-files.md has the format."""

import os
from collections.abc import Mapping
from pathlib import Path

from derive.base.errors import InputError, located
from derive.base.text_file import resolved
from derive.base.toml_file import line_at, read_toml, with_format, with_keys
from derive.domains.parameters import Value
from derive.formulas.model import Model

FORMAT_VERSION = 1
FURTHER_PARTS = ("let", "assume", "time", "laws", "passages")
_KEYS = ("format", "name", "parameters", "state", "start", "transition", "measures", *FURTHER_PARTS)


def model_path(name: object) -> Path | None:
    """None for what is meant as a built-in model's name."""
    if isinstance(name, os.PathLike):
        return resolved(os.fspath(name))
    if not isinstance(name, str):
        return None
    is_file = name.lower().endswith(".toml") or ("." in name and os.path.isfile(resolved(name)))
    return resolved(name) if is_file else None


def read_model(name: object, path: Path, parameters: Mapping[str, Value]) -> Model:
    from derive.chains.markov_chain import MarkovChain

    with located(str(name)):
        document = with_format(read_toml(path), FORMAT_VERSION)
        if "claim" in document:
            raise InputError("this is a claims file; judge it with derive check")
        entries = with_keys(document, _KEYS)
        for key, example in (
            ("state", '[state] with a line such as n = "0..K"'),
            ("transition", "[[transition]]"),
        ):
            if key not in entries:
                raise InputError(f"a model file needs {example}")
        moves = entries["transition"]
        return MarkovChain(
            entries["state"],
            [moves] if isinstance(moves, dict) else moves,
            entries.get("parameters", []),
            entries.get("measures"),
            entries.get("start"),
            line_at(entries, "name") or path.stem,
            {key: entries[key] for key in FURTHER_PARTS if key in entries},
            **parameters,
        )
