"""The table of built-in models repeats what their classes say."""

import importlib
import inspect
import pkgutil

import pytest

import derive
from derive import models
from derive.models.finite_source import FiniteSource
from derive.models.machine_repair import AmpleRepair


@pytest.mark.parametrize("entry", models.built_in().values(), ids=lambda entry: entry.name)
def test_an_entry_agrees_with_its_class(entry):
    kind = entry.load()
    keywords = inspect.getfullargspec(kind.__init__).kwonlyargs
    assert (entry.name, entry.parameters.split()) == (kind.name, keywords)
    assert entry.summary == kind.__doc__.splitlines()[0]
    assert getattr(derive, kind.__name__) is kind


def test_every_class_has_an_entry():
    names = (found.name for found in pkgutil.iter_modules(models.__path__, "derive.models."))
    classes = {
        kind
        for module in map(importlib.import_module, names)
        for _, kind in inspect.getmembers(module, inspect.isclass)
        if kind.__module__ == module.__name__
    }
    by_notation = {FiniteSource, AmpleRepair}
    assert classes - by_notation == {entry.load() for entry in models.built_in().values()}
