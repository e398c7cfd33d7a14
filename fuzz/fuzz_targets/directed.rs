//! The packets of directed links, with their stamps.

#![no_main]

use sof_fuzz::check_round_trips;
use sof_fuzz::sensor::{HEADER_CHECKSUM_AT, with_checksums};
use sof_wire::directed::{Packet, PacketBuf};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let packet = with_checksums(bytes, |bytes| Packet::parse(bytes).err(), |_| HEADER_CHECKSUM_AT);
    check_round_trips!(Packet, PacketBuf, &packet);
});
