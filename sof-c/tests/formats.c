// Tests each packet format on the objects that take it.

#include <string.h>

#include "check.h"

// Packets from node 7 to node 9. ZigBee's addresses are little-endian.
static const uint8_t zigbee[] = {0x08, 0x00, 9, 0, 7, 0, 30, 1, 35}, own[] = {7, 9, 35};

static size_t delivered_length;
static uint8_t delivered[SOF_MAX_FRAME_LEN];

static void receive(void *context, const uint8_t *packet, size_t length) {
    (void)context;
    memcpy(delivered, packet, delivered_length = length);
}

static bool send_packet(void *context, uint32_t port, const uint8_t *packet, size_t length) {
    CHECK(port == SOF_PORT_LOCAL);
    receive(context, packet, length);
    return true;
}

// Whether this packet has been delivered since the last call.
static bool has_delivered(const uint8_t *packet, size_t length) {
    bool is_equal = delivered_length == length && !memcmp(delivered, packet, length);
    delivered_length = 0;
    return is_equal;
}

static sof_result start_mote(sof_mote *mote, const sof_format *format, const char *flow) {
    sof_mote_config config = {.size = sizeof config,
                              .address = 7,
                              .security = &sof_unprotected,
                              .epoch = 1,
                              .format = format,
                              .receive = receive};
    sof_result result = sof_mote_init(mote, sizeof *mote, 0, &config);
    return result == SOF_OK ? sof_mote_add_flow(mote, 0, flow) : result;
}

// Requires `flow` to match `packet` on an agent and on a device.
static void switches_match(const sof_format *format, const char *flow, const uint8_t *packet,
                           size_t length) {
    static sof_agent agent;
    sof_agent_config of_agent = {
        .size = sizeof of_agent, .radio = format, .send_packet = send_packet};
    OK(sof_agent_init(&agent, sizeof agent, &of_agent));
    OK(sof_agent_add_flow(&agent, 0, flow));
    OK(sof_agent_handle_packet(&agent, 0, 1, packet, length));
    CHECK(has_delivered(packet, length));

    static sof_device device;
    sof_device_config of_device = {.size = sizeof of_device,
                                   .address = 7,
                                   .security = &sof_unprotected,
                                   .epoch = 1,
                                   .timeout_ms = 100,
                                   .ports = 1,
                                   .format = format,
                                   .send_packet = send_packet};
    OK(sof_device_init(&device, sizeof device, 0, &of_device));
    OK(sof_device_add_flow(&device, 0, flow));
    OK(sof_device_handle_packet(&device, 0, 1, packet, length));
    CHECK(has_delivered(packet, length));
}

// Requires the same on a mote, if the library has been built for that.
static void all_match(const sof_format *format, const char *flow, const uint8_t *packet,
                      size_t length) {
    static sof_mote mote;
    switches_match(format, flow, packet, length);
    GIVES(SOF_ANY_FORMAT ? SOF_OK : SOF_ERR_UNSUPPORTED, start_mote(&mote, format, flow));
    if (!SOF_ANY_FORMAT) return;
    OK(sof_mote_send_packet(&mote, 0, packet, length));
    CHECK(has_delivered(packet, length));
}

// Requires a mote to put a header of this format before a payload, which the others can read.
static void a_header_is_added(const sof_format *format) {
    static sof_mote mote;
    const char *flow = "sof_src=7,sof_dst=9,u8@10>30,actions=local";
    uint8_t packet[11];
    OK(start_mote(&mote, format, flow));
    GIVES(SOF_ERR_NOT_FORWARDED, sof_mote_send_payload(&mote, 0, 9, (const uint8_t[]){30}, 1));
    OK(sof_mote_send_payload(&mote, 0, 9, (const uint8_t[]){31}, 1));
    memcpy(packet, delivered, sizeof packet);
    CHECK(has_delivered(packet, sizeof packet));
    switches_match(format, flow, packet, sizeof packet);
}

static void flows_match_sdwsn_and_mini_flow(void) {
    a_header_is_added(&sof_format_sdwsn);
    if (SOF_ANY_FORMAT) a_header_is_added(&sof_format_mini_flow);
}

static void flows_match_zigbee(void) {
    all_match(&sof_format_zigbee, "sof_src=7,sof_dst=9,actions=local", zigbee, sizeof zigbee);
}

static void flows_match_attributes(void) {
    all_match(&sof_format_attributes, "u8@2>30,actions=local", own, sizeof own);
}

static void flows_match_a_format_of_the_firmwares_own(void) {
    static sof_mote mote;
    all_match(&sof_format_own, "sof_src=7,sof_dst=9,actions=local", own, sizeof own);
    if (!SOF_ANY_FORMAT) return;
    OK(start_mote(&mote, &sof_format_own, "actions=local"));
    GIVES(SOF_ERR_WRONG_FORMAT, sof_mote_send_payload(&mote, 0, 9, own, sizeof own));
}

int main(void) {
    RUN(flows_match_sdwsn_and_mini_flow);
    RUN(flows_match_zigbee);
    RUN(flows_match_attributes);
    RUN(flows_match_a_format_of_the_firmwares_own);
    return 0;
}
