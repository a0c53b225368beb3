/* libsndfile reads as much as it finds, and part of a number is a wrong number. These checks end
 * the program if a recording is not as long as it states. */
#ifndef LENGTHS_H
#define LENGTHS_H

#include <sndfile.h>
#include <stdbool.h>

/* Whether the checks below know this format. */
bool has_checked_length(const SF_INFO *format);

/* False for bare samples, and for the placeholder that a recorder writes to a pipe. */
bool states_length(const SF_INFO *format);

/* Call it before libsndfile opens the file, since that fits the header to what is there. */
void check_wav_size(const char *name, int descriptor);

/* Call it once all `frames` are read. It covers FLAC, and WAV in a pipe. */
void check_end(const char *name, int descriptor, const SF_INFO *format, sf_count_t frames);

#endif
