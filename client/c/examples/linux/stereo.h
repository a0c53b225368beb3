/* Makes one channel of two. A mix would cancel an inverted channel, and merge two parties' numbers.
 */
#ifndef STEREO_H
#define STEREO_H

#include <stdbool.h>
#include <stddef.h>

/* Replaces about 20 ms of interleaved pairs with the channel that has been louder so far. Returns
 * false once the channels have shown two parties. */
bool stereo_to_mono(float *samples, size_t pairs);

#endif
