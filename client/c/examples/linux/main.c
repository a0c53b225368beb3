/* digitwire-recognize: the whole of a device's loop. Audio goes in whether or not the link is up,
 * and a lost connection loses no speech. */
#include <signal.h>
#include <stdio.h>
#include <time.h>

#include "audio.h"
#include "digitwire.h"
#include "link.h"
#include "options.h"
#include "report.h"

enum {
    FIRST_PAUSE_MS = 100,
    LONGEST_PAUSE_MS = 3000,
    /* How long it retries once no more audio can come: if it never reached a server, and else. */
    UNREACHED_MS = 2000,
    LOST_MS = 20000,
    IDLE_MS = 20
};

static options chosen;
static audio_format source;
static digitwire_encoder encoder;
static digitwire_session session;
static uint8_t unanswered[DIGITWIRE_BUFFER_BYTES(600, 2)];

static bool audio_has_ended, ended_in_speech, has_reached_server;
static uint32_t frames_end; /* the index of the latest frame, plus one */
static int64_t failing_since, retry_at;
static int pause_ms; /* 0 while all is well */

static int64_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void retry_later(const char *why, bool is_final) {
    const int64_t now = now_ms();
    const bool is_live = !chosen.file && !audio_has_ended;
    failing_since = pause_ms ? failing_since : now;
    if (is_final ||
        (!is_live && now - failing_since > (has_reached_server ? LOST_MS : UNREACHED_MS))) {
        fail("%s", why);
    }
    if (is_live && !pause_ms) {
        note("%s; keeping the speech and retrying", why);
    }
    pause_ms = pause_ms ? 2 * pause_ms : FIRST_PAUSE_MS;
    pause_ms = pause_ms < LONGEST_PAUSE_MS ? pause_ms : LONGEST_PAUSE_MS;
    retry_at = now + pause_ms / 2 + now % (pause_ms / 2); /* so that devices come back apart */
}

static void on_closed(const char *why, bool is_final) {
    digitwire_session_restart(&session);
    if (digitwire_session_pending(&session)) { /* a server may close an idle connection */
        retry_later(why, is_final);
    }
}

static bool on_writable(uint8_t *message, size_t capacity, size_t *size) {
    const int is_due =
        now_ms() < retry_at ? 0 : digitwire_session_next(&session, message, capacity, size);
    if (is_due < 0) {
        fail("the grammar or the list of commands is too long");
    }
    return is_due;
}

/* A recording may be trimmed close to its number, but a live source that starts or ends inside a
 * word has lost a part. */
static void refuse_if_cut_off(digitwire_result *result) {
    const bool is_cut =
        result->warnings & DIGITWIRE_CUT_OFF || (ended_in_speech && result->end == frames_end);
    if (source.is_live && is_cut && result->status == DIGITWIRE_MATCH) {
        result->status = DIGITWIRE_NO_MATCH;
        result->reason = DIGITWIRE_REASON_CUT_OFF;
        result->digits[0] = 0;
    }
}

static const char *on_message(const uint8_t *message, size_t size) {
    static digitwire_event event;
    const size_t pending = digitwire_session_pending(&session);
    const int kind = digitwire_session_receive(&session, message, size, &event);
    has_reached_server |= kind != DIGITWIRE_ERR_PROTOCOL;
    if (digitwire_session_pending(&session) < pending) {
        pause_ms = 0;
    }
    switch (kind) {
    case DIGITWIRE_RESULT:
        refuse_if_cut_off(&event.result);
        print_result(&event.result, chosen.settings.continuous);
        return NULL;
    case DIGITWIRE_LOST:
    case DIGITWIRE_ERR_TOO_LONG:
        (chosen.settings.continuous ? note : fail)(
            "a number was dropped: %s",
            digitwire_strerror(kind == DIGITWIRE_LOST ? DIGITWIRE_ERR_FULL : kind));
        return NULL;
    case DIGITWIRE_ERR_REFUSED:
        fail("%s", event.failure.message);
    case DIGITWIRE_ERR_BUSY:
        if (!event.failure.keep_connection) {
            return event.failure.message;
        }
        retry_later(event.failure.message, false);
        return NULL;
    default:
        return kind < 0 ? digitwire_strerror(kind) : NULL;
    }
}

static void push(const digitwire_frame *frame) {
    static bool was_full;
    const bool is_full = digitwire_session_push(&session, frame) == DIGITWIRE_ERR_FULL;
    if (is_full && !was_full) {
        (chosen.file ? fail : note)("%s", digitwire_strerror(DIGITWIRE_ERR_FULL));
    }
    was_full = is_full;
    frames_end = frame->index + 1;
}

/* Returns whether there was any. */
static bool take_audio(void) {
    int16_t block[4096];
    digitwire_frame frame;
    const ptrdiff_t got = audio_read(block, sizeof block / sizeof *block);
    if (got < 0) {
        audio_has_ended = true;
        if (digitwire_encoder_flush(&encoder, &frame)) {
            push(&frame);
        }
        ended_in_speech = digitwire_session_hears_voice(&session);
        digitwire_session_end(&session);
        return true;
    }
    const int16_t *samples = block;
    size_t count = (size_t)got;
    digitwire_encoder_set_step(&encoder, digitwire_session_step(&session, chosen.step));
    while (digitwire_encode(&encoder, &samples, &count, &frame)) {
        push(&frame);
    }
    return got;
}

/* A source that is faster than the server must wait for it. A microphone in an outage cannot, and
 * a single utterance would wait for ever, since only its end brings a result. */
static bool has_room(void) {
    const bool can_wait = chosen.settings.continuous && (chosen.file || !pause_ms);
    return !can_wait || digitwire_session_pending(&session) < sizeof unanswered * 7 / 8;
}

int main(int argc, char **argv) {
    chosen = parse_options(argc, argv);
    signal(SIGPIPE, SIG_IGN);
    link_init(chosen.url, chosen.token, chosen.ca_file, chosen.plaintext,
              (link_handlers){on_writable, on_message, on_closed});
    source = audio_open(chosen.file, chosen.raw_rate);
    digitwire_encoder_init(&encoder, source.rate, chosen.step);
    digitwire_session_init(&session, &chosen.settings, unanswered, sizeof unanswered);
    if (!chosen.file) {
        digitwire_session_end(&session); /* learn of a wrong grammar now, not when someone speaks */
    }
    while (!audio_has_ended || digitwire_session_pending(&session)) {
        const bool is_busy = !audio_has_ended && has_room() && take_audio();
        if (link_status() == LINK_DOWN && digitwire_session_pending(&session) &&
            now_ms() >= retry_at) {
            link_connect();
        }
        link_serve(is_busy ? 0 : IDLE_MS);
        if (digitwire_session_tick(&session, (uint32_t)now_ms()) == DIGITWIRE_ERR_SILENT) {
            link_close(digitwire_strerror(DIGITWIRE_ERR_SILENT));
        }
    }
    link_free();
    return 0;
}
