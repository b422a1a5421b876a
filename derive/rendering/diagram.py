"""A small chain's state diagram, as a TikZ document or a picture."""

import math

import sympy as sp

from derive.formulas.diagram import Diagram, State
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


def _places(diagram: Diagram) -> dict[tuple[int, ...], tuple[int, int]]:
    """The variable with the most values runs across, and the others down."""
    states = sorted({state for edge in diagram.rates for state in edge} or {diagram.first})
    across = max(range(len(states[0])), key=lambda i: len({state[i] for state in states}))
    rows = sorted({state[:across] + state[across + 1 :] for state in states})
    columns = sorted({state[across] for state in states})
    return {
        state: (columns.index(state[across]), -rows.index(state[:across] + state[across + 1 :]))
        for state in states
    }


def tikz(diagram: Diagram) -> str:
    places = _places(diagram)
    names = {state: f"s{number}" for number, state in enumerate(places)}
    lines = [
        f"\\node[{'' if state in diagram.beyond else 'state'}] ({names[state]}) at {place} "
        f"{{${_name(state, diagram)}$}};"
        for state, place in places.items()
    ]
    for (source, target), rate in diagram.rates.items():
        bend = _bend(diagram, places, source, target)
        label = f"node[inner sep=2pt] {{\\small ${latex(sp.S(rate))}$}}"
        lines.append(
            f"\\draw[->] ({names[source]}) to[bend left={bend}] {label} ({names[target]});"
        )
    return _PREAMBLE + "\n".join(lines) + "\n" + _ENDING


def _name(state: tuple[int, ...], diagram: Diagram) -> str:
    return "\\cdots" if state in diagram.beyond else ",".join(map(latex, diagram.named(state)))


def _bend(
    diagram: Diagram, places: dict[State, tuple[int, int]], source: State, target: State
) -> int:
    """In degrees, to the left."""
    steps = max(abs(a - b) for a, b in zip(places[source], places[target], strict=True))
    return 45 if steps > 1 else 18 if (target, source) in diagram.rates else 0


def picture(diagram: Diagram, image_format: str) -> tuple[bytes, list[str]]:
    from derive.rendering.plot import label_of, new_figure, saved

    places, figure = _places(diagram), new_figure(1)
    panel, spots, marks = (
        figure.add_axes((0, 0, 1, 1)),
        {x: complex(*at) for x, at in places.items()},
        {},
    )
    corners = list(spots.values())
    for state, place in places.items():
        ring = {
            "boxstyle": "circle",
            "facecolor": "white",
            "edgecolor": "none" if state in diagram.beyond else "black",
        }
        marks[state] = panel.text(
            *place, f"${_name(state, diagram)}$", ha="center", va="center", bbox=ring, fontsize=12
        )
    for (source, target), rate in diagram.rates.items():
        bulge, way = (
            math.tan(math.radians(_bend(diagram, places, source, target))) / 2,
            spots[target] - spots[source],
        )
        arrow = {
            "arrowstyle": "-|>",
            "color": "black",
            "connectionstyle": f"arc3,rad={-bulge}",
            "patchA": marks[source].get_bbox_patch(),
            "patchB": marks[target].get_bbox_patch(),
        }
        panel.annotate("", places[target], places[source], arrowprops=arrow)
        corners.append(at := spots[source] + way * (0.5 + 0.5j * bulge) + 0.12j * way / abs(way))
        panel.text(at.real, at.imag, label_of(sp.S(rate)), ha="center", va="center")
    limits = [
        (min(own) - 0.35, max(own) + 0.35)
        for own in ([z.real for z in corners], [z.imag for z in corners])
    ]
    panel.set(xlim=limits[0], ylim=limits[1])
    panel.set_axis_off()
    figure.set_layout_engine("none")
    figure.set_size_inches([1.4 * (high - low) for low, high in limits])
    return saved(figure, image_format)
