/* digitwire for microcontrollers: samples in, messages out; responses in, numbers out.
 *
 * C99 with no heap, I/O, threads or globals. You own each struct, and bring the WebSocket. The
 * fields of the encoder, the gate and the session are private, and each needs a lock if two threads
 * use it. Define DIGITWIRE_FIXED_POINT when you compile the library for a chip with no FPU.
 * docs/microcontrollers.md is the guide. */
#ifndef DIGITWIRE_H
#define DIGITWIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    DIGITWIRE_ERR_ARGUMENT = -1, /* out of range or out of order; nothing was changed */
    DIGITWIRE_ERR_FULL = -2,     /* the buffer is full, and the number being said is lost */
    DIGITWIRE_ERR_PROTOCOL = -3, /* a response is malformed, or makes no sense here */
    DIGITWIRE_ERR_TOO_LONG = -4, /* a number has over DIGITWIRE_MAX_DIGITS, and is dropped */
    DIGITWIRE_ERR_SILENT = -5,   /* a response is overdue. The speech is kept */
    DIGITWIRE_ERR_BUSY = -6,     /* the server cannot serve the call now. The speech is kept */
    DIGITWIRE_ERR_REFUSED = -7   /* the server never will, so the call's speech is dropped */
};

const char *digitwire_strerror(int error);

/* ---- The encoder ---- */

#define DIGITWIRE_MAX_STEP 6
#define DIGITWIRE_FRAME_BYTES 6
#define DIGITWIRE_PAYLOAD_BYTES(frames) (((frames)*11 + 1) / 2)
#define DIGITWIRE_LEVELS 3

/* Of the codec in tables.c. */
extern const char digitwire_codec_hash[];

typedef struct {
    uint32_t index;                      /* its start, in 10 ms from the first sample. It wraps */
    uint8_t step;                        /* D: the next frame has index + step */
    uint8_t bits[DIGITWIRE_FRAME_BYTES]; /* 44 bits, then 4 zeros */
    int16_t levels[DIGITWIRE_LEVELS];    /* for the gate */
} digitwire_frame;

typedef struct {
    int32_t ring[256];  /* the latest samples at 8 kHz */
    int16_t input[130]; /* the latest at 16 kHz, twice */
    uint32_t index;
    uint16_t due; /* samples until the next frame is complete */
    uint8_t ring_at, input_at, input_due, zeros, step;
    bool halves, has_sound, is_first;
} digitwire_encoder;

/* `rate` is 8000 or 16000. `step` is D, from 1 to 6; 2 is usual. */
int digitwire_encoder_init(digitwire_encoder *encoder, uint32_t rate, int step);
int digitwire_encoder_set_step(digitwire_encoder *encoder, int step);

/* Takes mono samples until a frame is complete, and moves `*samples` and `*count` past them. Call
 * it until it returns false, which is when all are taken. */
bool digitwire_encode(digitwire_encoder *encoder, const int16_t **samples, size_t *count,
                      digitwire_frame *frame);

/* The audio has ended. Returns true with a last frame, if one was nearly complete. The encoder is
 * then ready for other audio, whose indices follow on. */
bool digitwire_encoder_flush(digitwire_encoder *encoder, digitwire_frame *frame);

/* For POST /v1/recognize, with no session: appends a frame to a payload that holds `position`
 * frames, and returns its new size. It needs room for DIGITWIRE_PAYLOAD_BYTES(position + 1). */
size_t digitwire_pack(uint8_t *payload, size_t position, const uint8_t bits[DIGITWIRE_FRAME_BYTES]);

/* ---- The voice gate. A continuous session has its own ---- */

#define DIGITWIRE_GATE_FRAMES 200
#define DIGITWIRE_GATE_BLOCKS 8
#define DIGITWIRE_GATE_SMOOTHING 6

enum { DIGITWIRE_GATE_FRAME = 1, DIGITWIRE_GATE_END = 2 };

