//! The codes that every function returns, and their texts.

use core::ffi::{CStr, c_char, c_int};

use sof_agent::PortError;
use sof_radio::PayloadError;

/// `SOF_OK`, or a negative `SOF_ERR_` code. Later versions may add codes.
pub type sof_result = c_int;

/// The call has succeeded.
pub const SOF_OK: sof_result = 0;

/// A pointer or callback that is required is null.
pub const SOF_ERR_NULL: sof_result = -1;
/// A pointer is not aligned for its type.
pub const SOF_ERR_MISALIGNED: sof_result = -2;
/// A size is too small: it was left unset, or the program and the library have different capacities.
pub const SOF_ERR_SIZE: sof_result = -3;
/// The object was never initialised, is of another type, or is a copy.
pub const SOF_ERR_UNINITIALISED: sof_result = -4;
/// The object is in another call, such as the one that has made the present callback.
pub const SOF_ERR_REENTERED: sof_result = -5;
/// An argument or field has a value outside its range.
pub const SOF_ERR_INVALID: sof_result = -6;
/// This build of the library lacks a field, flag or format that was asked for.
pub const SOF_ERR_UNSUPPORTED: sof_result = -7;

/// No node can have this address.
pub const SOF_ERR_ADDRESS: sof_result = -10;
/// The epoch's low 48 bits are all zero, as when it was left unset.
pub const SOF_ERR_EPOCH: sof_result = -11;
/// The duty cycle's period or window is outside its range.
pub const SOF_ERR_DUTY_CYCLE: sof_result = -12;
/// The flash holds no image from `sof keys --images`.
pub const SOF_ERR_IDENTITY_MISSING: sof_result = -13;
/// The image is cut short, or fails its checksum.
pub const SOF_ERR_IDENTITY_DAMAGED: sof_result = -14;
/// The image is newer than the library.
pub const SOF_ERR_IDENTITY_VERSION: sof_result = -15;
/// The link's datagrams are shorter than 50 bytes.
pub const SOF_ERR_DATAGRAM_LEN: sof_result = -16;
/// `timeout_ms` is not from 1 ms to 10 minutes.
pub const SOF_ERR_TIMEOUT: sof_result = -17;

/// The bytes are too many, so trying again will not help.
pub const SOF_ERR_TOO_LONG: sof_result = -20;
/// A queue is full, or the last reading is still under way. Try again later.
pub const SOF_ERR_NO_ROOM: sof_result = -21;
/// There is no session with a gateway, or no connection to a controller.
pub const SOF_ERR_NOT_CONNECTED: sof_result = -22;
/// No flow has forwarded the packet.
pub const SOF_ERR_NOT_FORWARDED: sof_result = -23;
/// The flow table or the list of ports is full.
pub const SOF_ERR_FULL: sof_result = -24;
/// The text is not a flow to add.
pub const SOF_ERR_FLOW_SYNTAX: sof_result = -25;
/// The agent refuses the flow, as it would from a controller.
pub const SOF_ERR_FLOW_REFUSED: sof_result = -26;
/// A port has this number already.
pub const SOF_ERR_PORT_EXISTS: sof_result = -27;
/// No port has this number.
pub const SOF_ERR_PORT_UNKNOWN: sof_result = -28;
/// The library cannot put a header of this format before a payload, so send a whole packet.
pub const SOF_ERR_WRONG_FORMAT: sof_result = -29;

/// The radio channel is not from 11 to 26.
pub const SOF_ERR_CHANNEL: sof_result = -30;
/// The radio's acknowledgements would end after the network's `ack_wait_us`.
pub const SOF_ERR_ACK_TOO_LATE: sof_result = -31;
/// The radio waits less for an acknowledgement than the network's `ack_wait_us`.
pub const SOF_ERR_ACK_WAIT_TOO_SHORT: sof_result = -32;
/// The duty cycle's window is shorter than the radio's silence between two frames.
pub const SOF_ERR_WINDOW_TOO_SHORT: sof_result = -33;
/// `max_burst_us` is too short for the duty cycle.
pub const SOF_ERR_BURST_TOO_SHORT: sof_result = -34;

/// What `result` means, in English. The text is static, and never null.
#[unsafe(no_mangle)]
pub const extern "C" fn sof_result_text(result: sof_result) -> *const c_char {
    text(result).as_ptr()
}

