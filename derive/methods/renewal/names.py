"""The symbols of the renewal method."""

import sympy as sp

from derive.domains.parameters import measure, positive, sequence

lam, rho, u, K = map(positive, ("lam", "rho", "u", "K"))
x, y = (sp.Symbol(name, nonnegative=True) for name in "xy")
# The transform's variable. It prints as s, but a law may still have an s of its own.
s = positive("_s")

# What follows from the service law.
E_S, E_S2, E_S3 = map(positive, ("E_S", "E_S2", "E_S3"))
G, G_e, G_star, dG_star = map(sequence, ("G", "G_e", "G_star", "dG_star"))
renewal = sp.Function("renewal", positive=True)
renewal_density, waiting_tail, overshoot = (
    sp.Function(name, nonnegative=True) for name in ("renewal_density", "waiting_tail", "overshoot")
)
largest_gap, place_of_gap = sequence("largest_gap"), sequence("place_of_gap")

H, dH, H_star, q = map(sequence, ("H", "dH", "H_star", "Wq_tail"))
Wq, delta, mu_star, gamma0 = map(measure, ("Wq", "delta", "mu_star", "gamma0"))
H_inf = measure("H_inf")
ROOTS = (measure("theta1"), measure("theta2"))
