"""`[alerts]`: thresholds for the fleet, which `[section.alerts]` overrides key by key."""

from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, model_validator

from pipedrift.config.fields import Duration, Fraction, Length, OrOff, Period, Table

Severity = Literal["info", "warning", "critical"]


class Maintenance(Table):
    start: AwareDatetime
    end: AwareDatetime

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must come after start")
        return self


class AlertSettings(Table):
    resistance_drift: Annotated[Fraction | None, OrOff] = 0.03
    resistance_step: Annotated[Fraction | None, OrOff] = 0.03
    resistance_limit: Annotated[Fraction | None, OrOff] = None
    deposit: Annotated[Length | None, OrOff] = None
    flow_imbalance: Annotated[Fraction | None, OrOff] = 0.005
    sensor_fault: Annotated[Period | None, OrOff] = 7200.0
    no_data: Annotated[Period | None, OrOff] = 3600.0
    cleaning_notice: Annotated[Duration | None, OrOff] = None
    drift_delay: Duration = 3 * 3600.0
    step_delay: Duration = 3 * 3600.0
    imbalance_delay: Duration = 1800.0
    slack_delay: Duration = 1800.0
    maintenance: tuple[Maintenance, ...] = ()
