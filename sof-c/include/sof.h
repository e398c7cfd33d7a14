// sof for C: an OpenFlow 1.3 switch without I/O, a clock or a heap. docs/c.md is the guide.
//
// cbindgen has made this file from sof-c/src, so do not edit it. It is under the MIT or the
// Apache-2.0 licence, at your choice. These rules hold for every function:
//
// - You own each object. Make it static or zero it, and give it and its size to its `init`. Do not
//   move or copy it after that. It needs no cleaning up.
// - Start a configuration with `{.size = sizeof config}`, so that all else is zero, which asks for
//   each default. The library keeps no pointer from it but `context` and the callbacks.
// - A pointer that is null or misaligned is refused. Any other must point to as many bytes as its
//   type or length says, which nothing else changes during the call. An output overlaps no other
//   argument.
// - Use an object from one thread at a time, and not from interrupts. Different objects share
//   nothing. A callback may call other objects, but its own answers `SOF_ERR_REENTERED`.
// - A callback must return: it may not throw, `longjmp` or end its thread. Nothing unwinds.
// - Define `sof_panic`, and link with `--gc-sections`.

#ifndef SOF_H
#define SOF_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The capacities, which must be those that the library was built with. Its CMake file sees to that.
#ifndef SOF_FLOWS
#define SOF_FLOWS 32
#endif
#ifndef SOF_GROUPS
#define SOF_GROUPS 2
#endif
#ifndef SOF_TABLE_BYTES
#define SOF_TABLE_BYTES (40 * SOF_FLOWS)
#endif
#ifndef SOF_NEIGHBOURS
#define SOF_NEIGHBOURS 10
#endif
#ifndef SOF_PORTS
#define SOF_PORTS 4
#endif
#ifndef SOF_FRAME
#define SOF_FRAME 132
#endif
#ifndef SOF_COMPLETE
#define SOF_COMPLETE 0
#endif
#ifndef SOF_ANY_FORMAT
#define SOF_ANY_FORMAT 0
#endif
#define SOF_POINTER_SIZE sizeof(void *)

// Part of an object's size: a complete agent's table.
#define SOF_TABLE_SIZE ((SOF_TABLE_BYTES + (80 * SOF_FLOWS)) + (224 * SOF_GROUPS))

// Part of an object's size: the agent of a device, a mote or a leaf, and all pointers.
#define SOF_NODE_SIZE (((28 * SOF_POINTER_SIZE) + (SOF_COMPLETE * (1520 + SOF_TABLE_SIZE))) + ((1 - SOF_COMPLETE) * (((920 + SOF_TABLE_BYTES) + (46 * SOF_FLOWS)) + (52 * SOF_GROUPS))))

// The 64-bit words in a `sof_agent`.
#define SOF_AGENT_WORDS (((((2384 + (44 * SOF_POINTER_SIZE)) + SOF_TABLE_SIZE) + (112 * SOF_PORTS)) + (8 * SOF_FRAME)) / 8)

// The 64-bit words in a `sof_device`.
#define SOF_DEVICE_WORDS ((728 + SOF_NODE_SIZE) / 8)

// The 64-bit words in a `sof_mote`.
#define SOF_MOTE_WORDS ((((2136 + SOF_NODE_SIZE) + (96 * SOF_ANY_FORMAT)) + (76 * SOF_NEIGHBOURS)) / 8)

// The 64-bit words in a `sof_leaf`.
#define SOF_LEAF_WORDS (((1360 + SOF_NODE_SIZE) + (96 * SOF_ANY_FORMAT)) / 8)

// The 64-bit words in a `sof_line`.
#define SOF_LINE_WORDS ((280 + (8 * SOF_POINTER_SIZE)) / 8)

// The address that stands for the gateway or controller, as a packet's destination.
#define SOF_CONTROLLER 257

// The port that stands for the usual way on: for a mote, towards the packet's destination or a sink.
#define SOF_PORT_NORMAL 4294967290

// The port of a broadcast on the radio.
#define SOF_PORT_FLOOD 4294967291

// The port that makes a packet-in.
#define SOF_PORT_CONTROLLER 4294967293

// The port of the firmware's own application.
#define SOF_PORT_LOCAL 4294967294

// No port.
#define SOF_PORT_NONE 4294967295

// The most bytes in a reading, a payload or a command.
#define SOF_MAX_PAYLOAD_LEN 106

// In a field `quench_ms`: every table miss makes a packet-in.
#define SOF_NO_QUENCHING 4294967295

// The most bytes in a device's datagram.
#define SOF_MAX_DATAGRAM_LEN 127

// A datagram reaches the device only just after it has sent one, as in LoRaWAN's class A.
#define SOF_DEVICE_SLEEPS 1

// As a route's destination: every packet that no other flow matches.
#define SOF_ANY_DESTINATION 4294967295

// The most bytes that `sof_line_encode` or `sof_line_decode` writes.
#define SOF_MAX_LINE_LEN 272

// The size of a buffer for an IEEE 802.15.4 frame. Frames have neither length byte nor FCS here.
#define SOF_MAX_FRAME_LEN 127

