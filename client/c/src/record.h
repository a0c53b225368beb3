/* A frame as the gate and the session keep it: its 44 bits, then its step in the 4 spare ones. */
#ifndef DIGITWIRE_RECORD_H
#define DIGITWIRE_RECORD_H

#include <string.h>

#include "digitwire.h"

enum { LAST_BYTE = DIGITWIRE_FRAME_BYTES - 1 };

static inline int record_tag(const uint8_t *record) { return record[LAST_BYTE] & 0x0f; }

static inline void write_record(uint8_t *record, const uint8_t *bits, int tag) {
    memcpy(record, bits, LAST_BYTE);
    record[LAST_BYTE] = (uint8_t)((bits[LAST_BYTE] & 0xf0) | tag);
}

#endif
