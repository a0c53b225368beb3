/* Two channels with one voice differ by a steady gain, so only one of them can lead the other by
 * far. Two parties each lead in turn. */
#include "stereo.h"

enum {
    HELD_BLOCKS = 4, /* A lead must last, since one microphone may hear a sound later. */
    LEAD_RATIO = 10, /* of powers */
    SWITCH_RATIO = 2 /* of energies */
};
static const float faintest_speech = 1e-5F; /* a power of -50 dB against full scale */

bool stereo_to_mono(float *samples, size_t pairs) {
    static double energies[2];
    static int leading_blocks[2];
    static bool has_led[2];
    static size_t chosen;
    float powers[2] = {0, 0};
    for (size_t i = 0; i < 2 * pairs; i++) {
        powers[i % 2] += samples[i] * samples[i] / (float)pairs;
    }
    for (size_t own = 0; own < 2; own++) {
        const bool leads =
            powers[own] > faintest_speech && powers[own] > LEAD_RATIO * powers[1 - own];
        leading_blocks[own] = leads ? leading_blocks[own] + 1 : 0;
        has_led[own] |= leading_blocks[own] >= HELD_BLOCKS;
        energies[own] += powers[own];
    }
    if (energies[1 - chosen] > SWITCH_RATIO * energies[chosen]) {
        chosen = 1 - chosen;
    }
    for (size_t i = 0; i < pairs; i++) {
        samples[i] = samples[2 * i + chosen];
    }
    return !(has_led[0] && has_led[1]);
}
