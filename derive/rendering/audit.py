"""Audits several papers side by side, one process each."""

import gc
import multiprocessing
import signal
from functools import partial

from derive.base.interruption import interruptible
from derive.base.progress import Progress
from derive.checking.audit import audit_papers, paper_files
from derive.checking.claims import require_time_limit
from derive.rendering.section import Section
from derive.rendering.verdicts import Part, joined, render_part
from numeric.cores import cores


def _part(paper: str, seconds: float, output_format: str, progress: Progress | None = None) -> Part:
    (audit,) = audit_papers(paper, seconds, progress)
    return render_part(Section(audit.title, audit.claims, audit.id), output_format)


def audit_report(paper: str | None, seconds: float, output_format: str, progress: Progress) -> str:
    require_time_limit(seconds)
    papers = list(paper_files()) if paper is None else [paper]
    if (workers := min(len(papers), cores())) == 1:
        return joined(
            [_part(name, seconds, output_format, progress) for name in papers], output_format
        )
    work = partial(_part, seconds=seconds, output_format=output_format)
    context, parts = multiprocessing.get_context("spawn"), []
    # Leaving the pool ends its workers at once.
    with (
        interruptible(),
        context.Pool(workers, _start_worker, gc.get_threshold()) as pool,
    ):
        for part in pool.imap(work, papers):
            parts.append(part)
            progress(len(parts), len(papers))
    return joined(parts, output_format)


def _start_worker(*thresholds: int) -> None:
    gc.set_threshold(*thresholds)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
