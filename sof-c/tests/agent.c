// Tests the agent with messages that are spelt out from the OpenFlow 1.3 specification.

#include <string.h>

#include "check.h"

enum { HELLO, ERROR, ECHO_REQUEST, FEATURES_REQUEST = 5 };
enum { PACKET_IN = 10, FLOW_REMOVED, PORT_STATUS, MULTIPART_REPLY = 19, BARRIER_REPLY = 21 };
#define SECOND UINT64_C(1000000)

static const uint8_t hello[] = {4, 0, 0, 8, 0, 0, 0, 1};
static const uint8_t barrier[] = {4, 20, 0, 8, 0, 0, 0, 9};
static const uint8_t flow_mod[] = {
    0x04, 0x0e, 0x00, 0x58, 0x00, 0x00, 0x00, 0x02, // the header
    0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, // the cookie
    0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, // its mask
    0x00, 0x00, 0x00, 0x00, 0x00, 0x05, 0x00, 0x64, // add to table 0, for 5 s, at priority 100
    0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, // no buffer, any port
    0xff, 0xff, 0xff, 0xff, 0x00, 0x01, 0x00, 0x00, // any group; report its removal
    0x00, 0x01, 0x00, 0x0c, 0x80, 0x00, 0x00, 0x04, // match in_port
    0x00, 0x00, 0x00, 0x01, 0x00, 0x00, 0x00, 0x00, // with 1
    0x00, 0x04, 0x00, 0x18, 0x00, 0x00, 0x00, 0x00, // apply actions:
    0x00, 0x00, 0x00, 0x10, 0x00, 0x00, 0x00, 0x02, // output to port 2
    0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, // padding
};
static const uint8_t dump_flows[] = {
    0x04, 0x12, 0x00, 0x38, 0x00, 0x00, 0x00, 0x03, // a multipart request
    0x00, 0x01, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, // for flows
    0xff, 0x00, 0x00, 0x00, 0xff, 0xff, 0xff, 0xff, // of any table and port
    0xff, 0xff, 0xff, 0xff, 0x00, 0x00, 0x00, 0x00, // and any group
    0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, // the cookie
    0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, // its mask
    0x00, 0x01, 0x00, 0x04, 0x00, 0x00, 0x00, 0x00, // an empty match
};
// In the tests' own format: from 1 to 9, with the value 35.
static const uint8_t packet[] = {1, 9, 35};

static sof_agent agent;

// What the callbacks have seen, and how they answer.
static struct world {
    size_t messages, packets, closes, room, packet_length;
    uint8_t types[256], last_message[2048], last_packet[SOF_FRAME];
    uint32_t port, live_port;
    bool is_broken;
} world;

static bool send_packet(void *context, uint32_t port, const uint8_t *bytes, size_t length) {
    CHECK(context == &world && length <= sizeof world.last_packet);
    memcpy(world.last_packet, bytes, length);
    world.packet_length = length;
    world.port = port;
    world.packets++;
    return true;
}

static bool send_bytes(void *context, const uint8_t *bytes, size_t length) {
    CHECK(context == &world && length <= sizeof world.last_message);
    CHECK(length >= 8 && length == (size_t)(bytes[2] << 8 | bytes[3]));
    memcpy(world.last_message, bytes, length);
    world.types[world.messages++ % sizeof world.types] = bytes[1];
    return !world.is_broken;
}

static bool is_congested(void *context) {
    return ((struct world *)context)->messages >= world.room;
}
static void close_stream(void *context) { ((struct world *)context)->closes++; }
static bool is_live(void *context, uint32_t port) {
    return port == ((struct world *)context)->live_port;
}

static uint32_t route_normally(void *context, const uint8_t *bytes, size_t length) {
    CHECK(context == &world && length >= 2);
    return 100u + bytes[1];
}

static void feed(sof_time now, const uint8_t *bytes, size_t length) {
    size_t used;
    OK(sof_agent_handle_bytes(&agent, now, bytes, length, &used));
    CHECK(used == length);
}

static sof_agent_status status(void) {
    sof_agent_status result;
    OK(sof_agent_get_status(&agent, &result, sizeof result));
    return result;
}

