"""The checks that a window passes before it is fitted. Each may raise alerts."""

from pipedrift.engine.checks.balance import BalanceCheck
from pipedrift.engine.checks.base import Check
from pipedrift.engine.checks.clocks import ClockCheck
from pipedrift.engine.checks.contents import ContentsCheck
from pipedrift.engine.checks.instruments import InstrumentCheck
from pipedrift.engine.checks.slack import SlackCheck
from pipedrift.engine.checks.steadiness import SteadinessCheck

# In this order, since each may use what those before it have found.
CHECKS: tuple[type[Check], ...] = (
    InstrumentCheck,
    SteadinessCheck,
    SlackCheck,
    ClockCheck,
    BalanceCheck,
    ContentsCheck,
)
