/* From a frame's samples to the logarithms of its powers: steps 1 to 4 and 6 of the bit stream. */
#include "spectrum.h"

#include <string.h>

enum {
    POINTS = FFT_SIZE / 2, /* of the complex FFT, whose input is the even and the odd samples */
    /* A bin is twice the FFT's, has SAMPLE_BITS, and its power is divided by FFT_SIZE. */
    POWER_BITS = 2 * (1 + SAMPLE_BITS) + 8,
    BAND_FLOOR = -3402, /* log2(0.01), with LOG_BITS */
    ENERGY_FLOOR = 0
};

typedef struct {
    real re, im;
} phasor;

INLINE phasor plus(phasor a, phasor b) { return (phasor){a.re + b.re, a.im + b.im}; }
INLINE phasor minus(phasor a, phasor b) { return (phasor){a.re - b.re, a.im - b.im}; }
INLINE phasor conjugate(phasor a) { return (phasor){a.re, -a.im}; }
INLINE phasor over_i(phasor a) { return (phasor){a.im, -a.re}; }

/* a exp(-2 pi i angle / FFT_SIZE), for up to three quarters of a turn. */
INLINE phasor turned(phasor a, int angle) {
    const real sine = digitwire_sine[angle];
    const real cosine = digitwire_sine[angle + FFT_SIZE / 4];
    return (phasor){times(a.re, cosine) + times(a.im, sine),
                    times(a.im, cosine) - times(a.re, sine)};
}

/* The frame's own mean stands for the DC offset. That needs no time to settle, and follows a
 * microphone that drifts as it starts. */
static int32_t mean_from(const int32_t ring[256], uint8_t start) {
    int32_t sum = 0;
    for (int i = 0; i < FRAME_LENGTH; i += RING_GROUP) {
        const int32_t *x = ring + (uint8_t)(start + i);
        sum += x[0] + x[1] + x[2] + x[3] + x[4] + x[5] + x[6] + x[7];
    }
    return sum / FRAME_LENGTH;
}

static void load(const int32_t ring[256], uint8_t end, bool is_first, phasor points[POINTS]) {
    const uint8_t start = (uint8_t)(end - FRAME_LENGTH);
    const int32_t mean = mean_from(ring, start);
    real before = is_first ? 0 : (real)(ring[(uint8_t)(start - 1)] - mean);
    const real *window = digitwire_window;
    const uint8_t *place = digitwire_reversed;
#pragma GCC unroll 2
    for (int i = 0; i < FRAME_LENGTH; i += 2, window += 2) {
        const int32_t *x = ring + (uint8_t)(start + i);
        const real even = (real)(x[0] - mean), odd = (real)(x[1] - mean);
        points[*place++] = (phasor){times(even - times(before, FACTOR(0.97)), window[0]),
                                    times(odd - times(even, FACTOR(0.97)), window[1])};
        before = odd;
    }
    for (; place < digitwire_reversed + POINTS; place++) {
        points[*place].re = points[*place].im = 0;
    }
}

/* Of radix 4, on inputs that are turned already. */
INLINE void butterfly(phasor *out, int quarter, phasor a, phasor b, phasor c, phasor d) {
    const phasor ab_sum = plus(a, b), ab_difference = minus(a, b);
    const phasor cd_sum = plus(c, d), cd_difference = over_i(minus(c, d));
    out[0] = plus(ab_sum, cd_sum);
    out[quarter] = plus(ab_difference, cd_difference);
    out[2 * quarter] = minus(ab_sum, cd_sum);
    out[3 * quarter] = minus(ab_difference, cd_difference);
}

/* An eighth of a turn. */
INLINE phasor tilted(phasor a) {
    return (phasor){times(a.im + a.re, FACTOR(0.70710678)), times(a.im - a.re, FACTOR(0.70710678))};
}

static void pass_of_8(phasor points[POINTS]) {
    for (phasor *p = points; p < points + POINTS; p += 8) {
        const phasor a = minus(p[0], p[1]), b = minus(p[2], p[3]);
        const phasor c = minus(p[4], p[5]), d = minus(p[6], p[7]);
        butterfly(p, 2, plus(p[0], p[1]), plus(p[2], p[3]), plus(p[4], p[5]), plus(p[6], p[7]));
        butterfly(p + 1, 2, a, over_i(b), tilted(c), over_i(tilted(d)));
    }
}

