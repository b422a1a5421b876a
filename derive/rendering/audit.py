"""Audits several papers side by side, one process each."""

import gc
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, as_completed

from derive.base.progress import Progress
from derive.checking.audit import audit_papers, paper_files
from derive.checking.claims import require_time_limit
from derive.rendering.section import Section
from derive.rendering.verdicts import Part, joined, render_part


def _part(paper: str, seconds: float, output_format: str, progress: Progress | None = None) -> Part:
    (audit,) = audit_papers(paper, seconds, progress)
    return render_part(Section(audit.title, audit.claims, audit.id), output_format)


def audit_report(paper: str | None, seconds: float, output_format: str, progress: Progress) -> str:
    require_time_limit(seconds)
    papers = list(paper_files()) if paper is None else [paper]
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if min(len(papers), cores) == 1:
        return joined(
            [_part(name, seconds, output_format, progress) for name in papers], output_format
        )
    with ProcessPoolExecutor(
        min(len(papers), cores),
        multiprocessing.get_context("spawn"),
        gc.set_threshold,
        gc.get_threshold(),
    ) as pool:
        pending = [pool.submit(_part, name, seconds, output_format) for name in papers]
        for done, _ in enumerate(as_completed(pending), start=1):
            progress(done, len(papers))
    return joined([future.result() for future in pending], output_format)
