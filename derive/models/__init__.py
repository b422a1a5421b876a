"""The built-in models: one module each, found here without being listed."""

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache

from derive.core.errors import InputError, unknown
from derive.core.model import Model
from derive.core.parameters import Value

__all__: list[str] = []


@cache
def classes() -> dict[str, type[Model]]:
    found = {}
    for entry in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{entry.name}")
        for name, value in vars(module).items():
            if (
                isinstance(value, type)
                and issubclass(value, Model)
                and value.__module__ == module.__name__
            ):
                found[name] = value
    return found


def built_in() -> dict[str, type[Model]]:
    """The models that have a name of their own, by that name."""
    named = [kind for kind in classes().values() if "name" in vars(kind)]
    return {kind.name: kind for kind in sorted(named, key=lambda kind: kind.name.lower())}


def _key(name: str) -> str:
    return name.strip().lower().replace("_", "-").replace("∞", "inf")


def model_class(name: str) -> type[Model]:
    if not isinstance(name, str):
        raise InputError(f"a model is named by text, such as 'M/M/1', not by {name!r}")
    for kind in built_in().values():
        if _key(name) in map(_key, (kind.name, *kind._aliases)):
            return kind
    raise unknown("model", name, built_in())


def named_model(name: str, parameters: Mapping[str, Value]) -> Model:
    kind = model_class(name)
    instance = kind.__new__(kind)
    instance._start(parameters)
    return instance
