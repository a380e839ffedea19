"""The values that steer timetabling's heuristics. None is a setting, and each has its reason."""

# Reading a service from its departures (departure_times.py).

# A gap is a break in the service if it is over twice the usual one and also over this, so that a
# few missing trips on a frequent line do not count as one.
SHORTEST_BREAK_S = 3_600
# Trips that are usually further apart than this are planned one by one, and have no headway.
LONGEST_USUAL_GAP_S = 7_200
# A shorter burst of trips, such as a few buses from a school, is no steady service.
SHORTEST_STEADY_RUN_S = 1_800
# A one-off trip that stands in for a regular one is nearly a whole gap from the others, where an
# extra trip is at most half a gap from one. This share of the gap lies between the two cases.
STAND_IN_GAP_SHARE = 0.75

# Lengthening a line's span (span_edits.py).

# This many trips at an end of the day show each of up to three branches twice.
NEAREST_TRIPS = 6

# Making a band's trips (bands/departures.py and joins.py).

# Two departures that are closer than this share of the shorter headway run as a bunch.
SHORTEST_JOIN_SHARE = 0.5
# Up to so many starts of the branches' turns are tried, which is a whole cycle for most lines.
MAX_TURNS = 6

# Finding the published connections (connections.py).

# A trip that leaves later than this after another's arrival is unlikely to be timed to it.
CONNECTION_S = 600
# Timetables are in whole minutes, so departures this close belong to one pulse.
PULSE_S = 60
# A trip that stands this long at a stop on its way is taken to be waiting there for others.
HELD_S = 60

# Anchoring a series (anchoring.py).

# The most anchors to try, and the most offsets besides. Up to a headway of 20 minutes, this tries
# every whole minute.
MAX_OFFSETS = 20
# A published departure is kept by a new one that rounds to the same minute.
SAME_DEPARTURE_S = 30
# A single connection may be chance, so it takes this many to tie a series to its anchors.
MIN_TIMED_CONNECTIONS = 2
# Idle time is a mean over sampled running times, so this share of a vehicle counts as none.
IDLE_VEHICLE_TOLERANCE = 0.05

# Coordinating offsets (offsets.py and waits.py).

# A line's best offset depends on the lines that move after it, so each gets a second turn. A third
# hardly ever moves a line.
OFFSET_SWEEPS = 2
# Checking that an offset fits means blocking the trips again, so only the best few are checked.
MAX_OFFSET_CHECKS = 4
# The busiest waits on shared stretches and at changes stand for all, which bounds the time taken.
MAX_SHARED_WAITS = 4_000
MAX_TRANSFER_WAITS = 1_500
# A line with a smaller share of a flow is ignored there, since its timing matters to few.
MIN_FLOW_SHARE = 0.05
# Passengers need some time to spare at a change, beyond the walk.
TRANSFER_MARGIN_S = 60
# Past this wait at a change, passengers find another way, so a longer one counts no more.
LONGEST_TRANSFER_WAIT_S = 1_800

# Changing over into and out of a plan (changeovers.py).

# The margins to try. Passengers are not counted outside the periods, so an hour is the most.
MARGINS_S = (0, 900, 1_800, 3_600)
# Two periods that are closer than this get no margins between them, as both could claim a trip.
MIN_GAP_FOR_MARGINS_S = 6 * 3_600

# Keeping trains apart (separation.py and least_shifts.py).

# About the shortest interval that metro signalling allows. It applies where no setting gives one,
# and the published trains run no closer.
DEFAULT_TRAIN_GAP_S = 90.0
# A new train may shift by this share of its headway. Below a half, it cannot pass its neighbour.
LEEWAY_SHARE = 0.4
# On a long headway it may shift by no more than this, so that the series still looks even.
MAX_LEEWAY_S = 300
# A train that the plan leaves alone may shift less, since its passengers know its times.
PUBLISHED_LEEWAY_S = 120
# The cost of a second of each thing, where shifting a new train by a second costs 1. They are far
# apart because only their order matters: gaps come first, and then layovers.
PUBLISHED_SHIFT_COST = 3
SHORT_LAYOVER_COST = 100
SHORT_GAP_COST = 10_000
# Lines of different headways cannot fill every path on a track, so a suggested ceiling is this
# share of the track's capacity.
USABLE_PATH_SHARE = 0.85

# Limits on the work done.

# Trips further than this from the periods neither serve them nor meet a new train.
NEAR_PERIODS_S = 4 * 3_600
# A search returns to a line's last few options. Caches keep that many, which bounds their memory.
CACHED_PER_LINE = 4
# Planning on the timetable returns to a band with other shifts and other neighbours.
CACHED_BANDS = 4_000
# Without a feed, the last period's headways continue for long enough that any journey can end.
CONTINUATION_S = 12 * 3_600
