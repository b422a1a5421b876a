"""What the comparison of each formula with its chain adds to the time of derive solve."""

import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from timing import seconds

ROOT = Path(__file__).parent.parent
CASES = ("retrial", "disasters", "slotted", "open-network", "closed-network", "gm1", "mg1-balking")
COMMANDS = [
    *([path] for path in sorted(ROOT.glob("examples/*.toml")) if "claims" not in path.name),
    *([ROOT / "tests" / "cases" / f"{name}.toml"] for name in CASES),
    ["M/E2/1"],
    ["E2/M/1"],
    ["M/G/1/3"],
]
SOLVE = """
import derive.cli.main, derive.gate.assumptions, derive.gate.comparison as comparison
if not {}:
    comparison._finding = lambda *_: ("supported", "")
    derive.gate.assumptions._hard_points = lambda *_: iter(())
derive.cli.main.main()
"""


def solve(words, has_gate):
    command = [sys.executable, "-c", SOLVE.format(has_gate), "solve", *words]
    subprocess.run(command, capture_output=True, check=False)


if __name__ == "__main__":
    ratios = []
    for words in COMMANDS:
        gated, bare = (seconds(partial(solve, words, has_gate)) for has_gate in (True, False))
        ratios.append(gated / bare)
        name = getattr(words[0], "stem", words[0])
        print(f"{name}: {gated:.2f} s, {gated / bare:.2f} times its time without the gate")
    print(f"median {statistics.median(ratios):.2f}, worst {max(ratios):.2f}")