// Starts an agent with a radio and a controller, and forgets its hello.
static void start(uint32_t keepalive_ms) {
    sof_agent_config config = {
        .size = sizeof config,
        .context = &world,
        .datapath_id = UINT64_C(0x0102030405060708),
        .radio = &sof_format_own,
        .send_packet = send_packet,
        .send_bytes = send_bytes,
        .is_congested = is_congested,
        .close = close_stream,
        .route_normally = route_normally,
        .is_live = is_live,
        .keepalive_ms = keepalive_ms,
    };
    world = (struct world){.room = SIZE_MAX};
    OK(sof_agent_init(&agent, sizeof agent, &config));
    OK(sof_agent_connect(&agent, 0));
    CHECK(world.messages == 1 && world.types[0] == HELLO);
    feed(0, hello, sizeof hello);
    world.messages = 0;
}

static void the_features_have_the_datapath_id(void) {
    start(0);
    feed(0, (const uint8_t[]){4, FEATURES_REQUEST, 0, 8, 0, 0, 0, 7}, 8);
    CHECK(!memcmp(world.last_message, "\4\6\0\40\0\0\0\7\1\2\3\4\5\6\7\10", 16));
}

static void a_flow_mod_forwards_packets_however_the_stream_is_cut(void) {
    for (size_t cut = 0; cut <= sizeof flow_mod; cut++) {
        start(0);
        feed(0, flow_mod, cut);
        feed(0, flow_mod + cut, sizeof flow_mod - cut);
        OK(sof_agent_handle_packet(&agent, 0, 1, packet, sizeof packet));
        OK(sof_agent_handle_packet(&agent, 0, 3, packet, sizeof packet));
        CHECK(world.messages == 0 && world.packets == 1 && world.port == 2);
        CHECK(world.packet_length == sizeof packet &&
              !memcmp(world.last_packet, packet, sizeof packet));
        sof_packet_counts counts = status().packets;
        CHECK(counts.received == 2 && counts.forwarded == 1 && counts.dropped == 1);
    }
}

static void a_flow_times_out_at_the_deadline_though_the_clock_steps_back(void) {
    sof_time deadline;
    start(0);
    OK(sof_agent_poll(&agent, 10 * SECOND, &deadline));
    CHECK(deadline == SOF_NEVER);
    feed(SECOND, flow_mod, sizeof flow_mod);
    OK(sof_agent_poll(&agent, SECOND, &deadline));
    CHECK(deadline == 15 * SECOND && world.messages == 0);
    OK(sof_agent_poll(&agent, deadline, &deadline));
    CHECK(world.messages == 1 && world.types[0] == FLOW_REMOVED && deadline == SOF_NEVER);
}

static void flows_from_text_compare_readings_and_route_normally(void) {
    start(0);
    OK(sof_agent_add_flow(&agent, 0, "priority=9,sof_dst=9,u8@2>30,actions=normal"));
    OK(sof_agent_add_route(&agent, 0, SOF_ANY_DESTINATION, SOF_PORT_CONTROLLER));
    OK(sof_agent_handle_packet(&agent, 0, SOF_PORT_LOCAL, packet, sizeof packet));
    CHECK(world.packets == 1 && world.port == 109);
    for (int misses = 0; misses < 3; misses++) {
        OK(sof_agent_handle_packet(&agent, 0, SOF_PORT_LOCAL, (const uint8_t[]){1, 9, 30}, 3));
    }
    sof_packet_counts counts = status().packets;
    CHECK(world.messages == 1 && world.types[0] == PACKET_IN);
    CHECK(counts.packet_ins == 1 && counts.quenched == 2 && counts.waiting == 2);
}

static void a_bad_flow_is_refused_with_its_cause(void) {
    char text[64];
    start(0);
    GIVES(SOF_ERR_FLOW_SYNTAX, sof_agent_add_flow(&agent, 0, "sof_dst=x,actions=drop"));
    GIVES(SOF_ERR_FLOW_SYNTAX, sof_agent_add_flow(&agent, 0, "delete sof_dst=1"));
    GIVES(SOF_ERR_INVALID, sof_agent_add_flow(&agent, 0, "\xff"));
    GIVES(SOF_ERR_FLOW_REFUSED, sof_agent_add_flow(&agent, 0, "actions=group:1"));
    for (int flow = 0; flow <= SOF_FLOWS; flow++) {
        snprintf(text, sizeof text, "in_port=%d,actions=drop", flow + 1);
        GIVES(flow < SOF_FLOWS ? SOF_OK : SOF_ERR_FULL, sof_agent_add_flow(&agent, 0, text));
    }
}

