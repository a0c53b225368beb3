/* encode RATE STEPS CHUNKS HANGOVER_MS < PCM
 *
 * STEPS is a digit for each frame and CHUNKS a list of sizes, each repeated as needed. With a
 * hangover that is not 0, only what the gate passes is written. A frame is written as its index,
 * step and bits, in 4 + 1 + 6 bytes, and a burst's end as zeros. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "digitwire.h"

static void write_frame(const digitwire_frame *frame) {
    fwrite(&frame->index, sizeof frame->index, 1, stdout);
    fwrite(&frame->step, 1, 1, stdout);
    fwrite(frame->bits, sizeof frame->bits, 1, stdout);
}

static void write_gated(digitwire_gate *gate, digitwire_frame frame) {
    static const digitwire_frame end;
    if (digitwire_gate_push(gate, &frame)) {
        abort();
    }
    for (int popped; (popped = digitwire_gate_pop(gate, &frame));) {
        write_frame(popped == DIGITWIRE_GATE_END ? &end : &frame);
    }
}

int main(int argc, char **argv) {
    digitwire_encoder encoder;
    digitwire_gate gate;
    if (argc != 5 ||
        digitwire_encoder_init(&encoder, (uint32_t)strtoul(argv[1], NULL, 10), argv[2][0] - '0')) {
        return 2;
    }
    const uint32_t hangover_ms = (uint32_t)strtoul(argv[4], NULL, 10);
    digitwire_gate_init(&gate, hangover_ms);
    size_t frames = 0;
    for (char *chunks = argv[3]; !feof(stdin); chunks = *chunks ? chunks : argv[3]) {
        const size_t size = strtoul(chunks, &chunks, 10);
        int16_t *block = malloc(size * sizeof *block); /* exact, for the address sanitizer */
        const int16_t *samples = block;
        size_t count = fread(block, sizeof *block, size, stdin);
        for (digitwire_frame frame; digitwire_encode(&encoder, &samples, &count, &frame);) {
            digitwire_encoder_set_step(&encoder, argv[2][++frames % strlen(argv[2])] - '0');
            if (hangover_ms) {
                write_gated(&gate, frame);
            } else {
                write_frame(&frame);
            }
        }
        free(block);
    }
    for (digitwire_frame frame; !hangover_ms && digitwire_encoder_flush(&encoder, &frame);) {
        write_frame(&frame);
    }
    return 0;
}
