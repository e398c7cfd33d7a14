//! SDWSN packets, their headers alone, and serial frames.

#![no_main]

use sof_fuzz::check_round_trips;
use sof_fuzz::sensor::{HEADER_CHECKSUM_AT, with_checksums};
use sof_wire::Part;
use sof_wire::sdwsn::{Header, Packet, PacketBuf, SerialFrame, SerialFrameBuf};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    check_round_trips!(SerialFrame, SerialFrameBuf, bytes);

    let place = |part| match part {
        Part::ForwardingHeader => HEADER_CHECKSUM_AT,
        Part::DiscoveryPacket => 4,
        _ => 8,
    };
    let bytes = &with_checksums(bytes, |bytes| Packet::parse(bytes).err(), place);
    check_round_trips!(Packet, PacketBuf, bytes);
    if let Ok(packet) = Packet::parse(bytes) {
        let header = Header::parse(bytes).unwrap();
        assert_eq!((header.source, header.destination), (packet.source, packet.destination));
    }
});
