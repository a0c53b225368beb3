#include "lengths.h"

#include <stdint.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "report.h"

enum {
    SLACK_BYTES = 128 + 8, /* An ID3v1 tag may follow a file, uncounted. */
    /* Recorders that write to a pipe state about 2 or 4 GB. */
    PLACEHOLDER_BYTES = 0x7f000000,
    LARGEST_FRAME_BYTES = 16
};

static bool is_wav(const SF_INFO *format) {
    const int container = format->format & (SF_FORMAT_TYPEMASK | SF_ENDIAN_BIG);
    return container == SF_FORMAT_WAV || container == SF_FORMAT_WAVEX;
}

static bool is_flac(const SF_INFO *format) {
    return (format->format & SF_FORMAT_TYPEMASK) == SF_FORMAT_FLAC;
}

bool has_checked_length(const SF_INFO *format) {
    const int container = format->format & SF_FORMAT_TYPEMASK;
    /* In a pipe, libsndfile makes up the missing blocks of a compressed WAV. */
    const int coding = format->format & SF_FORMAT_SUBMASK;
    const bool is_plain = coding <= SF_FORMAT_ALAW;
    return container == SF_FORMAT_RAW || is_flac(format) ||
           (is_wav(format) && (format->seekable || is_plain));
}

bool states_length(const SF_INFO *format) {
    return (is_wav(format) || is_flac(format)) &&
           format->frames < PLACEHOLDER_BYTES / LARGEST_FRAME_BYTES;
}

void check_wav_size(const char *name, int descriptor) {
    uint8_t head[8];
    struct stat status;
    if (fstat(descriptor, &status) || pread(descriptor, head, 8, 0) != 8 ||
        memcmp(head, "RIFF", 4) != 0) {
        return;
    }
    const long long stated = head[4] | head[5] << 8 | head[6] << 16 | (long long)head[7] << 24;
    const bool has_tag = pread(descriptor, head, 3, stated + 8) == 3 && !memcmp(head, "ID3", 3);
    const bool is_short = status.st_size < stated - SLACK_BYTES;
    const bool is_long = status.st_size > stated + SLACK_BYTES && !has_tag;
    if (stated < PLACEHOLDER_BYTES && (is_short || is_long)) {
        fail("%s is %s: its header states %lld bytes, and %lld are there", name,
             is_short ? "cut off" : "unfinished", stated + 8, (long long)status.st_size);
    }
}

/* Only a named chunk or a tag may follow a WAV's samples, perhaps after a byte of padding. */
static bool more_audio_follows(int descriptor) {
    char next[5] = {0};
    size_t size = 0;
    while (size < 4 && read(descriptor, next + size, 1) == 1) {
        size++;
    }
    const char *label = next + !next[0];
    const char *letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_ ";
    return size == 4 && (strspn(label, letters) < 3 || !strncmp(label, "RIF", 3));
}

void check_end(const char *name, int descriptor, const SF_INFO *format, sf_count_t frames) {
    if (!states_length(format)) {
        return;
    }
    if (frames < format->frames) {
        fail("%s is cut off: its header states %lld samples, and %lld are there", name,
             (long long)format->frames, (long long)frames);
    }
    if (!format->seekable && more_audio_follows(descriptor)) {
        fail("%s is unfinished: more follows the %lld samples that its header states", name,
             (long long)frames);
    }
}
