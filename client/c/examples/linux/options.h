#ifndef OPTIONS_H
#define OPTIONS_H

#include "digitwire.h"

typedef struct {
    const char *url, *token, *ca_file;
    const char *file; /* NULL: standard input */
    int raw_rate;     /* 0: the audio has a header */
    int step;
    bool plaintext; /* whether a token may go to another host without TLS */
    digitwire_settings settings;
} options;

/* Exits after --help or a mistake. */
options parse_options(int argc, char **argv);

#endif
