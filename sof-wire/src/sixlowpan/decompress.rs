//! Restores the IPv6 headers that a frame carries in compressed form.

use core::net::Ipv6Addr;

use smoltcp::wire::{
    Ieee802154Address, SixlowpanExtHeaderId, SixlowpanExtHeaderPacket, SixlowpanIphcPacket,
    SixlowpanNextHeader, SixlowpanNhcPacket,
};

use super::{
    Context, Contexts, ElidedChecksum, Error, IPV6_HEADER_LEN, Output, Packet, dispatch, iphc, udp,
};

/// How many compressed IPv6 headers may enclose each other. RPL needs two, and each takes stack.
const MAX_NESTING: usize = 4;

/// The protocol numbers of the headers that can be compressed, besides UDP.
mod protocol {
    pub const HOP_BY_HOP: u8 = 0;
    pub const IPV6: u8 = 41;
    pub const ROUTING: u8 = 43;
    pub const FRAGMENT: u8 = 44;
    pub const DESTINATION_OPTIONS: u8 = 60;
    pub const MOBILITY: u8 = 135;
}

/// The bytes of an IPv6 packet that one frame carries.
#[derive(Debug)]
#[non_exhaustive]
pub struct Decompressed<'b> {
    /// The whole packet, or the part that starts at the fragment's offset.
    pub bytes: &'b [u8],
    /// The contexts that gave prefixes to its addresses: bit 0 for context 0, and so on.
    pub contexts: u16,
    /// In a first fragment, a UDP checksum that has to wait for the others, and is zero meanwhile.
    pub checksum: Option<ElidedChecksum>,
}

impl Packet<'_> {
    /// Writes the frame's part of the IPv6 packet to the front of `buffer`.
    pub fn decompress<'b>(
        &self,
        contexts: &Contexts,
        buffer: &'b mut [u8],
    ) -> Result<Decompressed<'b>, Error> {
        let size = self.fragment.map(|fragment| usize::from(fragment.size));
        let offset = self.fragment.map_or(0, |fragment| usize::from(fragment.offset));
        let mut decompressor =
            Decompressor { output: Output::new(buffer), size, contexts, used: 0, checksum: None };
        match self.payload {
            [] => Err(Error::Malformed("nothing follows the 6LoWPAN headers")),
            later if offset != 0 => decompressor.output.put(later),
            [dispatch::IPV6, packet @ ..] => decompressor.output.put(uncompressed(packet, size)?),
            compressed => decompressor.packet(compressed, self.link.for_smoltcp(), 1),
        }?;

        let Decompressor { output, used, mut checksum, .. } = decompressor;
        let bytes = output.finish();
        let end = offset + bytes.len();
        if size.is_some_and(|size| end > size) {
            return Err(Error::Malformed("the fragment runs past the end of its packet"));
        } else if size.is_some_and(|size| end < size) && bytes.len() < 8 {
            return Err(Error::Malformed("a fragment before the last has fewer than 8 bytes"));
        }
        if let Some(checksum) = checksum.take_if(|_| size.is_none()) {
            checksum.restore(bytes);
        }
        Ok(Decompressed { bytes, contexts: used, checksum })
    }
}

/// Checks a packet that was sent as it is, or the first fragment of one that has `size` bytes, and
/// removes any bytes that trail it.
fn uncompressed(bytes: &[u8], size: Option<usize>) -> Result<&[u8], Error> {
    let length = super::ipv6_len(bytes)?;
    match size {
        Some(size) if size == length => Ok(bytes),
        Some(_) => Err(Error::Malformed("the IPv6 and fragment headers state different lengths")),
        None => bytes.get(..length).ok_or(Error::Malformed("the IPv6 packet is cut short")),
    }
}

struct Decompressor<'b, 'c> {
    output: Output<'b>,
    /// The length of the whole packet, if the frame holds only its first fragment.
    size: Option<usize>,
    contexts: &'c Contexts,
    /// A bit for each context that was needed.
    used: u16,
    checksum: Option<ElidedChecksum>,
}

