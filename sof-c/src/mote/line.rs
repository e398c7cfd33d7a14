//! A sink's serial line to the gateway.

use sof_radio::SinkLine;

use super::radio::SOF_MAX_FRAME_LEN;
use crate::capacity::SOF_LINE_WORDS;
use crate::pointers::{bytes, output};
use crate::result::{SOF_ERR_TOO_LONG, code, require, sof_result};
use crate::storage::{Handle, Storage, call};

/// The most bytes that `sof_line_encode` or `sof_line_decode` writes.
pub const SOF_MAX_LINE_LEN: usize = 272;

const _: () = assert!(SOF_MAX_LINE_LEN == SinkLine::MAX_ENCODED_LEN);

/// The framing of a sink's packets on the stream that `sof gateway --serial` reads.
#[derive(Debug)]
#[repr(C)]
pub struct sof_line {
    opaque: [u64; SOF_LINE_WORDS],
}

impl Storage for sof_line {
    type State = SinkLine;
    type Callbacks = ();
    const KIND: usize = 0x50f1_19e3;
}

/// Starts the line of the sink with this address.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_line_init(
    line: *mut sof_line,
    size: usize,
    address: u16,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    code(|| unsafe { Handle::new(line) }?.init(size, (), || SinkLine::new(address)))
}

/// Frames a packet from `send_to_gateway` in `frame`, which has `SOF_MAX_LINE_LEN` bytes. Write all
/// `frame_length` of them to the line, or none: the channel repeats what is lost.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_line_encode(
    line: *mut sof_line,
    packet: *const u8,
    length: usize,
    frame: *mut u8,
    frame_length: *mut usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(line, |line, ()| {
            require(length <= SOF_MAX_FRAME_LEN, SOF_ERR_TOO_LONG)?;
            let encoded = line.encode(bytes(packet, length)?);
            let (frame, frame_length) = (output(frame.cast())?, output(frame_length)?);
            frame_length.write(fill(frame.write([0; SOF_MAX_LINE_LEN]), encoded));
            Ok(())
        })
    }
}

/// Takes the next byte from the gateway. If that completes a packet, it is put in `packet`, which
/// has `SOF_MAX_LINE_LEN` bytes, for `sof_mote_handle_gateway_packet`. Otherwise `length` is set to 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_line_decode(
    line: *mut sof_line,
    byte: u8,
    packet: *mut u8,
    length: *mut usize,
) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe {
        call(line, |line, ()| {
            let (packet, length) = (output(packet.cast())?, output(length)?);
            length.write(line.push(byte).map_or(0, |decoded| {
                fill(packet.write([0; SOF_MAX_LINE_LEN]), decoded.iter().copied())
            }));
            Ok(())
        })
    }
}

/// Sets `count` to the frames that were dropped as damaged. If it grows, check the baud rate.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_line_get_damaged(line: *mut sof_line, count: *mut u32) -> sof_result {
    // SAFETY: The header requires valid pointers.
    unsafe { call(line, |line, ()| output(count).map(|count| _ = count.write(line.damaged()))) }
}

/// Puts `bytes` at the front of `buffer`, and counts them.
fn fill(buffer: &mut [u8; SOF_MAX_LINE_LEN], bytes: impl Iterator<Item = u8>) -> usize {
    buffer.iter_mut().zip(bytes).map(|(slot, byte)| *slot = byte).count()
}
