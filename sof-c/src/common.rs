//! The time, ports, counters and types of callback that several kinds of object share.

use core::ffi::{c_int, c_void};
use core::time::Duration;

use sof_agent::{Instant, PacketCounts, Port};
use sof_radio::Delivery;

/// Microseconds since any start, from a clock that neither wraps nor stops during sleep. An object
/// that is given an earlier time than before keeps the later one.
pub type sof_time = u64;

/// The deadline that never comes.
pub const SOF_NEVER: sof_time = u64::MAX;

/// The address that stands for the gateway or controller, as a packet's destination.
pub const SOF_CONTROLLER: u16 = 257;

/// The port that stands for the usual way on: for a mote, towards the packet's destination or a sink.
pub const SOF_PORT_NORMAL: u32 = 0xffff_fffa;
/// The port of a broadcast on the radio.
pub const SOF_PORT_FLOOD: u32 = 0xffff_fffb;
/// The port that makes a packet-in.
pub const SOF_PORT_CONTROLLER: u32 = 0xffff_fffd;
/// The port of the firmware's own application.
pub const SOF_PORT_LOCAL: u32 = 0xffff_fffe;
/// No port.
pub const SOF_PORT_NONE: u32 = 0xffff_ffff;

/// The most bytes in a reading, a payload or a command.
pub const SOF_MAX_PAYLOAD_LEN: usize = 106;

const _: () = {
    assert!(SOF_CONTROLLER == sof_agent::sof_wire::sdwsn::CONTROLLER);
    assert!(SOF_PORT_NORMAL == Port::NORMAL.0 && SOF_PORT_CONTROLLER == Port::CONTROLLER.0);
    assert!(SOF_PORT_FLOOD == Port::FLOOD.0 && SOF_PORT_LOCAL == Port::LOCAL.0);
    assert!(SOF_PORT_NONE == Port::ANY.0 && SOF_MAX_PAYLOAD_LEN == sof_radio::MAX_PAYLOAD_LEN);
};

/// What became of a reading: a `SOF_DELIVERY_` value.
pub type sof_delivery = c_int;

/// There is no news: the reading is under way, or its outcome has been given.
pub const SOF_DELIVERY_NONE: sof_delivery = 0;
/// The gateway has passed the reading on, so it can be forgotten.
pub const SOF_DELIVERY_CONFIRMED: sof_delivery = 1;
/// The gateway has no room, or nowhere to write readings. None is taken for ten seconds.
pub const SOF_DELIVERY_REFUSED: sof_delivery = 2;
/// No receipt came. Send the same bytes again, and the gateway can tell that they are a repeat.
pub const SOF_DELIVERY_UNCONFIRMED: sof_delivery = 3;

pub(crate) const fn delivery(outcome: Option<Delivery>) -> sof_delivery {
    match outcome {
        None => SOF_DELIVERY_NONE,
        Some(Delivery::Confirmed) => SOF_DELIVERY_CONFIRMED,
        Some(Delivery::Refused) => SOF_DELIVERY_REFUSED,
        Some(_) => SOF_DELIVERY_UNCONFIRMED,
    }
}

/// What the flow table has done with packets. Each is in one of `forwarded`, `waiting` and
/// `dropped`. The counts wrap.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_packet_counts {
    /// All packets, the application's own among them.
    pub received: u32,
    /// Those sent to a port or the controller, alone or in an aggregate.
    pub forwarded: u32,
    /// Those that wait for the controller's answer, or to be combined with others.
    pub waiting: u32,
    /// The rest.
    pub dropped: u32,
    /// Packet-ins.
    pub packet_ins: u32,
    /// Table misses without a packet-in, since one for their destination was unanswered.
    pub quenched: u32,
}

impl From<PacketCounts> for sof_packet_counts {
    fn from(counts: PacketCounts) -> Self {
        Self {
            received: counts.received as u32,
            forwarded: counts.forwarded as u32,
            waiting: counts.waiting as u32,
            dropped: counts.dropped as u32,
            packet_ins: counts.packet_ins as u32,
            quenched: counts.quenched as u32,
        }
    }
}

/// A callback that is given bytes, which last until it returns.
pub type sof_receiver =
    Option<unsafe extern "C" fn(context: *mut c_void, bytes: *const u8, length: usize)>;

/// A callback that is given bytes, which last until it returns, and says whether it takes them.
pub type sof_acceptor =
    Option<unsafe extern "C" fn(context: *mut c_void, bytes: *const u8, length: usize) -> bool>;

/// A callback that sends a packet out of `port`, or returns `false` if it had to be dropped.
pub type sof_port_sender = Option<
    unsafe extern "C" fn(context: *mut c_void, port: u32, packet: *const u8, length: usize) -> bool,
>;

/// A callback that says whether `port` is live.
pub type sof_port_test = Option<unsafe extern "C" fn(context: *mut c_void, port: u32) -> bool>;

pub(crate) const fn instant(time: sof_time) -> Instant {
    Instant::from_micros(time)
}

/// A duration from a field in microseconds, or `None` if that was left zero.
pub(crate) fn micros(field: u32) -> Option<Duration> {
    (field != 0).then(|| Duration::new((field / 1_000_000).into(), field % 1_000_000 * 1_000))
}

/// A duration from a field in milliseconds, or `None` if that was left zero.
pub(crate) fn millis(field: u32) -> Option<Duration> {
    (field != 0).then(|| Duration::new((field / 1_000).into(), field % 1_000 * 1_000_000))
}

/// In a field `quench_ms`: every table miss makes a packet-in.
pub const SOF_NO_QUENCHING: u32 = 0xffff_ffff;

/// The timeout in a field `quench_ms`, or `None` for the default.
pub(crate) fn quench_timeout(field: u32) -> Option<Duration> {
    if field == SOF_NO_QUENCHING { Some(Duration::ZERO) } else { millis(field) }
}
