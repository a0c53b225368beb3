#include "options.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "audio.h"
#include "report.h"

static const char usage[] =
    "Usage: digitwire-recognize [OPTIONS] ws[s]://HOST[:PORT] FILE\n"
    "\n"
    "Prints the number that is said in a file, or an empty line if there is none.\n"
    "It takes only WAV, FLAC and bare samples, with one speaker in one or two channels.\n"
    "With - as FILE, it listens to standard input, and prints each number as it is said.\n"
    "\n"
    "  --rate HZ              The audio is bare 16-bit little-endian mono samples.\n"
    "  --continuous           Print each number of a long file.\n"
    "  --grammar TEXT         Such as digits?length=4, luhn, list:12,34, boolean,\n"
    "                         number?min=1;max=99.9;decimals=1 or pattern:[A-Z][0-9]{3}.\n"
    "  --commands A,B         Words that may be said, and are printed, in place of a number.\n"
    "  --model NAME\n"
    "  --min-confidence X     0 to 1; 0 turns rejection off.\n"
    "  -D STEP                Send every D-th frame, 1 to 6. [default: 2]\n"
    "  --fixed-step           Keep D for a busy server.\n"
    "  --token TOKEN          A bearer token. [env: DIGITWIRE_TOKEN]\n"
    "  --plaintext            Send the token over ws:// even to another host, where anyone on\n"
    "                         the way can read it. [env: DIGITWIRE_PLAINTEXT=1]\n"
    "  --ca FILE              With wss://, trust this PEM certificate.\n"
    "  -h, --help\n";

static int whole_number(const char *flag, const char *text, int least, int most) {
    char *end;
    const long value = strtol(text, &end, 10);
    if (end == text || *end || value < least || value > most) {
        fail("%s must be a whole number from %d to %d, not '%s'", flag, least, most, text);
    }
    return (int)value;
}

static float share(const char *flag, const char *text) {
    char *end;
    const float value = strtof(text, &end);
    if (end == text || *end || !(value >= 0 && value <= 1)) {
        fail("%s must be from 0 to 1, not '%s'", flag, text);
    }
    return value;
}

options parse_options(int argc, char **argv) {
    static const struct option flags[] = {{"rate", required_argument, NULL, 'r'},
                                          {"continuous", no_argument, NULL, 'c'},
                                          {"grammar", required_argument, NULL, 'g'},
                                          {"commands", required_argument, NULL, 'o'},
                                          {"plaintext", no_argument, NULL, 'p'},
                                          {"model", required_argument, NULL, 'm'},
                                          {"min-confidence", required_argument, NULL, 'n'},
                                          {"fixed-step", no_argument, NULL, 'f'},
                                          {"token", required_argument, NULL, 't'},
                                          {"ca", required_argument, NULL, 'a'},
                                          {"help", no_argument, NULL, 'h'},
                                          {NULL, 0, NULL, 0}};
    const char *plaintext = getenv("DIGITWIRE_PLAINTEXT");
    options chosen = {.step = 2,
                      .token = getenv("DIGITWIRE_TOKEN"),
                      .plaintext = plaintext && !strcmp(plaintext, "1")};
    for (int flag; (flag = getopt_long(argc, argv, "D:h", flags, NULL)) != -1;) {
        switch (flag) {
        case 'r':
            chosen.raw_rate = whole_number("--rate", optarg, LOWEST_RATE, HIGHEST_RATE);
            break;
        case 'c':
            chosen.settings.continuous = true;
            break;
        case 'g':
            chosen.settings.grammar = optarg;
            break;
        case 'o':
            chosen.settings.commands = optarg;
            break;
        case 'p':
            chosen.plaintext = true;
            break;
        case 'm':
            chosen.settings.model = optarg;
            break;
        case 'n':
            chosen.settings.has_min_confidence = true;
            chosen.settings.min_confidence = share("--min-confidence", optarg);
            break;
        case 'D':
            chosen.step = whole_number("D", optarg, 1, DIGITWIRE_MAX_STEP);
            break;
        case 'f':
            chosen.settings.fixed_step = true;
            break;
        case 't':
            chosen.token = optarg;
            break;
        case 'a':
            chosen.ca_file = optarg;
            break;
        case 'h':
            fputs(usage, stdout);
            exit(0);
        default:
            fail("see --help");
        }
    }
    if (argc - optind != 2) {
        fail("give a server's URL and one file: see --help");
    }
    chosen.url = argv[optind];
    chosen.file = strcmp(argv[optind + 1], "-") ? argv[optind + 1] : NULL;
    chosen.settings.continuous |= !chosen.file;
    return chosen;
}