impl Decompressor<'_, '_> {
    /// Writes the IPv6 header that is compressed at the front of `bytes`, and all that follows it.
    /// `link` supplies elided interface identifiers, and `depth` counts IPv6 headers from 1.
    fn packet(
        &mut self,
        bytes: &[u8],
        link: [Option<Ieee802154Address>; 2],
        depth: usize,
    ) -> Result<(), Error> {
        if let Some(&first) = bytes.first().filter(|first| !dispatch::IPHC.contains(first)) {
            return Err(Error::Unsupported(first));
        }
        let header = SixlowpanIphcPacket::new_checked(bytes)
            .or(Err(Error::Malformed("the compressed IPv6 header is cut short")))?;
        let (compressed, mut rest) = bytes.split_at(header.header_len());
        let addresses @ [source, destination] = self.addresses(compressed, link)?;
        let start = self.output.length;
        self.output.put(&first_word(compressed).to_be_bytes())?;
        self.output.put(&[0, 0, 0, header.hop_limit()])?;
        self.output.put(&source.octets())?;
        self.output.put(&destination.octets())?;

        // Each header's protocol number goes to `number_at`, in the header before it.
        let (mut next, mut number_at) = (header.next_header(), start + 6);
        let mut final_destination = Some(destination);
        let last = loop {
            if let SixlowpanNextHeader::Uncompressed(number) = next {
                self.output.put(rest)?;
                break number.into();
            }
            let (&first, after_first) =
                rest.split_first().ok_or(Error::Malformed("a compressed header is missing"))?;
            let kind = SixlowpanNhcPacket::dispatch(rest).or(Err(Error::Unsupported(first)))?;
            if let SixlowpanNhcPacket::UdpHeader = kind {
                self.udp(rest, source, final_destination)?;
                break udp::PROTOCOL;
            }
            let number = match SixlowpanExtHeaderPacket::new_unchecked(rest).extension_header_id() {
                SixlowpanExtHeaderId::HopByHopHeader => protocol::HOP_BY_HOP,
                SixlowpanExtHeaderId::RoutingHeader => protocol::ROUTING,
                SixlowpanExtHeaderId::FragmentHeader => protocol::FRAGMENT,
                SixlowpanExtHeaderId::DestinationOptionsHeader => protocol::DESTINATION_OPTIONS,
                SixlowpanExtHeaderId::MobilityHeader => protocol::MOBILITY,
                SixlowpanExtHeaderId::Header if depth < MAX_NESTING => {
                    self.packet(after_first, addresses.map(implying), depth + 1)?;
                    break protocol::IPV6;
                }
                _ => return Err(Error::Unsupported(first)),
            };
            self.output.put_at(number_at, &[number])?;
            number_at = self.output.length;
            let body;
            (next, body, rest) = split_extension(number, rest)
                .ok_or(Error::Malformed("a compressed extension header is cut short"))?;
            self.extension(body)?;
            if number == protocol::ROUTING {
                final_destination = end_of_route(body, destination);
            }
        };
        self.output.put_at(number_at, &[last])?;
        self.put_length(start + 4, start + IPV6_HEADER_LEN)
    }

    /// The source and destination of the compressed IPv6 `header`.
    ///
    /// smoltcp knows only contexts of 64 bits that the header names, and misplaces a 16-bit address
    /// under them. So it gets a copy of the header that asks for link-local addresses, whose prefix
    /// is then replaced.
    fn addresses(
        &mut self,
        header: &[u8],
        [link_source, link_destination]: [Option<Ieee802154Address>; 2],
    ) -> Result<[Ipv6Addr; 2], Error> {
        const NO_LINK: Error =
            Error::Malformed("an address is implied by one that the frame lacks");
        const RESERVED: Error = Error::Malformed("the destination has a reserved address mode");

        let has = |bits| flags(header) & bits != 0;
        let source_has_context = has(iphc::SOURCE_CONTEXT) && has(iphc::SOURCE_MODE);
        let cleared =
            iphc::DESTINATION_CONTEXT | if source_has_context { iphc::SOURCE_CONTEXT } else { 0 };
        let mut copy = [0; iphc::MAX_LEN];
        let mut writer = Output::new(&mut copy);
        writer.put(header)?;
        writer.put_at(0, &(flags(header) & !cleared).to_be_bytes())?;
        let stateless = SixlowpanIphcPacket::new_unchecked(&copy);

        let source = stateless.src_addr().and_then(|it| it.resolve(link_source, &[]));
        let mut source = source.or(Err(NO_LINK))?;
        if source_has_context {
            source = self.context(stateless.src_context_id())?.complete(source);
        }
        let plain = || {
            let destination = stateless.dst_addr().and_then(|it| it.resolve(link_destination, &[]));
            destination.or(Err(NO_LINK))
        };
        let id = stateless.dst_context_id();
        let destination = match (has(iphc::MULTICAST), has(iphc::DESTINATION_MODE)) {
            _ if !has(iphc::DESTINATION_CONTEXT) => plain()?,
            (false, true) => self.context(id)?.complete(plain()?),
            (true, false) => self.context(id)?.multicast(*header.last_chunk().ok_or(RESERVED)?),
            _ => return Err(RESERVED),
        };
        Ok([source, destination])
    }

    /// The context that a header names. One that names none means context 0.
    fn context(&mut self, id: Option<u8>) -> Result<Context, Error> {
        let id = id.unwrap_or(0);
        self.used |= 1 << id;
        self.contexts.get(id).ok_or(Error::UnknownContext(id))
    }

