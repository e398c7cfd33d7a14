//! The set-field action: writes a header field, and updates every checksum that covers it.

use sof_match::{Location, Packet, ether_type};
use sof_wire::openflow::Field;

use super::{checksum, parse};

const ICMPV4: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ICMPV6: u8 = 58;
const SCTP: u8 = 132;

pub const IPV4_CHECKSUM_AT: usize = 10;

/// The kind of a transport header's checksum, and its location as byte offsets in the frame.
#[derive(Clone, Copy)]
enum Transport {
    Internet { at: usize, is_udp: bool },
    Sctp { start: usize, end: usize },
}

pub fn set(frame: &mut [u8], field: Field, value: u128) -> Option<()> {
    // No checksum covers the Ethernet addresses, and they are found without parsing.
    match field {
        Field::EthDst => return replace_words::<6>(frame, 0, value).map(drop),
        Field::EthSrc => return replace_words::<6>(frame, 6, value).map(drop),
        _ => {}
    }
    let Some(packet) = &parse(frame) else { return None };
    let location = packet.locate(field)?;
    let (ipv4, transport) =
        (ipv4_checksum(packet, location), transport_checksum(packet, frame, field, location));
    let sctp_checksum = |frame: &[u8]| match transport {
        Some(Transport::Sctp { start, end }) => checksum::of_sctp(frame.get(start..end)?),
        _ => None,
    };

    let (old_crc, at) = (sctp_checksum(frame), location.bytes().start);
    let old_protocol = frame.get(at).filter(|_| field == Field::IpProto).copied();
    let (before, after) = match field.bits() {
        16 => replace_words::<2>(frame, at, value)?,
        32 => replace_words::<4>(frame, at, value)?,
        _ => {
            let before = checksum::sum(frame, location.bytes());
            location.write(frame, value);
            (before, checksum::sum(frame, location.bytes()))
        }
    };

    if let Some(at) = ipv4 {
        checksum::adjust(frame, at, before, after)?;
    }
    match transport? {
        Transport::Internet { at, is_udp } => {
            // The TCP or UDP checksum covers the IP protocol number through the pseudo-header,
            // where it is always the low byte of a 16-bit word. So use the values themselves, not
            // sums that depend on the field's offset in the frame.
            let (before, after) =
                old_protocol.map_or((before, after), |old| (old.into(), value as u32));
            let place = checksum::adjust(frame, at, before, after)?;
            if is_udp && *place == [0; 2] {
                *place = [0xff; 2];
            }
        }
        Transport::Sctp { start, .. } => {
            let change = old_crc? ^ sctp_checksum(frame)?;
            let place = frame.get_mut(start + 8..)?.first_chunk_mut()?;
            *place = (u32::from_le_bytes(*place) ^ change).to_le_bytes();
        }
    }
    Some(())
}

/// Writes `value` as the `N` bytes at `at`, which are whole 16-bit words. Returns the sum of those
/// words before and after.
#[inline]
fn replace_words<const N: usize>(frame: &mut [u8], at: usize, value: u128) -> Option<(u32, u32)> {
    let new = *value.to_be_bytes().last_chunk::<N>()?;
    let old = core::mem::replace(frame.get_mut(at..)?.first_chunk_mut()?, new);
    Some((checksum::sum(&old, 0..N), checksum::sum(&new, 0..N)))
}

/// The offset of the IPv4 header checksum, if the packet has one that covers `location`.
#[cfg_attr(not(target_os = "none"), inline(always))]
fn ipv4_checksum(packet: &Packet<'_>, location: Location) -> Option<usize> {
    let start = packet.layers().network()?;
    let is_covered = packet.field(Field::EthType)? == ether_type::IPV4.into()
        && (start..start + 20).contains(&location.bytes().start);
    is_covered.then_some(start + IPV4_CHECKSUM_AT)
}

/// The transport's checksum, if there is one and it covers `field`.
#[cfg_attr(not(target_os = "none"), inline(always))]
fn transport_checksum(
    packet: &Packet<'_>,
    frame: &[u8],
    field: Field,
    location: Location,
) -> Option<Transport> {
    let layers = packet.layers();
    let start = layers.transport()?;
    let is_inside = location.bytes().start >= start;
    let is_in_pseudo_header = match field {
        Field::IpProto | Field::Ipv4Src | Field::Ipv4Dst | Field::Ipv6Src => true,
        Field::Ipv6Dst => !has_segments_left(frame.get(layers.network()?..start)?),
        _ => false,
    };
    let internet = |offset, is_udp| Some(Transport::Internet { at: start + offset, is_udp });
    match *frame.get(packet.locate(Field::IpProto)?.bytes().start)? {
        // SCTP's checksum is a CRC, which cannot be updated without the whole SCTP packet. So it is
        // left alone in an IP fragment.
        SCTP if is_inside && !layers.is_fragment() => {
            Some(Transport::Sctp { start, end: layers.end()? })
        }
        ICMPV4 if is_inside => internet(2, false),
        _ if !is_inside && !is_in_pseudo_header => None,
        TCP => internet(16, false),
        // A UDP checksum of zero means that the sender computed none.
        UDP if frame.get(start + 6..start + 8)? != [0; 2] => internet(6, true),
        ICMPV6 => internet(2, false),
        _ => None,
    }
}

/// Whether an IPv6 packet's final destination, which the pseudo-header holds, is still in a routing
/// header (RFC 8200, section 8.1).
fn has_segments_left(headers: &[u8]) -> bool {
    const OPTIONS: [u8; 2] = [0, 60];
    const ROUTING: u8 = 43;

    let (mut next, mut rest) = (headers.get(6).copied(), headers.get(40..));
    while let (Some(kind), Some(&[following, units, _, segments_left, ..])) = (next, rest) {
        if !OPTIONS.contains(&kind) {
            return kind == ROUTING && segments_left != 0;
        }
        (next, rest) =
            (Some(following), rest.and_then(|rest| rest.get((usize::from(units) + 1) * 8..)));
    }
    false
}
