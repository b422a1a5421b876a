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
    from derive.checking.audit import Audit, audit
    from derive.checking.claims import check, check_martingale
    from derive.checking.document import check_file
    from derive.checking.simulation import Estimate, Simulation, simulate
    from derive.checking.verdict import Verdict
    from derive.core.comparison import Counterexample
    from derive.core.compiled import CompiledFormula
    from derive.core.derivation import Derivation, Step
    from derive.core.errors import (
        DeriveError,
        DomainError,
        EvaluationError,
        InputError,
        VerificationError,
    )
    from derive.core.formula import Formula
    from derive.core.model import Model
    from derive.deciding.optimum import Optimum, optimize
    from derive.models.balking_reneging import BalkingReneging
    from derive.models.batch_arrival import BatchArrival
    from derive.models.batch_service import BatchService
    from derive.models.d_policy import DPolicy
    from derive.models.erlang_a import MMcM
    from derive.models.impatient_mg1 import ImpatientMG1
    from derive.models.impatient_mm1 import ImpatientMM1
    from derive.models.machine_repair import MachineRepair
    from derive.models.mg1 import MG1
    from derive.models.mm1 import MM1
    from derive.models.mm_inf import MMInf
    from derive.models.mmc import MMc
    from derive.models.mmck import MMcK
    from derive.models.own_birth_death import BirthDeath
    from derive.models.own_distribution import Distribution
    from derive.models.own_jump_chain import JumpChain
    from derive.models.own_markov_chain import MarkovChain
    from derive.models.own_work_process import WorkProcess
    from derive.reading.model_file import model

__version__ = "0.1.0"

__all__ = [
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
    "checking.audit": ("Audit", "audit"),
    "checking.claims": ("check", "check_martingale"),
    "checking.document": ("check_file",),
    "checking.simulation": ("Estimate", "Simulation", "simulate"),
    "checking.verdict": ("Verdict",),
    "core.comparison": ("Counterexample",),
    "core.compiled": ("CompiledFormula",),
    "core.derivation": ("Derivation", "Step"),
    "core.errors": (
        "DeriveError",
        "DomainError",
        "EvaluationError",
        "InputError",
        "VerificationError",
    ),
    "core.formula": ("Formula",),
    "core.model": ("Model",),
    "deciding.optimum": ("Optimum", "optimize"),
    "reading.model_file": ("model",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"derive.{module}"), name)
    for entry in importlib.import_module("derive.models").listings() if name in __all__ else ():
        if entry.class_name == name:
            return entry.load()
    raise AttributeError(f"module 'derive' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
