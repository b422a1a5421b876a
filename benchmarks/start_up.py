"""How long the command takes to answer, against importing SymPy."""

import subprocess
import sys
from functools import partial

from timing import seconds

COMMANDS = [
    "import sympy",
    "--help",
    "list",
    "solve machine-repair N=50 c=5 lam=0.1 mu=1 -m L",
    "solve machine-repair N=50 c=5 lam=0.1 mu=1",
    "solve M/M/c c=4 lam=3 mu=1",
    "solve balking-reneging N=10 c=2 lam=0.5 mu=1 alpha=0.25 b=1/n",
    "solve batch-service B=5 lam=3 mu=1",
    "solve impatient-mm1 lam=0.5 mu=1 K=2 x=1",
    "solve M/G/1 lam=0.5 service=erlang(3,3)",
    "solve d-policy arrivals=[0.9,0.1] service=geometric(0.5) threshold=15",
]


def run(words):
    how = ["-c", words] if words == "import sympy" else ["-m", "derive", *words.split()]
    subprocess.run([sys.executable, *how], check=True, capture_output=True)


if __name__ == "__main__":
    # Taken in turn, so that a slow spell of the machine falls on all alike.
    rounds = [[seconds(partial(run, words), 1) for words in COMMANDS] for _ in range(7)]
    times = [min(column) for column in zip(*rounds, strict=True)]
    for words, time in zip(COMMANDS, times, strict=True):
        print(f"{words}: {time:.2f} s, {time / times[0]:.2f} times the import")
