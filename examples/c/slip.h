// SLIP (RFC 1055), which carries datagrams over a serial line.
#ifndef SLIP_H
#define SLIP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { SLIP_END = 0xc0, SLIP_ESCAPE = 0xdb, SLIP_ESCAPED_END = 0xdc, SLIP_ESCAPED_ESCAPE = 0xdd };

// Writes a datagram through `put`.
static inline void slip_write(const uint8_t *datagram, size_t length, void (*put)(uint8_t)) {
    for (size_t at = 0; at < length; at++) {
        uint8_t byte = datagram[at];
        if (byte == SLIP_END || byte == SLIP_ESCAPE) put(SLIP_ESCAPE);
        put(byte == SLIP_END ? SLIP_ESCAPED_END : byte == SLIP_ESCAPE ? SLIP_ESCAPED_ESCAPE : byte);
    }
    put(SLIP_END);
}

// A datagram that is arriving. One that is too long is cut, and then fails the channel's check.
struct slip_reader {
    uint8_t datagram[127];
    size_t length;
    bool is_escaped;
};

// Takes the line's next byte. Returns the length of the datagram that it completes, or else 0.
static inline size_t slip_read(struct slip_reader *reader, uint8_t byte) {
    size_t length = reader->length;
    if (byte == SLIP_END) {
        reader->length = 0;
    } else if (byte != SLIP_ESCAPE && length < sizeof reader->datagram) {
        uint8_t unescaped = byte == SLIP_ESCAPED_END ? SLIP_END : SLIP_ESCAPE;
        reader->datagram[reader->length++] = reader->is_escaped ? unescaped : byte;
    }
    reader->is_escaped = byte == SLIP_ESCAPE;
    return byte == SLIP_END ? length : 0;
}

#endif
