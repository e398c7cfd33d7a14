// A bad link between one device and the gateway, on the loopback interface. In each direction it
// loses the first datagram and about one in four after it, and repeats one in ten.
//
// usage: lossy GATEWAY_PORT          for a device that sends to the UDP port which this prints
//        lossy GATEWAY_PORT --slip   for a device whose serial line is standard input and output
//
// On SIGTERM it writes to standard error how many datagrams it got and lost from the device, the
// same from the gateway, and the length of the longest.

#define _DEFAULT_SOURCE

#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "slip.h"

struct direction {
    unsigned seed, datagrams, lost, lost_in_a_row;
};

static struct direction up = {.seed = 1}, down = {.seed = 2};
static size_t longest;
static volatile sig_atomic_t is_stopped;

static void stop(int signal) { is_stopped = signal; }
static void put(uint8_t byte) { putchar(byte); }

// How many copies of the next datagram arrive. No three in a row are lost, so that chance cannot
// make the ten failures that end a session.
static int count_copies(struct direction *direction, size_t length) {
    int percentile = rand_r(&direction->seed) % 100;
    bool is_lost = direction->datagrams == 0 || (percentile < 30 && direction->lost_in_a_row < 2);
    direction->datagrams++;
    direction->lost += is_lost;
    direction->lost_in_a_row = is_lost ? direction->lost_in_a_row + 1 : 0;
    longest = length > longest ? length : longest;
    return is_lost ? 0 : percentile < 90 ? 1 : 2;
}

// A UDP socket that `attach`, which is `bind` or `connect`, has given this port of the loopback.
static int open_udp(int (*attach)(int, const struct sockaddr *, socklen_t), uint16_t port) {
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int udp = socket(AF_INET, SOCK_DGRAM, 0);
    if (udp >= 0 && attach(udp, (struct sockaddr *)&address, sizeof address) == 0) return udp;
    perror("lossy");
    exit(EXIT_FAILURE);
}

int main(int count, char **arguments) {
    bool is_serial = count == 3 && strcmp(arguments[2], "--slip") == 0;
    if (count != 2 && !is_serial) {
        fputs("usage: lossy GATEWAY_PORT [--slip]\n", stderr);
        return 2;
    }
    int gateway = open_udp(connect, (uint16_t)atoi(arguments[1]));
    int device = is_serial ? STDIN_FILENO : open_udp(bind, 0);
    struct sockaddr_in peer;
    socklen_t peer_size = sizeof peer;
    if (!is_serial && getsockname(device, (struct sockaddr *)&peer, &peer_size) == 0) {
        printf("%d\n", ntohs(peer.sin_port));
    }
    signal(SIGTERM, stop);

    struct slip_reader reader = {0};
    while (fflush(stdout) == 0 && !is_stopped) {
        uint8_t buffer[2048];
        struct pollfd ends[] = {{.fd = device, .events = POLLIN},
                                {.fd = gateway, .events = POLLIN}};
        if (poll(ends, 2, 100) <= 0) continue;

        ssize_t length = 0;
        if (ends[0].revents && !is_serial) {
            length =
                recvfrom(device, buffer, sizeof buffer, 0, (struct sockaddr *)&peer, &peer_size);
        } else if (ends[0].revents && read(device, buffer, 1) == 1) {
            length = (ssize_t)slip_read(&reader, buffer[0]);
            memcpy(buffer, reader.datagram, (size_t)length);
        }
        for (int copies = length > 0 ? count_copies(&up, (size_t)length) : 0; copies > 0;
             copies--) {
            send(gateway, buffer, (size_t)length, 0);
        }

        length = ends[1].revents ? recv(gateway, buffer, sizeof buffer, 0) : 0;
        for (int copies = length > 0 ? count_copies(&down, (size_t)length) : 0; copies > 0;
             copies--) {
            if (is_serial) {
                slip_write(buffer, (size_t)length, put);
            } else {
                sendto(device, buffer, (size_t)length, 0, (struct sockaddr *)&peer, peer_size);
            }
        }
    }
    fprintf(stderr, "%u %u %u %u %zu\n", up.datagrams, up.lost, down.datagrams, down.lost, longest);
    return EXIT_SUCCESS;
}
