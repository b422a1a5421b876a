"""A small chain's state diagram, as a TikZ document."""

import sympy as sp

from derive.formulas.diagram import Diagram
from derive.notation.latex import latex

_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{amsmath,graphicx,tikz}
\pagestyle{empty}
\begin{document}
\sbox0{%
\begin{tikzpicture}[x=2.6cm, y=2.4cm, >=latex, auto, state/.style={draw, circle, minimum size=1cm, inner sep=2pt}]
"""
_ENDING = r"""\end{tikzpicture}}
\noindent\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi
\ifdim\ht0>\textheight\resizebox{!}{0.95\textheight}{\usebox0}\else\usebox0\fi
\end{document}
"""


def _places(states: list[tuple[int, ...]]) -> dict[tuple[int, ...], tuple[int, int]]:
    """The variable with the most values runs across, and the others down."""
    across = max(range(len(states[0])), key=lambda i: len({state[i] for state in states}))
    rows = sorted({state[:across] + state[across + 1 :] for state in states})
    columns = sorted({state[across] for state in states})
    return {
        state: (columns.index(state[across]), -rows.index(state[:across] + state[across + 1 :]))
        for state in states
    }


def tikz(diagram: Diagram) -> str:
    places = _places(sorted({state for edge in diagram.rates for state in edge} or {diagram.first}))
    names = {state: f"s{number}" for number, state in enumerate(places)}
    lines = [
        f"\\node[{'' if state in diagram.beyond else 'state'}] ({names[state]}) at {place} "
        f"{{${_name(state, diagram)}$}};"
        for state, place in places.items()
    ]
    for (source, target), rate in diagram.rates.items():
        steps = max(abs(a - b) for a, b in zip(places[source], places[target], strict=True))
        bend = 45 if steps > 1 else 18 if (target, source) in diagram.rates else 0
        label = f"node[inner sep=2pt] {{\\small ${latex(sp.S(rate))}$}}"
        lines.append(
            f"\\draw[->] ({names[source]}) to[bend left={bend}] {label} ({names[target]});"
        )
    return _PREAMBLE + "\n".join(lines) + "\n" + _ENDING


def _name(state: tuple[int, ...], diagram: Diagram) -> str:
    return "\\cdots" if state in diagram.beyond else ",".join(map(latex, diagram.named(state)))
