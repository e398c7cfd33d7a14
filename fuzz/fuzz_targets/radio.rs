//! Fuzzes the round trip of IEEE 802.15.4 frames and ZigBee packets.

#![no_main]

use sof_wire::{Encode, ieee802154, zigbee};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let on_air = [bytes, &ieee802154::fcs(bytes)].concat();
    assert_eq!(
        ieee802154::Frame::parse_with_fcs(&on_air).ok(),
        ieee802154::Frame::parse(bytes).ok()
    );
    if let Ok(frame) = ieee802154::Frame::parse(bytes) {
        assert_eq!(ieee802154::Frame::parse(&frame.encode_to_vec().unwrap()), Ok(frame));
    }
    if let Some(Ok(frame)) = ieee802154::Multipurpose::parse(bytes) {
        let encoded = frame.encode_to_vec().unwrap();
        let again = ieee802154::Multipurpose::parse(&encoded).unwrap().unwrap();
        assert_eq!(again, frame);
    }
    if let Ok(packet) = zigbee::Packet::parse(bytes) {
        assert_eq!(zigbee::Packet::parse(&packet.encode_to_vec().unwrap()), Ok(packet));
    }
});
