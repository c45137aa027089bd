"""An operating point in SI: its flows, friction loss and fluid, and whether it can be fitted."""

import math

from msgspec import Struct, structs

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.results import Verdict
from pipedrift.hydraulics.pipe import LAMINAR_REYNOLDS, TURBULENT_REYNOLDS, Loading, Pipe
from pipedrift.hydraulics.types import Floats

# Measured friction factors lie on the turbulent curve from about here on, so the thickest part
# of a line may come this low while the line as a whole is turbulent.
_LEAST_LOCAL_REYNOLDS = 3000.0
# Pa above the vapour pressure, below which a line may run part full. It is about a metre of water,
# and covers a transmitter's zero and the survey.
SLACK_MARGIN = 1e4


class OperatingPoint(Struct, gc=False):
    """A line as the uniform, steady liquid line that has the same λ and Re.

    Flows and the loss count from the inlet to the outlet, so all are negative in reversed flow.

    Attributes:
        loss: By friction alone, in Pa.
        viscosity: Kinematic. Where it varies along the line, the one that gives the same loss.
        inlet_pressure: Gauge, like `outlet_pressure`. NaN where only their difference is known.
        direction: -1 where the fluid runs from the section's outlet to its inlet, else 1.
        storage: The m³/s that go into line pack. NaN where that is not known yet.
        storage_error: A bound on its error, where the pack moves abruptly or settles slowly.
        dose: The drag reducer as a fraction: its mean over the line, weighted by the loss.
        dose_profile: Shares of the loss, which sum to 1, and the dose in each. None without a
            drag reducer. An effect f(dose) on λ has the mean `shares @ f(doses)`.
        thinnest: The least viscosity along the line over `viscosity`; `thickest` is the greatest.
        offtakes: What leaves by each metered branch.
        magnification: The factor on the meters' relative error, where a flow is their difference.
    """

    inlet_flow: float
    outlet_flow: float
    loss: float
    density: float
    viscosity: float
    temperature: float | None
    inlet_pressure: float
    outlet_pressure: float
    direction: int = 1
    storage: float = 0.0
    dose: float = 0.0
    dose_profile: tuple[Floats, Floats] | None = None
    thinnest: float = 1.0
    thickest: float = 1.0
    storage_error: float = 0.0
    offtakes: tuple[float, ...] = ()
    magnification: float = 1.0

    def __post_init__(self) -> None:
        if self.inlet_flow + self.outlet_flow < 0:
            self.direction = -1

    @property
    def is_known(self) -> bool:
        flows = sum(self.offtakes, self.inlet_flow + self.outlet_flow)
        return math.isfinite(flows + self.loss + self.viscosity + self.dose)

    def forward(self) -> "OperatingPoint":
        """The point seen along its flow: in reversed flow, ends swapped and signs changed.

        It keeps its `direction`, with which an offset of the pressures counts in its loss.
        """
        if not self.inlet_flow + self.outlet_flow < 0:
            return self
        return structs.replace(
            self,
            inlet_flow=-self.outlet_flow,
            outlet_flow=-self.inlet_flow,
            loss=-self.loss,
            inlet_pressure=self.outlet_pressure,
            outlet_pressure=self.inlet_pressure,
        )

    def loading(self, pipe: Pipe) -> Loading:
        """How a flowing point, or its `forward` one, loads the reaches. The weight is positive."""
        if self.direction > 0:
            return pipe.loading(self.inlet_flow, self.outlet_flow, self.offtakes)
        ahead = self.forward()
        return pipe.loading(ahead.outlet_flow, ahead.inlet_flow, [-q for q in self.offtakes])

    def mean_flow(self, pipe: Pipe) -> float:
        """Along the line, weighted by resistance."""
        if not self.offtakes:
            return self.inlet_flow - pipe.beta * (self.inlet_flow - self.outlet_flow)
        flows = pipe.reach_flows(self.inlet_flow, self.outlet_flow, self.offtakes)
        return float(pipe.loss_shares.dot(flows))


class Judgement(Struct, gc=False):
    """A window's verdict, with standard deviations of its flow in m³/s and its loss in Pa."""

    verdict: Verdict
    flow_error: float  # independent from one window to the next, like `loss_error`
    loss_error: float
    # Systematic errors: they persist from window to window, and so do not average out.
    lasting_flow_error: float = 0.0
    lasting_loss_error: float = 0.0
    gain_error: float = 0.0  # relative, of the flow, against the time when the meters last agreed
    correction: float = 0.0  # Pa to add to the measured loss for the steady one at the mean flow


def constants(section: Section) -> dict[str, float]:
    """Each configured role's constant in SI. NaN where it has a tag."""
    given = section.roles()
    return {role: sensor.value.si if sensor.value else math.nan for role, sensor in given}


def is_laminar(pipe: Pipe, reynolds: float) -> bool:
    """Whether a point is nearer to the laminar side of the transition."""
    return reynolds * pipe.shape.reynolds_ratio < LAMINAR_REYNOLDS


def flow_regime(section: Section, point: OperatingPoint) -> Verdict | None:
    """Why this point, as measured, cannot be fitted, if it cannot."""
    pipe, sign = section.pipe, point.direction
    still = section.standstill_velocity * pipe.area
    inlet, outlet = sign * point.inlet_flow, sign * point.outlet_flow
    smaller, larger = (inlet, outlet) if inlet < outlet else (outlet, inlet)
    if smaller < -still:
        return "reverse_flow"
    if larger <= still:
        return "standstill"
    mean = sign * point.mean_flow(pipe)
    # The equivalent point of a given β divides by both flows.
    if mean <= 0 or (smaller <= still and pipe.given_beta is not None):
        return "dead_end"
    reynolds = pipe.reynolds(mean, point.viscosity) * pipe.shape.reynolds_ratio
    if reynolds < LAMINAR_REYNOLDS * point.thinnest:
        # A gas is laminar only at a trickle, whose loss no transmitter resolves.
        return "laminar" if section.gas else None
    if reynolds < TURBULENT_REYNOLDS or reynolds < _LEAST_LOCAL_REYNOLDS * point.thickest:
        return "transitional"
    return None
