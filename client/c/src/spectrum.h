#ifndef DIGITWIRE_SPECTRUM_H
#define DIGITWIRE_SPECTRUM_H

#include "tables.h"

/* Frames start and end on multiples of this in the ring, so no such group wraps. */
enum { RING_GROUP = 8 };

/* log2 of the band powers and the energy, with LOG_BITS, of the frame that ends before `end` in
 * the encoder's ring. `is_first`: no sample precedes the frame. */
void digitwire_spectrum(const int32_t ring[256], uint8_t end, bool is_first, int32_t logs[LOGS]);

#endif