// The radio acknowledges frames for its PAN and address. Otherwise the library does.
#define SOF_RADIO_ACKNOWLEDGES 1

// `transmit` assesses the radio channel even when it is not asked to.
#define SOF_RADIO_ALWAYS_ASSESSES 2

// `receive` returns no frames for other addresses.
#define SOF_RADIO_FILTERS 4

// The bytes in a key for AES-128.
#define SOF_KEY_LEN 16

// The bytes in an image from `sof keys --images`.
#define SOF_IDENTITY_LEN 32

// A packet format, which says where a packet's addresses are: one of the `sof_format_` constants.
typedef struct sof_format sof_format;

// How the channel is protected: `sof_software_aes`, `sof_hardware_aes` or `sof_unprotected`. A
// program links only the cipher that it names.
typedef struct sof_security sof_security;

// `SOF_OK`, or a negative `SOF_ERR_` code. Later versions may add codes.
typedef int sof_result;

// An OpenFlow 1.3 switch whose ports are yours, and which speaks to one stock controller over a
// stream of yours, such as TCP.
typedef struct sof_agent {
    uint64_t opaque[SOF_AGENT_WORDS];
} sof_agent;

// A callback that sends a packet out of `port`, or returns `false` if it had to be dropped.
typedef bool (*sof_port_sender)(void *context, uint32_t port, const uint8_t *packet, size_t length);

// A callback that is given bytes, which last until it returns, and says whether it takes them.
typedef bool (*sof_acceptor)(void *context, const uint8_t *bytes, size_t length);

// A callback that says whether `port` is live.
typedef bool (*sof_port_test)(void *context, uint32_t port);

// The settings of a `sof_agent`. It needs `size` and `send_packet`.
typedef struct sof_agent_config {
    // The size of this struct.
    size_t size;
    // Passed to each callback.
    void *context;
    // The number by which the controller knows this switch.
    uint64_t datapath_id;
    // The format of the switch's radio, if it has one. Each neighbour is then the port with its
    // address (0xfeff for address 0). Neither those nor `SOF_PORT_LOCAL` need be added.
    const struct sof_format *radio;
    // Gets each packet that leaves the switch.
    sof_port_sender send_packet;
    // Queues one whole message for the controller. Returning `false` ends the connection.
    sof_acceptor send_bytes;
    // Whether `send_bytes` is short of room. Meanwhile the agent reads no request, pauses a long
    // reply and sends no packet-in. By default it always has room.
    bool (*is_congested)(void *context);
    // Says that the agent has ended the connection, so close the stream.
    void (*close)(void *context);
    // The port for a sensor packet that a flow outputs to `NORMAL`, or `SOF_PORT_NONE` to drop
    // it. By default it is flooded, as other frames always are.
    uint32_t (*route_normally)(void *context, const uint8_t *packet, size_t length);
    // Whether a fast-failover group may use the neighbour at `port`. By default none is live.
    sof_port_test is_live;
    // After this long without a message the agent sends an echo request, and after twice as long
    // it ends the connection. By default it never does.
    uint32_t keepalive_ms;
    // How long an unanswered packet-in holds back others for its destination; by default 1,000.
    uint32_t quench_ms;
} sof_agent_config;

// Microseconds since any start, from a clock that neither wraps nor stops during sleep. An object
// that is given an earlier time than before keeps the later one.
typedef uint64_t sof_time;

// A port to add to a `sof_agent`. It needs `size`, `format` and `number`.
typedef struct sof_port_config {
    // The size of this struct.
    size_t size;
    // What the port's packets are.
    const struct sof_format *format;
    // The port's name, which is cut to 15 bytes.
    const char *name;
    // From 1, or `SOF_PORT_LOCAL`.
    uint32_t number;
    // The port's Ethernet address.
    uint8_t address[6];
} sof_port_config;

// What the flow table has done with packets. Each is in one of `forwarded`, `waiting` and
// `dropped`. The counts wrap.
typedef struct sof_packet_counts {
    // All packets, the application's own among them.
    uint32_t received;
    // Those sent to a port or the controller, alone or in an aggregate.
    uint32_t forwarded;
    // Those that wait for the controller's answer, or to be combined with others.
    uint32_t waiting;
    // The rest.
    uint32_t dropped;
    // Packet-ins.
    uint32_t packet_ins;
    // Table misses without a packet-in, since one for their destination was unanswered.
    uint32_t quenched;
} sof_packet_counts;

// The state of a `sof_agent`.
typedef struct sof_agent_status {
    // What the flow table has done.
    struct sof_packet_counts packets;
    // Whether there is a connection to a controller.
    bool is_connected;
} sof_agent_status;

// A switch whose reliable, encrypted channel to `sof gateway` crosses a link of yours, such as UDP
// or LoRa. That link may lose, repeat and reorder datagrams.
typedef struct sof_device {
    uint64_t opaque[SOF_DEVICE_WORDS];
} sof_device;

