/* What `digitwire c-tables` writes into tables.c. docs/bitstream.md has the formulas. */
#ifndef DIGITWIRE_TABLES_H
#define DIGITWIRE_TABLES_H

#include "digitwire.h"
#include "real.h"

enum {
    FRAME_SHIFT = 80, /* samples at 8 kHz */
    FRAME_LENGTH = 200,
    FFT_SIZE = 256,
    BINS = FFT_SIZE / 2 + 1,
    BANDS = 23,
    LOGS = BANDS + 1, /* the bands, then the energy */
    FIELDS = 7,
    NARROW_BOOK = 64, /* entries; the last field has the wide book */
    WIDE_BOOK = 256,
    ENTRIES = (FIELDS - 1) * NARROW_BOOK + WIDE_BOOK,
    TAPS = 65,
    LOG_STEPS = 32,

    /* Fraction bits. */
    SAMPLE_BITS = 6, /* the most with which no FFT of 16-bit audio overflows 32 bits */
    TAP_BITS = 14,
    LOG_BITS = 9,
    MATRIX_BITS = 11,
    FEATURE_BITS = 7,

    LARGEST_FEATURE = 23170 /* so that a squared distance fits 32 bits */
};

typedef struct {
    uint8_t first_bin, bins;
} band;

typedef struct {
    int16_t a, b;
} point;

/* The first half and the middle of the low-pass filter for 16 kHz. */
extern const int16_t digitwire_taps[TAPS / 2 + 1];
extern const real digitwire_window[FRAME_LENGTH];
extern const real digitwire_sine[FFT_SIZE];            /* one period */
extern const uint8_t digitwire_reversed[FFT_SIZE / 2]; /* each index with its 7 bits in reverse */
extern const band digitwire_bands[BANDS];
extern const real digitwire_band_weights[]; /* of each band's bins in turn */
/* From log2(1) to log2(2), with 15 fraction bits. */
extern const uint16_t digitwire_log2[LOG_STEPS + 1];
/* From the logarithms to each field's pair. The distance's weights are folded into it. */
extern const int16_t digitwire_matrix[2 * FIELDS * LOGS];
/* The codebooks in turn, each sorted by `a`, and the code that each entry has in the codec. */
extern const point digitwire_entries[ENTRIES];
extern const uint8_t digitwire_codes[ENTRIES];

#endif