typedef struct {
    uint8_t records[DIGITWIRE_GATE_FRAMES][DIGITWIRE_FRAME_BYTES]; /* a ring of the latest frames */
    int16_t recent[DIGITWIRE_GATE_SMOOTHING][DIGITWIRE_LEVELS];
    int16_t floors[DIGITWIRE_GATE_BLOCKS][DIGITWIRE_LEVELS];
    int16_t peaks[DIGITWIRE_LEVELS]; /* since the start while it is recent, and then the latest */
    uint32_t next_index, hangover, quiet;
    uint16_t unread_time;
    uint8_t end, count, unread, age, pre_roll, recent_at, block_at, block_age;
    bool has_level, is_open, is_ending;
} digitwire_gate;

/* A burst starts 0.8 s before speech, and ends `hangover_ms` after it. A pause inside a number
 * must not outlast that, or the number is split. */
void digitwire_gate_init(digitwire_gate *gate, uint32_t hangover_ms);

/* Push every frame of one encoder, and after each, pop until that returns 0. */
int digitwire_gate_push(digitwire_gate *gate, const digitwire_frame *frame);

/* DIGITWIRE_GATE_FRAME with the burst's next frame, DIGITWIRE_GATE_END after its last, or 0. */
int digitwire_gate_pop(digitwire_gate *gate, digitwire_frame *frame);

/* Ends the burst now, if there is one. Pop afterwards. */
void digitwire_gate_close(digitwire_gate *gate);

/* ---- The session: calls on the WebSocket /v1/stream ---- */

#define DIGITWIRE_MAX_DIGITS 63
#define DIGITWIRE_MIN_BUFFER 2048
#define DIGITWIRE_MIN_MESSAGE 64
/* The buffer that holds this much unanswered speech. */
#define DIGITWIRE_BUFFER_BYTES(seconds, step) (((seconds)*100 / (step) + 3) * DIGITWIRE_FRAME_BYTES)

/* Zero is the default of each. The strings must outlive the session. */
typedef struct {
    const char *grammar; /* such as "digits?length=4" or "pattern:[A-Z][0-9]{3}" */
    const char *model;
    /* Listen all the time: only speech is sent, and each number gets a result. Otherwise every
     * frame is sent, and digitwire_session_end brings one result. */
    bool continuous;
    bool partials;
    bool fixed_step; /* ask for no step advice */
    bool has_min_confidence;
    float min_confidence;
    /* With `continuous`, the silence that ends a number: as a rule (1,200), while the grammar needs
     * more (4,000), and once it allows no more (as the first). */
    uint16_t endpoint_ms, incomplete_ms, complete_ms;
    uint16_t message_ms; /* the audio in a message: 1,200, or 400 with `partials` */
    uint16_t timeout_ms; /* for a response that is owed: 5,000 */
    /* Words or short phrases that may be said in place of a number, such as "repeat,go back". */
    const char *commands;
} digitwire_settings;

typedef enum {
    DIGITWIRE_MATCH = 1,
    DIGITWIRE_NO_MATCH,
    DIGITWIRE_NO_INPUT,
    DIGITWIRE_COMMAND
} digitwire_status;

typedef enum {
    DIGITWIRE_NO_REASON,
    DIGITWIRE_NO_NUMBER,
    DIGITWIRE_TOO_SHORT,
    DIGITWIRE_TOO_LONG,
    DIGITWIRE_NOT_ALLOWED,
    DIGITWIRE_UNREADABLE,
    DIGITWIRE_UNSURE,
    DIGITWIRE_REASON_CUT_OFF
} digitwire_reason;

enum { DIGITWIRE_QUIET = 1, DIGITWIRE_CLIPPED = 2, DIGITWIRE_NOISY = 4, DIGITWIRE_CUT_OFF = 8 };

typedef struct {
    digitwire_status status;
    digitwire_reason reason; /* for DIGITWIRE_NO_MATCH */
    uint32_t warnings;       /* DIGITWIRE_QUIET and the others, as bits */
    float confidence;
    uint32_t start, end; /* as digitwire_frame.index */
    /* Empty unless DIGITWIRE_MATCH. By the grammar, it is like "0415", "-2.5", "B472" or "yes". */
    char digits[DIGITWIRE_MAX_DIGITS + 1];
    char heard[DIGITWIRE_MAX_DIGITS + 1];   /* the best reading, whatever the grammar */
    char command[DIGITWIRE_MAX_DIGITS + 1]; /* empty unless DIGITWIRE_COMMAND */
    bool second_pass_dropped;               /* the server was too busy for it */
} digitwire_result;