// The settings of a `sof_device`. It needs `size`, `address`, `security`, `key`, `epoch` and
// `timeout_ms`.
typedef struct sof_device_config {
    // The size of this struct.
    size_t size;
    // Passed to each callback.
    void *context;
    // A number that is new at each start, such as a count in flash, of which 48 bits are used.
    // Using one twice with the same key breaks the encryption.
    uint64_t epoch;
    // How the channel is protected.
    const struct sof_security *security;
    // `SOF_KEY_LEN` bytes, or null with `sof_unprotected`.
    const uint8_t *key;
    // The format of packets; by default `sof_format_attributes`, in which a packet is one reading.
    const struct sof_format *format;
    // Sends a packet to `SOF_PORT_LOCAL`, `SOF_PORT_FLOOD` or one of the device's own ports. By
    // default such packets are dropped.
    sof_port_sender send_packet;
    // Gets each of the gateway's commands, at most once. By default all are refused.
    sof_acceptor receive_command;
    // Whether a fast-failover group may use one of the device's own ports. By default it may.
    sof_port_test is_live;
    // How long both ends wait before they first send again. Make it longer than a round trip.
    uint32_t timeout_ms;
    // How long an unanswered packet-in holds back others for its destination; by default 8
    // timeouts, and at least 10,000.
    uint32_t quench_ms;
    // Any `SOF_DEVICE_` flags.
    uint32_t flags;
    // The datapath id, which no mote or other device of the gateway may have.
    uint16_t address;
    // The most bytes that the link carries at a time, from 50; by default `SOF_MAX_DATAGRAM_LEN`.
    uint16_t datagram_len;
    // The longest time between the device's reports; by default 100 timeouts, and at least 25.
    uint16_t keepalive_s;
    // How many ports of its own the device has, which are numbered from 1.
    uint8_t ports;
} sof_device_config;

// What a device must do next: send `bytes` and poll again if `length` is not 0, and otherwise wait.
typedef struct sof_datagram {
    // When to poll again at the latest. It may have passed.
    sof_time deadline;
    // How many of `bytes` to send.
    size_t length;
    // The datagram for the gateway.
    uint8_t bytes[SOF_MAX_DATAGRAM_LEN];
} sof_datagram;

// What became of a reading: a `SOF_DELIVERY_` value.
typedef int sof_delivery;

// The state of a `sof_device`. Its counts wrap.
typedef struct sof_device_status {
    // What the flow table has done.
    struct sof_packet_counts packets;
    // Datagrams that were malformed, forged, repeated or for another device.
    uint32_t refused;
    // Packets for the gateway that found the channel full.
    uint32_t queue_full;
    // Packets without a session, to or from an unknown port, or that `send_packet` dropped.
    uint32_t undelivered;
    // Packets that were too long, or that a flow had changed so that no port can carry them.
    uint32_t unfit;
    // Whether there is a session. An idle device notices its end only at the next report.
    bool is_connected;
} sof_device_status;

// A mote that relays nothing, and so sleeps nearly all the time. It links no routing.
typedef struct sof_leaf {
    uint64_t opaque[SOF_LEAF_WORDS];
} sof_leaf;

// A callback that is given bytes, which last until it returns.
typedef void (*sof_receiver)(void *context, const uint8_t *bytes, size_t length);

// The settings of a `sof_mote` or a `sof_leaf`. It needs `size`, `address`, `security`, `key` and
// `epoch`.
typedef struct sof_mote_config {
    // The size of this struct.
    size_t size;
    // Passed to each callback.
    void *context;
    // A number that is new at each start, such as a count in flash, of which 48 bits are used.
    // Using one twice with the same key breaks the encryption.
    uint64_t epoch;
    // How the channel is protected.
    const struct sof_security *security;
    // `SOF_KEY_LEN` bytes, or null with `sof_unprotected`.
    const uint8_t *key;
    // The format of data packets; by default SDWSN's. Any other needs `SOF_ANY_FORMAT`.
    const struct sof_format *format;
    // Gets each packet that a flow outputs to `LOCAL`. Anyone in range can send those.
    sof_receiver receive;
    // Gets each of the gateway's commands, at most once. By default all are refused.
    sof_acceptor receive_command;
    // Makes the mote a sink, and gets its packets for the gateway. `sof_line_encode` frames them.
    sof_receiver send_to_gateway;
    // The network's duty cycle: the time between wake-ups. By default receivers stay on.
    uint32_t period_us;
    // How long each wake-up lasts; by default 1,500.
    uint32_t window_us;
    // How long an unanswered packet-in holds back others for its destination; by default 10,000.
    uint32_t quench_ms;
    // For routing by geography: the energy in a full battery.
    uint32_t max_energy_mj;
    // The IEEE 802.15.4 short address, which is also the datapath id.
    uint16_t address;
    // The PAN identifier; by default 0x534f.
    uint16_t pan;
    // How often an idle leaf asks its parent for packets; by default 60.
    uint16_t poll_s;
    // The first interval between beacons; by default 10, or more with a duty cycle.
    uint16_t shortest_beacon_s;
    // Where that interval stops doubling; by default 120, or more with a duty cycle.
    uint16_t longest_beacon_s;
    // The least time between reports of changes; by default 5, or more in a slow network.
    uint16_t shortest_report_s;
    // The time between reports when nothing changes; by default 300, or more in a slow network.
    uint16_t longest_report_s;
    // For routing by geography: the radio's reach. By default the mote states no position.
    uint16_t range_dm;
    // For routing by geography: the distance east of the origin.
    int16_t x_dm;
    // For routing by geography: the distance north of the origin.
    int16_t y_dm;
    // For routing by geography: the weakest signal that the radio receives.
    int8_t sensitivity_dbm;
} sof_mote_config;

