"""Derive, check, print and evaluate queueing formulas.

>>> import derive
>>> L = derive.model("M/M/1")["L"]
>>> derive.check(L, "lam/(mu - lam)").verdict
'proved'

The names in ``__all__`` are the public interface. The subpackages are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from derive.base.errors import (
        DeriveError,
        DomainError,
        EvaluationError,
        InputError,
        VerificationError,
    )
    from derive.chains.birth_death import BirthDeath
    from derive.chains.distribution import Distribution
    from derive.chains.finding import model
    from derive.chains.jump_chain import JumpChain
    from derive.chains.markov_chain import MarkovChain
    from derive.chains.work_process import WorkProcess
    from derive.checking.audit import Audit, audit
    from derive.checking.claims import check, check_martingale
    from derive.checking.document import check_file
    from derive.checking.verdict import Verdict
    from derive.equality.search import Counterexample
    from derive.formulas.compiled import CompiledFormula
    from derive.formulas.derivation import Derivation, Step
    from derive.formulas.formula import Formula
    from derive.formulas.model import Model
    from derive.models.balking_reneging import BalkingReneging
    from derive.models.batch_arrival import BatchArrival
    from derive.models.batch_service import BatchService
    from derive.models.d_policy import DPolicy
    from derive.models.erlang_a import MMcM
    from derive.models.gm1 import GM1
    from derive.models.impatient_mg1 import ImpatientMG1
    from derive.models.impatient_mm1 import ImpatientMM1
    from derive.models.machine_repair import MachineRepair
    from derive.models.mg1 import MG1
    from derive.models.mm1 import MM1
    from derive.models.mm_inf import MMInf
    from derive.models.mmc import MMc
    from derive.models.mmck import MMcK
    from derive.studies.optimum import Optimum, optimize
    from derive.studies.simulation import Estimate, Simulation, simulate

__version__ = "0.1.0"

__all__ = [
    "GM1",
    "MG1",
    "MM1",
    "Audit",
    "BalkingReneging",
    "BatchArrival",
    "BatchService",
    "BirthDeath",
    "CompiledFormula",
    "Counterexample",
    "DPolicy",
    "Derivation",
    "DeriveError",
    "Distribution",
    "DomainError",
    "Estimate",
    "EvaluationError",
    "Formula",
    "ImpatientMG1",
    "ImpatientMM1",
    "InputError",
    "JumpChain",
    "MMInf",
    "MMc",
    "MMcK",
    "MMcM",
    "MachineRepair",
    "MarkovChain",
    "Model",
    "Optimum",
    "Simulation",
    "Step",
    "Verdict",
    "VerificationError",
    "WorkProcess",
    "audit",
    "check",
    "check_file",
    "check_martingale",
    "model",
    "optimize",
    "simulate",
]

# Nothing is imported until it is used, so that `derive --help` does not wait for SymPy.
_MODULES = {
    "base.errors": (
        "DeriveError",
        "DomainError",
        "EvaluationError",
        "InputError",
        "VerificationError",
    ),
    "chains.birth_death": ("BirthDeath",),
    "chains.distribution": ("Distribution",),
    "chains.jump_chain": ("JumpChain",),
    "chains.markov_chain": ("MarkovChain",),
    "chains.finding": ("model",),
    "chains.work_process": ("WorkProcess",),
    "checking.audit": ("Audit", "audit"),
    "checking.claims": ("check", "check_martingale"),
    "checking.document": ("check_file",),
    "checking.verdict": ("Verdict",),
    "equality.search": ("Counterexample",),
    "formulas.compiled": ("CompiledFormula",),
    "formulas.derivation": ("Derivation", "Step"),
    "formulas.formula": ("Formula",),
    "formulas.model": ("Model",),
    "models.balking_reneging": ("BalkingReneging",),
    "models.batch_arrival": ("BatchArrival",),
    "models.batch_service": ("BatchService",),
    "models.d_policy": ("DPolicy",),
    "models.erlang_a": ("MMcM",),
    "models.gm1": ("GM1",),
    "models.impatient_mg1": ("ImpatientMG1",),
    "models.impatient_mm1": ("ImpatientMM1",),
    "models.machine_repair": ("MachineRepair",),
    "models.mg1": ("MG1",),
    "models.mm1": ("MM1",),
    "models.mm_inf": ("MMInf",),
    "models.mmc": ("MMc",),
    "models.mmck": ("MMcK",),
    "studies.optimum": ("Optimum", "optimize"),
    "studies.simulation": ("Estimate", "Simulation", "simulate"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"derive.{module}"), name)
    raise AttributeError(f"module 'derive' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
