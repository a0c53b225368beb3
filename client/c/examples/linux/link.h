/* The WebSocket: the part that each platform brings. This one is libwebsockets. */
#ifndef LINK_H
#define LINK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { LINK_MESSAGE_BYTES = 1 << 17 /* holds any grammar that fits a command line's argument */ };

typedef struct {
    /* Gives the next message, if there is one. */
    bool (*next)(uint8_t *message, size_t capacity, size_t *size);
    /* Returns why the connection should be closed, or NULL. */
    const char *(*receive)(const uint8_t *message, size_t size);
    /* After every link_connect, sooner or later. `is_final`: trying again cannot help. */
    void (*closed)(const char *why, bool is_final);
} link_handlers;

typedef enum { LINK_DOWN, LINK_CONNECTING, LINK_UP } link_state;

/* `token` and `ca_file` may be NULL. A token for another host needs wss://, or `plaintext`. */
void link_init(const char *url, const char *token, const char *ca_file, bool plaintext,
               link_handlers handlers);
link_state link_status(void);
void link_connect(void);
void link_close(const char *why);

/* Sends and receives, and waits up to `milliseconds` for something to happen. */
void link_serve(int milliseconds);
void link_free(void);

#endif
