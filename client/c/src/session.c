/* Frames into the backlog, its first stretch out as a call, and the responses that settle it.
 *
 * Times are in frames of 10 ms. Each call counts them from 0, so the wire never sees a wrap. */
#include "backlog.h"
#include "messages.h"

enum { IDLE, SENDING, FINISHED };
/* A call's ending is its stretch's END or EARLY_END, or CUT if the stretch goes on in another. */
enum { CUT = EARLY_END + 1 };

enum {
    MARGIN_MS = 100, /* a burst outlasts the silence that ends a number, so that none is split */
    RECEIPT_TIME = 450,
    CUT_OVERLAP = 100, /* holds the start of a word that is too short to show yet */
    /* While a pause is about long enough to bring a result, messages are short. The gate hears a
     * breath as voice and the server looks ahead, so the span is wide. */
    URGENT_TIME = 20,
    URGENT_BEFORE_MS = 300,
    URGENT_AFTER_MS = 800,
    MOST_FRAMES = 2048 /* in a message */
};

static uint16_t or_default(uint16_t value, uint16_t otherwise) { return value ? value : otherwise; }

static void reset_gate(digitwire_session *session) {
    const uint32_t usual = session->settings.endpoint_ms, long_ms = session->settings.incomplete_ms;
    digitwire_gate_init(&session->gate, (usual > long_ms ? usual : long_ms) + MARGIN_MS);
}

int digitwire_session_init(digitwire_session *session, const digitwire_settings *settings,
                           void *buffer, size_t size) {
    if (!buffer || size < DIGITWIRE_MIN_BUFFER) {
        return DIGITWIRE_ERR_ARGUMENT;
    }
    digitwire_settings own = *settings;
    own.endpoint_ms = or_default(own.endpoint_ms, 1200);
    own.incomplete_ms = or_default(own.incomplete_ms, 4000);
    own.message_ms = or_default(own.message_ms, own.partials ? 400 : 1200);
    own.timeout_ms = or_default(own.timeout_ms, 5000);
    memset(session, 0, sizeof *session);
    session->settings = own;
    session->backlog.records = buffer;
    session->backlog.capacity = size / DIGITWIRE_FRAME_BYTES;
    reset_gate(session);
    return 0;
}

/* ---- Frames in ---- */

static int keep(digitwire_session *session, const digitwire_frame *frame) {
    digitwire_backlog *backlog = &session->backlog;
    if (session->loss && !session->settings.continuous) {
        return session->loss;
    }
    const bool is_kept =
        (backlog->is_open ||
         digitwire_backlog_open(backlog, frame->index, session->loss ? LATE_START : START)) &&
        digitwire_backlog_add(backlog, frame);
    if (!is_kept) {
        digitwire_backlog_close(backlog, EARLY_END);
    }
    session->loss = is_kept ? 0 : DIGITWIRE_ERR_FULL;
    return session->loss;
}

static void end_stretch(digitwire_session *session) {
    digitwire_backlog_close(&session->backlog, END);
    session->loss = 0;
}

static int push_through_gate(digitwire_session *session, const digitwire_frame *frame) {
    digitwire_gate *gate = &session->gate;
    int error = digitwire_gate_push(gate, frame);
    session->voice_is_answered &= gate->quiet > 0;
    if (session->voice_is_answered && gate->quiet * 10 >= session->settings.endpoint_ms) {
        digitwire_gate_close(gate);
    }
    digitwire_frame voiced;
    for (int popped; (popped = digitwire_gate_pop(gate, &voiced));) {
        if (popped == DIGITWIRE_GATE_END) {
            end_stretch(session);
        } else if (keep(session, &voiced)) {
            error = DIGITWIRE_ERR_FULL;
        }
    }
    return error;
}

int digitwire_session_push(digitwire_session *session, const digitwire_frame *frame) {
    if (session->settings.continuous) {
        return push_through_gate(session, frame);
    }
    if (frame->step < 1 || frame->step > DIGITWIRE_MAX_STEP ||
        (session->backlog.is_open && frame->index != session->backlog.next_index)) {
        return DIGITWIRE_ERR_ARGUMENT;
    }
    return keep(session, frame);
}

int digitwire_session_end(digitwire_session *session) {
    digitwire_backlog *backlog = &session->backlog;
    int error = session->loss;
    const bool is_empty = session->settings.continuous ? !backlog->size : !backlog->is_open;
    if (!error && is_empty && !digitwire_backlog_open(backlog, 0, START)) {
        error = DIGITWIRE_ERR_FULL;
    }
    end_stretch(session);
    reset_gate(session);
    return error;
}

