//! Packets of every format as they are on the air, and in a mote's queues.
//!
//! The first byte tells the format, the second is the length, and the third is the TTL. SDWSN's and
//! MINI-FLOW's headers start like that, so their packets are sent as they are. Any other packet
//! follows a *shim* of just those three bytes.
//!
//! | first byte | packet |
//! |---|---|
//! | 0x2a, 0x3a | SDWSN's forwarding header: the channel, discovery, or data |
//! | 0x3c, 0x3d | A shim, and a packet without addresses |
//! | 0x3e, 0x3f | A shim, and a packet in the user's own format |
//! | 0x80 to 0x97 | MINI-FLOW's data |
//!
//! A mote that knows only SDWSN finds a wrong header length or version in the others, and refuses
//! them. A shim's first byte is in the range that RFC 4944 keeps for protocols other than 6LoWPAN.

use sof_wire::bare::forwarding::{self, DESTINATION_AT, SOURCE_AT, TTL_AT};
use sof_wire::bare::{after, u8_at, u16_at};
use sof_wire::sdwsn::CONTROLLER;

use super::{Carrier, FormatKind, mini_flow};
use crate::packet::{MAX_PACKET_LEN, PacketBuffer};

const SHIM_LEN: usize = 3;

// A shim's first byte, and the flags in it.
const SHIM: u8 = 0x3c;
const HAS_ADDRESSES: u8 = 0x02;
/// Says that the packet is on its way to a sink. The MAC cannot read that from the packet.
const FOR_SINK: u8 = 0x01;

/// A packet as it is on the air, with its shim if it has one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Framed<'a> {
    kind: FormatKind,
    bytes: &'a [u8],
}

impl<'a> Framed<'a> {
    /// Reads the packet at the start of a frame's payload. `None` if it is in no format.
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        let kind = kind_of(payload);
        let bytes = match kind {
            FormatKind::Sdwsn => forwarding::check(payload),
            FormatKind::MiniFlow => mini_flow::check(payload),
            FormatKind::Attributes | FormatKind::Own => {
                payload.get(..u8_at(payload, 1).into()).filter(|it| it.len() > SHIM_LEN)
            }
        };
        Some(Self { kind, bytes: bytes? })
    }

    /// Replaces the contents of `out` with a valid `packet` of the format `kind`, after a shim with
    /// `ttl` and `is_for_sink` if the format needs one.
    pub(crate) fn write(
        kind: FormatKind,
        (ttl, is_for_sink): (u8, bool),
        packet: &[u8],
        out: &mut PacketBuffer,
    ) {
        out.clear();
        if kind.has_shim() {
            let flag = |is_set, bit| if is_set { bit } else { 0 };
            let flags = flag(kind == FormatKind::Own, HAS_ADDRESSES) | flag(is_for_sink, FOR_SINK);
            out.put(&[SHIM | flags, (SHIM_LEN + packet.len()) as u8, ttl]);
        }
        out.put(packet);
        // The next hop is named only as the frame is sent. Until then, copies of a flooded packet
        // must not differ by the hop that they came over.
        mini_flow::name_candidate(out, super::NO_ADDRESS);
    }

    /// The packet's format.
    pub const fn kind(&self) -> FormatKind {
        self.kind
    }

    /// The bytes on the air, up to the frame's trailer.
    pub const fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The packet as flows see it.
    pub fn packet(&self) -> &'a [u8] {
        after(self.bytes, if self.kind.has_shim() { SHIM_LEN } else { 0 })
    }

    /// How many more hops the packet may take.
    pub fn ttl(&self) -> u8 {
        u8_at(self.bytes, TTL_AT)
    }

    /// Whether the packet is on its way to a sink, so that any parent could take it.
    pub fn is_for_sink(&self) -> bool {
        is_for_sink::<Option<super::OtherFormat>>(self.bytes)
    }
}

impl FormatKind {
    const fn has_shim(self) -> bool {
        matches!(self, Self::Attributes | Self::Own)
    }

    /// The most bytes in a packet that a frame can carry.
    pub const fn max_packet_len(self) -> usize {
        if self.has_shim() { MAX_PACKET_LEN - SHIM_LEN } else { MAX_PACKET_LEN }
    }
}

/// The format that the first byte of a frame's payload claims, or else SDWSN.
fn kind_of(payload: &[u8]) -> FormatKind {
    match u8_at(payload, 0) & !FOR_SINK {
        SHIM => FormatKind::Attributes,
        first if first == SHIM | HAS_ADDRESSES => FormatKind::Own,
        _ if mini_flow::is_data(payload) => FormatKind::MiniFlow,
        _ => FormatKind::Sdwsn,
    }
}

/// Like [`kind_of`], but a constant in firmware that knows only SDWSN.
#[inline(always)]
fn known_kind<C: Carrier>(framed: &[u8]) -> FormatKind {
    if C::MAY_BE_OTHER { kind_of(framed) } else { FormatKind::Sdwsn }
}

/// The bytes in which to look for the mote's own protocols: none for data of another format than
/// SDWSN, which may have any value where a forwarding header has its protocol number.
#[inline(always)]
pub fn control_part<C: Carrier>(framed: &[u8]) -> &[u8] {
    if matches!(known_kind::<C>(framed), FormatKind::Sdwsn) { framed } else { &[] }
}

/// Whether a packet is on its way to a sink or the controller.
#[inline(always)]
pub fn is_for_sink<C: Carrier>(framed: &[u8]) -> bool {
    match known_kind::<C>(framed) {
        FormatKind::Sdwsn => u16_at(framed, DESTINATION_AT) == CONTROLLER,
        FormatKind::MiniFlow => u16_at(framed, mini_flow::DESTINATION_AT) == CONTROLLER,
        FormatKind::Attributes | FormatKind::Own => u8_at(framed, 0) & FOR_SINK != 0,
    }
}

/// The bytes by which copies of a flooded packet are recognised. They leave out the TTL and
/// SDWSN's checksum, which change at each hop.
#[inline(always)]
pub fn flood_identity<C: Carrier>(framed: &[u8]) -> &[u8] {
    let is_sdwsn = matches!(known_kind::<C>(framed), FormatKind::Sdwsn);
    after(framed, if is_sdwsn { SOURCE_AT } else { TTL_AT + 1 })
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::format::OtherFormat;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_shimmed_packet_is_read_back_and_never_taken_for_the_motes_own(
            kind in prop_oneof![Just(FormatKind::Attributes), Just(FormatKind::Own)],
            (ttl, is_for_sink) in any::<(u8, bool)>(),
            packet in vec(any::<u8>(), 1..=113),
            trailer in vec(any::<u8>(), 0..=3),
        ) {
            let out = &mut PacketBuffer::new();
            Framed::write(kind, (ttl, is_for_sink), &packet, out);
            out.put(&trailer);
            let read = Framed::parse(out).unwrap();
            prop_assert_eq!((read.kind(), read.ttl(), read.is_for_sink()), (kind, ttl, is_for_sink));
            prop_assert_eq!(read.packet(), &packet[..]);
            prop_assert!(control_part::<Option<OtherFormat>>(out).is_empty());
            prop_assert_eq!(forwarding::check(out), None);
            prop_assert_eq!(Framed::parse(&out[..packet.len() + 2]), None);
        }
    }
}
