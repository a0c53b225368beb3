#include "link.h"

#include <arpa/inet.h>
#include <libwebsockets.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "report.h"

enum { RESPONSE_BYTES = 1 << 14, TOKEN_BYTES = 1024, CONNECT_SECONDS = 5 };

static link_handlers on;
static struct lws_context *context;
static struct lws_client_connect_info target;
static struct lws *connection;
static link_state state;
static const char *closing; /* why this side closes it */
static bool certificate_was_refused;
static char authorization[TOKEN_BYTES + 8];
static uint8_t response[RESPONSE_BYTES];
static size_t response_size;

static void went_down(const char *why, bool is_final) {
    if (state != LINK_DOWN) {
        state = LINK_DOWN;
        connection = NULL;
        on.closed(closing ? closing : why, is_final);
    }
}

static void not_connected(struct lws *socket, const char *cause) {
    static char why[200];
    const unsigned status = lws_http_client_http_response(socket);
    /* libwebsockets 4.1 gives the number of SSL_ERROR_SSL, and 4.3 gives OpenSSL's own words. */
    const bool has_no_tls = cause && (strstr(cause, "SSL err 1:") || strstr(cause, "SSL routines"));
    if (status == 401) {
        went_down("the server wants a token, and this is not one of its own: see --token", true);
    } else if (status >= 200) {
        snprintf(why, sizeof why, "the server answered HTTP status %u, not a WebSocket", status);
        went_down(why, status < 500 && status != 429);
    } else if (certificate_was_refused) {
        went_down("the server's certificate is not trusted for this name: see --ca", true);
    } else if (has_no_tls) {
        snprintf(why, sizeof why, "the TLS handshake failed: is the server plain ws://? (%s)",
                 cause);
        went_down(why, true);
    } else {
        snprintf(why, sizeof why, "cannot connect to %s (%s): is that a server's --http-port?",
                 target.host, cause ? cause : "no answer");
        went_down(why, false);
    }
}

static int take_part(struct lws *socket, const void *part, size_t size) {
    if (!closing && (!lws_frame_is_binary(socket) || size > sizeof response - response_size)) {
        closing = "the server's response is too large, or is not binary";
    }
    if (closing) {
        return -1;
    }
    if (size) {
        memcpy(response + response_size, part, size);
        response_size += size;
    }
    if (lws_is_final_fragment(socket)) {
        closing = on.receive(response, response_size);
        response_size = 0;
    }
    return closing ? -1 : 0;
}

static int send_next(struct lws *socket) {
    static uint8_t message[LWS_PRE + LINK_MESSAGE_BYTES];
    size_t size;
    if (closing || !on.next(message + LWS_PRE, LINK_MESSAGE_BYTES, &size)) {
        return 0;
    }
    lws_callback_on_writable(socket);
    return lws_write(socket, message + LWS_PRE, size, LWS_WRITE_BINARY) < 0 ? -1 : 0;
}

static int on_event(struct lws *socket, enum lws_callback_reasons reason, void *user, void *in,
                    size_t size) {
    (void)user;
    switch (reason) {
    case LWS_CALLBACK_CLIENT_APPEND_HANDSHAKE_HEADER:
        return authorization[0] &&
               lws_add_http_header_by_token(socket, WSI_TOKEN_HTTP_AUTHORIZATION,
                                            (const uint8_t *)authorization,
                                            (int)strlen(authorization), in, *(uint8_t **)in + size);
    case LWS_CALLBACK_OPENSSL_PERFORM_SERVER_CERT_VERIFICATION:
        /* Here `size` is OpenSSL's verdict on one certificate of the chain. */
        certificate_was_refused |= !size;
        return !size;
    case LWS_CALLBACK_CLIENT_ESTABLISHED:
        state = LINK_UP;
        connection = socket;
        return 0;
    case LWS_CALLBACK_CLIENT_RECEIVE:
        return take_part(socket, in, size);
    case LWS_CALLBACK_CLIENT_WRITEABLE:
        return send_next(socket);
    case LWS_CALLBACK_CLIENT_CONNECTION_ERROR:
        not_connected(socket, in);
        return 0;
    case LWS_CALLBACK_CLIENT_CLOSED:
    case LWS_CALLBACK_WSI_DESTROY:
        went_down("the server closed the connection", false);
        return 0;
    default:
        return 0;
    }
}

