"""Keeps the labels of pandas and xarray arguments. Neither library is imported here."""

import sys
from collections.abc import Callable
from typing import Any

from derive.base.errors import InputError


def with_labels(function: Callable[..., Any], arguments: list[Any], name: str) -> Any:
    """``function`` takes plain arrays."""
    xarray, pandas = sys.modules.get("xarray"), sys.modules.get("pandas")
    if xarray and any(isinstance(argument, xarray.DataArray) for argument in arguments):
        try:
            xarray.align(
                *(x for x in arguments if isinstance(x, xarray.DataArray)), join="exact", copy=False
            )
        except ValueError as error:
            raise InputError(f"the arguments' coordinates differ: {error}") from None
        return xarray.apply_ufunc(
            function, *arguments, dask="parallelized", output_dtypes=[float]
        ).rename(name)
    tables = [x for x in arguments if pandas and isinstance(x, pandas.Series | pandas.DataFrame)]
    if not tables:
        return function(*arguments)
    first = tables[0]
    for other in tables[1:]:
        if other.ndim != first.ndim or not all(
            a.equals(b) for a, b in zip(first.axes, other.axes, strict=True)
        ):
            raise InputError("the arguments' labels differ; align them first")
    values = function(*arguments)
    if values.shape != first.shape:
        raise InputError("the other arguments must broadcast to the shape of the labelled ones")
    return type(first)(
        values, first.index, **({"name": name} if first.ndim == 1 else {"columns": first.columns})
    )