typedef struct {
    uint32_t code;        /* gRPC's number for the status */
    bool keep_connection; /* the server asks you to retry on this connection */
    char message[128];    /* shortened to fit, with ? for control characters */
} digitwire_failure;

/* What digitwire_session_receive returns says which one is filled. */
typedef union {
    digitwire_result result;                /* DIGITWIRE_RESULT */
    char partial[DIGITWIRE_MAX_DIGITS + 1]; /* DIGITWIRE_PARTIAL */
    digitwire_failure failure;              /* DIGITWIRE_ERR_BUSY and DIGITWIRE_ERR_REFUSED */
} digitwire_event;

enum {
    DIGITWIRE_RESULT = 1,
    DIGITWIRE_PARTIAL = 2,
    DIGITWIRE_LOST = 3 /* in place of a result whose speech may be missing a part: ask again */
};

typedef struct {
    uint8_t *records; /* a ring */
    size_t capacity, head, size;
    size_t closed; /* how many of its stretches have ended */
    uint32_t next_index;
    bool is_open;
} digitwire_backlog;

typedef struct {
    uint32_t origin;   /* the index that is 0 on the wire */
    uint32_t next;     /* the time of the next frame to send, */
    uint32_t end;      /* of the last one sent plus one, */
    uint32_t asked_at; /* and of the latest request for a receipt */
    uint32_t messages, asked, received;
    size_t sent; /* frames in the backlog */
    uint8_t phase, ending;
    bool is_answered;
} digitwire_call;

typedef struct {
    digitwire_settings settings;
    digitwire_gate gate;
    digitwire_backlog backlog;
    digitwire_call call;
    uint32_t waiting_since;
    int loss; /* why frames are being dropped, or 0 */
    uint8_t min_step;
    bool is_waiting, voice_is_answered, cut_failed;
} digitwire_session;

/* `buffer` keeps the frames that have no result yet, and has at least DIGITWIRE_MIN_BUFFER bytes.
 * For other settings, init again: with nothing pending, the connection can stay. */
int digitwire_session_init(digitwire_session *session, const digitwire_settings *settings,
                           void *buffer, size_t size);

/* Push every frame of one encoder, connected or not. After DIGITWIRE_ERR_FULL, go on pushing: no
 * part of the number that it hit is given as a result. */
int digitwire_session_push(digitwire_session *session, const digitwire_frame *frame);

/* The audio has ended, or the button was let go. The next frame may have any index. With nothing
 * pushed or pending, it makes an empty call, which shows whether the server takes the settings. */
int digitwire_session_end(digitwire_session *session);

/* Call it while you can send. Returns 1 with the next binary message, or 0. A `*size` of 0 is a
 * message too. `capacity` is at least DIGITWIRE_MIN_MESSAGE plus the lengths of the settings'
 * strings, and 3 for each command. 384 holds 1.2 s at D=2. */
int digitwire_session_next(digitwire_session *session, uint8_t *message, size_t capacity,
                           size_t *size);

/* Takes one whole binary message. Returns DIGITWIRE_RESULT, DIGITWIRE_PARTIAL, DIGITWIRE_LOST or
 * 0. After an error, close the connection, restart, and connect again after a pause. */
int digitwire_session_receive(digitwire_session *session, const uint8_t *message, size_t size,
                              digitwire_event *event);

/* Call it a few times a second with any clock, which may wrap. On DIGITWIRE_ERR_SILENT, close the
 * connection, restart, and connect again. */
int digitwire_session_tick(digitwire_session *session, uint32_t now_ms);

/* The connection is gone. All that has no result will be sent again. */
void digitwire_session_restart(digitwire_session *session);

/* `step`, or the larger D that a busy server asks for. Give it to digitwire_encoder_set_step. */
int digitwire_session_step(const digitwire_session *session, int step);

/* With `continuous`: whether the latest frame may hold a voice. Ask before digitwire_session_end
 * when the microphone fails, since the last result may then be only part of a number. */
bool digitwire_session_hears_voice(const digitwire_session *session);

/* The bytes of the buffer that are in use. 0: everything is answered, and no call is open. */
size_t digitwire_session_pending(const digitwire_session *session);

#ifdef __cplusplus
}
#endif

#endif