/* ---- Messages out ---- */

static int start_call(digitwire_session *session, uint8_t *out, size_t capacity, size_t *size) {
    *size = digitwire_write_settings(&session->settings, out, capacity);
    if (*size > capacity) {
        *size = 0;
        return DIGITWIRE_ERR_ARGUMENT;
    }
    session->call.origin = digitwire_backlog_start(&session->backlog);
    session->call.phase = SENDING;
    session->min_step = 1; /* each call gets its own advice */
    return 1;
}

static bool is_result_near(const digitwire_session *session) {
    const digitwire_settings *settings = &session->settings;
    const uint32_t quiet_ms = session->gate.quiet * 10;
    return settings->continuous && !session->voice_is_answered &&
           quiet_ms + URGENT_BEFORE_MS >=
               or_default(settings->complete_ms, settings->endpoint_ms) &&
           quiet_ms <= (uint32_t)settings->endpoint_ms + URGENT_AFTER_MS;
}

/* Silence gets no result, so only the end of a call proves that the server is done with it. Noise
 * that holds the gate open is therefore cut into calls before it can fill the buffer. */
static bool needs_cut(const digitwire_session *session) {
    return session->settings.continuous && !session->cut_failed &&
           session->backlog.size >= session->backlog.capacity / 2;
}

static size_t write_frames(digitwire_session *session, uint8_t *out, size_t most) {
    const digitwire_backlog *backlog = &session->backlog;
    digitwire_call *call = &session->call;
    const size_t first = call->sent + 1;
    const int step = backlog_tag(backlog, first);
    uint32_t count = 1;
    while (count < most && backlog_tag(backlog, first + count) == step) {
        count++;
    }
    frames_header header = {call->next, (uint32_t)step, count, false};
    call->sent += count;
    call->next += count * header.step;
    call->end = call->next - header.step + 1;
    call->messages++;
    if (call->next - call->asked_at >= RECEIPT_TIME) {
        header.wants_receipt = true;
        call->asked_at = call->next;
        call->asked = call->messages;
    }
    const size_t size = digitwire_write_frames(&header, out);
    for (size_t i = 0; i < count; i++) {
        digitwire_pack(out + size, i, backlog_record(backlog, first + i));
    }
    return size + DIGITWIRE_PAYLOAD_BYTES(count);
}

int digitwire_session_next(digitwire_session *session, uint8_t *message, size_t capacity,
                           size_t *size) {
    const digitwire_backlog *backlog = &session->backlog;
    digitwire_call *call = &session->call;
    *size = 0;
    if (capacity < DIGITWIRE_MIN_MESSAGE) {
        return DIGITWIRE_ERR_ARGUMENT;
    }
    if (!backlog->size || call->phase == FINISHED) {
        return 0;
    }
    if (call->phase == IDLE) {
        return start_call(session, message, capacity, size);
    }
    const int tag = backlog_tag(backlog, call->sent + 1);
    if (tag >= END || (tag == NO_RECORD && needs_cut(session))) {
        call->phase = FINISHED;
        call->ending = (uint8_t)(tag == NO_RECORD ? CUT : tag);
        return 1;
    }
    const size_t room = capacity - FRAMES_HEADER_BYTES;
    const size_t most = room < DIGITWIRE_PAYLOAD_BYTES(MOST_FRAMES) ? room * 2 / 11 : MOST_FRAMES;
    const uint32_t gathered = backlog->next_index - call->origin - call->next;
    const bool is_due = backlog->closed || backlog->size - 1 - call->sent >= most ||
                        gathered * 10 >= session->settings.message_ms ||
                        (gathered >= URGENT_TIME && is_result_near(session));
    if (tag == NO_RECORD || !is_due) {
        return 0;
    }
    *size = write_frames(session, message, most);
    return 1;
}

/* ---- Responses in ---- */

static int take_result(digitwire_session *session, digitwire_result *result, bool is_too_long) {
    digitwire_call *call = &session->call;
    const bool is_last = call->phase == FINISHED && result->end == call->end;
    if (call->is_answered || result->start > result->end || result->end > call->end ||
        !(is_last || session->settings.continuous)) {
        return DIGITWIRE_ERR_PROTOCOL;
    }
    if (is_last && call->ending == CUT) { /* the cut may have split a number: it is sent again */
        session->cut_failed = true;
        return 0;
    }
    const bool is_whole =
        backlog_tag(&session->backlog, 0) == START && !(is_last && call->ending == EARLY_END);
    result->start += call->origin;
    result->end += call->origin;
    const size_t settled = digitwire_backlog_settle(&session->backlog, result->end, START);
    call->sent -= settled;
    call->is_answered = is_last;
    session->cut_failed = false;
    const uint32_t voice_end = session->gate.next_index - session->gate.quiet;
    session->voice_is_answered = !session->backlog.closed && !is_before(result->end, voice_end);
    if (is_too_long || !is_whole) {
        memset(result, 0, sizeof *result);
        return is_too_long ? DIGITWIRE_ERR_TOO_LONG : DIGITWIRE_LOST;
    }
    return DIGITWIRE_RESULT;
}

