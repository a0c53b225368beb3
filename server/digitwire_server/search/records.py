"""The records that the compiled search works on. `Search` owns their arrays.

Glossary
    token     a path's end: a network state, a context, and a hash of the symbols so far
    context   a reader's state and a grammar's, which together decide what may follow
    rivals    tokens that differ only in that hash from a better one; a few are kept, within a
              narrower beam, for the N best strings
    path      a token, or what a reading of a word makes of one before it takes an entry
    source    a token that may enter a word
    move      a path and one of its arcs; the moves' scores have an array of their own
    outlook   a move's score with the pruning's foresight, which the beam goes by
    lead      the best move into a state
    link      one segment (a word or a pause) of a path, pointing to the segment before
    fit       how far a segment's scores fell below each frame's best, summed over full-rate frames
    status    the search's scalars, in an array of one record
Token scores are relative to the best token's.
"""

import numpy as np

NEVER = -1  # in place of a time or a link

TOKEN = np.dtype(
    [
        ("score", "f4"), ("fit", "f4"), ("state", "i4"), ("link", "i4"), ("grammar", "i4"),
        ("reader", "i4"), ("history", "u4"), ("reading", "i4"),  # the last for a path alone
    ],
    align=True,
)  # fmt: skip
MOVE = np.dtype([("path", "u4"), ("arc", "u4"), ("target", "u4"), ("next", "u4")], align=True)
LINK = np.dtype(
    [
        ("start", "i8"),
        ("word", "i4"),
        ("reading", "i4"),
        ("previous", "i4"),
        ("previous_fit", "f4"),
        ("expected", "f4"),  # the speech rate's sums, see duration_penalty
        ("observed", "f4"),
    ],
    align=True,
)
STATUS = np.dtype(
    [
        # Settings.
        ("beam", "f4"),
        ("rival_beam", "f4"),
        ("entry_misfit", "f4"),
        ("entry_beam", "f4"),
        ("foresight", "f4"),
        ("talk_margin", "f4"),
        ("max_rivals", "i4"),
        ("sums_paths", "i4"),
        ("other_output", "i4"),
        ("talk_output", "i4"),  # NEVER if the model reads no numbers
        ("most_stays", "i4"),  # that leave one state
        ("income", "i4"),  # these four are a Budget
        ("most_savings", "i4"),
        ("peak", "i4"),
        ("most_moves", "i4"),
        ("endpoint_frames", "i8"),  # 0: no endpointing
        ("incomplete_frames", "i8"),
        ("complete_frames", "i8"),
        ("max_speech_frames", "i8"),
        # The utterance so far.
        ("tokens", "i4"),  # the best comes first
        ("links", "i4"),
        ("time", "i8"),  # of the latest frame
        ("gap", "i8"),  # before the latest frame
        ("speech_start", "i8"),
        ("other_time", "i8"),  # of the latest speech outside the vocabulary
        ("other_frames", "f8"),
        ("moves", "i8"),  # that were merged, which the search's cost follows
        ("savings", "i8"),  # moves that were earned and not used
        # What the present step may handle.
        ("step_moves", "i4"),
        ("step_tokens", "i4"),  # that live on
        ("step_sources", "i4"),
        ("step_entries", "i4"),  # moves into a word
    ],
    align=True,
)
