"""The built-in models: one module each, found here without being listed.

They are found by reading their source, so that naming one does not import SymPy or the others.
"""

import ast
import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from derive.core.errors import InputError, unknown

if TYPE_CHECKING:
    from derive.core.model import Model

__all__: list[str] = []


@dataclass(frozen=True)
class Listing:
    """A class as its source states it. Only a built-in model has ``names``: its own, then others."""

    module: str
    class_name: str
    names: tuple[str, ...]
    summary: str
    parameters: tuple[str, ...]

    def load(self) -> "type[Model]":
        return getattr(importlib.import_module(f"{__name__}.{self.module}"), self.class_name)


def _listing(module: str, node: ast.ClassDef) -> Listing:
    stated = {
        ast.unparse(line.targets[0]): line.value
        for line in node.body
        if isinstance(line, ast.Assign)
    }
    names = [ast.literal_eval(stated["name"])] if "name" in stated else []
    names += ast.literal_eval(stated["_aliases"]) if "_aliases" in stated else ()
    starts = (
        line for line in node.body if isinstance(line, ast.FunctionDef) and line.name == "__init__"
    )
    parameters = tuple(argument.arg for start in starts for argument in start.args.kwonlyargs)
    return Listing(
        module,
        node.name,
        tuple(names),
        (ast.get_docstring(node) or "").partition("\n")[0],
        parameters,
    )


@cache
def listings() -> list[Listing]:
    return [
        _listing(path.stem, node)
        for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    ]


def built_in() -> dict[str, Listing]:
    named = sorted(
        (entry for entry in listings() if entry.names), key=lambda entry: entry.names[0].lower()
    )
    return {entry.names[0]: entry for entry in named}


def _key(name: str) -> str:
    return name.strip().lower().replace("_", "-").replace("∞", "inf")


def named_model(name: object, parameters: Mapping[str, Any]) -> "Model":
    if not isinstance(name, str):
        raise InputError(f"a model is named by text, such as 'M/M/1', not by {name!r}")
    for entry in built_in().values():
        if _key(name) in map(_key, entry.names):
            instance = (kind := entry.load()).__new__(kind)
            instance._start(parameters)
            return instance
    raise unknown("model", name, built_in())
