//! Compresses an IPv6 packet's headers, and splits it into the payloads of frames.

use core::net::Ipv6Addr;

use smoltcp::wire::{
    Ipv6Packet, SixlowpanFragPacket, SixlowpanFragRepr, SixlowpanIphcPacket, SixlowpanIphcRepr,
    SixlowpanNextHeader,
};

use super::{Contexts, Error, Link, MAX_LEN, Output, iphc, udp};

const LINK_LOCAL_PREFIX: u128 = 0xfe80 << 112;

/// The longest that the compressed IPv6 and UDP headers are together.
const MAX_HEADERS_LEN: usize = iphc::MAX_LEN + udp::HEADER_LEN - 1;

/// An IPv6 packet on its way into frames.
///
/// The IPv6 header is compressed, and so is a UDP header right behind it. Extension headers stay as
/// they are, which every receiver accepts.
#[derive(Clone, Debug)]
pub struct Compressed<'a> {
    headers: [u8; MAX_HEADERS_LEN],
    /// How many bytes of `headers` are still to be sent: none after the first frame.
    headers_len: usize,
    /// The bytes behind the headers that are still to be sent.
    rest: &'a [u8],
    /// The length of the uncompressed packet.
    size: u16,
    tag: u16,
}

impl<'a> Compressed<'a> {
    /// Compresses the IPv6 packet at the front of `bytes` for frames with the addresses of `link`.
    /// Its fragments, if it needs any, get `tag`, which must differ from that of the packet before.
    pub fn new(bytes: &'a [u8], link: Link, contexts: &Contexts, tag: u16) -> Result<Self, Error> {
        let bytes = bytes.get(..super::ipv6_len(bytes)?);
        let bytes = bytes.ok_or(Error::Malformed("the IPv6 packet is cut short"))?;
        if bytes.len() > MAX_LEN {
            return Err(Error::TooLong);
        }
        let packet = Ipv6Packet::new_unchecked(bytes);
        let payload = packet.payload();
        // The compressed UDP header has no length, so it cannot carry a wrong one.
        let udp = payload.split_first_chunk::<{ udp::HEADER_LEN }>();
        let udp = udp.filter(|&(&[.., high, low, _, _], _)| {
            u8::from(packet.next_header()) == udp::PROTOCOL
                && usize::from(u16::from_be_bytes([high, low])) == payload.len()
        });

        let mut headers = [0; MAX_HEADERS_LEN];
        let mut output = Output::new(&mut headers);
        compress_ipv6(&packet, udp.is_some(), link, contexts, &mut output)?;
        udp.map_or(Ok(()), |(header, _)| udp::compress(header, &mut output))?;
        let (headers_len, rest) = (output.length, udp.map_or(payload, |(_, rest)| rest));
        Ok(Self { headers, headers_len, rest, size: bytes.len() as u16, tag })
    }

    /// Writes the next frame's payload to `buffer`, whose length is the room in a frame. Returns
    /// `None` after the last.
    ///
    /// Fails if there is too little room for a fragment. 64 bytes are always enough.
    pub fn next_payload<'b>(&mut self, buffer: &'b mut [u8]) -> Result<Option<&'b [u8]>, Error> {
        let Self { headers_len, size, tag, .. } = *self;
        let (is_first, room) = (headers_len != 0, buffer.len());
        if !is_first && self.rest.is_empty() {
            return Ok(None);
        }
        let mut output = Output::new(buffer);
        if !is_first || headers_len + self.rest.len() > room {
            let offset = ((usize::from(size) - self.rest.len()) / 8) as u8;
            let fragment = match is_first {
                true => SixlowpanFragRepr::FirstFragment { size, tag },
                false => SixlowpanFragRepr::Fragment { size, tag, offset },
            };
            let mut header = [0; 5];
            fragment.emit(&mut SixlowpanFragPacket::new_unchecked(&mut header));
            output.put(header.get(..fragment.buffer_len()).unwrap_or_default())?;
        }
        output.put(self.headers.get(..headers_len).unwrap_or_default())?;

        // The next fragment must start at a multiple of 8 bytes of the uncompressed packet. The
        // IPv6 and UDP headers are such multiples, so only the bytes behind them need rounding.
        let (now, later) = match room - output.length {
            room if self.rest.len() <= room => (self.rest, &[][..]),
            ..8 if !is_first => return Err(Error::TooLong),
            room => self.rest.split_at(room / 8 * 8),
        };
        output.put(now)?;
        (self.headers_len, self.rest) = (0, later);
        Ok(Some(output.finish()))
    }
}

