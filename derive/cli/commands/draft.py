"""``derive draft``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from derive.base.errors import InputError
from derive.cli.options import Assignments, Output, values_of
from derive.cli.output import Destination, mention


def command(
    path: Annotated[Path, typer.Argument(metavar="PAPER.tex", help="The manuscript's main file.")],
    name: Annotated[str, typer.Argument(metavar="MODEL", help="A model's name, or a model file.")],
    assignments: Assignments = None,
    output: Output = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a claims file for every displayed equation of a manuscript.

    \b
    Example:
      derive draft paper.tex M/M/c -o claims.toml
    """
    destination = Destination(output, None, ("toml",))
    if destination.is_misnamed:
        raise InputError(
            f"{destination.path} would hold toml, which its name does not say; end it in .toml"
        )
    destination.require_other_than(path, "the draft would overwrite the manuscript")
    if destination.path is not None and destination.path.is_file() and not force:
        raise InputError(f"{destination.path} exists; choose another name, or add --force")
    from derive.chains.finding import model
    from derive.checking.manuscript.draft import Draft
    from derive.checking.manuscript.equations import Manuscript
    from derive.formulas.model import instance_of

    values, manuscript = values_of(assignments), Manuscript(path)
    if not manuscript.displays:
        raise InputError(f"{path} has no displayed equation")
    folder = destination.path.parent if destination.path else Path()

    def from_draft(other: str | Path) -> str:
        return Path(os.path.relpath(other, folder)).as_posix()

    draft = Draft(manuscript, instance_of(model(name, **values)))
    head = {"model": from_draft(name) if os.path.isfile(name) else name, "source": from_draft(path)}
    destination.write(draft.text(head, values))
    mention([f"not read: {note}" for note in manuscript.source.skipped])
    mention(
        [f"{len(draft.unmapped)} names remain to be mapped, under [let]"] * bool(draft.unmapped)
    )
