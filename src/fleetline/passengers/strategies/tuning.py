"""The assignment's tuning values, each with its reason."""

# Memory and threads

# A search switches between a few sets of running lines, and each set needs a graph of its own.
CACHED_GRAPHS = 3
# Flows by bundle and segment take at most this many numbers. Past it, destinations share bundles.
MAX_BUNDLED_FLOWS = 4_000_000
# Sums are made in this many parts on any number of threads, so that they round in the same way.
SUM_PARTS = 8
# With fewer segments than this, a batch takes less time than waking a thread does.
MIN_SEGMENTS_FOR_THREADS = 500
# Skims are made for this many batches of destinations at a time, which bounds their memory.
SKIM_BATCHES = 8

# Transfers

# A ban on a transfer holds for this many minutes of walking. Nobody goes further to get round one.
TRANSFER_BAN_REACH_MIN = 15.0
# Hardly any wait is shorter than this, so nobody would change vehicles to escape a shorter dwell.
SHORTEST_WAIT_MIN = 1.0

# Equilibrium under crowding

# Weights are balanced to this share of the last gap. The next pass would undo anything finer.
BALANCE_SHARE_OF_GAP = 0.1
# A warm start has no measured gap, so it is balanced as if it had the target's, or at most this.
WARM_START_GAP = 1e-3
# A strategy that nobody has followed for more passes than this is dropped, to free its memory.
MAX_IDLE_PASSES = 2
# One balancing takes few Newton rounds, of few sweeps each, since the next pass carries it on.
NEWTON_ROUNDS = 2
SWEEPS_PER_ROUND = 8
# A line search ends within this share of its step. A whole step frees slots, so it may overshoot.
STEP_TOLERANCE = 0.1

# When loads count as stable. Each absolute tolerance, in passengers an hour, keeps a load near
# zero from holding up the end.

# Refusals are reported from the overload, so it must hold closely while the gap falls severalfold.
OVERLOAD_RTOL = 0.005
OVERLOAD_ATOL = 0.02
OVERLOAD_GAP_RATIO = 5
# Near ties keep moving a few riders between lines, so a line's mean flow is held less closely.
LINE_FLOW_RTOL = 0.02
LINE_FLOW_ATOL = 0.1
# At this gap the loads are taken as they are, so that the wait for stability always ends.
FINEST_GAP = 1e-8

# Equilibrium with queues

# A full pattern still seems to come this often, so that waits stay finite when nothing has room.
FULL_HEADWAY_MIN = 999.0
# A pattern with a longer headway than this is cut by the same factor, or it would never seem full.
FREQUENT_HEADWAY_MIN = 10.0
# The first flows weigh as much as this many responses. A warm start is nearer, so it weighs more.
COLD_START_WEIGHT = 3
WARM_START_WEIGHT = 10
# Overloaded queues seldom reach the gap, and a search cannot wait for it at each plan. So a warm
# start divides `max_passes` by this.
WARM_START_PASS_DIVISOR = 5

# Gradients by headway

# The trial toll, as a share of the delay that one more rider causes the others. It is larger than
# a derivative needs, since the search moves headways by whole steps.
TOLL_SHARE = 0.03
# The toll's effect is a small difference, so both sides of it are balanced this many times.
TOLL_BALANCINGS = 3
