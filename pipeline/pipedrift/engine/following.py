"""Between two fits: compare each sample with the last fitted curve, and let it move the level.

This runs for every window, so it is plain arithmetic on numbers.
"""

import math

from msgspec import Struct, field

from pipedrift.config.pipeline.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.history import model, record
from pipedrift.engine.history.model import Scatter
from pipedrift.engine.history.record import NODES
from pipedrift.engine.history.refit import Fitted
from pipedrift.engine.identification import dose
from pipedrift.engine.identification.curve import MOVED_DEVIATIONS
from pipedrift.engine.identification.reference import Reference
from pipedrift.engine.sampling.conditions import Judgement, OperatingPoint, is_laminar
from pipedrift.notation.times import DAY_MS

_FIRST_NODE, _NODE_STEP, _LAST_PAIR = float(NODES[0]), float(NODES[1] - NODES[0]), len(NODES) - 2
_NO_DOSE = [0.0] * len(record.DOSES)
_LONGEST_TREND_DAYS = 7.0  # a rate is not carried through a long stop, in which little fouls


class Observation(Struct, gc=False):
    """One flowing sample. The first seven are columns of the `record`.

    Attributes:
        reynolds: Of the measured flow, like `flow`; `log_reynolds` is of the deadband's.
    """

    kind: int
    friction: float
    per_pascal: float
    noise: float
    lasting: float
    branches: float
    log_reynolds: float
    spread: float
    doses: list[float]
    flow: float
    reynolds: float


class FlowDeadband(Struct, gc=False):
    """The flow and the dose at which the curve is read.

    A meter's noise sits in both Re and λ, and would fake a slope of -2. So they stay put until the
    measured ones have moved by far more than their noise.
    """

    flow: float = 0.0
    weight: float = 0.0
    doses: list[float] = field(default_factory=list)
    last_flow: float = 0.0

    def observe(
        self, section: Section, point: OperatingPoint, judged: Judgement, white: float
    ) -> Observation:
        """Of a forward point. `white` is the variance of ln λ beyond its sensors' noise."""
        pipe = section.pipe
        weight, log_flow, spread, _ = point.loading(pipe)
        flow, resistance = math.exp(log_flow), pipe.resistance(point.density)
        per_pascal = 1 / (resistance * weight)
        friction, most = point.loss * per_pascal, max(point.inlet_flow, point.outlet_flow)
        noise = (2 * judged.flow_error / most) ** 2
        if abs(flow - self.flow) > MOVED_DEVIATIONS * math.sqrt(noise + white) * flow:
            self.flow, self.weight = flow, weight
        noise += (tuning.UNSETTLED * (((self.last_flow or flow) / flow) ** 2 - 1)) ** 2
        self.last_flow = flow
        lasting, branches = (2 * judged.lasting_flow_error / most) ** 2, tuning.UNBRANCHED_SHARE
        if pipe.has_branches:
            branches = math.hypot(branches, (point.inlet_flow - point.outlet_flow) / most)
        if section.sensors.drag_reducer:
            terms, front = dose.saturations(point)
            lasting += front
            if dose.has_moved(self.doses, terms):
                self.doses = terms.tolist()
        reynolds = pipe.reynolds(flow, point.viscosity)
        laminar = is_laminar(pipe, reynolds)
        return Observation(
            record.LAMINAR if laminar else record.TURBULENT,
            friction,
            point.direction / (resistance * self.weight),
            noise * friction**2 + (judged.loss_error * per_pascal) ** 2,
            lasting * friction**2 + (judged.lasting_loss_error * per_pascal) ** 2,
            branches,
            math.log(reynolds if laminar else reynolds * self.flow / flow),
            0.0 if laminar else spread,
            _NO_DOSE if laminar else self.doses or _NO_DOSE,
            flow,
            reynolds,
        )


class Residual(Struct, gc=False):
    """A sample beside the curve.

    Attributes:
        size: The sample's λ over the expected one, minus 1.
        shape: ln of the expected λ over that at the reference point.
        exponent: d ln loss / d ln flow there.
        variance: Of `size`, were the curve right.
        equivalent: The variance of white noise that would say as much about the level. It is
            larger, because neighbouring samples share their slow errors.
        gain: Undosed over dosed λ.
    """

    size: float
    shape: float
    exponent: float
    variance: float
    equivalent: float
    gain: float


