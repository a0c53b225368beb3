/* The input is a byte that picks the session's state, then responses, each after its size in one
 * byte. 255 stands for all the rest. */
#include <stdlib.h>
#include <string.h>

#include "digitwire.h"

static digitwire_session session;
static uint8_t buffer[DIGITWIRE_MIN_BUFFER];
static digitwire_frame frame;

static void require(bool condition) {
    if (!condition) {
        abort();
    }
}

static void speak(int frames) {
    for (int i = 0; i < frames; i++, frame.index += frame.step) {
        frame.levels[0] = frame.index & 32 ? 9000 : 0;
        digitwire_session_push(&session, &frame);
    }
}

static void send_all(void) {
    uint8_t message[256];
    size_t size;
    while (digitwire_session_next(&session, message, sizeof message, &size) > 0) {
        require(size <= sizeof message);
    }
}

static void receive(const uint8_t *data, size_t size) {
    uint8_t *exact = malloc(size); /* so that one byte too far is seen */
    memcpy(exact, data, size);
    digitwire_event event;
    const int kind = digitwire_session_receive(&session, exact, size, &event);
    free(exact);
    const digitwire_result *result = &event.result;
    if (kind == DIGITWIRE_RESULT) {
        require(memchr(result->digits, 0, sizeof result->digits));
        require(memchr(result->heard, 0, sizeof result->heard));
        require((result->status == DIGITWIRE_MATCH) == (result->digits[0] != 0));
        require(memchr(result->command, 0, sizeof result->command));
        require((result->status == DIGITWIRE_COMMAND) == (result->command[0] != 0));
        require(result->reason <= DIGITWIRE_REASON_CUT_OFF);
        require(result->confidence >= 0 && result->confidence <= 1);
    } else if (kind == DIGITWIRE_PARTIAL) {
        require(memchr(event.partial, 0, sizeof event.partial));
    } else if (kind == DIGITWIRE_ERR_BUSY || kind == DIGITWIRE_ERR_REFUSED) {
        require(memchr(event.failure.message, 0, sizeof event.failure.message));
    }
    require(digitwire_session_pending(&session) <= sizeof buffer);
    require(digitwire_session_step(&session, 1) <= DIGITWIRE_MAX_STEP);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (!size) {
        return 0;
    }
    const uint8_t state = data[0];
    const digitwire_settings settings = {.continuous = state & 1};
    digitwire_session_init(&session, &settings, buffer, sizeof buffer);
    frame = (digitwire_frame){.step = 2};
    speak((state & 6) == 6 ? 400 : 40); /* the former overflows */
    for (size_t at = 1; at < size;) {
        if (state & 8) {
            digitwire_session_end(&session);
        }
        send_all();
        const size_t stated = data[at++];
        const size_t length = stated == 255 || stated > size - at ? size - at : stated;
        receive(data + at, length);
        at += length;
        speak(state >> 6);
    }
    return 0;
}