const fn text(result: sof_result) -> &'static CStr {
    match result {
        SOF_OK => c"success",
        SOF_ERR_NULL => c"a required pointer or callback is null",
        SOF_ERR_MISALIGNED => c"a pointer is misaligned",
        SOF_ERR_SIZE => c"a size is unset, or the library was built with other capacities",
        SOF_ERR_UNINITIALISED => c"the object is not initialised, or is a copy",
        SOF_ERR_REENTERED => c"the object is in another call",
        SOF_ERR_INVALID => c"a value is out of range",
        SOF_ERR_UNSUPPORTED => c"this build of the library lacks a field, flag or format",
        SOF_ERR_ADDRESS => c"addresses run from 1 to 65278, without 257",
        SOF_ERR_EPOCH => c"the epoch is zero: each start needs a new one",
        SOF_ERR_DUTY_CYCLE => c"the period must be 25 ms to 6.5 s, and the window 1.5 ms to less",
        SOF_ERR_IDENTITY_MISSING => c"no address and key: flash an image from `sof keys --images`",
        SOF_ERR_IDENTITY_DAMAGED => c"the address and key are damaged: flash the image again",
        SOF_ERR_IDENTITY_VERSION => c"the address and key have a newer format: update the firmware",
        SOF_ERR_DATAGRAM_LEN => c"a link must carry datagrams of 50 bytes or more",
        SOF_ERR_TIMEOUT => c"timeout_ms must be from 1 ms to 10 minutes",
        SOF_ERR_TOO_LONG => c"the bytes are too many",
        SOF_ERR_NO_ROOM => c"there is no room yet",
        SOF_ERR_NOT_CONNECTED => c"no gateway or controller is connected",
        SOF_ERR_NOT_FORWARDED => c"no flow has forwarded the packet",
        SOF_ERR_FULL => c"there is no room for another flow or port",
        SOF_ERR_FLOW_SYNTAX => c"the text is not a flow to add",
        SOF_ERR_FLOW_REFUSED => c"the agent refuses the flow",
        SOF_ERR_PORT_EXISTS => c"the port exists already",
        SOF_ERR_PORT_UNKNOWN => c"the port does not exist",
        SOF_ERR_WRONG_FORMAT => c"this format needs a whole packet, or another destination",
        SOF_ERR_CHANNEL => c"radio channels run from 11 to 26",
        SOF_ERR_ACK_TOO_LATE => c"the radio acknowledges too late for ack_wait_us",
        SOF_ERR_ACK_WAIT_TOO_SHORT => c"the radio waits less than ack_wait_us",
        SOF_ERR_WINDOW_TOO_SHORT => c"the duty cycle's window is too short for the radio",
        SOF_ERR_BURST_TOO_SHORT => c"max_burst_us is too short for the duty cycle",
        _ => c"unknown result",
    }
}

/// A result whose error is a `SOF_ERR_` code.
pub(crate) type Result<T = ()> = core::result::Result<T, sof_result>;

/// Runs the body of an exported function, in which `?` can then be used.
pub(crate) fn code(body: impl FnOnce() -> Result) -> sof_result {
    body().err().unwrap_or(SOF_OK)
}

/// Fails with `error` unless `condition` holds.
pub(crate) const fn require(condition: bool, error: sof_result) -> Result {
    if condition { Ok(()) } else { Err(error) }
}

pub(crate) const fn of_payload(error: PayloadError) -> sof_result {
    match error {
        PayloadError::TooLong => SOF_ERR_TOO_LONG,
        PayloadError::NoRoom => SOF_ERR_NO_ROOM,
        PayloadError::NotJoined => SOF_ERR_NOT_CONNECTED,
        PayloadError::NotForwarded => SOF_ERR_NOT_FORWARDED,
        PayloadError::WrongFormat => SOF_ERR_WRONG_FORMAT,
        _ => SOF_ERR_INVALID,
    }
}

pub(crate) const fn of_port(error: PortError) -> sof_result {
    match error {
        PortError::Exists(_) => SOF_ERR_PORT_EXISTS,
        PortError::Unknown(_) => SOF_ERR_PORT_UNKNOWN,
        PortError::Full => SOF_ERR_FULL,
        _ => SOF_ERR_INVALID,
    }
}
