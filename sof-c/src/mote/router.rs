//! The functions for a router or a sink.

use core::ffi::c_char;

use sof_radio::Router;

use super::calls::{Calls, Node};
use super::config::{Callbacks, sof_mote_config, sof_mote_status, sof_neighbour};
use super::radio::{sof_radio_config, sof_sent};
use super::{sof_step, sof_work};
use crate::capacity::{BUFFER, SOF_MOTE_WORDS, SOF_NEIGHBOURS};
use crate::common::{instant, sof_delivery, sof_time};
use crate::flow;
use crate::pointers::{bytes, output};
use crate::result::{SOF_ERR_INVALID, require, sof_result};
use crate::storage::{Storage, call};

/// A node of an IEEE 802.15.4 mesh that relays for others: a router, or a sink.
#[derive(Debug)]
#[repr(C)]
pub struct sof_mote {
    opaque: [u64; SOF_MOTE_WORDS],
}

impl Storage for sof_mote {
    type State = Node<SOF_NEIGHBOURS, Router<SOF_NEIGHBOURS, BUFFER>>;
    type Callbacks = Callbacks;
    const KIND: usize = 0x50f3_07e5;
}

/// Starts a mote without neighbours or flows. Until it has flows, it drops every data packet.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_init(
    mote: *mut sof_mote,
    size: usize,
    now: sof_time,
    config: *const sof_mote_config,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::init(mote, size, now, config, true) }
}

/// Runs the mote on a radio for ever, with acknowledgements, carrier sense and timing done by the
/// library. It returns only to refuse its arguments, and then it has not touched the radio.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_run(
    mote: *mut sof_mote,
    radio: *const sof_radio_config,
    work: sof_work,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::run(mote, radio, work) }
}

/// For a loop of your own, in place of `sof_mote_run`: does the work that is due, and fills `step`,
/// which has `size` bytes. Call it after every other call that is given the time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_poll(
    mote: *mut sof_mote,
    now: sof_time,
    step: *mut sof_step,
    size: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::poll(mote, now, step, size) }
}

/// For a loop of your own: gives the present or next interval in which the receiver must be on.
/// Either end may be `SOF_NEVER`. A receiver that senses a signal must stay on for its frame.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_get_listening(
    mote: *mut sof_mote,
    now: sof_time,
    from: *mut sof_time,
    until: *mut sof_time,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::get_listening(mote, now, from, until) }
}

/// For a loop of your own: reports on the last step's frame, once any wait for an acknowledgement
/// is over.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_handle_sent(
    mote: *mut sof_mote,
    now: sof_time,
    sent: sof_sent,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::handle_sent(mote, now, sent) }
}

/// For a loop of your own: takes a frame that ended at `now`, without its FCS. The radio must have
/// checked the FCS, and acknowledged the frame if it is for this mote and asks for that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_handle_frame(
    mote: *mut sof_mote,
    now: sof_time,
    frame: *const u8,
    length: usize,
    rssi_dbm: i8,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::handle_frame(mote, now, frame, length, rssi_dbm) }
}

/// Sends the gateway a reading over the encrypted channel, which needs no flow. Keep the reading
/// until `sof_mote_poll_delivery` confirms it. One is under way at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_send_reading(
    mote: *mut sof_mote,
    now: sof_time,
    reading: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::send_reading(mote, now, reading, length) }
}

/// Sets `outcome` to what became of the last reading. Each outcome is given once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_poll_delivery(
    mote: *mut sof_mote,
    now: sof_time,
    outcome: *mut sof_delivery,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::poll_delivery(mote, now, outcome) }
}

/// Sends a payload through the flow tables, neither encrypted nor confirmed. `destination` is
/// `SOF_CONTROLLER` or a mote. With a header, flows find the payload at offset 10.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_send_payload(
    mote: *mut sof_mote,
    now: sof_time,
    destination: u16,
    payload: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::send_payload(mote, now, destination, payload, length) }
}

/// Like `sof_mote_send_payload`, for a whole packet in the mote's format.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_send_packet(
    mote: *mut sof_mote,
    now: sof_time,
    packet: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::send_packet(mote, now, packet, length) }
}

/// Sends two values through the flow tables as an SDWSN record, which relays can aggregate. A drop
/// is counted in the status, and is no error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_send_record(
    mote: *mut sof_mote,
    now: sof_time,
    destination: u16,
    first: u16,
    second: u16,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::send_record(mote, now, destination, [first, second]) }
}

/// Adds a flow that outputs to `port` the packets for the address `destination`, or with
/// `SOF_ANY_DESTINATION` those that no other flow matches. It links far less than `add_flow`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_add_route(
    mote: *mut sof_mote,
    now: sof_time,
    destination: u32,
    port: u32,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::add_flow(mote, now, || flow::route(destination, port)) }
}

/// Adds a flow without a controller, from text such as `"priority=0,actions=normal"`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_add_flow(
    mote: *mut sof_mote,
    now: sof_time,
    text: *const c_char,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::add_flow(mote, now, || flow::read(text)) }
}

/// Sets the energy that the mote reports. Until then it reports mains power.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_set_energy(mote: *mut sof_mote, millijoules: u32) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::set_energy(mote, millijoules) }
}

/// Fills `status`, which has `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_get_status(
    mote: *mut sof_mote,
    status: *mut sof_mote_status,
    size: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::get_status(mote, status, size) }
}

/// Sets `neighbour` to one of the nodes that the mote hears, counted from 0. Past the last, its
/// address is 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_get_neighbour(
    mote: *mut sof_mote,
    index: usize,
    neighbour: *mut sof_neighbour,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(mote, |mote, _| {
            let link = mote.neighbours().nth(index).map(|link| (link.sender, link.loss, link.rssi));
            let (address, loss_percent, rssi_dbm) = link.unwrap_or_default();
            output(neighbour)?.write(sof_neighbour { address, loss_percent, rssi_dbm });
            Ok(())
        })
    }
}

/// Gives a sink a packet from the gateway, as `sof_line_decode` yields it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_mote_handle_gateway_packet(
    mote: *mut sof_mote,
    now: sof_time,
    packet: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(mote, |mote, callbacks| {
            require(callbacks.send_to_gateway.is_some(), SOF_ERR_INVALID)?;
            mote.handle_controller_packet(instant(now), bytes(packet, length)?, callbacks);
            Ok(())
        })
    }
}
