/* From logarithms to cepstra to 44 bits, and from those to a payload. */
#include "quantizer.h"

static int32_t feature(const int16_t row[LOGS], const int32_t logs[LOGS]) {
    enum { SHIFT = LOG_BITS + MATRIX_BITS - FEATURE_BITS };
    int32_t sum = 1 << (SHIFT - 1);
#pragma GCC unroll 24
    for (int i = 0; i < LOGS; i++) {
        sum += row[i] * logs[i];
    }
    sum >>= SHIFT;
    return sum > LARGEST_FEATURE    ? LARGEST_FEATURE
           : sum < -LARGEST_FEATURE ? -LARGEST_FEATURE
                                    : sum;
}

static inline uint32_t squared(int32_t x) { return (uint32_t)(x * x); }

/* An exact search. It goes both ways from `a`, until `a` alone is further off than the best. */
static int nearest(const point *book, int size, int32_t a, int32_t b) {
    int middle = 0;
    for (int half = size / 2; half; half /= 2) {
        middle += book[middle + half].a <= a ? half : 0;
    }
    int best = middle;
    uint32_t least = UINT32_MAX;
    for (int way = -1; way <= 1; way += 2) {
        for (int i = way < 0 ? middle : middle + 1; i >= 0 && i < size; i += way) {
            const uint32_t across = squared(book[i].a - a);
            if (across >= least) {
                break;
            }
            const uint32_t distance = across + squared(book[i].b - b);
            if (distance < least) {
                least = distance;
                best = i;
            }
        }
    }
    return best;
}

void digitwire_quantize(const int32_t logs[LOGS], uint8_t bits[DIGITWIRE_FRAME_BYTES]) {
    uint64_t fields = 0;
    const int16_t *rows = digitwire_matrix;
    for (int first = 0; first < FIELDS * NARROW_BOOK; first += NARROW_BOOK) {
        const bool wide = first == ENTRIES - WIDE_BOOK;
        const int32_t a = feature(rows, logs);
        rows += LOGS;
        const int32_t b = feature(rows, logs);
        rows += LOGS;
        const int entry = nearest(digitwire_entries + first, wide ? WIDE_BOOK : NARROW_BOOK, a, b);
        fields = (wide ? fields << 8 : fields << 6) | digitwire_codes[first + entry];
    }
    fields <<= 4;
    for (int i = DIGITWIRE_FRAME_BYTES; i--; fields >>= 8) {
        bits[i] = (uint8_t)fields;
    }
}

size_t digitwire_pack(uint8_t *payload, size_t position,
                      const uint8_t bits[DIGITWIRE_FRAME_BYTES]) {
    uint8_t *out = payload + position * 11 / 2;
    if (position % 2) {
        out[0] |= bits[0] >> 4;
        for (int i = 1; i < DIGITWIRE_FRAME_BYTES; i++) {
            out[i] = (uint8_t)(bits[i - 1] << 4 | bits[i] >> 4);
        }
    } else {
        for (int i = 0; i < DIGITWIRE_FRAME_BYTES; i++) {
            out[i] = bits[i];
        }
        out[DIGITWIRE_FRAME_BYTES - 1] &= 0xf0;
    }
    return DIGITWIRE_PAYLOAD_BYTES(position + 1);
}
