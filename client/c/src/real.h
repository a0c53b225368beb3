/* The arithmetic of the spectrum, which is all that differs between the two builds. */
#ifndef DIGITWIRE_REAL_H
#define DIGITWIRE_REAL_H

#include <stdint.h>

/* Firmware is often built with -Os, which would make a call of each multiplication. */
#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

#ifdef DIGITWIRE_FIXED_POINT

/* Signals are integers, and factors from -1 to 1 have 15 fraction bits. */
typedef int32_t real;
#define FACTOR(x) ((real)((x)*32768 + ((x) < 0 ? -0.5 : 0.5)))

/* In two halves, because a Cortex-M0+ has no 64-bit product. Like the rest of the library, this
 * needs >> to keep a negative number's sign, as it does in gcc and clang. */
INLINE real times(real signal, real factor) {
    return (signal >> 16) * factor * 2 + (((signal & 0xffff) * factor) >> 15);
}

#else

typedef float real;
#define FACTOR(x) ((real)(x))

INLINE real times(real signal, real factor) { return signal * factor; }

#endif

#endif
