// Tests that each mistake of a caller's is answered with its code, and harms nothing.

#include <string.h>

#include "check.h"

static const uint8_t key[SOF_KEY_LEN] = {1}, bytes[200];
static sof_agent agent;
static sof_device device;
static sof_mote mote;
static sof_leaf leaf;
static sof_line line;
static int callbacks;

static sof_mote_config mote_config(void) {
    return (sof_mote_config){.size = sizeof(sof_mote_config),
                             .address = 7,
                             .security = &sof_software_aes,
                             .key = key,
                             .epoch = 1};
}

static sof_device_config device_config(void) {
    return (sof_device_config){.size = sizeof(sof_device_config),
                               .address = 7,
                               .security = &sof_software_aes,
                               .key = key,
                               .epoch = 1,
                               .timeout_ms = 100};
}

// Requires every function but `init` to give `expected` for the object at `at`, whatever its type.
static void all_calls_give(sof_result expected, void *at) {
    uint8_t buffer[SOF_MAX_LINE_LEN];
    size_t length;
    uint32_t count;
    sof_time time;
    sof_delivery outcome;
    sof_step step;
    sof_datagram datagram;
    sof_neighbour neighbour;
    sof_agent_status of_agent;
    sof_device_status of_device;
    sof_mote_status of_mote;
    const sof_result results[] = {
        sof_agent_add_port(at, 0, NULL),
        sof_agent_remove_port(at, 0, 1),
        sof_agent_set_link(at, 0, 1, true),
        sof_agent_connect(at, 0),
        sof_agent_disconnect(at),
        sof_agent_handle_bytes(at, 0, bytes, 1, &length),
        sof_agent_handle_packet(at, 0, 1, bytes, 1),
        sof_agent_poll(at, 0, &time),
        sof_agent_flush(at, 0),
        sof_agent_add_route(at, 0, 1, 1),
        sof_agent_add_flow(at, 0, ""),
        sof_agent_get_status(at, &of_agent, sizeof of_agent),
        sof_device_poll(at, 0, &datagram, sizeof datagram),
        sof_device_handle_datagram(at, 0, bytes, 1),
        sof_device_send_packet(at, 0, bytes, 1),
        sof_device_handle_packet(at, 0, 1, bytes, 1),
        sof_device_send_reading(at, 0, bytes, 1),
        sof_device_poll_delivery(at, 0, &outcome),
        sof_device_add_route(at, 0, 1, 1),
        sof_device_add_flow(at, 0, ""),
        sof_device_set_energy(at, 1),
        sof_device_get_status(at, &of_device, sizeof of_device),
#define CALLS_OF(role)                                                                             \
    role##_run(at, NULL, NULL), role##_poll(at, 0, &step, sizeof step),                            \
        role##_handle_sent(at, 0, SOF_SENT_DONE), role##_handle_frame(at, 0, bytes, 1, 0),         \
        role##_send_reading(at, 0, bytes, 1), role##_poll_delivery(at, 0, &outcome),               \
        role##_send_payload(at, 0, 1, bytes, 1), role##_send_packet(at, 0, bytes, 1),              \
        role##_send_record(at, 0, 1, 2, 3), role##_add_flow(at, 0, ""), role##_set_energy(at, 1),  \
        role##_add_route(at, 0, 1, 1), role##_get_status(at, &of_mote, sizeof of_mote),            \
        role##_get_listening(at, 0, &time, &time)
        CALLS_OF(sof_mote),
        CALLS_OF(sof_leaf),
        sof_mote_get_neighbour(at, 0, &neighbour),
        sof_mote_handle_gateway_packet(at, 0, bytes, 1),
        sof_line_encode(at, bytes, 1, buffer, &length),
        sof_line_decode(at, 0, buffer, &length),
        sof_line_get_damaged(at, &count),
    };
    for (size_t call = 0; call < sizeof results / sizeof *results; call++)
        GIVES(expected, results[call]);
}

