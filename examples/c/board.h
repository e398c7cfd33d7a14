// What the thermometer needs from its board. linux.c and mps2.c each provide it.
#ifndef BOARD_H
#define BOARD_H

#include <sof.h>

// The thermometer's main loop, which a board calls once it is ready. Returns whether all went well.
bool run_thermometer(void);

// The SOF_IDENTITY_LEN bytes of this board's image from `sof keys --images`.
const uint8_t *board_identity(void);

// A number that no earlier start has had.
uint64_t board_epoch(void);

sof_time board_now(void);

// Sends a datagram towards the gateway. It may be lost.
void board_send(const uint8_t *datagram, size_t length);

// Waits for a datagram or for `until`, and returns its length or 0. The buffer has
// SOF_MAX_DATAGRAM_LEN bytes.
size_t board_receive(sof_time until, uint8_t *datagram);

// Writes a line for the person who watches.
void board_log(const char *line);

#endif
