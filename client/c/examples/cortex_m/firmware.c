/* A number pad's firmware. The emulated microphone does not run in real time, so this reads the
 * responses only once it has ended, and has no clock for digitwire_session_tick. The example for
 * Linux does both as they come, and reconnects. */
#include <stdio.h>
#include <stdlib.h>

#include "board.h"
#include "digitwire.h"

static digitwire_encoder encoder;
static digitwire_session session;
static digitwire_event event;
static uint8_t message[1024]; /* for both directions; a response of 63 digits fits */
static uint8_t unanswered[DIGITWIRE_BUFFER_BYTES(20, 2)];
static int16_t block[160];

static int check(int outcome) {
    if (outcome < 0) {
        const bool says_why = outcome == DIGITWIRE_ERR_REFUSED || outcome == DIGITWIRE_ERR_BUSY;
        printf("error: %s\n", says_why ? event.failure.message : digitwire_strerror(outcome));
        exit(1);
    }
    return outcome;
}

static void send_what_is_due(void) {
    for (size_t size;;) {
        board_resume();
        const int is_due = digitwire_session_next(&session, message, sizeof message, &size);
        board_pause();
        if (!check(is_due)) {
            return;
        }
        board_send(message, size);
    }
}

static void receive(void) {
    const size_t size = board_receive(message, sizeof message);
    board_resume();
    const int kind = digitwire_session_receive(&session, message, size, &event);
    board_pause();
    if (check(kind) == DIGITWIRE_RESULT) {
        printf("number: %s\n", event.result.digits);
    }
}

int main(int argc, char **argv) {
    const board_config config = board_start(argc, argv);
    const digitwire_settings settings = {
        .grammar = config.grammar, .continuous = config.continuous, .fixed_step = true};
    check(digitwire_encoder_init(&encoder, config.rate, config.step));
    check(digitwire_session_init(&session, &settings, unanswered, sizeof unanswered));

    digitwire_frame frame;
    uint32_t frames = 0;
    for (size_t count; (count = board_microphone(block, sizeof block / sizeof *block));) {
        const int16_t *samples = block;
        board_resume();
        for (; digitwire_encode(&encoder, &samples, &count, &frame); frames++) {
            check(digitwire_session_push(&session, &frame));
        }
        board_pause();
        send_what_is_due();
    }
    if (digitwire_encoder_flush(&encoder, &frame)) {
        check(digitwire_session_push(&session, &frame));
    }
    check(digitwire_session_end(&session));
    while (digitwire_session_pending(&session)) {
        send_what_is_due();
        receive();
    }
    board_report(frames, sizeof encoder + sizeof session + sizeof event + sizeof message);
    return 0;
}
