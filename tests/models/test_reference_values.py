"""Values that were computed by routes other than ours."""

import json
from pathlib import Path

import pytest

import derive

from support import close

ENTRIES = json.loads(Path(__file__).with_name("reference_values.json").read_text())


@pytest.mark.parametrize(
    "entry", ENTRIES, ids=lambda e: f"{e['model']} {list(e['parameters'].values())}"
)
def test_every_digit_and_the_float_path(entry):
    queue = derive.model(entry["model"], **entry["parameters"])
    for measure, expected in entry["values"].items():
        assert close(
            queue[measure].evaluate(digits=entry["digits"] + 2), expected, entry["digits"]
        ), measure
        assert close(queue[measure].compile()(), expected, min(entry["digits"], 12)), measure