// The result of one attempt to send a frame: a `SOF_SENT_` value.
typedef int sof_sent;

// A radio's driver, and how to use it. It needs `size` and every callback but `is_busy`.
// `docs/porting.md` has the exact duties of each, under the same names.
typedef struct sof_radio_config {
    // The size of this struct.
    size_t size;
    // Passed to each callback here, and to `work`.
    void *context;
    // Tunes the radio, while its receiver is off.
    void (*configure)(void *context,
                      uint8_t channel,
                      int8_t power_dbm,
                      int8_t threshold_dbm,
                      uint16_t pan,
                      uint16_t address);
    // The time, in steps of at most 32 us, and to 40 ppm.
    sof_time (*now)(void *context);
    // Switches the receiver on, and waits for a frame or for `until`. Returns the length of the
    // frame, which may fill `SOF_MAX_FRAME_LEN` bytes, or 0. The receiver stays on.
    size_t (*receive)(void *context, sof_time until, uint8_t *frame, int8_t *rssi_dbm);
    // Whether there is a frame or a signal. Null for a radio that cannot sense.
    bool (*is_busy)(void *context);
    // Makes one attempt to send, with `assess` after a clear channel assessment. A result that is
    // no `SOF_SENT_` value, such as a driver's error, counts as `SOF_SENT_BUSY`.
    sof_sent (*transmit)(void *context, const uint8_t *frame, size_t length, bool assess);
    // Switches the radio off until `until`. It and `receive` may return early, for `work`.
    void (*sleep)(void *context, sof_time until);
    // Any `SOF_RADIO_` flags.
    uint32_t flags;
    // How long `transmit` waits for an acknowledgement. By default it does not, and the library does.
    uint32_t hardware_ack_wait_us;
    // How long after its end `receive` returns a frame that the radio has acknowledged.
    uint32_t report_delay_us;
    // From off until the radio receives; by default 500.
    uint32_t start_up_us;
    // From a call of `transmit` to the frame's first bit; by default 192.
    uint32_t turnaround_us;
    // From the end of a frame or a wait to the library's next call; by default 200.
    uint32_t processing_us;
    // How long after its frame an acknowledgement may end, throughout the network; by default 864.
    uint32_t ack_wait_us;
    // The longest that a strobe train may hold the radio channel; by default without a limit.
    uint32_t max_burst_us;
    // The network's radio channel; by default 15.
    uint8_t channel;
    // The transmit power.
    int8_t power_dbm;
    // The weakest signal that makes the radio channel busy; by default -90.
    int8_t threshold_dbm;
} sof_radio_config;

// The firmware's turn in `sof_mote_run`, when it is due and whenever the mote may have news.
// Returns when it is next due, or `SOF_NEVER`. The radio is not served meanwhile, so be brief.
//
// It is the one callback that may call its own object, apart from `init`, `run`, `poll`,
// `handle_sent` and `handle_frame`.
typedef sof_time (*sof_work)(void *context, sof_time now);

// What a loop of your own must do next: send `frame` if `length` is not 0, and otherwise wait.
typedef struct sof_step {
    // When to poll again at the latest. It may have passed.
    sof_time deadline;
    // The bytes in `frame`.
    size_t length;
    // How long the radio channel must first be clear. With 0, send at once.
    uint32_t carrier_sense_us;
    // Whether to wait 864 us for an acknowledgement.
    bool wants_ack;
    // An IEEE 802.15.4 frame, to which the radio adds the FCS.
    uint8_t frame[SOF_MAX_FRAME_LEN];
} sof_step;

// How far a mote has come in joining its network: a `SOF_JOIN_` value.
typedef int sof_join;

// The state of a `sof_mote` or a `sof_leaf`. Its counts wrap.
typedef struct sof_mote_status {
    // Whether the mote has joined, or else why not.
    sof_join join;
    // The next hop towards the gateway, or 0 without a route. At a sink it is `SOF_CONTROLLER`.
    uint16_t parent;
    // With `SOF_JOIN_OTHER_PAN`, that network's identifier.
    uint16_t other_pan;
    // What the flow table has done.
    struct sof_packet_counts packets;
    // Frames and segments that were malformed, forged or replayed.
    uint32_t refused;
    // Packets that found their queue full.
    uint32_t queue_full;
    // Packets that no neighbour acknowledged, or that had no route.
    uint32_t undelivered;
    // Packets whose TTL ran out, and segments that came round again.
    uint32_t looped;
    // Broadcasts that were suppressed.
    uint32_t floods;
    // Packets that a flow had changed so that the radio cannot carry them.
    uint32_t unfit;
} sof_mote_status;