    /// Writes an extension header, all but the number of the next, around its `body`. The sender
    /// may have left out the padding to a multiple of 8 bytes.
    fn extension(&mut self, body: &[u8]) -> Result<(), Error> {
        const PAD_N: u8 = 1;

        let length = (2 + body.len()).next_multiple_of(8);
        self.output.put(&[0, (length / 8 - 1) as u8])?;
        self.output.put(body)?;
        let missing = length - 2 - body.len();
        let padding = match missing.checked_sub(2) {
            Some(zeros) => [PAD_N, zeros as u8, 0, 0, 0, 0, 0],
            None => [0; 7],
        };
        self.output.put(padding.get(..missing).unwrap_or_default())
    }

    /// Writes the UDP header that is compressed at the front of `bytes`, and its payload.
    fn udp(&mut self, bytes: &[u8], from: Ipv6Addr, to: Option<Ipv6Addr>) -> Result<(), Error> {
        let (udp::Header { ports, checksum }, payload) = udp::parse(bytes)?;
        let start = self.output.length;
        if checksum.is_none() {
            let to =
                to.ok_or(Error::Malformed("an unknown route hides what UDP's checksum covers"))?;
            self.checksum = Some(ElidedChecksum::new(start as u16, [from, to]));
        }
        let words = [ports[0], ports[1], 0, checksum.unwrap_or(0)];
        self.output.put(words.map(u16::to_be_bytes).as_flattened())?;
        self.output.put(payload)?;
        self.put_length(start + 4, start)
    }

    /// Fills in the field at `at` with the length from `start` to the end of the packet.
    fn put_length(&mut self, at: usize, start: usize) -> Result<(), Error> {
        let length = self.size.unwrap_or(self.output.length).saturating_sub(start);
        self.output.put_at(at, &u16::try_from(length).or(Err(Error::TooLong))?.to_be_bytes())
    }
}

/// The first two bytes of a compressed IPv6 header.
fn flags(header: &[u8]) -> u16 {
    header.first_chunk().map_or(0, |&flags| u16::from_be_bytes(flags))
}

/// The version, traffic class and flow label of a compressed IPv6 `header`. smoltcp would cut the
/// label to 16 bits.
fn first_word(header: &[u8]) -> u32 {
    let inline = header.get(if flags(header) & iphc::CONTEXT_IDS == 0 { 2.. } else { 3.. });
    let (class, label) = match (flags(header) & iphc::TRAFFIC, inline.unwrap_or_default()) {
        (0, &[class, a, b, c, ..]) => (class, [0, a & 15, b, c]),
        (iphc::NO_DSCP, &[a, b, c, ..]) => (a & 0xc0, [0, a & 15, b, c]),
        (iphc::NO_FLOW_LABEL, &[class, ..]) => (class, [0; 4]),
        _ => (0, [0; 4]),
    };
    // The compressed form has the two ECN bits first, and IPv6 has them last.
    6 << 28 | u32::from(class.rotate_left(2)) << 20 | u32::from_be_bytes(label)
}

/// Splits the compressed extension header of protocol `number` off `bytes`. Returns how the next
/// header is sent, the bytes of this one after its length, and the rest.
fn split_extension(number: u8, bytes: &[u8]) -> Option<(SixlowpanNextHeader, &[u8], &[u8])> {
    let header = SixlowpanExtHeaderPacket::new_checked(bytes).ok()?;
    let next = header.next_header();
    // IPv6's fragment header has no length, so senders differ in what they put there.
    let length = if number == protocol::FRAGMENT { 6 } else { header.length().into() };
    // smoltcp's `payload` would panic if the length is too great.
    let start = if next == SixlowpanNextHeader::Compressed { 2 } else { 3 };
    let (body, rest) = bytes.get(start..)?.split_at_checked(length)?;
    Some((next, body, rest))
}

/// The link-layer address that implies the interface identifier of `address`. An enclosed IPv6
/// header takes its elided identifiers from the header around it.
fn implying(address: Ipv6Addr) -> Option<Ieee802154Address> {
    const UNIVERSAL_BIT: u64 = 1 << 57;
    Some(Ieee802154Address::Extended((address.to_bits() as u64 ^ UNIVERSAL_BIT).to_be_bytes()))
}

/// Where a packet to `next_hop` with a routing header ends up, given the header's `body`. `None`
/// unless the route is finished or is RPL's (RFC 6554).
fn end_of_route(body: &[u8], next_hop: Ipv6Addr) -> Option<Ipv6Addr> {
    const RPL: u8 = 3;

    match body {
        [_, 0, ..] => Some(next_hop),
        [RPL, _, elided, padding, _, _, hops @ ..] => {
            let mut address = next_hop.octets();
            let own = address.get_mut(usize::from(elided & 15)..)?;
            let end = hops.len().checked_sub(usize::from(padding >> 4))?;
            own.copy_from_slice(hops.get(end.checked_sub(own.len())?..end)?);
            Some(address.into())
        }
        _ => None,
    }
}
