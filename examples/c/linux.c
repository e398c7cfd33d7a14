// The thermometer as a Linux program, whose link is UDP.
//
// usage: thermometer IMAGE IPV4_ADDRESS PORT

#define _DEFAULT_SOURCE

#include <arpa/inet.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "board.h"

static uint8_t identity[SOF_IDENTITY_LEN];
static int udp;

static void require(bool has_worked, const char *what) {
    if (has_worked) return;
    perror(what);
    exit(EXIT_FAILURE);
}

const uint8_t *board_identity(void) { return identity; }

uint64_t board_epoch(void) {
    uint64_t epoch;
    require(getentropy(&epoch, sizeof epoch) == 0, "getentropy");
    return epoch;
}

sof_time board_now(void) {
    struct timespec time;
    require(clock_gettime(CLOCK_BOOTTIME, &time) == 0, "clock_gettime");
    return (sof_time)time.tv_sec * 1000000 + (sof_time)time.tv_nsec / 1000;
}

void board_send(const uint8_t *datagram, size_t length) {
    // An error is one more lost datagram, which the channel makes up for.
    send(udp, datagram, length, 0);
}

size_t board_receive(sof_time until, uint8_t *datagram) {
    sof_time now = board_now(), wait_ms = until > now ? (until - now - 1) / 1000 + 1 : 0;
    poll(&(struct pollfd){.fd = udp, .events = POLLIN}, 1,
         wait_ms < INT_MAX ? (int)wait_ms : INT_MAX);
    ssize_t length = recv(udp, datagram, SOF_MAX_DATAGRAM_LEN, MSG_DONTWAIT);
    return length > 0 ? (size_t)length : 0;
}

void board_log(const char *line) { fprintf(stderr, "%s\n", line); }

void sof_panic(void) { abort(); }

int main(int count, char **arguments) {
    struct sockaddr_in gateway = {.sin_family = AF_INET};
    long port = count == 4 ? strtol(arguments[3], NULL, 10) : 0;
    if (port < 1 || port > UINT16_MAX || inet_pton(AF_INET, arguments[2], &gateway.sin_addr) != 1) {
        board_log("usage: thermometer IMAGE IPV4_ADDRESS PORT");
        return 2;
    }
    gateway.sin_port = htons((uint16_t)port);

    FILE *image = fopen(arguments[1], "rb");
    require(image != NULL, arguments[1]);
    // The library finds out if the file is too short.
    require(fread(identity, sizeof identity, 1, image) == 1 || feof(image), arguments[1]);
    fclose(image);

    udp = socket(AF_INET, SOCK_DGRAM, 0);
    require(udp >= 0 && connect(udp, (struct sockaddr *)&gateway, sizeof gateway) == 0,
            "the socket");
    return run_thermometer() ? EXIT_SUCCESS : EXIT_FAILURE;
}
