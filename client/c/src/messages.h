/* The protobuf of proto/digitwire/v1/recognizer.proto, as far as a device needs it. */
#ifndef DIGITWIRE_MESSAGES_H
#define DIGITWIRE_MESSAGES_H

#include "digitwire.h"

enum { FRAMES_HEADER_BYTES = 20 /* at most, for a payload of up to 16,383 bytes */ };

typedef struct {
    uint32_t first_frame, step, count;
    bool wants_receipt;
} frames_header;

/* Returns the request's size. If that is over `capacity`, the request is unusable. */
size_t digitwire_write_settings(const digitwire_settings *settings, uint8_t *out, size_t capacity);

/* Writes the request up to its payload, and returns that size. */
size_t digitwire_write_frames(const frames_header *header, uint8_t out[FRAMES_HEADER_BYTES]);

/* The fields of RecognizeResponse. */
enum { UNKNOWN_KIND, PARTIAL, RESULT, STEP_ADVICE, RECEIPT, END_OF_CALL };

typedef struct {
    uint32_t kind;
    uint32_t number; /* the step advised, the messages received, or the status code */
    bool is_too_long;
} response;

/* False if it is malformed. A result's times are the call's. */
bool digitwire_read_response(const uint8_t *data, size_t size, response *out,
                             digitwire_event *event);

#endif
