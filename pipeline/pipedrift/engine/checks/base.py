"""The interface of a check."""

from abc import ABC, abstractmethod
from copy import copy

from msgspec import Struct

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import PRESSURES as PRESSURES
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.conditions import Judgement, OperatingPoint
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.windows import Plateau, Signals
from pipedrift.engine.state import SectionState

FLOWS = ("inlet_flow", "outlet_flow")


class Evidence(Struct, gc=False):
    """One closed window, and what the checks so far have found in it.

    Attributes:
        values: Each role's mean in SI. The last good one stands in for a sensor that has none.
        measured: The whole window as it was measured.
        point: What to fit: that, or the `plateau` in it, with its loss corrected to steady flow.
        faulty: The roles whose sensor is missing, out of range or frozen.
        judgement: Whether `point` is steady, and its uncertainty.
        regime: Why the flow of `point` cannot be fitted, if it cannot: see `flow_regime`.
    """

    end: int
    signals: Signals
    values: dict[str, float]
    measured: OperatingPoint
    point: OperatingPoint
    faulty: frozenset[str] = frozenset()
    plateau: Plateau | None = None
    judgement: Judgement | None = None
    regime: Verdict | None = None
    may_be_slack: bool = False
    clocks_in_doubt: bool = False

    @property
    def is_steady(self) -> bool:
        """Whether `point` is steady, be it flowing or at rest."""
        return self.judgement is not None and self.judgement.verdict == "steady"

    @property
    def is_at_rest(self) -> bool:
        """Whether the line stands still and full, so that its loss is the offset."""
        return self.regime == "standstill" and self.is_steady and not self.may_be_slack

    def point_with(self, fluid: Fluid, means: dict[str, float]) -> OperatingPoint:
        """The measured point with other pressures and flows, and the same contents of the line."""
        whole, part = fluid.point(self.values), fluid.point(self.values | means)
        point = copy(self.measured)
        point.inlet_flow, point.outlet_flow = part.inlet_flow, part.outlet_flow
        point.offtakes = part.offtakes
        point.inlet_pressure, point.outlet_pressure = part.inlet_pressure, part.outlet_pressure
        point.loss, point.direction = point.loss + part.loss - whole.loss, part.direction
        return point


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
    def roles(section: Section) -> tuple[str, ...]:
        """The roles that it needs; by default, the pressures and the flows."""
        return *PRESSURES, *FLOWS, *section.offtakes

    @abstractmethod
    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        """Learn, raise or resolve alerts, and say why the window must not be fitted, if so."""
