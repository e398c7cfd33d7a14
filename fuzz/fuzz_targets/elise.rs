//! ELISE packets and serial frames.

#![no_main]

use sof_fuzz::check_round_trips;
use sof_fuzz::sensor::{HEADER_CHECKSUM_AT, with_checksums};
use sof_wire::Part;
use sof_wire::elise::{Packet, PacketBuf, SerialFrame, SerialFrameBuf};

const ADVERTISEMENT: u8 = 0x22;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let frame = with_checksums(bytes, |bytes| SerialFrame::parse(bytes).err(), |_| 2);
    check_round_trips!(SerialFrame, SerialFrameBuf, &frame);

    let place = |part| match part {
        Part::ForwardingHeader => HEADER_CHECKSUM_AT,
        _ if bytes[0] == ADVERTISEMENT => 8,
        _ => 4,
    };
    let packet = with_checksums(bytes, |bytes| Packet::parse(bytes).err(), place);
    check_round_trips!(Packet, PacketBuf, &packet);
});
