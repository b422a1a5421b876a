"""The accepted spellings of a name."""

GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        [
            "alpha",
            "beta",
            "gamma",
            "delta",
            "epsilon",
            "zeta",
            "eta",
            "theta",
            "iota",
            "kappa",
            "lam",
            "mu",
            "nu",
            "xi",
            "pi",
            "rho",
            "sigma",
            "tau",
            "upsilon",
            "phi",
            "chi",
            "psi",
            "omega",
            "Gamma",
            "Delta",
            "Theta",
            "Lambda",
            "Xi",
            "Pi",
            "Sigma",
            "Phi",
            "Psi",
            "Omega",
        ],
        strict=True,
    )
)
_SPELLINGS = {**GREEK, "lambda": "lam", "µ": "mu"}


def canonical(name: str) -> str:
    """``λ`` and ``lambda`` are ``lam``; ``λ_eff`` is ``lam_eff``."""
    head, mark, tail = name.strip().partition("_")
    return _SPELLINGS.get(head, head) + mark + tail