static void a_fast_failover_group_asks_which_neighbour_is_live(void) {
    static const uint8_t group_mod[] = {
        0x04, 0x0f, 0x00, 0x50, 0x00, 0x00, 0x00, 0x04, // the header
        0x00, 0x00, 0x03, 0x00, 0x00, 0x00, 0x00, 0x01, // add the fast-failover group 1
        0x00, 0x20, 0x00, 0x00, 0x00, 0x00, 0x00, 0x05, // a bucket that watches port 5
        0xff, 0xff, 0xff, 0xff, 0x00, 0x00, 0x00, 0x00, // and no group
        0x00, 0x00, 0x00, 0x10, 0x00, 0x00, 0x00, 0x05, // and outputs to that port
        0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, // padding
        0x00, 0x20, 0x00, 0x00, 0x00, 0x00, 0x00, 0x06, // a bucket that watches port 6
        0xff, 0xff, 0xff, 0xff, 0x00, 0x00, 0x00, 0x00, // and no group
        0x00, 0x00, 0x00, 0x10, 0x00, 0x00, 0x00, 0x06, // and outputs to that port
        0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, // padding
    };
    start(0);
    feed(0, group_mod, sizeof group_mod);
    OK(sof_agent_add_flow(&agent, 0, "actions=group:1"));
    for (world.live_port = 5; world.live_port <= 6; world.live_port++) {
        OK(sof_agent_handle_packet(&agent, 0, 1, packet, sizeof packet));
        CHECK(world.port == world.live_port);
    }
}

static void flush_sends_what_is_held_for_aggregation(void) {
    start(0);
    OK(sof_agent_add_flow(&agent, 0,
                          "sof_dst=9,actions=aggregate(max,u8@2,count=9,wait_ms=900),output:2"));
    OK(sof_agent_handle_packet(&agent, 0, 1, packet, sizeof packet));
    OK(sof_agent_handle_packet(&agent, 0, 1, (const uint8_t[]){1, 9, 41}, 3));
    CHECK(world.packets == 0);
    OK(sof_agent_flush(&agent, 0));
    CHECK(world.packets == 1 && world.last_packet[2] == 41);
}

static void ports_come_and_go_and_the_controller_is_told(void) {
    static const uint8_t frame[SOF_FRAME + 1];
    sof_port_config port = {
        .size = sizeof port, .format = &sof_format_ethernet, .number = 70000, .name = "eth0"};
    start(0);
    OK(sof_agent_add_port(&agent, 0, &port));
    CHECK(world.types[0] == PORT_STATUS && !strcmp((char *)world.last_message + 32, "eth0"));
    GIVES(SOF_ERR_PORT_EXISTS, sof_agent_add_port(&agent, 0, &port));
    OK(sof_agent_add_flow(&agent, 0, "actions=in_port,controller"));
    GIVES(SOF_ERR_TOO_LONG, sof_agent_handle_packet(&agent, 0, port.number, frame, sizeof frame));
    OK(sof_agent_handle_packet(&agent, 0, port.number, frame, SOF_FRAME));
    CHECK(world.packets == 1 && world.types[1] == PACKET_IN);

    OK(sof_agent_set_link(&agent, 0, port.number, false));
    OK(sof_agent_handle_packet(&agent, 0, port.number, frame, SOF_FRAME));
    CHECK(world.packets == 1 && world.types[2] == PORT_STATUS);
    OK(sof_agent_remove_port(&agent, 0, port.number));
    GIVES(SOF_ERR_PORT_UNKNOWN, sof_agent_set_link(&agent, 0, port.number, true));
    for (int added = 0; added <= SOF_PORTS; added++, port.number++) {
        GIVES(added < SOF_PORTS ? SOF_OK : SOF_ERR_FULL, sof_agent_add_port(&agent, 0, &port));
    }
}

static void a_congested_stream_pauses_a_reply_and_keeps_the_order(void) {
    uint8_t stream[sizeof dump_flows + sizeof barrier];
    size_t used;
    sof_time deadline;
    memcpy(stream, dump_flows, sizeof dump_flows);
    memcpy(stream + sizeof dump_flows, barrier, sizeof barrier);
    start(0);
    OK(sof_agent_add_flow(&agent, 0, "in_port=1,actions=drop"));
    OK(sof_agent_add_flow(&agent, 0, "in_port=2,actions=drop"));
    OK(sof_agent_add_flow(&agent, 0, "in_port=3,actions=drop"));

    world.room = 1;
    OK(sof_agent_handle_bytes(&agent, 0, stream, sizeof stream, &used));
    CHECK(used == sizeof dump_flows && world.messages == 1);
    // The agent must not rely on the caller's buffer to resume.
    memset(stream, 0xff, used);
    world.room = 2;
    OK(sof_agent_poll(&agent, 0, &deadline));
    CHECK(world.messages == 2);
    world.room = SIZE_MAX;
    feed(0, stream + used, sizeof barrier);
    // A part for each flow, an empty last one, and only then the barrier's reply.
    CHECK(world.messages == 5 && world.types[3] == MULTIPART_REPLY &&
          world.types[4] == BARRIER_REPLY);
}

