"""What programs may rely on, one fact a line. Run this to add new facts to the record."""

import contextlib
import dataclasses
import inspect
import io
import json
from pathlib import Path

import typer

import derive
from derive.cli.main import app, main

HERE = Path(__file__).parent
RECORD = HERE / "surface.txt"
# The product builds these from internal parts.
NOT_CONSTRUCTED = ("Formula", "CompiledFormula", "Step")
PROTOCOLS = ("__bool__", "__call__", "__getitem__", "__iter__", "__len__")
COMMANDS = [
    "list",
    "list M/M/1",
    "solve M/M/1 lam=1 mu=2 -m L --steps",
    "simulate M/M/1 lam=1 mu=2 -m L --events 1000",
    "sweep M/M/1 lam=0.1:0.2:2 mu=1 -m L",
    "optimize M/M/c lam=1 mu=2 --over c=1:2 --minimize L",
    "check claims-1.toml",
    "martingale X",
    "audit lee-2024 --time-limit 0.001",
]
# These hold names from the model, not keys of ours.
KEYED_BY_NAME = ("parameters", "measures", "optimum", "rows", "at", "points")


def _signature(name, function):
    """A new argument without a default changes the first line, and so breaks the record."""
    public = [p for p in inspect.signature(function).parameters.values() if p.name[0] != "_"]
    fixed = [p for p in public if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"{name} needs ({', '.join(p.name for p in fixed if p.default is p.empty)})"
    for place, p in enumerate(public):
        where = f" {place}" if p.kind <= p.POSITIONAL_OR_KEYWORD else ""
        default = "" if p.default is p.empty else f" = {p.default!r}"
        yield f"{name} takes {p.kind.description}{where}: {p.name}{default}"


def _python():
    for name in derive.__all__:
        thing = getattr(derive, name)
        yield name
        if inspect.isclass(thing):
            bases = (
                b
                for b in thing.__mro__[1:-1]
                if b.__name__ in derive.__all__ or b.__module__ == "builtins"
            )
            yield from (f"{name} is a {base.__name__}" for base in bases)
            if issubclass(thing, Exception):
                continue
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            for member in {*dir(thing), *(field.name for field in fields)}:
                if member[0] != "_" or member in PROTOCOLS:
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := getattr(thing, member, None)):
                        yield from _signature(f"{name}.{member}", method)
        if name not in NOT_CONSTRUCTED:
            yield from _signature(name, thing)
    formula = derive.model("M/M/1")["L"]
    for made in (formula, formula.derivation, formula.compile()):
        yield from (f"{type(made).__name__}.{name}" for name in vars(made) if name[0] != "_")


def _flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"derive {name} {x}" for p in command.params for x in p.opts if x[0] == "-")


def _keys(value, path, by_name=False):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]", by_name)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield (inner := f"{path}.{'*' if by_name else key}")
            yield from _keys(item, inner, key in KEYED_BY_NAME)


def _json():
    for command in COMMANDS:
        with (
            contextlib.redirect_stdout(io.StringIO()) as output,
            contextlib.chdir(HERE),
            contextlib.suppress(SystemExit),
        ):
            main([*command.split(), "--format", "json"])
        document = json.loads(output.getvalue())
        yield from _keys(document, f"json {command.split()[0]} ")
        for model in document["models"] if command == "list" else ():
            for part in ("parameters", "measures"):
                yield from (f"model {model['name']} {part}: {name}" for name in model[part])


def surface():
    # Whether the hurried audit reaches a point is a matter of timing.
    return {*_python(), *_flags(), *_json()} - {"json audit .papers[].claims[].points[].*"}


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | surface())) + "\n", encoding="utf-8")
