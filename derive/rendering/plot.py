"""Draws a sweep: one panel for each measure, against the first range."""

import io
import warnings
from itertools import product
from math import prod
from typing import Any

import numpy as np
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
        raise InputError(
            'a picture needs Matplotlib; in a clone, run pip install ".[plot]"'
        ) from None
    return Figure(figsize=(6.4, 1.2 + 2.8 * panels), dpi=150, layout="constrained")


def label_of(expr: sp.Basic) -> str:
    text = latex(expr)
    return f"${text}$" if "U+" not in text else str(expr)


def _fit(panel: Any, values: Any) -> None:
    """A few points beside a pole must not flatten the rest: they are left above the top."""
    low, usual = np.quantile(values, [0, 0.9], method="lower") if values.size > 4 else (0, np.inf)
    if low < usual and values.max(initial=-np.inf) - low > 12 * (span := usual - low):
        panel.set_ylim(low - span / 8, low + 3 * span)
        panel.set_title(f"cut off; it reaches {values.max():.3g}", loc="right", fontsize=8)


def plotted(found: Sweep, image_format: str) -> tuple[bytes, list[str]]:
    """The image, and what the user should know of it."""
    listed = list(found.cases.numbers.items()) if found.cases else []
    if len(listed) > 1:
        raise InputError("a plot needs a table in which only one column is a parameter")
    (name, places), *others = *listed, *found.axes.items()
    if prod(len(axis) for _, axis in others) > _MOST_CURVES:
        raise InputError(
            f"a plot has at most {_MOST_CURVES} curves, one for each value of the ranges after the first"
        )
    figure = new_figure(len(found.values))
    panels = figure.subplots(len(found.values), sharex=True, squeeze=False)[:, 0]
    unknowns = {
        p.name: p.unknown for result in found.results.values() for p in result.domain.parameters
    }
    unknowns = {x: sp.Symbol(x) for x in (name, *found.axes)} | unknowns
    is_whole = bool(unknowns[name].is_integer)
    for panel, (key, values) in zip(panels, found.values.items(), strict=True):
        result = found.results[key]
        is_distribution = is_whole and unknowns[name] in result.arguments.values()
        for curve, rest in zip(
            values.reshape(len(places), -1).T, product(*(axis for _, axis in others)), strict=True
        ):
            label = ", ".join(
                f"{label_of(unknowns[other])} = {x:g}"
                for (other, _), x in zip(others, rest, strict=True)
            )
            if is_distribution and not others and len(places) <= 2 * _MOST_MARKED:
                panel.bar(places, curve)
            else:
                panel.plot(
                    places,
                    curve,
                    marker="o" if listed or (is_whole and len(places) <= _MOST_MARKED) else None,
                    linestyle="none" if listed else "solid",
                    markersize=4,
                    label=label,
                )
        if not is_distribution:
            _fit(panel, values[np.isfinite(values)])
        panel.set_ylabel(label_of(result.symbol))
        panel.grid(alpha=0.3)
        panel.set_axisbelow(True)
    panels[-1].set_xlabel(label_of(unknowns[name]))
    if is_whole:
        panels[-1].xaxis.get_major_locator().set_params(integer=True)
    if others:
        panels[0].legend()
    given = {key: value for key, value in found.model.parameters.items() if value is not None}
    title = f"{found.model.name} with {listing(given)}" if given else found.model.name
    figure.suptitle(paragraph(title), fontsize=8 if len(title) > 70 else 11, parse_math=False)
    return saved(figure, image_format)


def saved(figure: Any, image_format: str, **options: Any) -> tuple[bytes, list[str]]:
    image = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(image, format=image_format, **options)
    notes = (_NO_GLYPH if "Glyph" in (text := str(w.message)) else text for w in caught)
    return image.getvalue(), list(dict.fromkeys(notes))
