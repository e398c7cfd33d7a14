// Runs three motes in a row on a virtual air, behind the real gateway:
//
//     gateway --- pseudo-terminal --- sink 1 --- router 2 --- leaf 3
//
// The router runs in `sof_mote_run`, and whenever it waits, its driver runs the others by polling.
// The air loses nothing, and carries one frame at a time. The leaf's AES is OpenSSL's.
//
// usage: network FOLDER, which has the motes' images. It prints the path for `sof gateway
// --serial`.

#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "check.h"

enum { SINK = 1, ROUTER, LEAF };
enum { RSSI_DBM = -60, ACK_US = 544, ACK_WAIT_US = 864, PERIOD_US = 125000 };
#define SECOND UINT64_C(1000000)

static sof_mote sink, router;
static sof_leaf leaf;
static sof_line line;
static int terminal;
static sof_time now;

// The router's radio, which holds one frame.
static struct {
    bool is_on;
    size_t length;
    uint8_t frame[SOF_MAX_FRAME_LEN];
} radio;

// What the leaf's and the router's firmware has achieved.
static struct progress {
    bool has_command, is_confirmed, has_sent_data;
} progress[LEAF + 1];

static sof_time airtime(size_t length) { return 32 * (length + 8); }

// Whether the node with this address acknowledges `frame`, by IEEE 802.15.4's header.
static bool is_acknowledged_by(uint16_t address, const uint8_t *frame) {
    return frame[0] & 0x20 && (frame[5] | frame[6] << 8) == address;
}

static void send_to_gateway(void *context, const uint8_t *packet, size_t length) {
    uint8_t frame[SOF_MAX_LINE_LEN];
    (void)context;
    OK(sof_line_encode(&line, packet, length, frame, &length));
    // Until the gateway reads, the line may be full, and the channel then repeats the packet.
    if (write(terminal, frame, length) < 0) perror("the line");
}

// Waits a millisecond of real time for the gateway, and gives the sink what it has sent.
static void serve_line(void) {
    uint8_t byte, packet[SOF_MAX_LINE_LEN];
    size_t length;
    poll(&(struct pollfd){.fd = terminal, .events = POLLIN}, 1, 1);
    while (read(terminal, &byte, 1) == 1) {
        OK(sof_line_decode(&line, byte, packet, &length));
        if (length > 0) OK(sof_mote_handle_gateway_packet(&sink, now, packet, length));
    }
}

static bool receive_command(void *context, const uint8_t *command, size_t length) {
    sof_mote_status status;
    GIVES(SOF_ERR_REENTERED, context == &progress[LEAF]
                                 ? sof_leaf_get_status(&leaf, &status, sizeof status)
                                 : sof_mote_get_status(&router, &status, sizeof status));
    bool is_known = length == 2 && !memcmp(command, "go", 2);
    ((struct progress *)context)->has_command |= is_known;
    return is_known;
}

// After its command, the leaf sends a confirmed reading, and then a payload through the tables.
static void run_leaf_firmware(void) {
    struct progress *its = &progress[LEAF];
    sof_delivery outcome;
    OK(sof_leaf_poll_delivery(&leaf, now, &outcome));
    its->is_confirmed |= outcome == SOF_DELIVERY_CONFIRMED;
    if (its->has_command && !its->is_confirmed) {
        sof_leaf_send_reading(&leaf, now, (const uint8_t *)"leaf", 4);
    } else if (its->is_confirmed && !its->has_sent_data) {
        its->has_sent_data =
            sof_leaf_send_payload(&leaf, now, SOF_CONTROLLER, (const uint8_t *)"\x21", 1) == SOF_OK;
    }
}

// Puts a polled mote's frame on the air, where only the router can hear it.
static sof_sent send_to_router(const sof_step *step) {
    if (step->carrier_sense_us > 0 && radio.length > 0) return SOF_SENT_BUSY;
    now += step->carrier_sense_us + airtime(step->length);
    if (!radio.is_on || radio.length > 0) return SOF_SENT_DONE;
    memcpy(radio.frame, step->frame, radio.length = step->length);
    CHECK(step->wants_ack || !is_acknowledged_by(ROUTER, step->frame));
    return is_acknowledged_by(ROUTER, step->frame) ? SOF_SENT_ACKNOWLEDGED : SOF_SENT_DONE;
}

static sof_time earlier(sof_time one, sof_time other) { return one < other ? one : other; }

