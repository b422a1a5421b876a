"""Draws a sweep: one panel for each measure, against the first range."""

import io
import warnings
from itertools import product
from math import prod
from typing import Any

import sympy as sp

from derive.base.errors import InputError
from derive.domains.parameters import listing
from derive.notation.latex import latex
from derive.notation.prose import paragraph
from derive.studies.sweep import Sweep

PLOT_FORMATS = ("png", "svg", "pdf")
_MOST_CURVES, _MOST_MARKED = 12, 60
_NO_GLYPH = "the plot's font lacks some letters; set font.family in a matplotlibrc file"


def new_figure(panels: int) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError('a plot needs Matplotlib; in a clone, run pip install ".[plot]"') from None
    return Figure(figsize=(6.4, 1.2 + 2.8 * panels), dpi=150, layout="constrained")


def _label(expr: sp.Basic) -> str:
    text = latex(expr)
    return f"${text}$" if "U+" not in text else str(expr)


def plotted(found: Sweep, image_format: str) -> tuple[bytes, list[str]]:
    """The image, and what the user should know of it."""
    (name, places), *others = found.axes.items()
    if prod(len(axis) for _, axis in others) > _MOST_CURVES:
        raise InputError(
            f"a plot has at most {_MOST_CURVES} curves, one for each value of the ranges after the first"
        )
    figure = new_figure(len(found.values))
    panels = figure.subplots(len(found.values), sharex=True, squeeze=False)[:, 0]
    unknowns = {
        p.name: p.unknown for result in found.results.values() for p in result.domain.parameters
    }
    is_whole = bool(unknowns[name].is_integer)
    for panel, (key, values) in zip(panels, found.values.items(), strict=True):
        result = found.results[key]
        is_distribution = is_whole and unknowns[name] in result.arguments.values()
        for curve, rest in zip(
            values.reshape(len(places), -1).T, product(*(axis for _, axis in others)), strict=True
        ):
            label = ", ".join(
                f"{_label(unknowns[other])} = {x:g}"
                for (other, _), x in zip(others, rest, strict=True)
            )
            if is_distribution and not others and len(places) <= 2 * _MOST_MARKED:
                panel.bar(places, curve)
            else:
                panel.plot(
                    places,
                    curve,
                    marker="o" if is_whole and len(places) <= _MOST_MARKED else None,
                    markersize=4,
                    label=label,
                )
        panel.set_ylabel(_label(result.symbol))
        panel.grid(alpha=0.3)
        panel.set_axisbelow(True)
    panels[-1].set_xlabel(_label(unknowns[name]))
    if is_whole:
        panels[-1].xaxis.get_major_locator().set_params(integer=True)
    if others:
        panels[0].legend()
    given = {key: value for key, value in found.model.parameters.items() if value is not None}
    title = f"{found.model.name} with {listing(given)}" if given else found.model.name
    figure.suptitle(paragraph(title), fontsize=8 if len(title) > 70 else 11, parse_math=False)
    image = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(image, format=image_format)
    notes = (_NO_GLYPH if "Glyph" in (text := str(w.message)) else text for w in caught)
    return image.getvalue(), list(dict.fromkeys(notes))