/* Joins transforms of `quarter` points in fours. */
INLINE void pass_of_4(phasor points[POINTS], int quarter) {
    for (int j = 0; j < quarter; j++) {
        const int angle = j * (FFT_SIZE / 4 / quarter);
        for (int at = j; at < POINTS; at += 4 * quarter) {
            phasor *p = points + at;
            butterfly(p, quarter, p[0], turned(p[quarter], 2 * angle),
                      turned(p[2 * quarter], angle), turned(p[3 * quarter], 3 * angle));
        }
    }
}

/* From the complex FFT to twice the real signal's, but for the sign of some imaginary parts. */
static void untangle(phasor bins[BINS]) {
    bins[POINTS] = bins[0];
    for (int k = 0; k <= POINTS / 2; k++) {
        const phasor mirror = conjugate(bins[POINTS - k]);
        const phasor even = plus(bins[k], mirror);
        const phasor odd = turned(over_i(minus(bins[k], mirror)), k);
        bins[k] = plus(even, odd);
        bins[POINTS - k] = minus(even, odd);
    }
}

/* log2(2^exponent (1 + fraction / 2^23)), with LOG_BITS. */
static int32_t log_of(int32_t exponent, uint32_t fraction) {
    const uint16_t *step = digitwire_log2 + (fraction >> 18);
    const uint32_t within = (uint32_t)(step[1] - step[0]) * (fraction & 0x3ffff) >> 18;
    return exponent * (1 << LOG_BITS) + (int32_t)((step[0] + within + 32) >> (15 - LOG_BITS));
}

#ifdef DIGITWIRE_FIXED_POINT

/* log2 of the summed power of some bins. `weights` may be NULL. The bins are scaled to their own
 * peak, so that a faint band keeps its precision beside a loud one. */
static int32_t log_power(const phasor *bins, int count, const real *weights) {
    int32_t peak = 0;
    for (const phasor *bin = bins; bin < bins + count; bin++) {
        peak |= (bin->re ^ bin->re >> 31) | (bin->im ^ bin->im >> 31);
    }
    int shift = 0;
    while (peak >> shift >= 1 << 14) {
        shift++;
    }
    uint64_t sum = 1;
    for (const phasor *bin = bins; bin < bins + count; bin++) {
        const int32_t re = bin->re >> shift, im = bin->im >> shift;
        const int32_t power = re * re + im * im;
        sum += (uint32_t)(weights ? times(power, *weights++) : power);
    }
    int32_t exponent = 23 + 2 * shift - POWER_BITS;
    for (; sum >> 24; sum >>= 1) {
        exponent++;
    }
    uint32_t mantissa = (uint32_t)sum;
    for (; !(mantissa >> 23); mantissa <<= 1) {
        exponent--;
    }
    return log_of(exponent, mantissa & 0x7fffff);
}

#else

static int32_t log_power(const phasor *bins, int count, const real *weights) {
    float sum = 1;
    const phasor *bin = bins, *end = bins + count;
    for (; weights && bin < end; bin++) {
        sum += (bin->re * bin->re + bin->im * bin->im) * *weights++;
    }
    for (; bin < end; bin++) {
        sum = sum + bin->re * bin->re + bin->im * bin->im;
    }
    uint32_t bits;
    memcpy(&bits, &sum, sizeof bits);
    return log_of((int32_t)(bits >> 23) - 127 - POWER_BITS, bits & 0x7fffff);
}

#endif

static int32_t at_least(int32_t floor, int32_t value) { return value > floor ? value : floor; }

void digitwire_spectrum(const int32_t ring[256], uint8_t end, bool is_first, int32_t logs[LOGS]) {
    phasor bins[BINS];
    load(ring, end, is_first, bins);
    pass_of_8(bins); /* decimation in time: 128 = 8 * 4 * 4 */
    pass_of_4(bins, 8);
    pass_of_4(bins, 32);
    untangle(bins);
    const real *weights = digitwire_band_weights;
    for (int b = 0; b < BANDS; b++) {
        const band span = digitwire_bands[b];
        logs[b] = at_least(BAND_FLOOR, log_power(bins + span.first_bin, span.bins, weights));
        weights += span.bins;
    }
    logs[BANDS] = at_least(ENERGY_FLOOR, log_power(bins, BINS, NULL));
}