static void a_null_misaligned_or_uninitialised_object_is_refused(void) {
    static union {
        sof_agent agent;
        sof_mote mote;
        char bytes[2];
    } unused;
    all_calls_give(SOF_ERR_NULL, NULL);
    all_calls_give(SOF_ERR_MISALIGNED, &unused.bytes[1]);
    all_calls_give(SOF_ERR_UNINITIALISED, &unused);
    memset(&unused, 0xff, sizeof unused);
    all_calls_give(SOF_ERR_UNINITIALISED, &unused);
}

static void a_copy_or_an_object_of_another_type_is_refused(void) {
    static sof_mote copy;
    sof_mote_config config = mote_config();
    OK(sof_mote_init(&mote, sizeof mote, 0, &config));
    copy = mote;
    all_calls_give(SOF_ERR_UNINITIALISED, &copy);
    GIVES(SOF_ERR_UNINITIALISED, sof_leaf_set_energy((void *)&mote, 1));
    GIVES(SOF_ERR_UNINITIALISED, sof_device_set_energy((void *)&mote, 1));
    OK(sof_mote_set_energy(&mote, 1));
}

static bool reenter_agent(void *context, uint32_t port, const uint8_t *packet, size_t length) {
    (void)port, (void)packet, (void)length;
    GIVES(SOF_ERR_REENTERED, sof_agent_flush(&agent, 0));
    GIVES(SOF_ERR_REENTERED, sof_agent_init(&agent, sizeof agent, context));
    // Another object is free to use.
    OK(sof_line_init(&line, sizeof line, 1));
    return ++callbacks;
}

static bool reenter_device(void *context, uint32_t port, const uint8_t *packet, size_t length) {
    CHECK(port == 2);
    GIVES(SOF_ERR_REENTERED, sof_device_send_packet(&device, 0, packet, length));
    GIVES(SOF_ERR_REENTERED, sof_device_init(&device, sizeof device, 0, context));
    return ++callbacks;
}

static void reenter_mote(void *context, const uint8_t *packet, size_t length) {
    GIVES(SOF_ERR_REENTERED, sof_mote_send_packet(&mote, 0, packet, length));
    GIVES(SOF_ERR_REENTERED, sof_mote_init(&mote, sizeof mote, 0, context));
    callbacks++;
}

static void a_callback_cannot_enter_its_own_object(void) {
    static sof_agent_config of_agent = {.size = sizeof of_agent,
                                        .context = &of_agent,
                                        .radio = &sof_format_attributes,
                                        .send_packet = reenter_agent};
    OK(sof_agent_init(&agent, sizeof agent, &of_agent));
    OK(sof_agent_add_flow(&agent, 0, "actions=output:2"));
    OK(sof_agent_handle_packet(&agent, 0, 1, bytes, 1));
    OK(sof_agent_flush(&agent, 0));
    GIVES(SOF_ERR_NULL, sof_agent_connect(&agent, 0));

    sof_device_config of_device = device_config();
    of_device.context = &of_device, of_device.send_packet = reenter_device, of_device.ports = 2;
    OK(sof_device_init(&device, sizeof device, 0, &of_device));
    OK(sof_device_add_route(&device, 0, SOF_ANY_DESTINATION, 2));
    OK(sof_device_handle_packet(&device, 0, 1, bytes, 1));

    sof_mote_config of_mote = mote_config();
    of_mote.context = &of_mote, of_mote.receive = reenter_mote;
    OK(sof_mote_init(&mote, sizeof mote, 0, &of_mote));
    OK(sof_mote_add_flow(&mote, 0, "actions=local"));
    OK(sof_mote_send_payload(&mote, 0, 7, bytes, 1));
    CHECK(callbacks == 3);
}

