"""The tuning values of estimation and calibration, each with its reason."""

# Trips from totals

# Memory and time grow with the pairs, so they are sampled down to these limits.
MAX_PAIRS = 1_500_000
MAX_PAIRS_IN_ALL_SLICES = 12_000_000
# However many slices there are, this many pairs are kept, so that the sample covers the network.
MIN_PAIRS = 100_000
# This share of the sample ignores the size of a place's totals, so that quiet places get pairs.
UNIFORM_SAMPLE_SHARE = 0.3
# Totals seldom balance exactly. So balancing ends when a round gains less than this share of the
# entries, or after this many rounds.
BALANCING_TOLERANCE = 1e-6
MAX_BALANCING_ROUNDS = 500
# The decay stays between these multiples of the default, since a mean trip may be out of reach.
MIN_DECAY_FACTOR = -2.0
MAX_DECAY_FACTOR = 30.0
# Totals are seldom exact, so one that is missed by less than this share gives no warning.
WARNING_SHARE = 0.02

# Counted trips

# A smaller share of captive riders than this hardly affects a plan, and gives no warning.
CAPTIVE_WARNING_SHARE = 0.005

# Adjusting trips to counts

# A count is met within this share, which is finer than passengers are counted.
COUNT_TOLERANCE = 0.005
# This share of the mean count is added to each count's size, so that tiny counts do not dominate.
COUNT_FLOOR_SHARE = 0.01
# Strategies change after each round, so its multipliers are not worth more iterations than this.
MAX_DUAL_ITERATIONS = 30
# If a round reverses more than this share of the last residual, it overshot, and steps are halved.
OVERSHOOT_SHARE = 0.5
# Totals are all that is known of the demand, so they are met closely.
TOTALS_REGULARISATION = 0.01
TOTALS_ROUNDS = 10
# Calibration starts from a real matrix, so it moves the trips less.
CALIBRATION_REGULARISATION = 0.1
CALIBRATION_ROUNDS = 3

# Calibrating the settings

# These ranges keep the fit to plausible behaviour. A range widens to include a given value.
SETTING_RANGES = {
    "boarding_penalty_min": (0.0, 20.0),
    "wait_weight": (0.5, 4.0),
    "walk_weight": (0.5, 4.0),
    "alpha": (0.0, 4.0),
    "beta": (1.1, 8.0),
}
# A setting stays as given unless moving it saves this share of the error, or noise would move it.
MIN_ERROR_GAIN = 0.02
# With fewer counts than this, the fit needs all of them, and none is held out.
MIN_COUNTS_TO_HOLD_OUT = 5
# The search makes as many assignments as fit in this much `Assigner.work`, within these bounds.
# Counting work and not seconds gives the same answer on every machine.
SEARCH_WORK = 7_500_000
MIN_ASSIGNMENTS = 24
MAX_ASSIGNMENTS = 1_000
# A small population converges on few assignments, and a larger one misses fewer dips. It has one
# member for each setting and each so many assignments, and at least this many for each setting.
ASSIGNMENTS_PER_MEMBER = 150
MIN_MEMBERS_PER_SETTING = 2
# The `queue` model takes many more passes, so its work counts this many times.
QUEUE_WORK_FACTOR = 30
# An equilibrium's own error could be taken for a misfit. Below this much work it is cheap to
# divide the gap by this number.
CHEAP_WORK = 10_000
CHEAP_GAP_DIVISOR = 100
