/* One call of the session for each line of input, and one line of output for each:
 * "OUTCOME|PENDING|STEP" and what the call gave. Buffers are exact, for the address sanitizer. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "digitwire.h"

static digitwire_session session;

static const char *word(void) { return strtok(NULL, " \n"); }
static uint32_t number(void) { return (uint32_t)strtoul(word(), NULL, 10); }

static void answer(int outcome) {
    printf("%d|%zu|%d", outcome, digitwire_session_pending(&session),
           digitwire_session_step(&session, 2));
}

/* init SIZE CONTINUOUS PARTIALS FIXED_STEP COMPLETE_MS PERCENT_OR_101 [GRAMMAR MODEL COMMANDS] */
static void init(void) {
    static uint8_t *buffer;
    static char grammar[1000], model[100], commands[100];
    const size_t size = number();
    digitwire_settings settings = {.grammar = grammar, .model = model, .commands = commands};
    settings.continuous = number();
    settings.partials = number();
    settings.fixed_step = number();
    settings.complete_ms = (uint16_t)number();
    settings.min_confidence = (float)number() / 100;
    settings.has_min_confidence = settings.min_confidence <= 1;
    grammar[0] = model[0] = commands[0] = 0;
    const char *rest = strtok(NULL, "\n");
    sscanf(rest ? rest : "", "%999s %99s %99[^\n]", grammar, model, commands);
    free(buffer);
    buffer = malloc(size);
    answer(digitwire_session_init(&session, &settings, buffer, size));
}

/* push INDEX STEP COUNT LEVEL MARK: the bits of each frame are its index and the mark. */
static void push(void) {
    digitwire_frame frame = {.index = number()};
    frame.step = (uint8_t)number();
    const uint32_t count = number();
    frame.levels[0] = frame.levels[1] = frame.levels[2] = (int16_t)number();
    frame.bits[4] = (uint8_t)number();
    int outcome = 0;
    for (uint32_t i = 0; i < count; i++, frame.index += frame.step) {
        memcpy(frame.bits, &frame.index, sizeof frame.index);
        const int error = digitwire_session_push(&session, &frame);
        outcome = outcome ? outcome : error;
    }
    answer(outcome);
}

/* next CAPACITY */
static void next(void) {
    const size_t capacity = number();
    uint8_t *message = malloc(capacity);
    size_t size;
    answer(digitwire_session_next(&session, message, capacity, &size));
    putchar('|');
    for (size_t i = 0; i < size; i++) {
        printf("%02x", message[i]);
    }
    free(message);
}

/* receive SIZE BYTE... */
static void receive(void) {
    const size_t size = number();
    uint8_t *message = malloc(size);
    for (size_t i = 0; i < size; i++) {
        message[i] = (uint8_t)number();
    }
    digitwire_event event;
    const int kind = digitwire_session_receive(&session, message, size, &event);
    free(message);
    answer(kind);
    const digitwire_result *r = &event.result;
    if (kind == DIGITWIRE_RESULT) {
        printf("|%s|%s|%d|%d|%u|%g|%u|%u", r->digits, r->heard, (int)r->status, (int)r->reason,
               r->warnings, r->confidence, r->start, r->end);
        if (r->command[0] || r->second_pass_dropped) {
            printf("|%s|%d", r->command, r->second_pass_dropped);
        }
    } else if (kind == DIGITWIRE_PARTIAL) {
        printf("|%s", event.partial);
    } else if (kind == DIGITWIRE_ERR_BUSY || kind == DIGITWIRE_ERR_REFUSED) {
        printf("|%u|%d|%s", event.failure.code, event.failure.keep_connection,
               event.failure.message);
    }
}

int main(void) {
    static char line[1 << 16];
    while (fgets(line, sizeof line, stdin)) {
        const char *command = strtok(line, " \n");
        if (!strcmp(command, "init")) {
            init();
        } else if (!strcmp(command, "push")) {
            push();
        } else if (!strcmp(command, "next")) {
            next();
        } else if (!strcmp(command, "receive")) {
            receive();
        } else if (!strcmp(command, "end")) {
            answer(digitwire_session_end(&session));
        } else if (!strcmp(command, "tick")) {
            answer(digitwire_session_tick(&session, number()));
        } else {
            digitwire_session_restart(&session);
            answer(0);
        }
        putchar('\n');
        fflush(stdout);
    }
    return 0;
}
