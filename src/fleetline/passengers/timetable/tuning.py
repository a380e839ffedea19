"""The limits and tuning values for following passengers, each with its reason."""

# Work grows as rides times destinations, which are counted as choices. A study that needs more
# choices or memory than these is refused, rather than left to exhaust the machine.
MAX_CHOICES = 4 * 10**10
MAX_BYTES = 16 * 10**9
# Up to this many choices take little time, so passengers are followed as far as they reach.
QUICK_CHOICES = 4 * 10**9

# Those who set out last need time to arrive, so even a large network is followed for this long
# after the period.
MIN_OVERRUN_S = 2 * 3_600
# Most journeys end within this time after the period, so that is tried before the whole service.
FIRST_OVERRUN_S = 3 * 3_600
# A later trip may still be better if it saves boardings. So the first try stands only if the last
# arrival is this many boarding penalties, and at least this long, before its end.
MARGIN_PENALTIES = 8
MIN_MARGIN_S = 1_800

# The scan forward pauses after this many rides, to report progress and let Ctrl-C through.
RIDES_AT_ONCE = 50_000
