"""A limit on work that is counted, and not timed, so that a slow machine gives the same answer."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Result = TypeVar("Result")


class BudgetSpent(Exception):
    """The work was given up. That says nothing about what is true."""


class _Overdrawn(BaseException):
    """Not an Exception, so that no handler on the way takes it for a failure of its own."""


@dataclass
class _Account:
    left: int


_accounts: ContextVar[tuple[_Account, ...]] = ContextVar("budgets", default=())


def spend(terms: int) -> None:
    """The algebra calls this with the number of terms that it is about to handle."""
    for account in _accounts.get():
        account.left -= terms
        if account.left < 0:
            raise _Overdrawn(account)


def budgeted(terms: int, work: Callable[[], Result]) -> Result:
    """The result of ``work``; raises BudgetSpent if it handles more than so many terms.

    >>> budgeted(10, lambda: spend(11))
    Traceback (most recent call last):
    derive.base.budget.BudgetSpent: its budget of 10 terms of algebra was spent
    """
    account = _Account(terms)
    token = _accounts.set((*_accounts.get(), account))
    try:
        return work()
    except _Overdrawn as overdrawn:
        if overdrawn.args[0] is not account:
            raise
        raise BudgetSpent(f"its budget of {terms:,} terms of algebra was spent") from None
    finally:
        _accounts.reset(token)
