// A thermometer that is an OpenFlow switch. Its flows decide which readings are worth sending.
//
// On the command 01 it plays a recorded day of temperatures through its flow table. Then it sends a
// confirmed reading with their count, and stops.

#include "board.h"

// The smallest datagram that sof works with, which a LoRa radio can carry at its slowest.
#define DATAGRAM_LEN 50
#define TIMEOUT_MS 50
// The time between two measurements.
#define PERIOD_US 40000

// The first byte of each packet.
enum { MEASUREMENT = 1, SUMMARY = 2 };
enum { START = 1 };

// In degrees Celsius, one for each half hour.
static const int16_t temperatures[] = {
#include "temperatures.txt"
};
#define COUNT (sizeof temperatures / sizeof *temperatures)

struct thermometer {
    sof_device device;
    // When the next packet is due, which is never until the command has come.
    sof_time due;
    // How many of the temperatures the flow table has seen.
    uint8_t measured;
};

static bool receive_command(void *context, const uint8_t *command, size_t length) {
    struct thermometer *thermometer = context;
    bool is_known = length == 1 && command[0] == START;
    if (is_known) thermometer->due = board_now();
    return is_known;
}

static sof_result start(struct thermometer *thermometer) {
    uint8_t key[SOF_KEY_LEN];
    sof_device_config config = {
        .size = sizeof config,
        .context = thermometer,
        .security = &sof_software_aes,
        .key = key,
        .epoch = board_epoch(),
        .datagram_len = DATAGRAM_LEN,
        .timeout_ms = TIMEOUT_MS,
        .receive_command = receive_command,
    };
    sof_result result =
        sof_identity_parse(board_identity(), SOF_IDENTITY_LEN, &config.address, key);
    if (result != SOF_OK) return result;
    return sof_device_init(&thermometer->device, sizeof thermometer->device, board_now(), &config);
}

// Offers the flow table the next temperature, or after the last sends the summary.
static sof_result measure(struct thermometer *thermometer, sof_time now) {
    sof_device *device = &thermometer->device;
    uint8_t number = thermometer->measured;
    if (number == COUNT) {
        uint8_t summary[] = {SUMMARY, number};
        return sof_device_send_reading(device, now, summary, sizeof summary);
    }
    uint16_t bits = (uint16_t)temperatures[number];
    uint8_t packet[] = {MEASUREMENT, number, (uint8_t)(bits >> 8), (uint8_t)bits};
    sof_result result = sof_device_send_packet(device, now, packet, sizeof packet);
    // A packet that the flows drop is done with, too.
    if (result != SOF_OK && result != SOF_ERR_NOT_FORWARDED) return result;
    thermometer->measured++;
    return SOF_OK;
}

// Sends the next datagram, or else waits for one from the gateway, at most until `until`.
static sof_result serve_link(sof_device *device, sof_time until) {
    sof_datagram next;
    sof_result result = sof_device_poll(device, board_now(), &next, sizeof next);
    if (result != SOF_OK) return result;
    if (next.length > 0) {
        board_send(next.bytes, next.length);
        return SOF_OK;
    }
    size_t length = board_receive(next.deadline < until ? next.deadline : until, next.bytes);
    if (length == 0) return SOF_OK;
    return sof_device_handle_datagram(device, board_now(), next.bytes, length);
}

static bool has_failed(sof_result result) {
    // These two pass with time, and the main loop tries again.
    if (result == SOF_OK || result == SOF_ERR_NO_ROOM || result == SOF_ERR_NOT_CONNECTED)
        return false;
    board_log(sof_result_text(result));
    return true;
}

bool run_thermometer(void) {
    static struct thermometer thermometer;
    sof_device *device = &thermometer.device;
    thermometer.due = SOF_NEVER;
    if (has_failed(start(&thermometer))) return false;
    for (;;) {
        sof_delivery outcome;
        sof_time now = board_now();
        if (has_failed(sof_device_poll_delivery(device, now, &outcome))) return false;
        if (outcome == SOF_DELIVERY_CONFIRMED) return true;
        if (thermometer.due <= now) {
            thermometer.due = now + PERIOD_US;
            if (has_failed(measure(&thermometer, now))) return false;
        }
        if (has_failed(serve_link(device, thermometer.due))) return false;
    }
}
