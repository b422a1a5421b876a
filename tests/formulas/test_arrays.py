"""Compiled functions on labelled arrays, partly outside the domain, and in other processes."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import derive
from numeric.doubles.horner import Horner

WAIT = derive.model("M/M/c", mu=1)["Wq"].compile("lam", "c")


def test_pandas_keeps_its_labels():
    rates = pd.Series([0.5, 0.8], index=["night", "day"])
    pd.testing.assert_series_equal(WAIT(rates, 1), (rates / (1 - rates)).rename("Wq"))
    table = pd.DataFrame({"north": rates, "south": rates / 2})
    pd.testing.assert_frame_equal(WAIT(table, c=1), table / (1 - table))
    servers = pd.Series([1, 1], index=rates.index, dtype="Int64")
    assert WAIT(rates, servers)["day"] == pytest.approx(4)


def test_xarray_broadcasts_by_name():
    rates, servers = (
        xr.DataArray([0.5, 0.8], {"lam": [0.5, 0.8]}),
        xr.DataArray([1, 2, 3], dims="c"),
    )
    waits = WAIT(rates, servers)
    assert (waits.name, dict(waits.sizes)) == ("Wq", {"lam": 2, "c": 3})
    assert float(waits.sel(lam=0.5)[1]) == pytest.approx(1 / 15)


@pytest.mark.parametrize(
    "arguments",
    [
        (pd.Series([0.5, 0.8], index=[0, 1]), pd.Series([1, 2], index=[1, 0])),
        (pd.Series([0.5, 0.8]), [[1], [2]]),
        (xr.DataArray([0.5], {"day": [1]}), xr.DataArray([1], {"day": [2]})),
    ],
)
def test_labels_that_do_not_match_are_refused(arguments):
    with pytest.raises(derive.InputError, match=r"differ|broadcast"):
        WAIT(*arguments)


def test_points_outside_the_domain_raise_or_give_nan():
    rates, servers = [0.5, 1, -1, np.nan, 0.5, 1 - 2**-53], [1, 1, 1, 1, 1.5, 1]
    with pytest.raises(derive.DomainError, match="lam < c\\*mu fails at lam = 1"):
        WAIT(rates[:2], 1)
    lenient = derive.model("M/M/c", mu=1)["Wq"].compile("lam", "c", invalid="nan")
    found = pickle.loads(pickle.dumps(lenient))(rates, servers)
    np.testing.assert_allclose(found, [1, *[np.nan] * 4, 1e16 - 1], rtol=1e-12)
    assert np.isnan(lenient(2, 1))
    assert np.isnan(lenient(pd.Series([0.5, None], dtype="Float64"), 1)[1])
    with pytest.raises(derive.InputError, match="invalid must be"):
        derive.model("M/M/1")["L"].compile(invalid="ignore")


def test_a_large_broadcast_is_taken_in_parts():
    rates, speeds = np.linspace(0.1, 0.9, 701)[:, None], np.linspace(1, 2, 401)
    length = derive.model("M/M/1")["L"].compile("lam", "mu")
    np.testing.assert_allclose(length(rates, speeds), rates / (speeds - rates), rtol=1e-12)
    transposed = (rates / speeds).T
    np.testing.assert_allclose(length(transposed, 1), transposed / (1 - transposed), rtol=1e-12)


def test_threads_do_not_disturb_each_others_precision():
    spread = derive.model("impatient-mm1", mu=1, K=2, x=1)["Var_B"].compile("lam")
    tail = derive.model("M/G/1", lam=0.8, service="deterministic(1)")["Wq_tail(x)"].compile("x")
    jobs = [(spread, 1 + np.linspace(1e-13, 1e-9, 20)), (tail, np.linspace(1, 60, 20))] * 2
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda job: job[0](job[1]), jobs))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_allclose(found, [function(points) for function, points in jobs], rtol=1e-14)


@pytest.mark.slow
def test_a_sweep_runs_on_a_dask_cluster_of_processes():
    rates = dask.array.linspace(0.01, 1.99, 40_000, chunks=10_000)
    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", processes=True, **options) as cluster, Client(cluster):
        plain = rates.map_blocks(WAIT, 2, dtype=float).compute()
        labelled = WAIT(xr.DataArray(rates, dims="lam"), 2).compute()
    load = rates.compute() / 2
    np.testing.assert_allclose(plain, load**2 / (1 - load**2), rtol=1e-12)
    np.testing.assert_array_equal(labelled, plain)


@given(st.lists(st.floats(1e-3, 1e3), min_size=1, max_size=40), st.floats(1e-3, 1e3))
def test_the_blocked_horner_rule_gives_the_weighted_mean(ratios, load):
    states = np.arange(len(ratios) + 1.0)
    horner = Horner.of(np.array(ratios), np.array([np.ones_like(states), states]))
    weights = np.cumprod([1, *(load * np.array(ratios))])
    (mean,) = horner.quotients(np.array([load]))
    assert mean.value == pytest.approx(weights @ states / weights.sum(), rel=1e-13)


@pytest.mark.parametrize("size", [50, 999, 30_000])
def test_no_size_or_load_overflows(size):
    formula = derive.model("machine-repair", N=size, c=5, mu=1)["L"]
    rates = [1e-200, 1e-9, 5 / size, 1, 1e9, 1e200]
    expected = [float(formula.evaluate(lam=rate)) for rate in rates]
    function = formula.compile("lam")
    np.testing.assert_allclose(function(rates), expected, rtol=1e-12)
    np.testing.assert_allclose([function(rate) for rate in rates], expected, rtol=1e-12)
