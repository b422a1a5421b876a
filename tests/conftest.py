import gc
import os
import shutil
import subprocess
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from derive.cli.main import main

# As the command line sets them.
gc.set_threshold(500_000)
os.environ.setdefault("SYMPY_CACHE_SIZE", "20000")
os.environ["DERIVE_DEBUG"] = "1"
# The tests already keep every core busy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys):
    """Runs the command line in this process."""

    def command(*arguments):
        with pytest.raises(SystemExit) as exit_info:
            main([str(argument) for argument in arguments])
        return Run(exit_info.value.code or 0, *capsys.readouterr())

    return command


@pytest.fixture
def claims_file(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "claims.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.fixture
def pdflatex(tmp_path):
    """Compiles a document, and returns the log."""
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")

    def compile_document(source):
        (tmp_path / "document.tex").write_text(source, encoding="utf-8")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "document.tex"]
        result = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
        )
        assert result.returncode == 0, result.stdout[-2000:]
        return result.stdout

    return compile_document


def pytest_sessionfinish():
    """The last collections would walk all of SymPy's caches, for many seconds."""
    gc.freeze()
