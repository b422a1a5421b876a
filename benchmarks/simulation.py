"""Customers a second on M/M/c+M, against Ciw."""

import time

import ciw
import numpy as np

import derive

LAM, MU, SERVERS, ALPHA = 9, 1, 10, 0.5
RUNS, WARM_UP, HORIZON = 10, 50, 2_000


def by_ciw(seed):
    """The customers that one run saw, and the share of them who gave up."""
    ciw.seed(seed)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(LAM)],
        service_distributions=[ciw.dists.Exponential(MU)],
        number_of_servers=[SERVERS],
        reneging_time_distributions=[ciw.dists.Exponential(ALPHA)],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(HORIZON)
    records = simulation.get_all_records()
    return len(records), np.mean(
        [r.record_type == "renege" for r in records if r.arrival_date > WARM_UP]
    )


if __name__ == "__main__":
    queue = derive.model("M/M/c+M", lam=LAM, mu=MU, c=SERVERS, alpha=ALPHA)
    start = time.perf_counter()
    result = derive.simulate(queue)
    ours = result.events / 2 / (time.perf_counter() - start)  # each customer comes and goes
    start = time.perf_counter()
    counts, shares = zip(*map(by_ciw, range(RUNS)), strict=True)
    theirs = sum(counts) / (time.perf_counter() - start)
    print(f"customers a second: {ours:.3g}; Ciw: {theirs:.3g}; speed-up {ours / theirs:.3g}")
    found, margin = result["P_renege"], 2.26 * np.std(shares, ddof=1) / RUNS**0.5
    agree = abs(np.mean(shares) - found.estimate) < margin + found.high - found.estimate
    print(
        f"P_renege: {found.low:.5f} to {found.high:.5f}; Ciw: {np.mean(shares):.5f} ± {margin:.5f}; they agree: {agree}"
    )
