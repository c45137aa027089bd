"""What a check is given, and what it must say."""

from abc import ABC, abstractmethod

from msgspec import Struct, field

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.steadiness import Judgement
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.state import SectionState


class Evidence(Struct, gc=False):
    """One closed window, and what the checks so far have found in it."""

    end: int
    signals: Signals
    point: OperatingPoint
    faulty: set[str] = field(default_factory=set)  # roles that cannot be believed
    judgement: Judgement | None = None
    regime: Verdict | None = None
    may_be_slack: bool = False

    @property
    def flows_steadily(self) -> bool:
        return bool(self.judgement and self.judgement.verdict == "steady" and not self.regime)


class Check(ABC):
    """One section's check. It runs whenever no role that it `needs` is faulty."""

    def __init__(self, section: Section, rules: AlertSettings, fluid: Fluid) -> None:
        self.section, self.rules, self.fluid = section, rules, fluid
        self.needs = frozenset(self.roles(section))

    @staticmethod
    def suits(section: Section) -> bool:
        """Whether there is anything to check on this section."""
        return True

    @staticmethod
    def roles(section: Section) -> list[str]:
        """The roles that it needs; by default, all that the section has."""
        return [role for role, _ in section.sensors.given()]

    @abstractmethod
    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        """Learn, raise or resolve alerts, and say why the window must not be fitted, if so."""
