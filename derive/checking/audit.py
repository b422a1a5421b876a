"""Judges the bundled papers, through the same code as any claims file."""

from dataclasses import dataclass
from pathlib import Path

from derive.base.errors import unknown
from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.base.progress import Progress
from derive.checking.document import judge_file
from derive.checking.verdict import Verdict

# One folder a paper, with one claims file for each model that the paper treats.
_PAPERS = Path(__file__).parent.parent / "papers"


@dataclass(frozen=True)
class Audit:
    """The verdicts on one paper."""

    id: str
    title: str
    claims: tuple[Verdict, ...]


def paper_files() -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    for path in sorted(_PAPERS.glob("*/*.toml")):
        found.setdefault(path.parent.name, []).append(path)
    return found


def audit_papers(
    paper: str | None, seconds: float, progress: Progress | None = None
) -> list[Audit]:
    files = paper_files()
    if paper is not None and paper.lower() not in files:
        raise unknown("paper", paper, files)
    audits = []
    for name in files if paper is None else [paper.lower()]:
        parts = [judge_file(path, seconds, progress, with_repairs=False) for path in files[name]]
        audits.append(Audit(name, parts[0][0], tuple(v for _, verdicts in parts for v in verdicts)))
    return audits


def audit(paper: str | None = None, *, time_limit: float = DEFAULT_TIME_LIMIT) -> list[Audit]:
    """Judges every formula of the bundled paper with that id, or of all of them."""
    return audit_papers(paper, time_limit)