static void a_message_that_is_too_long_is_refused_and_skipped(void) {
    static const uint8_t echo[5000] = {4, ECHO_REQUEST, 5000 >> 8, 5000 & 255, 0, 0, 0, 8};
    start(0);
    feed(0, echo, sizeof echo);
    // OFPET_BAD_REQUEST and OFPBRC_BAD_LEN, with the request's xid.
    CHECK(world.types[0] == ERROR && !memcmp(world.last_message + 4, "\0\0\0\10\0\1\0\6", 8));
    feed(0, barrier, sizeof barrier);
    CHECK(world.messages == 2 && world.types[1] == BARRIER_REPLY);
}

static void a_broken_stream_is_closed_once_and_the_next_starts_afresh(void) {
    size_t used;
    start(0);
    GIVES(SOF_ERR_NOT_CONNECTED,
          sof_agent_handle_bytes(&agent, 0, (const uint8_t[8]){4, 2, 0, 7}, 8, &used));
    CHECK(world.closes == 1 && !status().is_connected);

    OK(sof_agent_connect(&agent, 0));
    feed(0, hello, sizeof hello);
    world.is_broken = true;
    GIVES(SOF_ERR_NOT_CONNECTED, sof_agent_handle_bytes(&agent, 0, barrier, sizeof barrier, &used));
    CHECK(world.closes == 2 && world.messages == 2 && world.types[1] == BARRIER_REPLY);
    GIVES(SOF_ERR_NOT_CONNECTED, sof_agent_connect(&agent, 0));

    world.is_broken = false;
    OK(sof_agent_connect(&agent, 0));
    OK(sof_agent_disconnect(&agent));
    CHECK(world.closes == 3 && !status().is_connected);
}

static void a_silent_controller_is_probed_and_then_dropped(void) {
    sof_time deadline;
    start(1500);
    OK(sof_agent_poll(&agent, 0, &deadline));
    CHECK(deadline == 1500000);
    OK(sof_agent_poll(&agent, deadline, &deadline));
    CHECK(world.messages == 1 && world.types[0] == ECHO_REQUEST && world.closes == 0);
    OK(sof_agent_poll(&agent, deadline, &deadline));
    CHECK(world.closes == 1 && !status().is_connected);
}

static void damaged_messages_leave_the_agent_answering(void) {
    uint8_t message[sizeof flow_mod];
    start(0);
    for (uint32_t round = 0; round < 20000; round++) {
        memcpy(message, flow_mod, sizeof message);
        // The length stays, so that the stream keeps its framing.
        message[1] = round % 2 ? message[1] : (uint8_t)(next_random() % 30);
        for (uint32_t flips = round % 4; flips > 0; flips--) {
            message[4 + next_random() % (sizeof message - 4)] = (uint8_t)next_random();
        }
        feed(round * SECOND, message, sizeof message);
        OK(sof_agent_handle_packet(&agent, round * SECOND, 1, message,
                                   next_random() % sizeof message));
        feed(round * SECOND, barrier, sizeof barrier);
        CHECK(world.last_message[1] == BARRIER_REPLY);
    }
}

int main(void) {
    RUN(the_features_have_the_datapath_id);
    RUN(a_flow_mod_forwards_packets_however_the_stream_is_cut);
    RUN(a_flow_times_out_at_the_deadline_though_the_clock_steps_back);
    RUN(flows_from_text_compare_readings_and_route_normally);
    RUN(a_bad_flow_is_refused_with_its_cause);
    RUN(a_fast_failover_group_asks_which_neighbour_is_live);
    RUN(flush_sends_what_is_held_for_aggregation);
    RUN(ports_come_and_go_and_the_controller_is_told);
    RUN(a_congested_stream_pauses_a_reply_and_keeps_the_order);
    RUN(a_message_that_is_too_long_is_refused_and_skipped);
    RUN(a_broken_stream_is_closed_once_and_the_next_starts_afresh);
    RUN(a_silent_controller_is_probed_and_then_dropped);
    RUN(damaged_messages_leave_the_agent_answering);
    return 0;
}