// Runs the sink and the leaf until `until`, or until the router has a frame. Time goes up to ten
// times as fast as the gateway's.
static void run_others(sof_time until) {
    static sof_time next_service;
    sof_step step;
    do {
        CHECK(now < 300 * SECOND);
        if (now >= next_service) serve_line(), next_service = now + 10000;
        OK(sof_mote_poll(&sink, now, &step, sizeof step));
        sof_time next = step.deadline;
        if (step.length > 0) {
            sof_sent sent = send_to_router(&step);
            OK(sof_mote_handle_sent(&sink, now += radio.length ? 0 : ACK_WAIT_US, sent));
        }
        if (radio.length > 0) return;

        run_leaf_firmware();
        OK(sof_leaf_poll(&leaf, now, &step, sizeof step));
        if (step.length > 0) {
            sof_sent sent = send_to_router(&step);
            OK(sof_leaf_handle_sent(&leaf, now += radio.length ? 0 : ACK_WAIT_US, sent));
        }
        if (radio.length > 0) return;
        next = earlier(earlier(next, step.deadline), earlier(next_service, until));
        now = next > now ? next : now + 16;
    } while (now < until);
}

static void radio_configure(void *context, uint8_t channel, int8_t power_dbm, int8_t threshold_dbm,
                            uint16_t pan, uint16_t address) {
    CHECK(context == &radio && channel == 20 && power_dbm == -4 && threshold_dbm == -90);
    CHECK(pan == 0x1234 && address == ROUTER);
}

static sof_time radio_now(void *context) {
    (void)context;
    // The library may spin on the clock.
    return now++;
}

static size_t radio_receive(void *context, sof_time until, uint8_t *frame, int8_t *rssi_dbm) {
    (void)context;
    radio.is_on = true;
    if (radio.length == 0) run_others(until);
    size_t length = radio.length;
    memcpy(frame, radio.frame, length);
    radio.length = 0;
    *rssi_dbm = RSSI_DBM;
    return length;
}

static bool radio_is_busy(void *context) {
    (void)context;
    return radio.length > 0;
}

static sof_sent radio_transmit(void *context, const uint8_t *frame, size_t length, bool assess) {
    (void)context;
    radio.is_on = true;
    if (assess && radio.length > 0) return SOF_SENT_BUSY;
    sof_time from, until;
    OK(sof_leaf_get_listening(&leaf, now, &from, &until));
    bool is_leaf_on = from <= now && now < until;
    now += 192 + airtime(length);
    OK(sof_mote_handle_frame(&sink, now, frame, length, RSSI_DBM));
    if (is_leaf_on) OK(sof_leaf_handle_frame(&leaf, now, frame, length, RSSI_DBM));
    bool is_acknowledged =
        is_acknowledged_by(SINK, frame) || (is_leaf_on && is_acknowledged_by(LEAF, frame));
    if (frame[0] & 0x20) now += is_acknowledged ? ACK_US : ACK_WAIT_US;
    return is_acknowledged ? SOF_SENT_ACKNOWLEDGED : SOF_SENT_DONE;
}

static void radio_sleep(void *context, sof_time until) {
    (void)context;
    radio.is_on = false;
    if (radio.length == 0) run_others(until);
}

// Checks what the motes say of themselves, and ends the test.
static void finish(void) {
    sof_mote_status status;
    sof_neighbour neighbour;
    uint32_t damaged;
    OK(sof_leaf_get_status(&leaf, &status, sizeof status));
    CHECK(status.join == SOF_JOIN_DONE && status.parent == ROUTER && status.packets.forwarded == 1);
    CHECK(status.packets.dropped == 1);
    OK(sof_mote_get_status(&router, &status, sizeof status));
    CHECK(status.join == SOF_JOIN_DONE && status.parent == SINK && status.packets.forwarded == 2);
    OK(sof_mote_get_neighbour(&router, 0, &neighbour));
    CHECK(neighbour.address == SINK && neighbour.rssi_dbm == RSSI_DBM);
    OK(sof_mote_get_neighbour(&router, 1, &neighbour));
    CHECK(neighbour.address == 0);
    OK(sof_line_get_damaged(&line, &damaged));
    CHECK(damaged == 0);
    exit(EXIT_SUCCESS);
}

static const sof_radio_config radio_config = {
    .size = sizeof radio_config,
    .context = &radio,
    .configure = radio_configure,
    .now = radio_now,
    .receive = radio_receive,
    .is_busy = radio_is_busy,
    .transmit = radio_transmit,
    .sleep = radio_sleep,
    .flags = SOF_RADIO_ACKNOWLEDGES,
    .hardware_ack_wait_us = ACK_WAIT_US,
    .channel = 20,
    .power_dbm = -4,
};