// The framing of a sink's packets on the stream that `sof gateway --serial` reads.
typedef struct sof_line {
    uint64_t opaque[SOF_LINE_WORDS];
} sof_line;

// A node of an IEEE 802.15.4 mesh that relays for others: a router, or a sink.
typedef struct sof_mote {
    uint64_t opaque[SOF_MOTE_WORDS];
} sof_mote;

// A node that a mote hears.
typedef struct sof_neighbour {
    // Its address.
    uint16_t address;
    // The share of its frames that were lost.
    uint8_t loss_percent;
    // The strength of its frames.
    int8_t rssi_dbm;
} sof_neighbour;

// The deadline that never comes.
#define SOF_NEVER UINT64_MAX

// There is no news: the reading is under way, or its outcome has been given.
#define SOF_DELIVERY_NONE 0

// The gateway has passed the reading on, so it can be forgotten.
#define SOF_DELIVERY_CONFIRMED 1

// The gateway has no room, or nowhere to write readings. None is taken for ten seconds.
#define SOF_DELIVERY_REFUSED 2

// No receipt came. Send the same bytes again, and the gateway can tell that they are a repeat.
#define SOF_DELIVERY_UNCONFIRMED 3

// The mote has a session with the gateway.
#define SOF_JOIN_DONE 0

// It hears nobody. Check the range, the antenna and the radio channel.
#define SOF_JOIN_NO_NEIGHBOUR 1

// It hears only another network, whose identifier is `other_pan`.
#define SOF_JOIN_OTHER_PAN 2

// No neighbour both hears it and has a route to a sink.
#define SOF_JOIN_NO_ROUTE 3

// The gateway is not running, or has another key.
#define SOF_JOIN_NO_ANSWER 4

// The frame has left, and no acknowledgement came or none was awaited.
#define SOF_SENT_DONE 0

// The frame has left, and was acknowledged.
#define SOF_SENT_ACKNOWLEDGED 1

// Nothing was sent, since the radio channel was not clear.
#define SOF_SENT_BUSY 2

// The call has succeeded.
#define SOF_OK 0

// A pointer or callback that is required is null.
#define SOF_ERR_NULL -1

// A pointer is not aligned for its type.
#define SOF_ERR_MISALIGNED -2

// A size is too small: it was left unset, or the program and the library have different capacities.
#define SOF_ERR_SIZE -3

// The object was never initialised, is of another type, or is a copy.
#define SOF_ERR_UNINITIALISED -4

// The object is in another call, such as the one that has made the present callback.
#define SOF_ERR_REENTERED -5

// An argument or field has a value outside its range.
#define SOF_ERR_INVALID -6

// This build of the library lacks a field, flag or format that was asked for.
#define SOF_ERR_UNSUPPORTED -7

// No node can have this address.
#define SOF_ERR_ADDRESS -10

// The epoch's low 48 bits are all zero, as when it was left unset.
#define SOF_ERR_EPOCH -11

// The duty cycle's period or window is outside its range.
#define SOF_ERR_DUTY_CYCLE -12

// The flash holds no image from `sof keys --images`.
#define SOF_ERR_IDENTITY_MISSING -13

// The image is cut short, or fails its checksum.
#define SOF_ERR_IDENTITY_DAMAGED -14

// The image is newer than the library.
#define SOF_ERR_IDENTITY_VERSION -15

// The link's datagrams are shorter than 50 bytes.
#define SOF_ERR_DATAGRAM_LEN -16

// `timeout_ms` is not from 1 ms to 10 minutes.
#define SOF_ERR_TIMEOUT -17

// The bytes are too many, so trying again will not help.
#define SOF_ERR_TOO_LONG -20

// A queue is full, or the last reading is still under way. Try again later.
#define SOF_ERR_NO_ROOM -21

// There is no session with a gateway, or no connection to a controller.
#define SOF_ERR_NOT_CONNECTED -22

// No flow has forwarded the packet.
#define SOF_ERR_NOT_FORWARDED -23

// The flow table or the list of ports is full.
#define SOF_ERR_FULL -24

// The text is not a flow to add.
#define SOF_ERR_FLOW_SYNTAX -25

// The agent refuses the flow, as it would from a controller.
#define SOF_ERR_FLOW_REFUSED -26

// A port has this number already.
#define SOF_ERR_PORT_EXISTS -27

// No port has this number.
#define SOF_ERR_PORT_UNKNOWN -28

// The library cannot put a header of this format before a payload, so send a whole packet.
#define SOF_ERR_WRONG_FORMAT -29

// The radio channel is not from 11 to 26.
#define SOF_ERR_CHANNEL -30

// The radio's acknowledgements would end after the network's `ack_wait_us`.
#define SOF_ERR_ACK_TOO_LATE -31

// The radio waits less for an acknowledgement than the network's `ack_wait_us`.
#define SOF_ERR_ACK_WAIT_TOO_SHORT -32

// The duty cycle's window is shorter than the radio's silence between two frames.
#define SOF_ERR_WINDOW_TOO_SHORT -33

// `max_burst_us` is too short for the duty cycle.
#define SOF_ERR_BURST_TOO_SHORT -34

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Packets with SDWSN's forwarding header.
extern const struct sof_format sof_format_sdwsn;

