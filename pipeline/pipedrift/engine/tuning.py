"""The constants of the way from samples to a verdict that were tuned, each with what set it.

Constants that follow from physics, a standard or a probability stand beside their rule.
"Simulated years" are the records of docs/accuracy-and-speed.md; "real mains" are the well field's.
Sizes are in ln λ, which for small ones is a share of λ.
"""

from pipedrift.notation.times import DAY_MS, HOUR_MS

# What a line's scatter is taken to be until its record shows otherwise, as standard deviations.
# They are those of good instruments, so that the first cleaning of a quiet line is found.
WHITE = 0.002  # of one sample, beyond its sensors' own noise
WANDER = 0.02  # for each unit of branch flow: the simulator's branch shares
SWING = 0.001
ZERO_SWING = 0.02  # of the offset's prior deviation
UNEVENNESS = 0.001  # a meter whose non-linearity is within 0.1 %, doubled by the square law
LEVEL_WALK = 0.0005  # in a day
RATE_WALK = 0.00003  # of the rate a day, in a day: wax that grows twice as fast in winter

# How long the parts of the scatter last.
WANDER_DAYS = 0.25  # branch shares follow the day's demand
SWING_DAYS = 4.0  # the autocorrelation of real mains' daily levels
ZERO_DRIFT_DAYS = 730.0  # a zero may move by its rating in a year
UNEVEN_SPAN = 1.0  # of ln Re, within which departures from a smooth curve are alike
EVEN = 0.01  # beyond this swing or unevenness, real mains gave wildly false offsets
UNBRANCHED_SHARE = 0.1  # a line without branches wanders like one whose branches take this
UNSETTLED = 0.015  # of a change in the loss is still in the next sample, on the simulated lines
HIGHEST_KNEE = 3.0  # times the smoothest λ; a higher one made real mains' baselines flicker

# A change.
CHANGE_DEVIATIONS = 5.0  # fewer let the heavy tails of real mains through
CLEAR_DEVIATIONS = 3.5  # for a fall of CLEAR_CHANGE: between the missed and the false of real mains
CLEAR_CHANGE = 0.35  # is enough on any line; the cleanings of real mains win 0.45 and more
RESTLESS = 0.013  # the unrest of the quietest real main; simulated years have under 0.004
MOST_PATIENCE_MS = 10 * DAY_MS  # real mains' dips are mostly over by then
ZERO_EVIDENCE = 16.0  # of χ²: a cleaning tilts the curve a little too, and must not pass for a zero
SLOWEST_FALL = 0.02  # a day. Melting wax falls by 0.5 %, and works on a real main by over 3 %.
LONGEST_RISE_MS = 6 * HOUR_MS  # a slower one is fouling
SETTLED_MS = 45 * DAY_MS  # hindsight has revised nothing older on real mains

# Its cause.
DIP_MS = 30 * DAY_MS  # a bypass may be forgotten for weeks
COMES_BACK = 2 / 3  # of a fall, for it to be a dip
REFOULING_SPEED = 2.5  # times the pace before a fall; biofilm, fastest at first, stays under
LOWERING = 0.05  # under the baseline: more than meters drift, and than a pig leaves behind
LASTING_STATE_MS = 14 * DAY_MS  # for which a state must last to lower a baseline

# The costs and the forecast.
WORK_SD = 0.025  # of lost energy: the rise is not the same at every flow, as on the simulated years
RATE_SD = 0.15  # of ln of the rate to come. Water and crude change, and no fit foresees it.
LEAST_RISE = 0.005  # flow meters drift by half of this, and λ goes with the flow squared
