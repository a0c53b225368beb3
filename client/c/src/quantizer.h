#ifndef DIGITWIRE_QUANTIZER_H
#define DIGITWIRE_QUANTIZER_H

#include "tables.h"

void digitwire_quantize(const int32_t logs[LOGS], uint8_t bits[DIGITWIRE_FRAME_BYTES]);

#endif