// Packets with MINI-FLOW's header.
extern const struct sof_format sof_format_mini_flow;

// Packets without addresses, which flows match by their attributes.
extern const struct sof_format sof_format_attributes;

// Packets whose addresses your `sof_read_addresses` finds.
extern const struct sof_format sof_format_own;

// Packets of ZigBee's network layer.
extern const struct sof_format sof_format_zigbee;

// Ethernet frames without their checksum. Only for a `sof_agent`.
extern const struct sof_format sof_format_ethernet;

// AES-128-CCM, with the library's AES.
extern const struct sof_security sof_software_aes;

// AES-128-CCM, with the AES of your `sof_aes_encrypt`.
extern const struct sof_security sof_hardware_aes;

// No key: anyone who can reach the link can read it, send commands and rewrite the flow table.
extern const struct sof_security sof_unprotected;

// Starts a switch without ports, flows or a controller. Until it has flows, it drops every packet.
sof_result sof_agent_init(struct sof_agent *agent,
                          size_t size,
                          const struct sof_agent_config *config);

// Adds a live port, and tells the controller.
sof_result sof_agent_add_port(struct sof_agent *agent,
                              sof_time now,
                              const struct sof_port_config *port);

// Removes a port, and tells the controller. Flows that name it stay.
sof_result sof_agent_remove_port(struct sof_agent *agent, sof_time now, uint32_t port);

// Says whether an added port's link is up, and tells the controller of a change.
sof_result sof_agent_set_link(struct sof_agent *agent, sof_time now, uint32_t port, bool is_up);

// Says that a new stream to the controller is open, in place of any other. The agent sends a hello.
sof_result sof_agent_connect(struct sof_agent *agent, sof_time now);

// Says that the stream has ended. The flows stay.
sof_result sof_agent_disconnect(struct sof_agent *agent);

// Takes bytes from the controller, in pieces of any size, and sets `used` to how many. That is all
// of them unless `is_congested` says so: then pass the rest again later.
//
// A bad message is answered to the controller, and is no error here. `SOF_ERR_NOT_CONNECTED` says
// that there is no connection, perhaps because these bytes have ended it.
sof_result sof_agent_handle_bytes(struct sof_agent *agent,
                                  sof_time now,
                                  const uint8_t *stream,
                                  size_t length,
                                  size_t *used);

// Takes a packet that came in on `port`, in that port's format. One of more than `SOF_FRAME` bytes
// is refused. One that is not valid, or too long with an Ethernet header, is dropped and counted.
sof_result sof_agent_handle_packet(struct sof_agent *agent,
                                   sof_time now,
                                   uint32_t port,
                                   const uint8_t *packet,
                                   size_t length);

// Runs the timers that are due and resumes a paused reply. Call it again at `deadline`, after any
// other call, and when a congested stream has room.
sof_result sof_agent_poll(struct sof_agent *agent, sof_time now, sof_time *deadline);

// Sends the readings that are held back for aggregation, as before a long sleep.
sof_result sof_agent_flush(struct sof_agent *agent, sof_time now);

// Adds a flow that outputs to `port` the packets for the address `destination`, or with
// `SOF_ANY_DESTINATION` those that no other flow matches. It links far less than `add_flow`.
sof_result sof_agent_add_route(struct sof_agent *agent,
                               sof_time now,
                               uint32_t destination,
                               uint32_t port);

// Adds a flow without a controller, from text such as `"sof_dst=257,actions=output:2"`.
sof_result sof_agent_add_flow(struct sof_agent *agent, sof_time now, const char *text);

// Fills `status`, which has `size` bytes.
sof_result sof_agent_get_status(struct sof_agent *agent,
                                struct sof_agent_status *status,
                                size_t size);

// Starts a device, which asks for a session at its first poll. Until it has flows, it drops every
// packet.
sof_result sof_device_init(struct sof_device *device,
                           size_t size,
                           sof_time now,
                           const struct sof_device_config *config);

// Does the work that is due, and fills `datagram`, which has `size` bytes. Call it after every
// other call that is given the time. A link that may not send yet can put the call off.
sof_result sof_device_poll(struct sof_device *device,
                           sof_time now,
                           struct sof_datagram *datagram,
                           size_t size);

// Takes a datagram from the link. A bad one is counted as `refused`, and is no error.
sof_result sof_device_handle_datagram(struct sof_device *device,
                                      sof_time now,
                                      const uint8_t *datagram,
                                      size_t length);

// Sends the firmware's own packet, of up to 116 bytes, through the flow table. After
// `SOF_ERR_NO_ROOM` no flow has seen it, so try again later.
sof_result sof_device_send_packet(struct sof_device *device,
                                  sof_time now,
                                  const uint8_t *packet,
                                  size_t length);

// Takes a packet that came in on one of the device's own ports. A drop is counted, and is no error.
sof_result sof_device_handle_packet(struct sof_device *device,
                                    sof_time now,
                                    uint32_t port,
                                    const uint8_t *packet,
                                    size_t length);

