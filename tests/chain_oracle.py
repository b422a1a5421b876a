"""The birth-death models worked out state by state in fractions, sharing no code with the product."""

from fractions import Fraction

# Enough for 40 digits at the loads that the tests use.
STATES_OF_AN_INFINITE_CHAIN = 420


def measures(model, lam, mu, c=1, N=None, K=None, alpha=0, b=lambda n: 1):
    lam, mu, alpha = Fraction(lam), Fraction(mu), Fraction(alpha)
    top = N or K or STATES_OF_AN_INFINITE_CHAIN
    c = top + 1 if model == "M/M/inf" else c
    states = range(top + 1)
    calls = [lam * (N - n) if N else lam for n in states]
    births = [0 if n == top else calls[n] * (b(n) if n >= c else 1) for n in states]
    weights = [Fraction(1)]
    for n in states[1:]:
        weights.append(weights[-1] * births[n - 1] / (min(n, c) * mu + max(n - c, 0) * alpha))
    total = sum(weights)

    def mean(function):
        return sum(function(n) * weights[n] for n in states) / total

    offered = mean(calls.__getitem__)
    entering = mean(births.__getitem__) if N or K else lam
    L, Lq, busy = mean(lambda n: n), mean(lambda n: max(n - c, 0)), mean(lambda n: min(n, c))
    found = {
        "P0": 1 / total,
        "L": L,
        "Lq": Lq,
        "W": L / entering,
        "Wq": Lq / entering,
        "lam_eff": entering,
        "P_wait": mean(lambda n: c <= n < top),
        "P_block": weights[top] / total,
        "P_renege": alpha * Lq / offered,
        "P_balk": 1 - entering / offered,
        "P_served": mu * busy / offered,
        "P_loss": 1 - mu * busy / offered,
        "idle_servers": c - busy,
        "L_repair": busy,
        "L_service": busy,
        "L_up": top - L,
        "L_source": top - L,
    }
    for n in range(5):
        found[f"P({n})"] = weights[n] / total if n <= top else 0
        found[f"P_arrival({n})"] = calls[n] * weights[n] / total / offered if n <= top else 0
    return found