// Requires `init` to refuse the usual configuration after `change`.
#define REFUSED(kind, maker, expected, change)                                                     \
    do {                                                                                           \
        sof_##maker config = maker();                                                              \
        change;                                                                                    \
        GIVES(expected, sof_##kind##_init(&kind, sizeof kind, 0, &config));                        \
    } while (0)
#define ALL_REFUSE(expected, change)                                                               \
    REFUSED(mote, mote_config, expected, change);                                                  \
    REFUSED(leaf, mote_config, expected, change);                                                  \
    REFUSED(device, device_config, expected, change)

static void a_bad_configuration_is_refused_and_spares_the_object(void) {
    sof_mote_config good = mote_config();
    good.receive = reenter_mote, good.context = &good;
    OK(sof_mote_init(&mote, sizeof mote, 0, &good));
    OK(sof_mote_add_flow(&mote, 0, "actions=local"));

    ALL_REFUSE(SOF_ERR_SIZE, config.size = 0);
    ALL_REFUSE(SOF_ERR_SIZE, config.size = SIZE_MAX);
    ALL_REFUSE(SOF_ERR_ADDRESS, config.address = 0);
    ALL_REFUSE(SOF_ERR_ADDRESS, config.address = SOF_CONTROLLER);
    ALL_REFUSE(SOF_ERR_EPOCH, config.epoch = UINT64_C(1) << 48);
    ALL_REFUSE(SOF_ERR_NULL, config.security = NULL);
    ALL_REFUSE(SOF_ERR_NULL, config.key = NULL);
    ALL_REFUSE(SOF_ERR_INVALID, config.security = &sof_unprotected);
    ALL_REFUSE(SOF_ERR_INVALID, config.security = (const void *)&sof_format_sdwsn);
    ALL_REFUSE(SOF_ERR_INVALID, config.format = (const void *)&sof_unprotected);
    ALL_REFUSE(SOF_ERR_UNSUPPORTED, config.format = &sof_format_ethernet);
    REFUSED(mote, mote_config, SOF_ERR_DUTY_CYCLE, config.period_us = 24999);
    REFUSED(mote, mote_config, SOF_ERR_DUTY_CYCLE, config.window_us = 2000);
    REFUSED(leaf, mote_config, SOF_ERR_INVALID, config.send_to_gateway = reenter_mote);
    REFUSED(device, device_config, SOF_ERR_DATAGRAM_LEN, config.datagram_len = 49);
    REFUSED(device, device_config, SOF_ERR_TIMEOUT, config.timeout_ms = 0);
    REFUSED(device, device_config, SOF_ERR_UNSUPPORTED, config.flags = 2);
    GIVES(SOF_ERR_NULL, sof_mote_init(&mote, sizeof mote, 0, NULL));
    GIVES(SOF_ERR_SIZE, sof_mote_init(&mote, sizeof mote - 1, 0, &good));
    GIVES(SOF_ERR_SIZE, sof_mote_init(&mote, sizeof &mote, 0, &good));
    GIVES(SOF_ERR_NULL, sof_agent_init(&agent, sizeof agent,
                                       &(sof_agent_config){.size = sizeof(sof_agent_config)}));

    OK(sof_mote_send_payload(&mote, 0, 7, bytes, 1));
}

static void structs_from_a_later_header_are_taken_unless_they_ask_for_more(void) {
    struct {
        sof_mote_config known;
        uint64_t added;
    } config = {mote_config(), 0};
    struct {
        sof_mote_status known;
        uint32_t added;
    } status = {.added = 1};
    config.known.size = sizeof config;
    OK(sof_mote_init(&mote, sizeof mote, 0, &config.known));
    OK(sof_mote_get_status(&mote, &status.known, sizeof status));
    CHECK(status.known.join == SOF_JOIN_NO_NEIGHBOUR && status.added == 0);
    GIVES(SOF_ERR_SIZE, sof_mote_get_status(&mote, &status.known, sizeof status.known - 1));
    config.added = 1;
    GIVES(SOF_ERR_UNSUPPORTED, sof_mote_init(&mote, sizeof mote, 0, &config.known));
}

static void bad_arguments_are_refused(void) {
    uint16_t address;
    uint8_t buffer[SOF_MAX_LINE_LEN];
    size_t length;
    sof_mote_config config = mote_config();
    OK(sof_mote_init(&mote, sizeof mote, 0, &config));
    GIVES(SOF_ERR_NULL, sof_mote_send_reading(&mote, 0, NULL, 1));
    GIVES(SOF_ERR_NOT_CONNECTED, sof_mote_send_reading(&mote, 0, NULL, 0));
    GIVES(SOF_ERR_TOO_LONG, sof_mote_send_reading(&mote, 0, bytes, SOF_MAX_PAYLOAD_LEN + 1));
    GIVES(SOF_ERR_TOO_LONG, sof_mote_send_reading(&mote, 0, bytes, (size_t)-1));
    GIVES(SOF_ERR_NOT_FORWARDED, sof_mote_send_payload(&mote, 0, 1, bytes, SOF_MAX_PAYLOAD_LEN));
    GIVES(SOF_ERR_TOO_LONG, sof_mote_handle_frame(&mote, 0, bytes, SOF_MAX_FRAME_LEN + 1, 0));
    GIVES(SOF_ERR_INVALID, sof_mote_handle_sent(&mote, 0, 3));
    GIVES(SOF_ERR_INVALID, sof_mote_handle_gateway_packet(&mote, 0, bytes, 1));
    GIVES(SOF_ERR_NULL, sof_mote_poll_delivery(&mote, 0, NULL));
    GIVES(SOF_ERR_MISALIGNED, sof_mote_poll_delivery(&mote, 0, (void *)((char *)&length + 1)));
    GIVES(SOF_ERR_INVALID, sof_mote_add_route(&mote, 0, 65536, 1));
    GIVES(SOF_ERR_FLOW_REFUSED, sof_mote_add_route(&mote, 0, 1, SOF_PORT_NONE));
    GIVES(SOF_ERR_NULL, sof_mote_add_flow(&mote, 0, NULL));
    OK(sof_line_init(&line, sizeof line, 1));
    GIVES(SOF_ERR_TOO_LONG, sof_line_encode(&line, bytes, sizeof bytes, buffer, &length));
    GIVES(SOF_ERR_IDENTITY_MISSING, sof_identity_parse(bytes, sizeof bytes, &address, buffer));
    GIVES(SOF_ERR_IDENTITY_DAMAGED,
          sof_identity_parse((const uint8_t *)"sof mote", 8, &address, buffer));
}

// A radio that must not be touched.
static void no_configure(void *c, uint8_t h, int8_t p, int8_t t, uint16_t n, uint16_t a) {
    (void)c, (void)h, (void)p, (void)t, (void)n, (void)a, abort();
}
static sof_time no_clock(void *c) { (void)c, abort(); }
static size_t no_receive(void *c, sof_time u, uint8_t *f, int8_t *r) {
    (void)c, (void)u, (void)f, (void)r, abort();
}
static sof_sent no_transmit(void *c, const uint8_t *f, size_t l, bool a) {
    (void)c, (void)f, (void)l, (void)a, abort();
}
static void no_sleep(void *c, sof_time u) { (void)c, (void)u, abort(); }
static sof_time no_work(void *c, sof_time n) { (void)c, (void)n, abort(); }

#define RUN_REFUSES(expected, change)                                                              \
    do {                                                                                           \
        sof_radio_config radio = {.size = sizeof radio,                                            \
                                  .configure = no_configure,                                       \
                                  .now = no_clock,                                                 \
                                  .receive = no_receive,                                           \
                                  .transmit = no_transmit,                                         \
                                  .sleep = no_sleep};                                              \
        change;                                                                                    \
        GIVES(expected, sof_leaf_run(&leaf, &radio, no_work));                                     \
    } while (0)

static void a_radio_that_cannot_work_is_refused_untouched(void) {
    sof_mote_config config = mote_config();
    config.period_us = 125000;
    OK(sof_leaf_init(&leaf, sizeof leaf, 0, &config));
    RUN_REFUSES(SOF_ERR_NULL, radio.sleep = NULL);
    RUN_REFUSES(SOF_ERR_UNSUPPORTED, radio.flags = 8);
    RUN_REFUSES(SOF_ERR_CHANNEL, radio.channel = 27);
    RUN_REFUSES(SOF_ERR_ACK_TOO_LATE, radio.processing_us = 900);
    RUN_REFUSES(SOF_ERR_ACK_WAIT_TOO_SHORT, radio.hardware_ack_wait_us = 500);
    RUN_REFUSES(SOF_ERR_WINDOW_TOO_SHORT, radio.hardware_ack_wait_us = 1728);
    RUN_REFUSES(SOF_ERR_BURST_TOO_SHORT, radio.max_burst_us = 100);
}

static void noise_at_any_time_is_counted_and_does_no_harm(void) {
    enum { ROUNDS = 20000 };
    uint8_t noise[SOF_MAX_FRAME_LEN];
    sof_step step;
    sof_datagram datagram;
    sof_device_status status;
    sof_mote_config of_mote = mote_config();
    sof_device_config of_device = device_config();
    of_mote.period_us = 125000;
    OK(sof_mote_init(&mote, sizeof mote, 0, &of_mote));
    OK(sof_leaf_init(&leaf, sizeof leaf, 0, &of_mote));
    OK(sof_device_init(&device, sizeof device, 0, &of_device));
    for (uint32_t round = 0; round < ROUNDS; round++) {
        // The clock jumps back and forth, and at the end to its greatest value.
        sof_time now =
            round < ROUNDS - 100 ? (sof_time)round * 9000 + next_random() % 50000 : SOF_NEVER;
        size_t length = next_random() % (sizeof noise + 1);
        for (size_t at = 0; at < length; at++) noise[at] = (uint8_t)next_random();
        // The header of a data frame for these motes.
        if (round % 2) memcpy(noise, "\x41\x88\x00\x4f\x53\x07\x00", 7);
        OK(sof_mote_handle_frame(&mote, now, noise, length, (int8_t)round));
        OK(sof_mote_poll(&mote, now, &step, sizeof step));
        OK(sof_mote_handle_sent(&mote, now, (sof_sent)(next_random() % 3)));
        OK(sof_leaf_handle_frame(&leaf, now, noise, length, (int8_t)round));
        OK(sof_leaf_poll(&leaf, now, &step, sizeof step));
        OK(sof_leaf_handle_sent(&leaf, now, (sof_sent)(next_random() % 3)));
        OK(sof_device_handle_datagram(&device, now, noise, length));
        OK(sof_device_poll(&device, now, &datagram, sizeof datagram));
    }
    OK(sof_device_get_status(&device, &status, sizeof status));
    CHECK(status.refused == ROUNDS && !status.is_connected);
}

static void every_code_has_a_text_of_its_own(void) {
    // The build extracts these from the header.
    static const sof_result codes[] = {SOF_OK, ALL_ERRORS, 1};
    for (size_t one = 0; one < sizeof codes / sizeof *codes; one++) {
        for (size_t other = 0; other < one; other++) {
            CHECK(strcmp(sof_result_text(codes[one]), sof_result_text(codes[other])));
        }
    }
}

int main(void) {
    RUN(a_null_misaligned_or_uninitialised_object_is_refused);
    RUN(a_copy_or_an_object_of_another_type_is_refused);
    RUN(a_callback_cannot_enter_its_own_object);
    RUN(a_bad_configuration_is_refused_and_spares_the_object);
    RUN(structs_from_a_later_header_are_taken_unless_they_ask_for_more);
    RUN(bad_arguments_are_refused);
    RUN(a_radio_that_cannot_work_is_refused_untouched);
    RUN(noise_at_any_time_is_counted_and_does_no_harm);
    RUN(every_code_has_a_text_of_its_own);
    return 0;
}
