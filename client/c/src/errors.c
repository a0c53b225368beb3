#include "digitwire.h"

const char *digitwire_strerror(int error) {
    switch (error) {
    case DIGITWIRE_ERR_ARGUMENT:
        return "an argument is out of range or out of order";
    case DIGITWIRE_ERR_FULL:
        return "the buffer of unanswered speech is full";
    case DIGITWIRE_ERR_PROTOCOL:
        return "the server's response is malformed";
    case DIGITWIRE_ERR_TOO_LONG:
        return "the number is longer than 63 characters";
    case DIGITWIRE_ERR_SILENT:
        return "the server fell silent";
    case DIGITWIRE_ERR_BUSY:
        return "the server cannot serve the call now";
    case DIGITWIRE_ERR_REFUSED:
        return "the server refused the call";
    default:
        return error < 0 ? "unknown error" : "no error";
    }
}