class CurveInForce(Struct, gc=False):
    """The last fit's curve, and a Kalman filter of one state for the level since.

    Attributes:
        shape: Turbulent ln λ at each of NODES, less the level.
        shape_variance: Its variance there, beyond that where it is best known.
        level: ln λ at the reference point, at `time`.
        variance: Of that, as samples show it.
        tilt: By how much the slope rises for each unit of the level.
        zero_swing: The variance of the offset from day to day, in Pa².
    """

    time: int
    level: float
    variance: float
    rate: float
    log_reynolds: float
    shape: list[float]
    shape_variance: list[float]
    bend: float
    laminar: float
    doses: list[float]
    offset: float
    zero_swing: float
    floor: float
    tilt: float

    @classmethod
    def of(
        cls, fitted: Fitted, reference: Reference, zero_swing: float, loss: float
    ) -> "CurveInForce":
        """`loss` is that at the reference point, in Pa."""
        course, terms, (curve, covariance) = fitted.course, fitted.coefficients, fitted.curve
        level = float(course.level[-1])
        per_pascal = math.e ** (-2 * NODES) / loss
        variance = covariance.diagonal()[:-1] + per_pascal * (
            2 * covariance[-1, :-1] + per_pascal * covariance[-1, -1]
        )
        turbulent = float(curve[NODES.searchsorted(0.0)])
        return cls(
            int(course.time[-1]),
            level,
            abs(float(variance.min())),
            float(terms[model.RATE]),
            math.log(reference.reynolds),
            (curve[:-1] - (level if fitted.is_laminar else turbulent)).tolist(),
            (variance - variance.min()).tolist(),
            float(terms[model.BEND]),
            0.0
            if fitted.is_laminar
            else float(terms[model.LAMINAR] + terms[model.LEVEL]) - turbulent,
            terms[model.DOSE].tolist(),
            float(curve[-1]),
            zero_swing,
            fitted.floor,
            fitted.tilt,
        )

    def advance(self, time: int, scatter: Scatter, fitted_at: int) -> None:
        """The Kalman prediction: x += rate Δt, and P grows by the random walks since the fit."""
        days, age = (time - self.time) / DAY_MS, (time - fitted_at) / DAY_MS
        self.time = time
        self.level += self.rate * min(days, _LONGEST_TREND_DAYS)
        self.variance += days * (scatter.level_walk + scatter.rate_walk * (age + 2) ** 2)

    def compare(self, seen: Observation, scatter: Scatter, days: float) -> Residual:
        """`days` is the window's length."""
        x = seen.log_reynolds - self.log_reynolds
        if seen.kind == record.LAMINAR:
            shape, slope, shape_variance = self.laminar - x, -1.0, 0.0
        else:
            place = (x - _FIRST_NODE) / _NODE_STEP
            node = min(max(int(place), 0), _LAST_PAIR)
            rise, share = self.shape[node + 1] - self.shape[node], place - node
            shape, slope = (
                self.shape[node] + share * rise + self.bend * seen.spread,
                rise / _NODE_STEP,
            )
            shape_variance = abs(
                self.shape_variance[node]
                + share * (self.shape_variance[node + 1] - self.shape_variance[node])
            )
        effect = 0.0
        if self.doses:
            terms = zip(self.doses, (*seen.doses, seen.doses[1] * x), strict=True)
            effect = sum(weight * term for weight, term in terms)
        expected = math.exp(self.level + shape - effect)
        square = expected * expected
        white = scatter.white + seen.noise / square
        hours = scatter.wander * seen.branches**2 + seen.lasting / square + shape_variance
        swing = scatter.swing + self.zero_swing * seen.per_pascal**2 / square
        return Residual(
            (seen.friction - self.offset * seen.per_pascal) / expected - 1,
            shape - effect,
            2 + max(slope, -1.0),
            white + hours + swing + self.variance,
            white + hours * (1 + 2 * tuning.WANDER_DAYS / days) + swing * (1 + 2 / days),
            math.exp(effect),
        )

    def leverage(self, seen: Observation, residual: Residual) -> float:
        """By how much λ at this sample's flow rises for each unit at the reference point."""
        tilted = self.tilt * (seen.log_reynolds - self.log_reynolds)
        return math.exp(residual.shape + min(tilted, 1.0) * (seen.kind == record.TURBULENT))

    def update(self, residual: Residual) -> None:
        """The scalar Kalman update: K = P / (P + R), x += K y, P *= 1 - K."""
        gain = self.variance / (self.variance + residual.equivalent)
        self.level = max(self.level + gain * min(residual.size, 1.0), math.log(self.floor))
        self.variance *= 1 - gain
