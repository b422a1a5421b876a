"""Programs and files that were written for a release keep working."""

import hashlib
from fractions import Fraction

import pytest

import derive

from support import close
from surface import HERE, recorded, surface


def test_the_released_surface_is_whole_and_nothing_joins_it_by_accident():
    now, released = surface(), recorded()
    assert not released - now, "this was released, and must keep working"
    assert not now - released, "make this private, or run python tests/released/surface.py"


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("claims-1-latex.toml", "70bb2532ed0eb01c"),
        ("claims-1.toml", "9fa1bd8fb57934c6"),
        ("model-1-start.toml", "b458bd304a97d8fb"),
        ("model-1.toml", "07363f07537bfac7"),
    ],
)
def test_the_files_of_format_1_are_never_edited(name, digest):
    text = (HERE / name).read_text(encoding="utf-8")
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == digest


def test_a_model_file_of_format_1_keeps_its_start_and_its_names():
    queue = derive.model(HERE / "model-1-start.toml", a=1, b=3)
    assert close(queue["mean"].evaluate(), Fraction(5, 4), 14)
    assert queue["P(-1)"].evaluate() == 0 and queue["prob"].evaluate() == 0.25


def test_a_claims_file_of_format_1_keeps_its_verdicts():
    found = derive.check_file(HERE / "claims-1-latex.toml")
    assert [claim.verdict for claim in found] == [
        "proved",
        "proved",
        "refuted",
        "refuted",
        "refuted",
    ]
    assert (found[2].link, found[4].inherits) == (1, ("misprint",))
