//! The functions for a leaf.

use core::ffi::c_char;

use sof_radio::LeafRole;

use super::calls::{Calls, Node};
use super::config::{Callbacks, sof_mote_config, sof_mote_status};
use super::radio::{sof_radio_config, sof_sent};
use super::{sof_step, sof_work};
use crate::capacity::SOF_LEAF_WORDS;
use crate::common::{sof_delivery, sof_time};
use crate::flow;
use crate::result::sof_result;
use crate::storage::Storage;

/// A mote that relays nothing, and so sleeps nearly all the time. It links no routing.
#[derive(Debug)]
#[repr(C)]
pub struct sof_leaf {
    opaque: [u64; SOF_LEAF_WORDS],
}

impl Storage for sof_leaf {
    type State = Node<1, LeafRole>;
    type Callbacks = Callbacks;
    const KIND: usize = 0x50f7_eaf1;
}

/// Starts a leaf. Its configuration has the network's duty cycle, and no `send_to_gateway`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_init(
    leaf: *mut sof_leaf,
    size: usize,
    now: sof_time,
    config: *const sof_mote_config,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::init(leaf, size, now, config, false) }
}

/// As `sof_mote_run`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_run(
    leaf: *mut sof_leaf,
    radio: *const sof_radio_config,
    work: sof_work,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::run(leaf, radio, work) }
}

/// As `sof_mote_poll`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_poll(
    leaf: *mut sof_leaf,
    now: sof_time,
    step: *mut sof_step,
    size: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::poll(leaf, now, step, size) }
}

/// As `sof_mote_get_listening`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_get_listening(
    leaf: *mut sof_leaf,
    now: sof_time,
    from: *mut sof_time,
    until: *mut sof_time,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::get_listening(leaf, now, from, until) }
}

/// As `sof_mote_handle_sent`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_handle_sent(
    leaf: *mut sof_leaf,
    now: sof_time,
    sent: sof_sent,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::handle_sent(leaf, now, sent) }
}

/// As `sof_mote_handle_frame`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_handle_frame(
    leaf: *mut sof_leaf,
    now: sof_time,
    frame: *const u8,
    length: usize,
    rssi_dbm: i8,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::handle_frame(leaf, now, frame, length, rssi_dbm) }
}

/// As `sof_mote_send_reading`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_send_reading(
    leaf: *mut sof_leaf,
    now: sof_time,
    reading: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::send_reading(leaf, now, reading, length) }
}

/// As `sof_mote_poll_delivery`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_poll_delivery(
    leaf: *mut sof_leaf,
    now: sof_time,
    outcome: *mut sof_delivery,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::poll_delivery(leaf, now, outcome) }
}

/// As `sof_mote_send_payload`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_send_payload(
    leaf: *mut sof_leaf,
    now: sof_time,
    destination: u16,
    payload: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::send_payload(leaf, now, destination, payload, length) }
}

/// As `sof_mote_send_packet`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_send_packet(
    leaf: *mut sof_leaf,
    now: sof_time,
    packet: *const u8,
    length: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::send_packet(leaf, now, packet, length) }
}

/// As `sof_mote_send_record`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_send_record(
    leaf: *mut sof_leaf,
    now: sof_time,
    destination: u16,
    first: u16,
    second: u16,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::send_record(leaf, now, destination, [first, second]) }
}

/// As `sof_mote_add_route`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_add_route(
    leaf: *mut sof_leaf,
    now: sof_time,
    destination: u32,
    port: u32,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::add_flow(leaf, now, || flow::route(destination, port)) }
}

/// As `sof_mote_add_flow`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_add_flow(
    leaf: *mut sof_leaf,
    now: sof_time,
    text: *const c_char,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::add_flow(leaf, now, || flow::read(text)) }
}

/// As `sof_mote_set_energy`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_set_energy(leaf: *mut sof_leaf, millijoules: u32) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::set_energy(leaf, millijoules) }
}

/// As `sof_mote_get_status`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_leaf_get_status(
    leaf: *mut sof_leaf,
    status: *mut sof_mote_status,
    size: usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { Calls::get_status(leaf, status, size) }
}
