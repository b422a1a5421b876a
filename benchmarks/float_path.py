"""Compiled L of machine repair: against lambdify, a C loop and LINE, and at ten times the size."""

import ctypes
import shutil
import subprocess
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import sympy as sp

import derive

from timing import report, seconds

MACHINES, REPAIRERS = 50, 5
FORMULA = derive.model("machine-repair", N=MACHINES, c=REPAIRERS, mu=1)["L"]
LOADS = np.linspace(0.01, 1, 1_000_000)

# Horner's rule with no guard against overflow, in blocks that the compiler vectorises.
C_SOURCE = """
enum { WIDTH = 32 };
void mean(const double *loads, double *out, long count, const double *weights, int last) {
    for (long start = 0; start + WIDTH <= count; start += WIDTH) {
        double mass[WIDTH] = {0}, total[WIDTH] = {0};
        for (int n = last; n >= 0; n--)
            for (int i = 0; i < WIDTH; i++) {
                mass[i] = mass[i] * loads[start + i] + weights[n];
                total[i] = total[i] * loads[start + i] + n * weights[n];
            }
        for (int i = 0; i < WIDTH; i++) out[start + i] = total[i] / mass[i];
    }
}
"""


def c_loop(folder):
    source, library = Path(folder, "mean.c"), Path(folder, "mean.so")
    source.write_text(C_SOURCE)
    flags = ["-O3", "-march=native", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", library], check=True)
    mean, array = ctypes.CDLL(str(library)).mean, np.ctypeslib.ndpointer(float)
    mean.argtypes = [array, array, ctypes.c_long, array, ctypes.c_int]
    weights = np.cumprod([1, *((MACHINES - n) / min(n + 1, REPAIRERS) for n in range(MACHINES))])

    def call(loads):
        out = np.empty_like(loads)
        mean(loads, out, loads.size, weights, MACHINES)
        return out

    return call


def by_line(load):
    import line_solver as line

    network = line.Network("machine repair")
    running = line.Delay(network, "running")
    shop = line.Queue(network, "shop", line.SchedStrategy.FCFS)
    shop.setNumberOfServers(REPAIRERS)
    machines = line.ClosedClass(network, "machines", MACHINES, running)
    running.setService(machines, line.Exp(load))
    shop.setService(machines, line.Exp(1))
    network.link(line.Network.serialRouting(running, shop))
    return np.ravel(line.SolverMVA(network, "exact", verbose=False).getAvgQLen())[1]


def against_rivals():
    compiled = FORMULA.compile("lam")
    values, ours = compiled(LOADS), seconds(lambda: compiled(LOADS), repeats=10)
    task = "L at N = 50 over 1e6 loads"

    plain = sp.lambdify([FORMULA.symbols["lam"]], FORMULA.expr, "numpy")
    np.testing.assert_allclose(plain(LOADS).astype(float), values, rtol=1e-12)
    report(task, ours, "plain lambdify", seconds(lambda: plain(LOADS)))

    if shutil.which("cc"):
        with tempfile.TemporaryDirectory() as folder:
            in_c = c_loop(folder)
            np.testing.assert_allclose(in_c(LOADS), values, rtol=1e-12)
            report(task, ours, "a C loop", seconds(lambda: in_c(LOADS), repeats=10))

    few = LOADS[::50_000]
    np.testing.assert_allclose(list(map(by_line, few)), compiled(few), rtol=1e-6)
    theirs = seconds(lambda: list(map(by_line, few))) / few.size
    report("a point of that sweep", ours / LOADS.size, "LINE's exact MVA", theirs)
    report("one point by itself", seconds(lambda: compiled(0.1)), "LINE's exact MVA", theirs)


def cost(machines, points):
    """The time, and the peak memory beyond the result's."""
    compiled = derive.model("machine-repair", N=machines, c=REPAIRERS, mu=1)["L"].compile("lam")
    loads = np.linspace(0.5, 50, points) / machines
    time = seconds(lambda: compiled(loads))
    tracemalloc.start()
    compiled(loads)
    peak = tracemalloc.get_traced_memory()[1] - loads.nbytes
    tracemalloc.stop()
    return f"N = {machines:,} at {points:,} points: {time:.3g} s, {peak / 1e6:.1f} MB"


if __name__ == "__main__":
    against_rivals()
    for machines, points in ((50, 10**6), (50, 10**7), (10**5, 100), (10**6, 100)):
        print(cost(machines, points))
