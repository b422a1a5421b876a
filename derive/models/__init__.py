"""The built-in queues, one module each.

The table repeats a little of each class, so that listing them does not import SymPy. A test keeps
it true.
"""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from derive.base.errors import InputError, unknown

if TYPE_CHECKING:
    from derive.formulas.model import Model

__all__: list[str] = []


@dataclass(frozen=True)
class Listing:
    """``place`` is the module and the class."""

    name: str
    place: str
    parameters: str
    summary: str
    aliases: tuple[str, ...] = ()

    def load(self) -> "type[Model]":
        module, kind = self.place.split(".")
        return getattr(importlib.import_module(f"{__name__}.{module}"), kind)


_TABLE = (
    Listing(
        "balking-reneging",
        "balking_reneging.BalkingReneging",
        "N c lam mu alpha b",
        "A source of N customers and c exponential servers, with balking and reneging.",
    ),
    Listing(
        "batch-arrival",
        "batch_arrival.BatchArrival",
        "lam mu batch",
        "Batches of random size arrive as a Poisson process; one exponential server takes each customer.",
        ("M^X/M/1",),
    ),
    Listing(
        "batch-service",
        "batch_service.BatchService",
        "lam mu B",
        "Poisson arrivals, and one exponential server who serves up to B at once.",
        ("M/M^B/1",),
    ),
    Listing(
        "d-policy",
        "d_policy.DPolicy",
        "arrivals service threshold",
        "Discrete-time BMAP/G/1 whose idle server starts once the work exceeds a threshold.",
    ),
    Listing(
        "G/M/1",
        "gm1.GM1",
        "mu A",
        "Independent times of any law between arrivals, and one exponential server.",
        ("GI/M/1",),
    ),
    Listing(
        "impatient-mg1",
        "impatient_mg1.ImpatientMG1",
        "lam service K",
        "M/G/1 in which a customer who would wait longer than K stays away, at any load.",
    ),
    Listing(
        "impatient-mm1",
        "impatient_mm1.ImpatientMM1",
        "lam mu K x",
        "M/M/1 in which a customer who would wait longer than K stays away, at any load.",
    ),
    Listing(
        "M/G/1",
        "mg1.MG1",
        "lam service",
        "Poisson arrivals and one server, with any law of service times, in order of arrival.",
    ),
    Listing(
        "M/M/1",
        "mm1.MM1",
        "lam mu",
        "Poisson arrivals, one exponential server, unlimited waiting room.",
    ),
    Listing(
        "M/M/c",
        "mmc.MMc",
        "lam mu c",
        "Poisson arrivals, c exponential servers, unlimited waiting room (Erlang C).",
    ),
    Listing(
        "M/M/c+M",
        "erlang_a.MMcM",
        "lam mu c alpha",
        "M/M/c in which each waiting customer gives up at rate alpha (Erlang A).",
    ),
    Listing(
        "M/M/c/K",
        "mmck.MMcK",
        "lam mu c K",
        "Poisson arrivals, c exponential servers, and room for K in all; the rest are turned away.",
    ),
    Listing(
        "M/M/inf",
        "mm_inf.MMInf",
        "lam mu",
        "Poisson arrivals, each served at once by an exponential server of its own.",
        ("M/M/infinity",),
    ),
    Listing(
        "machine-repair",
        "machine_repair.MachineRepair",
        "N c lam mu",
        "N machines, each failing at rate lam while it runs, and c exponential repairers.",
    ),
)


# What chains/kendall.py reads, besides the names above.
PATTERNS = {
    "M/M/3, M/M/1/K, M/M/c/c, M/M/c/N/N, M/M/c/K/N": "any sizes, as numbers or letters",
    "M/D/1, M/E3/1, M/Ek/1, M/H2/1, M/G/1/K": "one server; H2 has equal shares of the mean, and the chance p",
    "D/M/1, E2/M/1, G/M/2, G/M/c/K": "general arrivals",
    "E2/E3/1, D/E2/1, E2/G/1": "Erlang on one side at least",
    "M^X/G/1, M^X/M/c, M/M^B/1": "batches",
    "Geo/Geo/1, Geo/Geo/1/K, Geo/G/1": "discrete time, with late arrivals",
    "erlang-a, erlang-b, erlang-c, engset": "M/M/c+M, M/M/c/c, M/M/c and M/M/c/c/N",
}


def built_in() -> dict[str, Listing]:
    return {entry.name: entry for entry in _TABLE}


def _key(name: str) -> str:
    return name.strip().lower().replace("_", "-").replace("∞", "inf")


def listing_of(name: str) -> Listing | None:
    return next((x for x in _TABLE if _key(name) in map(_key, (x.name, *x.aliases))), None)


def named_model(name: object, parameters: Mapping[str, Any]) -> "Model":
    from derive.formulas.model import built

    if not isinstance(name, str):
        raise InputError(f"a model is named by text, such as 'M/M/1', not by {name!r}")
    if (entry := listing_of(name)) is None:
        raise unknown("model", name, [*built_in(), "erlang-a", "erlang-b", "erlang-c", "engset"])
    sizes = [str(parameters.get(x)) for x in "cN"]
    if (
        entry.name == "machine-repair"
        and all(map(str.isdecimal, sizes))
        and int(sizes[0]) > int(sizes[1])
    ):
        entry = replace(entry, place="machine_repair.AmpleRepair")
    return built(entry.load(), parameters)