/// Writes the compressed form of the header of `packet`.
///
/// smoltcp writes no contexts, traffic class or flow label. So it gets link-local addresses in place
/// of those that a context covers, and the missing fields are put behind its first two bytes.
fn compress_ipv6(
    packet: &Ipv6Packet<&[u8]>,
    is_next_compressed: bool,
    link: Link,
    contexts: &Contexts,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let [(src_addr, source_context), (dst_addr, destination_context)] =
        [packet.src_addr(), packet.dst_addr()].map(|address| without_context(address, contexts));
    let [ll_src_addr, ll_dst_addr] = link.for_smoltcp();
    let stateless = SixlowpanIphcRepr {
        src_addr,
        ll_src_addr,
        dst_addr,
        ll_dst_addr,
        next_header: match is_next_compressed {
            true => SixlowpanNextHeader::Compressed,
            false => SixlowpanNextHeader::Uncompressed(packet.next_header()),
        },
        hop_limit: packet.hop_limit(),
        ecn: None,
        dscp: None,
        flow_label: None,
    };
    let mut header = [0; iphc::MAX_LEN];
    stateless.emit(&mut SixlowpanIphcPacket::new_unchecked(&mut header));
    let [high, low, inline @ ..] = &header;
    let mut flags = u16::from_be_bytes([*high, *low]) & !iphc::TRAFFIC;

    // smoltcp writes a multicast address that has no short form in full, but announces one byte.
    let [_, _, middle @ .., _, _, _, _, _] = dst_addr.octets();
    if dst_addr.is_multicast() && middle != [0; 9] {
        flags &= !iphc::DESTINATION_MODE;
    }
    flags |= source_context.map_or(0, |_| iphc::SOURCE_CONTEXT);
    flags |= destination_context.map_or(0, |_| iphc::DESTINATION_CONTEXT);
    let ids = source_context.unwrap_or(0) << 4 | destination_context.unwrap_or(0);
    let ids: &[u8] = if ids == 0 { &[] } else { &[ids] };
    flags |= if ids.is_empty() { 0 } else { iphc::CONTEXT_IDS };

    // The compressed form has the two ECN bits first, and IPv6 has them last.
    let class = packet.traffic_class().rotate_right(2);
    let [_, a, b, c] = packet.flow_label().to_be_bytes();
    let (elided, traffic): (_, &[u8]) = match (class, packet.flow_label()) {
        (0, 0) => (iphc::TRAFFIC, &[]),
        (_, 0) => (iphc::NO_FLOW_LABEL, &[class]),
        _ if class & 0x3f == 0 => (iphc::NO_DSCP, &[class | a, b, c]),
        _ => (0, &[class, a, b, c]),
    };

    let inline = inline.get(..stateless.buffer_len() - 2).unwrap_or_default();
    [&(flags | elided).to_be_bytes(), ids, traffic, inline].iter().try_for_each(|it| output.put(it))
}

/// If a context covers `address`, the link-local address with its interface identifier, and that
/// context's number. Otherwise the address itself.
fn without_context(address: Ipv6Addr, contexts: &Contexts) -> (Ipv6Addr, Option<u8>) {
    let link_local = Ipv6Addr::from_bits(LINK_LOCAL_PREFIX | u128::from(address.to_bits() as u64));
    let has_own_form = address == link_local || address.is_multicast() || address.is_unspecified();
    match contexts.covering(address).filter(|_| !has_own_form) {
        Some(context) => (link_local, Some(context.id())),
        None => (address, None),
    }
}