// After its command, the router sends a confirmed reading, and then a record through the tables.
static sof_time run_router_firmware(void *context, sof_time time) {
    static sof_time end = SOF_NEVER;
    struct progress *its = &progress[ROUTER];
    sof_delivery outcome;
    sof_step step;
    sof_mote_status status;
    CHECK(context == &radio);
    GIVES(SOF_ERR_REENTERED, sof_mote_poll(&router, time, &step, sizeof step));
    sof_mote_config config = {
        .size = sizeof config, .address = 9, .security = &sof_unprotected, .epoch = 1};
    GIVES(SOF_ERR_REENTERED, sof_mote_init(&router, sizeof router, time, &config));
    GIVES(SOF_ERR_REENTERED, sof_mote_run(&router, &radio_config, run_router_firmware));

    OK(sof_mote_poll_delivery(&router, time, &outcome));
    its->is_confirmed |= outcome == SOF_DELIVERY_CONFIRMED;
    if (its->has_command && !its->is_confirmed) {
        sof_mote_send_reading(&router, time, (const uint8_t *)"router", 6);
    } else if (its->is_confirmed && !its->has_sent_data) {
        OK(sof_mote_send_record(&router, time, SOF_CONTROLLER, 0x22, 0x60));
        its->has_sent_data = true;
    }
    OK(sof_mote_get_status(&sink, &status, sizeof status));
    // The commands' receipts get some time to follow the two data packets.
    if (status.packets.forwarded == 2 && end == SOF_NEVER) end = time + 10 * SECOND;
    if (time >= end) finish();
    return time + SECOND;
}

// The configuration of the mote whose image is `address`.bin. Its key lasts until the next call.
static sof_mote_config provision(const char *folder, int address) {
    static uint8_t key[SOF_KEY_LEN];
    uint8_t image[SOF_IDENTITY_LEN];
    char path[1000];
    snprintf(path, sizeof path, "%s/%d.bin", folder, address);
    FILE *file = fopen(path, "rb");
    CHECK(file && fread(image, sizeof image, 1, file) == 1 && !fclose(file));

    sof_mote_config config = {
        .size = sizeof config,
        .context = &progress[address],
        .epoch = 1,
        .security = address == LEAF ? &sof_hardware_aes : &sof_software_aes,
        .key = key,
        .receive_command = receive_command,
        .send_to_gateway = address == SINK ? send_to_gateway : NULL,
        .period_us = PERIOD_US,
        .pan = 0x1234,
        .poll_s = 2,
        .shortest_beacon_s = 1,
    };
    OK(sof_identity_parse(image, sizeof image, &config.address, key));
    CHECK(config.address == address);
    return config;
}

static void open_terminal(void) {
    struct termios raw;
    terminal = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    CHECK(terminal >= 0 && !grantpt(terminal) && !unlockpt(terminal) && !tcgetattr(terminal, &raw));
    cfmakeraw(&raw);
    // While nobody has the other end open, `poll` would not wait.
    CHECK(!tcsetattr(terminal, TCSANOW, &raw) && open(ptsname(terminal), O_RDWR | O_NOCTTY) >= 0);
    printf("%s\n", ptsname(terminal));
    fflush(stdout);
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    open_terminal();
    OK(sof_line_init(&line, sizeof line, SINK));
    sof_mote_config config = provision(arguments[1], SINK);
    OK(sof_mote_init(&sink, sizeof sink, now, &config));
    config = provision(arguments[1], ROUTER);
    OK(sof_mote_init(&router, sizeof router, now, &config));
    config = provision(arguments[1], LEAF);
    OK(sof_leaf_init(&leaf, sizeof leaf, now, &config));

    OK(sof_mote_add_route(&sink, now, SOF_CONTROLLER, SOF_PORT_LOCAL));
    OK(sof_mote_add_route(&router, now, SOF_ANY_DESTINATION, SOF_PORT_NORMAL));
    OK(sof_leaf_add_route(&leaf, now, SOF_ANY_DESTINATION, SOF_PORT_NORMAL));
    OK(sof_leaf_add_flow(&leaf, now, "sof_dst=257,u8@10<30,actions=drop"));
    GIVES(SOF_ERR_NOT_FORWARDED,
          sof_leaf_send_payload(&leaf, now, SOF_CONTROLLER, (const uint8_t[]){29}, 1));
    OK(sof_mote_set_energy(&router, 2000));
    OK(sof_leaf_set_energy(&leaf, 3000));
    OK(sof_mote_run(&router, &radio_config, run_router_firmware));
    return EXIT_FAILURE;
}
