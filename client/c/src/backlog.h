/* The frames that have no result yet, in a ring of records.
 *
 * A stretch is unbroken audio: a START record that holds the next frame's index, the frames, and an
 * END record unless it is still open. The first record is always a START. An open stretch always
 * has room for its END. */
#ifndef DIGITWIRE_BACKLOG_H
#define DIGITWIRE_BACKLOG_H

#include "record.h"

/* A frame's tag is its step. Audio is missing before a LATE_START and after an EARLY_END. */
enum { NO_RECORD = 0, START = DIGITWIRE_MAX_STEP + 1, LATE_START, END, EARLY_END };

static inline uint8_t *backlog_record(const digitwire_backlog *backlog, size_t position) {
    const size_t at = backlog->head + position;
    return backlog->records +
           (at < backlog->capacity ? at : at - backlog->capacity) * DIGITWIRE_FRAME_BYTES;
}

static inline int backlog_tag(const digitwire_backlog *backlog, size_t position) {
    return position < backlog->size ? record_tag(backlog_record(backlog, position)) : NO_RECORD;
}

/* Whether index `a` comes before `b`, though they wrap. */
static inline bool is_before(uint32_t a, uint32_t b) { return a - b > INT32_MAX; }

/* These two return false if there is no room. */
bool digitwire_backlog_open(digitwire_backlog *backlog, uint32_t index, int tag);
bool digitwire_backlog_add(digitwire_backlog *backlog, const digitwire_frame *frame);
void digitwire_backlog_close(digitwire_backlog *backlog, int tag);

/* Of the first stretch's first frame. */
uint32_t digitwire_backlog_start(const digitwire_backlog *backlog);

/* Drops the first stretch's frames before `index`, gives it a new `tag`, and returns how many. */
size_t digitwire_backlog_settle(digitwire_backlog *backlog, uint32_t index, int tag);

/* Drops the first stretch. */
void digitwire_backlog_drop(digitwire_backlog *backlog);

#endif
