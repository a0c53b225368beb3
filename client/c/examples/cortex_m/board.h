/* What a port to a real board replaces: here, QEMU's semihosting stands for the hardware. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint32_t rate;
    int step;
    bool continuous;
    const char *grammar;
} board_config;

board_config board_start(int argc, char **argv);

/* Returns how many samples it gave: 0 once the recording is over. */
size_t board_microphone(int16_t *samples, size_t capacity);

/* One binary WebSocket message each. Receiving waits for it. */
void board_send(const uint8_t *message, size_t size);
size_t board_receive(uint8_t *message, size_t capacity);

/* Measuring: the instructions between each resume and pause, and the deepest stack among them. */
void board_resume(void);
void board_pause(void);
void board_report(uint32_t frames, size_t state_bytes);

#endif
