#include "audio.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sndfile.h>
#include <soxr.h>
#include <string.h>
#include <unistd.h>

#include "lengths.h"
#include "report.h"
#include "stereo.h"

enum { BLOCK = 1024, MOST_CHANNELS = 2 };

static const char *name;
static int descriptor;
static SNDFILE *source;
static SF_INFO format;
static soxr_t resampler; /* NULL at the encoder's own rates */
static int samples_pipe[2];

static void pass_on(const float *mono, size_t count) {
    int16_t samples[BLOCK];
    for (size_t i = 0; i < count; i++) {
        const float value = mono[i] * 32768 + (mono[i] < 0 ? -0.5F : 0.5F);
        samples[i] = (int16_t)(value > INT16_MAX   ? INT16_MAX
                               : value < INT16_MIN ? INT16_MIN
                                                   : value);
    }
    if (write(samples_pipe[1], samples, count * sizeof *samples) < 0) { /* whole: under PIPE_BUF */
        fail("cannot pass the audio on: %s", strerror(errno));
    }
}

/* `mono` is NULL at the end. */
static void resample(const float *mono, size_t count) {
    float out[BLOCK];
    size_t taken, given;
    do {
        const soxr_error_t error = soxr_process(resampler, mono, count, &taken, out, BLOCK, &given);
        if (error) {
            fail("cannot resample %s: %s", name, error);
        }
        pass_on(out, given);
        mono = mono ? mono + taken : NULL;
        count -= taken;
    } while (count || given);
}

static void *convert(void *unused) {
    static float block[BLOCK * MOST_CHANNELS];
    const sf_count_t size = format.samplerate / 50 < BLOCK ? format.samplerate / 50 : BLOCK;
    sf_count_t total = 0;
    for (sf_count_t count; (count = sf_readf_float(source, block, size)) > 0;) {
        for (sf_count_t i = 0; i < count * format.channels; i++) {
            if (!(block[i] > -1e10F && block[i] < 1e10F)) {
                fail("%s holds NaN or infinite samples", name);
            }
        }
        if (format.channels == 2 && !stereo_to_mono(block, (size_t)count)) {
            fail("%s has two parties, one on each channel: save one of them alone", name);
        }
        total += count;
        (resampler ? resample : pass_on)(block, (size_t)count);
        if (sf_error(source)) {
            break;
        }
    }
    if (sf_error(source)) {
        fail("cannot read %s: %s", name, sf_strerror(source));
    }
    check_end(name, descriptor, &format, total);
    if (resampler) {
        resample(NULL, 0);
    }
    close(samples_pipe[1]);
    return unused;
}

audio_format audio_open(const char *file, int raw_rate) {
    name = file ? file : "standard input";
    descriptor = file ? open(file, O_RDONLY) : STDIN_FILENO;
    if (descriptor < 0) {
        fail("cannot read %s: %s", name, strerror(errno));
    }
    if (raw_rate) {
        const int raw = SF_FORMAT_RAW | SF_FORMAT_PCM_16 | SF_ENDIAN_LITTLE;
        format = (SF_INFO){.samplerate = raw_rate, .channels = 1, .format = raw};
    }
    check_wav_size(name, descriptor);
    if (!(source = sf_open_fd(descriptor, SFM_READ, &format, SF_TRUE))) {
        fail("cannot read %s: %s This program takes WAV, FLAC files, and bare samples with --rate.",
             name, sf_strerror(NULL));
    }
    if (!has_checked_length(&format)) {
        fail("%s is not plain WAV or FLAC, and this program takes no other format: convert it, or "
             "use digitwire recognize",
             name);
    }
    if (format.samplerate < LOWEST_RATE || format.samplerate > HIGHEST_RATE ||
        format.channels > MOST_CHANNELS) {
        fail("%s has %d channels at %d Hz; the limits are %d, and %d to %d Hz", name,
             format.channels, format.samplerate, MOST_CHANNELS, LOWEST_RATE, HIGHEST_RATE);
    }
    const bool is_native = format.samplerate == 8000 || format.samplerate == 16000;
    if (!is_native) {
        resampler = soxr_create(format.samplerate, 8000, 1, NULL, NULL, NULL, NULL);
    }
    const audio_format given = {is_native ? (uint32_t)format.samplerate : 8000,
                                !format.seekable && !states_length(&format)};
    pthread_t thread;
    if (!(is_native || resampler) || pipe(samples_pipe) ||
        fcntl(samples_pipe[0], F_SETFL, O_NONBLOCK) ||
        pthread_create(&thread, NULL, convert, NULL) || pthread_detach(thread)) {
        fail("cannot start to read %s", name);
    }
    return given;
}

ptrdiff_t audio_read(int16_t *samples, size_t capacity) {
    const ssize_t bytes = read(samples_pipe[0], samples, capacity * sizeof *samples);
    return bytes > 0 ? bytes / (ssize_t)sizeof *samples : bytes ? 0 : -1;
}