/* A path in the URL is the prefix under which a proxy serves the routes, or the route itself. */
static void aim_at(const char *url) {
    static char parts[512], path[sizeof parts + 16], host[sizeof parts + 16];
    const char *scheme, *prefix, *route = "v1/stream";
    const bool is_secure = !strncmp(url, "wss://", 6);
    if (!(is_secure || !strncmp(url, "ws://", 5)) ||
        snprintf(parts, sizeof parts, "%s", url) >= (int)sizeof parts ||
        lws_parse_uri(parts, &scheme, &target.address, &target.port, &prefix) ||
        !target.address[0] || target.port < 1 || target.port > UINT16_MAX) {
        fail("the server must be ws://HOST:PORT or wss://HOST:PORT, not '%s'", url);
    }
    prefix += prefix[0] == '/';
    const bool has_slash = !prefix[0] || prefix[strlen(prefix) - 1] == '/';
    if (strstr(prefix, route)) {
        snprintf(path, sizeof path, "/%s", prefix);
    } else {
        snprintf(path, sizeof path, "/%s%s%s", prefix, has_slash ? "" : "/", route);
    }
    snprintf(host, sizeof host, strchr(target.address, ':') ? "[%s]:%d" : "%s:%d", target.address,
             target.port);
    target.path = path;
    target.host = host;
    /* A redirect would take the token to a host that the user never named. */
    target.ssl_connection = LCCSCF_HTTP_NO_FOLLOW_REDIRECT | (is_secure ? LCCSCF_USE_SSL : 0);
    target.alpn = "http/1.1";
}

static void set_token(const char *token) {
    token += strspn(token, " \t");
    size_t size = 0;
    while (token[size] > ' ' && token[size] < 0x7f) {
        size++;
    }
    if (size > TOKEN_BYTES || token[size + strspn(token + size, " \t\r\n")]) {
        fail("a token is up to %d visible ASCII characters", TOKEN_BYTES);
    }
    if (size) {
        snprintf(authorization, sizeof authorization, "Bearer %.*s", (int)size, token);
    }
}

/* No name but localhost counts, since a name service could point any other elsewhere. */
static bool is_loopback(const char *host) {
    uint8_t address[4];
    return !strcasecmp(host, "localhost") || !strcmp(host, "::1") ||
           (inet_pton(AF_INET, host, address) == 1 && address[0] == 127);
}

void link_init(const char *url, const char *token, const char *ca_file, bool plaintext,
               link_handlers handlers) {
    static const struct lws_protocols protocols[] = {{.name = "digitwire", .callback = on_event},
                                                     {.name = NULL}};
    on = handlers;
    aim_at(url);
    set_token(token ? token : "");
    const bool is_secure = target.ssl_connection & LCCSCF_USE_SSL;
    if (authorization[0] && !(is_secure || plaintext || is_loopback(target.address))) {
        fail("over ws://, anyone on the way to %s could read the token: use wss://, or allow that "
             "with --plaintext",
             target.address);
    }
    if (ca_file && (!is_secure || access(ca_file, R_OK))) {
        fail("--ca needs a wss:// server and a file that can be read");
    }
    lws_set_log_level(0, NULL);
    const struct lws_context_creation_info info = {
        .port = CONTEXT_PORT_NO_LISTEN,
        .protocols = protocols,
        .options = is_secure ? LWS_SERVER_OPTION_DO_SSL_GLOBAL_INIT : 0,
        .client_ssl_ca_filepath = ca_file,
#ifdef SSL_OP_IGNORE_UNEXPECTED_EOF
        /* OpenSSL 3 would take a server that stops during the handshake for one with no TLS. */
        .ssl_client_options_set = SSL_OP_IGNORE_UNEXPECTED_EOF,
#endif
        .http_proxy_address = "", /* not the environment's */
        .timeout_secs = CONNECT_SECONDS,
        .fd_limit_per_thread = 8};
    if (!(target.context = context = lws_create_context(&info))) {
        fail("cannot start libwebsockets%s", ca_file ? ": is --ca a PEM certificate?" : "");
    }
}

link_state link_status(void) { return state; }

void link_connect(void) {
    state = LINK_CONNECTING;
    closing = NULL;
    certificate_was_refused = false;
    response_size = 0;
    if (!lws_client_connect_via_info(&target)) {
        went_down("cannot connect to the server", false);
    }
}

void link_close(const char *why) {
    if (state == LINK_UP) {
        closing = why;
        lws_set_timeout(connection, PENDING_TIMEOUT_USER_OK, LWS_TO_KILL_SYNC);
    }
}

static void wake(lws_sorted_usec_list_t *timer) {
    (void)timer;
    lws_cancel_service(context);
}

void link_serve(int milliseconds) {
    static lws_sorted_usec_list_t timer;
    if (state == LINK_UP) {
        lws_callback_on_writable(connection);
        lws_service(context, -1);
    }
    if (milliseconds) {
        lws_sul_schedule(context, 0, &timer, wake, milliseconds * LWS_US_PER_MS);
        lws_service(context, 0);
    }
}

void link_free(void) {
    state = LINK_DOWN;
    lws_context_destroy(context);
}
