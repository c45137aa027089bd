"""The checks that a window passes before it is fitted. Each stands alone."""

from pipedrift.engine.checks.balance import BalanceCheck
from pipedrift.engine.checks.base import Check
from pipedrift.engine.checks.contents import ContentsCheck
from pipedrift.engine.checks.instruments import InstrumentCheck
from pipedrift.engine.checks.slack import SlackCheck
from pipedrift.engine.checks.steadiness import SteadinessCheck

# In this order. Where several object to a window, the first gives its verdict.
CHECKS: tuple[type[Check], ...] = (
    InstrumentCheck,
    SteadinessCheck,
    SlackCheck,
    BalanceCheck,
    ContentsCheck,
)
