"""How long a draft takes, against importing SymPy, and how that grows with the manuscript."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import seconds

HEAD = r"""\documentclass{article}
\newcommand{\E}[1]{\mathbb{E}[#1]}
\newcommand{\poisson}[1]{\frac{a^{#1}}{#1!}}
\begin{document} Put $a = \lambda/\mu$.
"""
FORMULAS = [
    r"\pi_n = \poisson{n}\pi_0, \quad 0 \le n \le c",
    r"\E{Q} = \sum_{n=c}^\infty (n - c)\pi_n + {NUMBER}",
    r"\pi_0^{-1} = \sum_{k=0}^{c-1}\poisson{k} + \frac{a^c}{c!\,(1 - a/c)}",
    r"X_{NUMBER} = \frac{\lambda W}{NUMBER + c\mu}",
]
PROSE = "Some words about the $n$ calls and their rate $\\lambda$ lead to the next formula. " * 4


def manuscript(equations):
    formulas = (FORMULAS[i % 4].replace("NUMBER", str(i)) for i in range(equations))
    body = (
        f"{PROSE}\n\\begin{{equation}}\\label{{eq:{i}}}\n{formula}\n\\end{{equation}}\n"
        for i, formula in enumerate(formulas)
    )
    return f"{HEAD}{''.join(body)}\\end{{document}}\n"


def run(*words):
    subprocess.run([sys.executable, *words], check=True, capture_output=True)


if __name__ == "__main__":
    importing = seconds(partial(run, "-c", "import sympy"), 5)
    with tempfile.TemporaryDirectory() as folder:
        for size in (200, 2000):
            (path := Path(folder, "paper.tex")).write_text(manuscript(size))
            time = seconds(partial(run, "-m", "derive", "draft", path, "M/M/c"), 2)
            print(f"{size} equations: {time:.2f} s, {time / importing:.1f} times the import")
