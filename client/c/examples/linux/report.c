#include "report.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void print_line(const char *prefix, const char *format, va_list values) {
    char line[512];
    vsnprintf(line, sizeof line, format, values);
    for (char *c = line; *c; c++) { /* a file's name must not drive the terminal */
        if ((unsigned char)*c < ' ') {
            *c = '?';
        }
    }
    fprintf(stderr, "%s%s\n", prefix, line);
}

void note(const char *format, ...) {
    va_list values;
    va_start(values, format);
    print_line("", format, values);
    va_end(values);
}

void fail(const char *format, ...) {
    va_list values;
    va_start(values, format);
    print_line("Error: ", format, values);
    va_end(values);
    _Exit(1); /* the other thread may be running */
}

void print_result(const digitwire_result *result, bool continuous) {
    static const char *const reasons[] = {"no reason given", "no-number",  "too-short", "too-long",
                                          "not-allowed",     "unreadable", "unsure",    "cut-off"};
    static const char *const warnings[] = {"quiet", "clipped", "noisy", "cut-off"};
    const char *answer = result->status == DIGITWIRE_COMMAND ? result->command : result->digits;
    if ((answer[0] || !continuous) && (puts(answer) < 0 || fflush(stdout))) {
        fail("cannot write to standard output");
    }
    if (result->status == DIGITWIRE_NO_INPUT) {
        note("no-input");
    } else if (result->status == DIGITWIRE_NO_MATCH) {
        const char *heard = isatty(STDERR_FILENO) ? result->heard : ""; /* A log gets no PIN. */
        note("no-match: %s%s%s", reasons[result->reason], heard[0] ? ", heard " : "", heard);
    }
    for (unsigned bit = 0; bit < sizeof warnings / sizeof *warnings; bit++) {
        if (result->warnings >> bit & 1) {
            note("warning: %s", warnings[bit]);
        }
    }
}