// Sends the gateway a reading that needs no flow. Keep the reading until
// `sof_device_poll_delivery` confirms it. One is under way at a time.
sof_result sof_device_send_reading(struct sof_device *device,
                                   sof_time now,
                                   const uint8_t *reading,
                                   size_t length);

// Sets `outcome` to what became of the last reading. Each outcome is given once.
sof_result sof_device_poll_delivery(struct sof_device *device, sof_time now, sof_delivery *outcome);

// Adds a flow that outputs to `port` the packets for the address `destination`, or with
// `SOF_ANY_DESTINATION` those that no other flow matches. It links far less than `add_flow`.
sof_result sof_device_add_route(struct sof_device *device,
                                sof_time now,
                                uint32_t destination,
                                uint32_t port);

// Adds a flow without a controller, from text such as `"priority=0,actions=normal"`.
sof_result sof_device_add_flow(struct sof_device *device, sof_time now, const char *text);

// Sets the energy that the device reports. Until then it reports mains power.
sof_result sof_device_set_energy(struct sof_device *device, uint32_t millijoules);

// Fills `status`, which has `size` bytes.
sof_result sof_device_get_status(struct sof_device *device,
                                 struct sof_device_status *status,
                                 size_t size);

// Yours to define if you name `sof_format_own`. Sets a packet's addresses, or returns `false`
// if the packet is not valid. Anyone in range can choose its bytes and its length.
extern bool sof_read_addresses(const uint8_t *packet,
                               size_t length,
                               uint16_t *source,
                               uint16_t *destination);

// Starts a leaf. Its configuration has the network's duty cycle, and no `send_to_gateway`.
sof_result sof_leaf_init(struct sof_leaf *leaf,
                         size_t size,
                         sof_time now,
                         const struct sof_mote_config *config);

// As `sof_mote_run`.
sof_result sof_leaf_run(struct sof_leaf *leaf, const struct sof_radio_config *radio, sof_work work);

// As `sof_mote_poll`.
sof_result sof_leaf_poll(struct sof_leaf *leaf, sof_time now, struct sof_step *step, size_t size);

// As `sof_mote_get_listening`.
sof_result sof_leaf_get_listening(struct sof_leaf *leaf,
                                  sof_time now,
                                  sof_time *from,
                                  sof_time *until);

// As `sof_mote_handle_sent`.
sof_result sof_leaf_handle_sent(struct sof_leaf *leaf, sof_time now, sof_sent sent);

// As `sof_mote_handle_frame`.
sof_result sof_leaf_handle_frame(struct sof_leaf *leaf,
                                 sof_time now,
                                 const uint8_t *frame,
                                 size_t length,
                                 int8_t rssi_dbm);

// As `sof_mote_send_reading`.
sof_result sof_leaf_send_reading(struct sof_leaf *leaf,
                                 sof_time now,
                                 const uint8_t *reading,
                                 size_t length);

// As `sof_mote_poll_delivery`.
sof_result sof_leaf_poll_delivery(struct sof_leaf *leaf, sof_time now, sof_delivery *outcome);

// As `sof_mote_send_payload`.
sof_result sof_leaf_send_payload(struct sof_leaf *leaf,
                                 sof_time now,
                                 uint16_t destination,
                                 const uint8_t *payload,
                                 size_t length);

// As `sof_mote_send_packet`.
sof_result sof_leaf_send_packet(struct sof_leaf *leaf,
                                sof_time now,
                                const uint8_t *packet,
                                size_t length);

// As `sof_mote_send_record`.
sof_result sof_leaf_send_record(struct sof_leaf *leaf,
                                sof_time now,
                                uint16_t destination,
                                uint16_t first,
                                uint16_t second);

// As `sof_mote_add_route`.
sof_result sof_leaf_add_route(struct sof_leaf *leaf,
                              sof_time now,
                              uint32_t destination,
                              uint32_t port);

// As `sof_mote_add_flow`.
sof_result sof_leaf_add_flow(struct sof_leaf *leaf, sof_time now, const char *text);

// As `sof_mote_set_energy`.
sof_result sof_leaf_set_energy(struct sof_leaf *leaf, uint32_t millijoules);

// As `sof_mote_get_status`.
sof_result sof_leaf_get_status(struct sof_leaf *leaf, struct sof_mote_status *status, size_t size);

// Starts the line of the sink with this address.
sof_result sof_line_init(struct sof_line *line, size_t size, uint16_t address);

// Frames a packet from `send_to_gateway` in `frame`, which has `SOF_MAX_LINE_LEN` bytes. Write all
// `frame_length` of them to the line, or none: the channel repeats what is lost.
sof_result sof_line_encode(struct sof_line *line,
                           const uint8_t *packet,
                           size_t length,
                           uint8_t *frame,
                           size_t *frame_length);

// Takes the next byte from the gateway. If that completes a packet, it is put in `packet`, which
// has `SOF_MAX_LINE_LEN` bytes, for `sof_mote_handle_gateway_packet`. Otherwise `length` is set to 0.
sof_result sof_line_decode(struct sof_line *line,
                           uint8_t byte,
                           uint8_t *packet,
                           size_t *length);

