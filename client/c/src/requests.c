#include <string.h>

#include "messages.h"

/* It counts the bytes that do not fit, so one with no room measures a message. */
typedef struct {
    uint8_t *out;
    size_t capacity, size;
} writer;

static void put_bytes(writer *w, const void *bytes, size_t count) {
    if (w->size + count <= w->capacity) {
        memcpy(w->out + w->size, bytes, count);
    }
    w->size += count;
}

static void put_varint(writer *w, uint32_t value) {
    do {
        const uint8_t byte = (uint8_t)(value > 0x7f ? value | 0x80 : value);
        put_bytes(w, &byte, 1);
    } while (value >>= 7);
}

static void put_present(writer *w, uint32_t field, uint32_t value) {
    put_varint(w, field << 3);
    put_varint(w, value);
}

static void put_number(writer *w, uint32_t field, uint32_t value) {
    if (value) {
        put_present(w, field, value);
    }
}

static void put_length(writer *w, uint32_t field, size_t length) {
    put_varint(w, field << 3 | 2);
    put_varint(w, (uint32_t)length);
}

static void put_text(writer *w, uint32_t field, const char *text) {
    if (text && *text) {
        put_length(w, field, strlen(text));
        put_bytes(w, text, strlen(text));
    }
}

/* Writes each item of a list with commas as a field, less the spaces around it. */
static void put_list(writer *w, uint32_t field, const char *list) {
    while (list && *list) {
        size_t length = 0;
        for (size_t at = 0; *list != ' ' && list[at] && list[at] != ','; at++) {
            length = list[at] == ' ' ? length : at + 1;
        }
        if (length) {
            put_length(w, field, length);
            put_bytes(w, list, length);
        }
        list += length ? length : 1;
    }
}

static void put_float(writer *w, uint32_t field, float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    const uint8_t bytes[] = {(uint8_t)bits, (uint8_t)(bits >> 8), (uint8_t)(bits >> 16),
                             (uint8_t)(bits >> 24)};
    put_varint(w, field << 3 | 5);
    put_bytes(w, bytes, sizeof bytes);
}

static void put_settings(writer *w, const digitwire_settings *settings) {
    put_text(w, 1, settings->model);
    put_text(w, 2, digitwire_codec_hash);
    put_text(w, 3, settings->grammar);
    if (settings->has_min_confidence) {
        put_float(w, 5, settings->min_confidence);
    }
    put_present(w, 6, 0); /* max_alternatives */
    put_number(w, 7, settings->partials);
    put_number(w, 8, settings->continuous);
    put_number(w, 9, settings->continuous ? settings->endpoint_ms : 0);
    put_number(w, 10, settings->fixed_step);
    put_number(w, 13, settings->continuous ? settings->incomplete_ms : 0);
    put_number(w, 14, true); /* receipts_while_busy */
    put_number(w, 15, true); /* packed_words, which are shorter to skip */
    put_number(w, 16, settings->continuous ? settings->complete_ms : 0);
    put_list(w, 17, settings->commands);
}

size_t digitwire_write_settings(const digitwire_settings *settings, uint8_t *out, size_t capacity) {
    writer measure = {NULL, 0, 0}, w = {out, capacity, 0};
    put_settings(&measure, settings);
    put_length(&w, 1, measure.size);
    put_settings(&w, settings);
    return w.size;
}

static void put_frames(writer *w, const frames_header *header) {
    put_number(w, 1, header->first_frame);
    put_number(w, 2, header->step);
    put_number(w, 3, header->count);
    put_number(w, 6, header->wants_receipt);
    put_length(w, 4, DIGITWIRE_PAYLOAD_BYTES(header->count));
}

size_t digitwire_write_frames(const frames_header *header, uint8_t out[FRAMES_HEADER_BYTES]) {
    writer measure = {NULL, 0, 0}, w = {out, FRAMES_HEADER_BYTES, 0};
    put_frames(&measure, header);
    put_length(&w, 2, measure.size + DIGITWIRE_PAYLOAD_BYTES(header->count));
    put_frames(&w, header);
    return w.size;
}
