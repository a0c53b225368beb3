/* Numbers and commands go to standard output, and all else to standard error. */
#ifndef REPORT_H
#define REPORT_H

#include "digitwire.h"

__attribute__((format(printf, 1, 2))) void note(const char *format, ...);
__attribute__((format(printf, 1, 2), noreturn)) void fail(const char *format, ...);

/* A refusal is an empty line, unless the result is one of a stream's. */
void print_result(const digitwire_result *result, bool continuous);

#endif
