/* Every byte is read through `take`, which is the only bounds check that there has to be. */
#include <string.h>

#include "messages.h"

enum { VARINT = 0, FIXED64 = 1, BYTES = 2, FIXED32 = 5, FLOAT_ONE = 0x3f800000 };
#define KEY(number, type) ((number) << 3 | (type))

typedef struct {
    const uint8_t *at;
    size_t left;
    bool is_bad;
} reader;

typedef struct {
    uint32_t key;
    uint32_t value; /* UINT32_MAX for any that is larger */
    reader bytes;
} field;

/* Gives no bytes if there are too few. */
static reader take(reader *in, uint32_t count) {
    in->is_bad |= count > in->left;
    const reader part = {in->at, in->is_bad ? 0 : count, false};
    in->at += part.left;
    in->left -= part.left;
    return part;
}

static uint32_t take_byte(reader *in) {
    const reader byte = take(in, 1);
    return byte.left ? *byte.at : 0;
}

static uint32_t take_varint(reader *in) {
    uint32_t value = 0;
    for (int shift = 0; shift < 70; shift += 7) {
        const uint32_t byte = take_byte(in), bits = byte & 0x7f;
        if (bits) {
            value |= shift < 32 && bits <= UINT32_MAX >> shift ? bits << shift : UINT32_MAX;
        }
        if (byte < 0x80) {
            return value;
        }
    }
    in->is_bad = true;
    return 0;
}

static bool take_field(reader *in, field *out) {
    if (!in->left || in->is_bad) {
        return false;
    }
    *out = (field){take_varint(in), 0, {NULL, 0, false}};
    in->is_bad |= out->key < KEY(1, 0);
    switch (out->key & 7) {
    case VARINT:
        out->value = take_varint(in);
        break;
    case FIXED64:
        take(in, 8);
        break;
    case BYTES:
        out->bytes = take(in, take_varint(in));
        break;
    case FIXED32:
        for (int shift = 0; shift < 32; shift += 8) {
            out->value |= take_byte(in) << shift;
        }
        break;
    default:
        in->is_bad = true;
    }
    return !in->is_bad;
}

/* Shortens the text to fit. Returns false if it put a ? for a control character. */
static bool copy_text(reader text, char *out, size_t capacity) {
    bool is_plain = true;
    for (; text.left && capacity > 1; capacity--) {
        const uint32_t byte = take_byte(&text);
        const bool is_control = byte < ' ' || byte == 0x7f;
        *out++ = (char)(is_control ? '?' : byte);
        is_plain &= !is_control;
    }
    *out = 0;
    return is_plain;
}

static void read_digits(reader *in, reader text, char *digits, response *out) {
    in->is_bad |= !copy_text(text, digits, DIGITWIRE_MAX_DIGITS + 1);
    out->is_too_long |= text.left > DIGITWIRE_MAX_DIGITS;
}

static void read_result(reader *in, response *out, digitwire_result *result) {
    bool has_heard = false;
    result->status = DIGITWIRE_NO_MATCH; /* also for a status of a later release */
    for (field f; take_field(in, &f);) {
        switch (f.key) {
        case KEY(1, VARINT):
            result->status = f.value >= DIGITWIRE_MATCH && f.value <= DIGITWIRE_COMMAND
                                 ? (digitwire_status)f.value
                                 : DIGITWIRE_NO_MATCH;
            break;
        case KEY(2, BYTES):
            read_digits(in, f.bytes, result->digits, out);
            break;
        case KEY(3, FIXED32):
            in->is_bad |= f.value > FLOAT_ONE; /* or negative, or NaN */
            memcpy(&result->confidence, &f.value, sizeof f.value);
            break;
        case KEY(6, VARINT):
            result->start = f.value;
            break;
        case KEY(7, VARINT):
            result->end = f.value;
            break;
        case KEY(10, BYTES):
            read_digits(in, f.bytes, result->heard, out);
            has_heard = true;
            break;
        case KEY(11, VARINT):
            result->reason = f.value <= DIGITWIRE_REASON_CUT_OFF ? (digitwire_reason)f.value
                                                                 : DIGITWIRE_NO_REASON;
            break;
        case KEY(12, VARINT):
            result->warnings = f.value;
            break;
        case KEY(13, BYTES):
            read_digits(in, f.bytes, result->command, out);
            break;
        case KEY(14, VARINT):
            result->second_pass_dropped = f.value;
            break;
        default:
            break;
        }
    }
    in->is_bad |= (result->status == DIGITWIRE_MATCH) != (result->digits[0] != 0);
    in->is_bad |= (result->status == DIGITWIRE_COMMAND) != (result->command[0] != 0);
    if (has_heard && !result->heard[0]) {
        memcpy(result->heard, result->digits, sizeof result->heard);
    }
}

/* The kinds other than a result. */
static void read_short(reader *in, response *out, digitwire_event *event) {
    for (field f; take_field(in, &f);) {
        if (out->kind == PARTIAL && f.key == KEY(1, BYTES)) {
            read_digits(in, f.bytes, event->partial, out);
        } else if (f.key == KEY(1, VARINT)) {
            out->number = f.value;
        } else if (out->kind == END_OF_CALL && f.key == KEY(2, BYTES)) {
            copy_text(f.bytes, event->failure.message, sizeof event->failure.message);
        } else if (out->kind == END_OF_CALL && f.key == KEY(3, VARINT)) {
            event->failure.keep_connection = f.value;
        }
    }
}

bool digitwire_read_response(const uint8_t *data, size_t size, response *out,
                             digitwire_event *event) {
    reader in = {data, size, false};
    memset(out, 0, sizeof *out);
    memset(event, 0, sizeof *event);
    for (field f; take_field(&in, &f);) {
        if (f.key >> 3 > END_OF_CALL) {
            continue;
        }
        if (out->kind != UNKNOWN_KIND || (f.key & 7) != BYTES) {
            return false;
        }
        out->kind = f.key >> 3;
        if (out->kind == RESULT) {
            read_result(&f.bytes, out, &event->result);
        } else {
            read_short(&f.bytes, out, event);
        }
        in.is_bad |= f.bytes.is_bad;
    }
    return !in.is_bad;
}
