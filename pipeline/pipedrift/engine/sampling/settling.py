"""How long a line takes to settle after a sudden change."""

from pipedrift.config.pipeline.section import Section

TYPICAL_FRICTION = 0.02  # Darcy's factor of a used main, where only the order of size matters
_CROSSINGS = 10  # five round trips, after which friction has damped a pressure wave
_USUAL_VELOCITY, _USUAL_WAVE_SPEED = 2.0, 1000.0  # m/s: the top of the design range; water in iron


def settling_time(section: Section, velocity: float, wave_speed: float) -> float:
    """Seconds: five round trips of a pressure wave, and the time for line pack to even out."""
    if section.settling_time is not None:
        return section.settling_time
    # t = 10 L/c + (L/c)² λ v / D. The second term is the time for pressure to diffuse.
    crossing = section.length / wave_speed
    return _CROSSINGS * crossing + crossing**2 * TYPICAL_FRICTION * velocity / section.diameter


def usual_settling_time(section: Section) -> float:
    """The same before anything is measured. A gas line never settles within a window."""
    if section.gas:
        return section.window
    return settling_time(section, _USUAL_VELOCITY, _USUAL_WAVE_SPEED)
