/* The microphone is a file, and the modem two pipes, on which each message follows its 16-bit
 * size. emulate.py makes them, and joins the pipes to a WebSocket. */
#include "board.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* With -icount, QEMU's SysTick follows the count of instructions. */
#define SYSTICK ((volatile uint32_t *)0xe000e010) /* NOLINT(performance-no-int-to-ptr) */
enum { CONTROL, RELOAD, CURRENT, TICK_MASK = 0xffffff, CALIBRATION_LOOPS = 500000 };
enum { PAINTED_WORDS = 600, PAINT = 0x5aa55aa5 };

static int microphone, uplink, downlink;
static uint32_t resumed_at, ticks;
static volatile uint32_t *stack_top;
static size_t stack_bytes;

static void fail(const char *why) {
    printf("error: %s\n", why);
    exit(1);
}

board_config board_start(int argc, char **argv) {
    microphone = open("microphone", O_RDONLY);
    uplink = open("uplink", O_WRONLY | O_CREAT | O_TRUNC, 0600);
    downlink = open("downlink", O_RDONLY);
    if (argc < 4 || microphone < 0 || uplink < 0 || downlink < 0) {
        fail("start this with emulate.py");
    }
    SYSTICK[RELOAD] = TICK_MASK;
    SYSTICK[CONTROL] = 5; /* on, from the core's clock */
    return (board_config){strtoul(argv[1], NULL, 10), strtol(argv[2], NULL, 10), argv[3][0] == '1',
                          argc > 4 ? argv[4] : NULL};
}

size_t board_microphone(int16_t *samples, size_t capacity) {
    const ssize_t bytes = read(microphone, samples, capacity * sizeof *samples);
    return bytes > 0 ? (size_t)bytes / sizeof *samples : 0;
}

void board_send(const uint8_t *message, size_t size) {
    const uint16_t prefix = (uint16_t)size;
    if (write(uplink, &prefix, 2) != 2 || write(uplink, message, size) != (ssize_t)size) {
        fail("the link is down");
    }
}

static void read_all(void *bytes, size_t size) {
    for (size_t done = 0; done < size;) {
        const ssize_t count = read(downlink, (uint8_t *)bytes + done, size - done);
        if (count <= 0) {
            fail("the link is down");
        }
        done += (size_t)count;
    }
}

size_t board_receive(uint8_t *message, size_t capacity) {
    uint16_t size;
    read_all(&size, 2);
    if (size > capacity) {
        fail("a response is larger than its buffer");
    }
    read_all(message, size);
    return size;
}

void board_resume(void) {
    __asm__ volatile("mov %0, sp" : "=r"(stack_top));
    for (int i = 1; i <= PAINTED_WORDS; i++) {
        stack_top[-i] = PAINT;
    }
    resumed_at = SYSTICK[CURRENT];
}

void board_pause(void) {
    ticks += (resumed_at - SYSTICK[CURRENT]) & TICK_MASK;
    int words = PAINTED_WORDS;
    while (words && stack_top[-words] == PAINT) {
        words--;
    }
    const size_t bytes = (size_t)words * 4 + 32; /* what board_resume's own frame may hide */
    stack_bytes = bytes > stack_bytes ? bytes : stack_bytes;
}

void board_report(uint32_t frames, size_t state_bytes) {
    const uint32_t before = SYSTICK[CURRENT];
    uint32_t loops = CALIBRATION_LOOPS;
    __asm__ volatile(".syntax unified\n1: subs %0, #1\nbne 1b" : "+l"(loops) : : "cc");
    const uint32_t loop_ticks = (before - SYSTICK[CURRENT]) & TICK_MASK;
    const uint64_t instructions = (uint64_t)ticks * 2 * CALIBRATION_LOOPS / loop_ticks;
    printf("instructions a frame: %lu\nbytes of state: %lu\nbytes of stack: %lu\n",
           (unsigned long)(frames ? instructions / frames : 0), (unsigned long)state_bytes,
           (unsigned long)stack_bytes);
}
