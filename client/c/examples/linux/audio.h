/* Gives a recording as a microphone would: 16-bit mono at 8 or 16 kHz. A thread reads it, so
 * that a source that stalls does not hold up the link. */
#ifndef AUDIO_H
#define AUDIO_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { LOWEST_RATE = 4000, HIGHEST_RATE = 768000 };

typedef struct {
    uint32_t rate; /* of what audio_read gives */
    bool is_live;  /* a pipe that states no length */
} audio_format;

/* `file` is NULL for standard input, and `raw_rate` is 0 if it has a header. */
audio_format audio_open(const char *file, int raw_rate);

/* Does not wait. Returns a count of samples, or -1 at the end. */
ptrdiff_t audio_read(int16_t *samples, size_t capacity);

#endif