// Sets `count` to the frames that were dropped as damaged. If it grows, check the baud rate.
sof_result sof_line_get_damaged(struct sof_line *line, uint32_t *count);

// Starts a mote without neighbours or flows. Until it has flows, it drops every data packet.
sof_result sof_mote_init(struct sof_mote *mote,
                         size_t size,
                         sof_time now,
                         const struct sof_mote_config *config);

// Runs the mote on a radio for ever, with acknowledgements, carrier sense and timing done by the
// library. It returns only to refuse its arguments, and then it has not touched the radio.
sof_result sof_mote_run(struct sof_mote *mote, const struct sof_radio_config *radio, sof_work work);

// For a loop of your own, in place of `sof_mote_run`: does the work that is due, and fills `step`,
// which has `size` bytes. Call it after every other call that is given the time.
sof_result sof_mote_poll(struct sof_mote *mote, sof_time now, struct sof_step *step, size_t size);

// For a loop of your own: gives the present or next interval in which the receiver must be on.
// Either end may be `SOF_NEVER`. A receiver that senses a signal must stay on for its frame.
sof_result sof_mote_get_listening(struct sof_mote *mote,
                                  sof_time now,
                                  sof_time *from,
                                  sof_time *until);

// For a loop of your own: reports on the last step's frame, once any wait for an acknowledgement
// is over.
sof_result sof_mote_handle_sent(struct sof_mote *mote, sof_time now, sof_sent sent);

// For a loop of your own: takes a frame that ended at `now`, without its FCS. The radio must have
// checked the FCS, and acknowledged the frame if it is for this mote and asks for that.
sof_result sof_mote_handle_frame(struct sof_mote *mote,
                                 sof_time now,
                                 const uint8_t *frame,
                                 size_t length,
                                 int8_t rssi_dbm);

// Sends the gateway a reading over the encrypted channel, which needs no flow. Keep the reading
// until `sof_mote_poll_delivery` confirms it. One is under way at a time.
sof_result sof_mote_send_reading(struct sof_mote *mote,
                                 sof_time now,
                                 const uint8_t *reading,
                                 size_t length);

// Sets `outcome` to what became of the last reading. Each outcome is given once.
sof_result sof_mote_poll_delivery(struct sof_mote *mote, sof_time now, sof_delivery *outcome);

// Sends a payload through the flow tables, neither encrypted nor confirmed. `destination` is
// `SOF_CONTROLLER` or a mote. With a header, flows find the payload at offset 10.
sof_result sof_mote_send_payload(struct sof_mote *mote,
                                 sof_time now,
                                 uint16_t destination,
                                 const uint8_t *payload,
                                 size_t length);

// Like `sof_mote_send_payload`, for a whole packet in the mote's format.
sof_result sof_mote_send_packet(struct sof_mote *mote,
                                sof_time now,
                                const uint8_t *packet,
                                size_t length);

// Sends two values through the flow tables as an SDWSN record, which relays can aggregate. A drop
// is counted in the status, and is no error.
sof_result sof_mote_send_record(struct sof_mote *mote,
                                sof_time now,
                                uint16_t destination,
                                uint16_t first,
                                uint16_t second);

// Adds a flow that outputs to `port` the packets for the address `destination`, or with
// `SOF_ANY_DESTINATION` those that no other flow matches. It links far less than `add_flow`.
sof_result sof_mote_add_route(struct sof_mote *mote,
                              sof_time now,
                              uint32_t destination,
                              uint32_t port);

// Adds a flow without a controller, from text such as `"priority=0,actions=normal"`.
sof_result sof_mote_add_flow(struct sof_mote *mote, sof_time now, const char *text);

// Sets the energy that the mote reports. Until then it reports mains power.
sof_result sof_mote_set_energy(struct sof_mote *mote, uint32_t millijoules);

// Fills `status`, which has `size` bytes.
sof_result sof_mote_get_status(struct sof_mote *mote, struct sof_mote_status *status, size_t size);

// Sets `neighbour` to one of the nodes that the mote hears, counted from 0. Past the last, its
// address is 0.
sof_result sof_mote_get_neighbour(struct sof_mote *mote,
                                  size_t index,
                                  struct sof_neighbour *neighbour);

// Gives a sink a packet from the gateway, as `sof_line_decode` yields it.
sof_result sof_mote_handle_gateway_packet(struct sof_mote *mote,
                                          sof_time now,
                                          const uint8_t *packet,
                                          size_t length);

// What `result` means, in English. The text is static, and never null.
const char *sof_result_text(sof_result result);

// Yours to define if you name `sof_hardware_aes`. Encrypts the 16 bytes of `block` in place
// with the 16 of `key`, both in the order of FIPS 197. After `false`, the segment counts as lost.
extern bool sof_aes_encrypt(const uint8_t *key, uint8_t *block);

// Reads an image from `sof keys --images`, at the start of `length` bytes of flash. Sets `address`,
// and the `SOF_KEY_LEN` bytes of `key`.
sof_result sof_identity_parse(const uint8_t *image, size_t length, uint16_t *address, uint8_t *key);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* SOF_H */
