// An agent that serves the latest controller on a TCP port of the loopback interface, so that
// `ovs-ofctl` can judge it. It prints its port.

#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "check.h"

static int stream = -1;

static bool send_packet(void *context, uint32_t port, const uint8_t *packet, size_t length) {
    (void)context, (void)port, (void)packet, (void)length;
    return true;
}

static bool send_bytes(void *context, const uint8_t *bytes, size_t length) {
    (void)context;
    return send(stream, bytes, length, MSG_NOSIGNAL) == (ssize_t)length;
}

int main(void) {
    static sof_agent agent;
    sof_agent_config config = {.size = sizeof config,
                               .datapath_id = 0xc0de,
                               .send_packet = send_packet,
                               .send_bytes = send_bytes};
    OK(sof_agent_init(&agent, sizeof agent, &config));
    sof_port_config port = {.size = sizeof port,
                            .format = &sof_format_ethernet,
                            .name = "eth0",
                            .number = 2,
                            .address = {2, 0, 0, 0, 0, 7}};
    OK(sof_agent_add_port(&agent, 0, &port));

    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(!bind(listener, (struct sockaddr *)&address, size) && !listen(listener, 4));
    CHECK(!getsockname(listener, (struct sockaddr *)&address, &size));
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);

    for (;;) {
        struct pollfd ends[] = {{.fd = stream, .events = POLLIN},
                                {.fd = listener, .events = POLLIN}};
        CHECK(poll(ends, 2, -1) > 0);
        if (ends[0].revents) {
            uint8_t bytes[50];
            size_t used;
            ssize_t length = read(stream, bytes, sizeof bytes);
            if (length > 0 &&
                sof_agent_handle_bytes(&agent, 0, bytes, (size_t)length, &used) == SOF_OK)
                continue;
            OK(sof_agent_disconnect(&agent));
        }
        close(stream);
        stream = accept(listener, NULL, NULL);
        OK(sof_agent_connect(&agent, 0));
    }
}
