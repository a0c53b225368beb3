/* From a stream of samples to frames. */
#include <string.h>

#include "quantizer.h"
#include "spectrum.h"

int digitwire_encoder_init(digitwire_encoder *encoder, uint32_t rate, int step) {
    if (rate != 8000 && rate != 16000) {
        return DIGITWIRE_ERR_ARGUMENT;
    }
    memset(encoder, 0, sizeof *encoder);
    encoder->halves = rate == 16000;
    encoder->is_first = true;
    encoder->due = FRAME_LENGTH;
    encoder->input_due = TAPS / 2 + 1; /* makes up for the filter's delay */
    return digitwire_encoder_set_step(encoder, step);
}

int digitwire_encoder_set_step(digitwire_encoder *encoder, int step) {
    if (step < 1 || step > DIGITWIRE_MAX_STEP) {
        return DIGITWIRE_ERR_ARGUMENT;
    }
    encoder->step = (uint8_t)step;
    return 0;
}

/* Many microphones start with zeros, which would pass for a room far quieter than the real one. */
static const int16_t *skip_zeros(digitwire_encoder *encoder, const int16_t *in,
                                 const int16_t *end) {
    for (; in < end && !*in; in++) {
        if (++encoder->zeros == FRAME_SHIFT << encoder->halves) {
            encoder->zeros = 0;
            encoder->index++;
        }
    }
    if (in < end) {
        encoder->has_sound = true;
        for (int i = 0; i < 2 * TAPS; i++) { /* or an offset would ring like a click */
            encoder->input[i] = *in;
        }
    }
    return in;
}

static int32_t low_pass(const int16_t input[TAPS]) {
    int32_t sum = digitwire_taps[TAPS / 2] * input[TAPS / 2];
    const int16_t *early = input, *late = input + TAPS - 1;
    for (const int16_t *tap = digitwire_taps; tap < digitwire_taps + TAPS / 2; tap += 4) {
        sum += tap[0] * (early[0] + late[0]) + tap[1] * (early[1] + late[-1]) +
               tap[2] * (early[2] + late[-2]) + tap[3] * (early[3] + late[-3]);
        early += 4;
        late -= 4;
    }
    return sum >> (TAP_BITS - SAMPLE_BITS);
}

/* Each of these takes samples until a frame is due, and returns the first that it left. */

static const int16_t *take_16k(digitwire_encoder *encoder, const int16_t *in, const int16_t *end) {
    while (in < end && encoder->due) {
        /* Each sample is kept twice, so that the latest TAPS always lie in a row. */
        encoder->input[encoder->input_at] = encoder->input[encoder->input_at + TAPS] = *in++;
        encoder->input_at = encoder->input_at == TAPS - 1 ? 0 : encoder->input_at + 1;
        if (!--encoder->input_due) {
            encoder->input_due = 2;
            if (--encoder->due < FRAME_LENGTH + RING_GROUP) { /* or it is between frames */
                encoder->ring[encoder->ring_at++] = low_pass(encoder->input + encoder->input_at);
            }
        }
    }
    return in;
}

static const int16_t *take_8k(digitwire_encoder *encoder, const int16_t *in, const int16_t *end) {
    if (end - in > encoder->due) {
        end = in + encoder->due;
    }
    encoder->due = (uint16_t)(encoder->due - (end - in));
    uint8_t at = encoder->ring_at;
    while (in < end) {
        encoder->ring[at++] = *in++ * (1 << SAMPLE_BITS);
    }
    encoder->ring_at = at;
    return in;
}

/* The mean logarithms of about 250 to 750 Hz, 750 to 1,600 Hz and 1,600 to 3,400 Hz. */
static void measure_levels(const int32_t logs[LOGS], int16_t levels[DIGITWIRE_LEVELS]) {
    static const uint8_t edges[DIGITWIRE_LEVELS + 1] = {2, 8, 14, 22};
    for (int group = 0; group < DIGITWIRE_LEVELS; group++) {
        int32_t sum = 0;
        for (int b = edges[group]; b < edges[group + 1]; b++) {
            sum += logs[b];
        }
        levels[group] = (int16_t)(sum / (edges[group + 1] - edges[group]));
    }
}

bool digitwire_encode(digitwire_encoder *encoder, const int16_t **samples, size_t *count,
                      digitwire_frame *frame) {
    if (!*count) {
        return false;
    }
    const int16_t *in = *samples, *end = in + *count;
    if (!encoder->has_sound) {
        in = skip_zeros(encoder, in, end);
    }
    *samples = encoder->halves ? take_16k(encoder, in, end) : take_8k(encoder, in, end);
    *count = (size_t)(end - *samples);
    if (encoder->due) {
        return false;
    }
    int32_t logs[LOGS];
    digitwire_spectrum(encoder->ring, encoder->ring_at, encoder->is_first, logs);
    digitwire_quantize(logs, frame->bits);
    measure_levels(logs, frame->levels);
    frame->index = encoder->index;
    frame->step = encoder->step;
    encoder->index += encoder->step;
    encoder->due = (uint16_t)(encoder->step * FRAME_SHIFT);
    encoder->is_first = false;
    return true;
}

/* It repeats the last sample, since zeros after an offset would be a click. */
bool digitwire_encoder_flush(digitwire_encoder *encoder, digitwire_frame *frame) {
    const int in_filter = encoder->halves ? TAPS / 4 : 0; /* samples at 8 kHz */
    const bool is_due =
        encoder->has_sound && (encoder->is_first || encoder->due < FRAME_SHIFT + in_filter);
    const int16_t last =
        (int16_t)(encoder->halves ? encoder->input[encoder->input_at + TAPS - 1]
                                  : encoder->ring[(uint8_t)(encoder->ring_at - 1)] >> SAMPLE_BITS);
    for (bool is_done = !is_due; !is_done;) {
        const int16_t *sample = &last;
        size_t count = 1;
        is_done = digitwire_encode(encoder, &sample, &count, frame);
    }
    const uint32_t index = encoder->index;
    digitwire_encoder_init(encoder, encoder->halves ? 16000 : 8000, encoder->step);
    encoder->index = index;
    return is_due;
}
