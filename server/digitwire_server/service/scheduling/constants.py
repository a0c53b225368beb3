"""The scheduler's tuned constants. `benchmarks/server/capacity.py` shows their effect.

Times are in seconds. A load is a share of one core, and a window is WINDOW_SECONDS long.
"""

# A batch. Work is counted in full-rate frames of audio, gaps included.
BATCH_WORK = 2500  # It is long beside the pauses between batches.
BATCH_SECONDS = 0.014  # Where that work takes less time, a batch may be this long.
SLOW_BATCH_SECONDS = 0.03  # Where it takes more than this, as in noise, a batch is smaller,
LEAST_BATCH_WORK = 300  # but never smaller than this.
ALLOWANCE_WORK = 1024  # The sessions that run ahead get so much more, which delays the others.
MESSAGE_WORK = 16  # Reading a message takes about as long as decoding so much.

# The event loop is kept for at most one turn and one slice. A slice takes about 4 ms in speech, and
# up to 27 ms in noise under a large grammar.
LONGEST_TURN_SECONDS = 0.02
SLICE_SPAN = 448  # full-rate frames of audio, gaps included
SLICE_SESSIONS = 20  # Each may end an utterance, which costs time however short it is.

# A session runs ahead of real time past either of these.
BURST_FRAMES = 128  # queued beyond what their wait explains; more than a live device sends at once
HEAD_START_SECONDS = 1.0  # of audio sent early; a device buffers some before its call starts

# Waiting gathers a larger batch, which is cheaper for each frame.
SHORTEST_WAIT_SECONDS = 0.002
WAIT_SECONDS_PER_SESSION = 0.00005
LONGEST_WAIT_SECONDS = 0.02  # a small part of a final result's 150 ms
FEW_SESSIONS = 32  # up to here, an ended utterance has nobody to wait for
BREATH_SECONDS = 0.001  # between the batches of a backlog, for gRPC to serve the other calls

# While calls keep arriving, batches wait. Otherwise gRPC would queue the calls out of sight, where
# they can be neither counted nor refused.
QUIET_BREATHS = 2  # without an arrival, which show that gRPC's queue is empty
LONGEST_HOLD_SECONDS = 0.05  # so that a stream of arrivals cannot starve the running sessions
HOLD_FROM_SESSIONS = 5  # fewer are one client's files, whose calls follow one another

# The second pass.
MOST_HELD_EVENTS = 8  # Behind a call's unsettled final. With more, its first pass waits.
FIRST_SECOND_PASS_PACE = 0.008  # CPU seconds for a second of audio, until some have been timed
SECOND_PASS_OVERHEAD_SECONDS = 1.25  # Starting one costs as much as hearing so much audio.
PACE_SMOOTHING = 0.1  # the latest second pass's weight in the pace
LONGEST_FINAL_WAIT_SECONDS = 1.0  # Finals bunch by chance, and a short wait beats a worse result.
CHANCE_WAIT_SECONDS = 0.3  # A longer wait of those that cannot be dropped counts as backlog.
RATIONED_WAIT_SECONDS = 0.05  # Under overload the line never empties, so it must be kept short.
SECOND_PASS_LOAD = 0.8  # At this load the ration is nothing. It comes before HIGH_LOAD.
MOST_NEED = 0.75  # the load that is planned for those that cannot be dropped
SLIGHT_LOAD = 0.05  # Second passes that take less are not what makes a worker slow.
DEMAND_SMOOTHING = 0.12  # the latest window's weight; a window holds only a few finals
CALM_DEMAND = 0.85  # Rationing ends once the finals have asked for less of the spare CPU than this,
CALM_WINDOWS = 8  # and the worker has been prompt, for so long.

# Measuring.
WINDOW_SECONDS = 0.25  # short, since a queue grows for several windows before it is believed
MESSAGE_WINDOWS = 4  # hold a message of each live session, even one that sends once a second
SMOOTHING = 0.4  # the latest window's weight in the load
SHORT_DELAY_SECONDS = 0.05  # the longest wait and a batch: with more, a queue has begun
LONG_DELAY_SECONDS = 0.1  # frames that wait longer miss a final result's 150 ms
SHORT_BACKLOG_SECONDS = 0.1  # of patient frames: with more, the core is full
LONG_BACKLOG_SECONDS = 0.5  # with more, they are still there when their utterances end
STALE_SHARE = 0.7  # with a smaller real-time share, calls come out of gRPC's queue already late
PATIENCE_WINDOWS = 3  # one slow window is a hiccup

# Admission.
TRANSPORT_SECONDS = 0.0001  # gRPC's CPU time for a message on a full core, with its call's share
LEAST_LIMIT = 32  # so few sessions are never the cause of an overload
FULL_LOAD = 0.92  # up to here, a worker is sure to be on time
MEASURABLE_LOAD = 0.3  # under it, fixed costs hide what a session costs
# A prompt worker's limit, over the sessions of the last second.
LEAST_LEAD = 1.3  # however full it looks; enough for devices that all join within five seconds
MOST_LEAD = 3.0  # however idle it looks: the next sessions may cost more than these
# Once it has been full.
HOLDING = 1.03  # of the sessions, so that a device whose call has ended finds its place again
CAUTIOUS_GROWTH = 1.01  # in a window: once the worker has been full, the limit only creeps up
CAUTION_WINDOWS = 40  # for so long
KEPT_WHEN_BACKED_UP = 0.96  # of the limit, as a backlog grows while calls are refused anyway
KEPT_WHEN_LATE = 0.9  # of the sessions, in each window that is later than the last
KEPT_OF_CATCHING_UP = 0.8  # a backlog is worked off in larger pieces than live frames
KEPT_WHEN_STALE = 0.5  # refusing is the quick way to empty gRPC's queue
MOVES_PER_WINDOW = 12  # refused clients that may try a new connection, which costs a call's CPU

# Advice.
ADVISED_STEPS = (1, 3, 4)  # D; 1 asks nothing, and beyond 4 accuracy falls faster than cost
HIGH_LOAD = 0.88  # under FULL_LOAD, so that advice comes before refusal
LOW_LOAD = 0.62  # a step down adds up to a third, which must stay under HIGH_LOAD
RAISE_AFTER_WINDOWS = 4  # time for the devices to follow the last advice
LOWER_AFTER_WINDOWS = 12  # longer, so that the advice does not flap