static void drop_stretch(digitwire_session *session) {
    digitwire_backlog_drop(&session->backlog);
    memset(&session->call, 0, sizeof session->call);
    session->cut_failed = false;
}

static int take_success(digitwire_session *session) {
    digitwire_backlog *backlog = &session->backlog;
    const digitwire_call *call = &session->call;
    if (call->phase != FINISHED || !(call->is_answered || session->settings.continuous)) {
        return DIGITWIRE_ERR_PROTOCOL;
    }
    if (call->ending != CUT) {
        drop_stretch(session);
        return 0;
    }
    if (!session->cut_failed) {
        const uint32_t overlap_start = call->origin + call->next - CUT_OVERLAP;
        digitwire_backlog_settle(backlog, overlap_start, backlog_tag(backlog, 0));
    }
    digitwire_session_restart(session);
    return 0;
}

static int take_failure(digitwire_session *session, uint32_t code) {
    enum {
        INVALID_ARGUMENT = 3,
        NOT_FOUND = 5,
        FAILED_PRECONDITION = 9,
        OUT_OF_RANGE = 11,
        UNAUTHENTICATED = 16
    };
    if (code != INVALID_ARGUMENT && code != NOT_FOUND && code != FAILED_PRECONDITION &&
        code != OUT_OF_RANGE && code != UNAUTHENTICATED) {
        digitwire_session_restart(session);
        return DIGITWIRE_ERR_BUSY;
    }
    if (!session->backlog.closed) { /* what follows is only the rest of it */
        session->loss = DIGITWIRE_ERR_REFUSED;
    }
    drop_stretch(session);
    return DIGITWIRE_ERR_REFUSED;
}

int digitwire_session_receive(digitwire_session *session, const uint8_t *message, size_t size,
                              digitwire_event *event) {
    response reply;
    if (!digitwire_read_response(message, size, &reply, event) ||
        (reply.kind != UNKNOWN_KIND && session->call.phase == IDLE)) {
        memset(event, 0, sizeof *event);
        return DIGITWIRE_ERR_PROTOCOL;
    }
    session->is_waiting = false;
    switch (reply.kind) {
    case PARTIAL:
        return reply.is_too_long || backlog_tag(&session->backlog, 0) != START ? 0
                                                                               : DIGITWIRE_PARTIAL;
    case RESULT:
        return take_result(session, &event->result, reply.is_too_long);
    case STEP_ADVICE:
        session->min_step =
            (uint8_t)(reply.number < DIGITWIRE_MAX_STEP ? reply.number : DIGITWIRE_MAX_STEP);
        return 0;
    case RECEIPT:
        session->call.received = reply.number;
        return 0;
    case END_OF_CALL:
        event->failure.code = reply.number;
        return reply.number ? take_failure(session, reply.number) : take_success(session);
    default:
        return 0;
    }
}

int digitwire_session_tick(digitwire_session *session, uint32_t now_ms) {
    const digitwire_call *call = &session->call;
    if (!session->is_waiting) {
        session->waiting_since = now_ms;
    }
    session->is_waiting = call->phase == FINISHED || call->received < call->asked;
    const bool is_late = now_ms - session->waiting_since >= session->settings.timeout_ms;
    return session->is_waiting && is_late ? DIGITWIRE_ERR_SILENT : 0;
}

void digitwire_session_restart(digitwire_session *session) {
    if (session->call.is_answered) {
        drop_stretch(session);
    }
    memset(&session->call, 0, sizeof session->call);
    session->is_waiting = false;
}

int digitwire_session_step(const digitwire_session *session, int step) {
    return step > session->min_step ? step : session->min_step;
}

bool digitwire_session_hears_voice(const digitwire_session *session) {
    return session->gate.is_open &&
           session->gate.quiet <= 1; /* At D=1, every other frame is judged. */
}

size_t digitwire_session_pending(const digitwire_session *session) {
    return session->backlog.size * DIGITWIRE_FRAME_BYTES;
}
