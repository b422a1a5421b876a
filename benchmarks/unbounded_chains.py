"""From a model file to a checked formula, against importing SymPy; and how that grows with the phases."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import seconds

ROOT = Path(__file__).parent.parent
CASES = {
    "examples": ("working-vacations", "n-policy", "priority", "mg1-vacations"),
    "tests/cases": ("retrial", "disasters", "slotted", "open-network", "closed-network", "gm1"),
}
STAGES = """
parameters = ["lam", "mu"]
state = {{ n = "0..inf", stage = "1..{0}" }}
transition = [
  {{ when = "stage < {0}", rate = "{0}*lam", to = {{ stage = "stage + 1" }} }},
  {{ when = "stage == {0}", rate = "{0}*lam", to = {{ n = "n + 1", stage = 1 }} }},
  {{ when = "n > 0", rate = "mu", to = {{ n = "n - 1" }} }},
]
measures = {{ L = "n" }}
"""


def run(*words):
    subprocess.run([sys.executable, *words], check=True, capture_output=True)


def report(name, path):
    importing = seconds(partial(run, "-c", "import sympy"), 3)
    time = seconds(partial(run, "-m", "derive", "solve", path, "--steps"), 2)
    print(f"{name}: {time:.2f} s, {time / importing:.1f} times the import")


if __name__ == "__main__":
    for folder, names in CASES.items():
        for name in names:
            report(name, ROOT / folder / f"{name}.toml")
    with tempfile.TemporaryDirectory() as folder:
        for phases in range(2, 7):
            (path := Path(folder, "stages.toml")).write_text(STAGES.format(phases))
            report(f"arrivals in {phases} stages", path)
