"""The values that steer planning on the timetable, each with its reason. Effort follows from the
size of the job and never from a clock."""

# The menu where the scenario gives none. Each divides the hour, so departures repeat on the clock.
CLOCK_FACE_MIN = (2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)

# What counts besides passengers' minutes.

# A gain below this share of an average line's minutes is within what the demand can tell. Each edit
# must gain as much, and so must each further change of gap and each vehicle left at the wrong end.
NOISE_SHARE = 0.0015
# Two gaps are alike if they differ by no more than a minute's rounding, or by this share.
SAME_GAP_SHARE = 0.1
# A gap below this share of its neighbours reads as a mistake in the timetable.
BUNCH_SHARE = 0.5
# A line with less than this share of its span left is a stub, and should go whole.
LEAST_SPAN_SHARE = 0.5
# The network gets no more uneven gaps than today, but one line may have so many more if others have
# fewer: one in each direction at each end of a band.
MORE_UNEVEN_ON_A_LINE = 4
# A band must join a line's first or last trip somewhere, so a network that is perfectly even today
# may get so many for each line.
UNEVEN_FOR_EACH_LINE = 2
# Where passengers' time has no price, a refusal counts as this long, besides the wait that follows.
UNPRICED_REFUSAL_MIN = 60
# Estimated demand has slivers of a journey between all stops at all times, and nearly any change
# of the evening's trips loses some. Unless spans may change, all together must round to nobody.
MOST_LOST = 0.4
# Where the times of journeys are only assumed, a line gets at most this many times today's trips.
MOST_GROWTH_ON_A_GUESS = 2
# A move is charged for each count of hours that is within about this share of being the tightest.
TIGHTEST_WITHIN = 0.01

# Which moves are tried.

# Bands are proposed at these multiples of the present price of an hour. The lower ones give the
# shortest cuts and the longest additions, and the higher ones the reverse.
PRICE_FACTORS = (0.25, 0.5, 1, 2, 4)
DESPERATE_PRICE_FACTOR = 1_000  # It proposes the deepest cuts, when no other makes the plan fit.
# Riders can take other lines, so a cut may do as little as this share of the harm that the rule of
# thumb gives it. An addition seldom does more good than that rule says.
LEAST_HARM_SHARE = 0.5
# An end of a band moves by these minutes. Bands are proposed on the hour.
EDGE_STEPS_MIN = (30, 60)
SHORTEST_EDIT_S = 3_600  # Passengers would not know a shorter band as a headway.
# Trips are shifted by this step either way, and a band also to up to so many points of its headway.
SHIFT_MIN = 5
MOST_PHASES = 6
FINER_SHIFTS_MIN = (2, 5)  # These are tried from each shift that is taken.
# Mending the ends of a stretch that is shorter than this costs more than its timing can gain.
LEAST_RETIMED_HOURS = 2
# A span is shortened by up to this many of the line's departures at a time.
MOST_SPAN_TRIPS = 8
TRIP_S = 3_600  # A move may free a vehicle for about so long after its own time.

# How the search goes.

# If the lines have no more ways than this to run bands, all are judged first. It takes seconds.
MOST_ENUMERATED = 500
# The second round starts at this multiple of the price of an hour. A third takes half as much time
# again, and seldom gains.
SWING = 0.6
# The price grows by a factor of e for each such share of today's hours over the budget,
PRICE_SCALE = 0.1
STEEPEST = 5  # but by no more than so many such factors at once.
# The last cut is seldom of just the right size. What it leaves over is worth this share of its
# price, since another move may or may not fit into that.
SPARE_WORTH = 0.5
# A judgement takes time in proportion to the timetable's rides. The search judges at most this many
# rides in all, which is some minutes' work, but always goes on until its plan fits.
JUDGED_RIDES = 2 * 10**8
# The judge keeps eight bytes for each ride and destination. Past this many of those, it keeps only
# the busiest destinations, and the other passengers are taken to wait for their own lines.
MOST_LABELS = 6 * 10**7
LEAST_DESTINATIONS = 16  # Fewer would take as long, since so many share each instruction.
LEAST_JUDGED_SHARE = 0.5  # Shifts are tried only if it keeps this share of the journeys.
# With more refusals than this share of the journeys, the search starts from the two-level plan.
CROWDED_SHARE = 0.01

CACHED_VARIANTS = 128  # for each line
# So many cuts and so many additions that were not taken are listed, if they change the hours by
# more than blocking the trips again may.
LEFT_MOVES = 10
LEAST_RANKED_HOURS = 0.25

# The prices of a people-trip in excess of `people.threshold`, round by round, as multiples of what
# one is worth at the price of an hour. A low price finds the cheapest way within, so it comes
# first.
FAIRNESS_PRICES = (1, 3, 10, 30, 100, 1_000)
