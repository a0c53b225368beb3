"""The scheduler's tuned constants. `benchmarks/server/capacity.py` shows their effect.

Times are in seconds. A load is a share of one core, and a window is WINDOW_SECONDS long.
"""

# A batch. Work is counted in full-rate frames of audio, gaps included.
BATCH_WORK = 2500  # The usual batch takes far longer than the pause after it.
BATCH_SECONDS = 0.014  # Where that work takes less time, a batch may be this long.
SLOW_BATCH_SECONDS = 0.03  # A batch that would take longer, as in noise, is made smaller.
LEAST_BATCH_WORK = 300  # No batch is made smaller than this.
ALLOWANCE_WORK = 1024  # The sessions that run ahead get so much more, which delays the others.
MESSAGE_WORK = 16  # Reading a message takes about as long as decoding so much.

# The event loop is kept for at most one turn and one slice. A slice takes about 3 ms in speech, and
# up to 20 ms in noise under a large grammar.
LONGEST_TURN_SECONDS = 0.02
SLICE_SPAN = 320  # full-rate frames of audio, gaps included
SLICE_SESSIONS = 20  # Each may end an utterance, which costs time however short it is.

# A session runs ahead of real time past either of these.
BURST_FRAMES = 128  # No live device queues so many more frames than its wait explains.
HEAD_START_SECONDS = 1.0  # A live device may have buffered this much audio before its call.

# Waiting gathers a larger batch, which is cheaper for each frame.
SHORTEST_WAIT_SECONDS = 0.002
WAIT_SECONDS_PER_SESSION = 0.00005
LONGEST_WAIT_SECONDS = 0.02  # a small part of a final result's 150 ms
FEW_SESSIONS = 32  # up to here, an ended utterance has nobody to wait for
BREATH_SECONDS = 0.001  # between the batches of a backlog, for gRPC to serve the other calls

# While calls keep arriving, batches wait. Otherwise gRPC would queue the calls out of sight, where
# they can be neither counted nor refused.
QUIET_BREATHS = 2  # So many pauses with no new call show that gRPC's queue is empty.
LONGEST_HOLD_SECONDS = 0.05  # so that a stream of arrivals cannot starve the running sessions
HOLD_FROM_SESSIONS = 5  # fewer are one client's files, whose calls follow one another

# The second pass.
MOST_HELD_EVENTS = 8  # With so many events behind an unsettled final, the first pass waits.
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
CALM_DEMAND = 0.85  # A prompt worker is calm if its finals ask for less of the spare CPU.
CALM_WINDOWS = 8  # Rationing ends after so many calm windows in a row.

# Measuring.
WINDOW_SECONDS = 0.25  # short, since a queue grows for several windows before it is believed
MESSAGE_WINDOWS = 4  # So many windows hold a message even of a session that sends once a second.
SMOOTHING = 0.4  # the latest window's weight in the load
SHORT_DELAY_SECONDS = 0.05  # A longer delay than one wait and one batch means a queue.
LONG_DELAY_SECONDS = 0.1  # frames that wait longer miss a final result's 150 ms
SHORT_BACKLOG_SECONDS = 0.1  # If patient frames wait longer, the core is full.
LONG_BACKLOG_SECONDS = 0.5  # Frames that wait longer are still queued when their utterance ends.
STALE_SHARE = 0.7  # with a smaller real-time share, calls come out of gRPC's queue already late
PATIENCE_WINDOWS = 3  # one slow window is a hiccup

# Admission.
TRANSPORT_SECONDS = 0.0001  # gRPC's CPU time for a message on a full core, with its call's share
LEAST_LIMIT = 32  # so few sessions are never the cause of an overload
FULL_LOAD = 0.92  # up to here, a worker is sure to be on time
MEASURABLE_LOAD = 0.3  # under it, fixed costs hide what a session costs
# A prompt worker's limit lies between these multiples of the last second's sessions.
LEAST_LEAD = 1.3  # This is enough for devices that all join within five seconds.
MOST_LEAD = 3.0  # Even on an idle worker, the next sessions may cost more than these.
# These apply once a worker has been full.
HOLDING = 1.03  # The limit stays a little over the sessions, so a device can call again.
CAUTIOUS_GROWTH = 1.01  # The limit grows only by this factor in a window.
CAUTION_WINDOWS = 40  # The cautious growth lasts for so many windows.
KEPT_WHEN_BACKED_UP = 0.96  # The limit shrinks by this factor if a backlog grows despite refusals.
KEPT_WHEN_LATE = 0.9  # Each window that is later than the last keeps this share of the sessions.
KEPT_OF_CATCHING_UP = 0.8  # a backlog is worked off in larger pieces than live frames
KEPT_WHEN_STALE = 0.5  # refusing is the quick way to empty gRPC's queue
MOVES_PER_WINDOW = 12  # refused clients that may try a new connection, which costs a call's CPU

# Advice.
ADVISED_STEPS = (1, 3, 4)  # D; 1 asks nothing, and beyond 4 accuracy falls faster than cost
HIGH_LOAD = 0.88  # under FULL_LOAD, so that advice comes before refusal
LOW_LOAD = 0.62  # a step down adds up to a third, which must stay under HIGH_LOAD
RAISE_AFTER_WINDOWS = 4  # time for the devices to follow the last advice
LOWER_AFTER_WINDOWS = 12  # longer, so that the advice does not flap
