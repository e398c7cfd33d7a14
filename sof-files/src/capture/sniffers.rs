//! The headers that sniffers and simulators put in front of an IEEE 802.15.4 frame.

use etherparse::{EtherType, TransportSlice, UdpHeader, UdpSlice};
use sof_wire::ieee802154::Trailer;

use super::link::{Link, LinkType, array};

/// The EtherType that sniffers use, without a registration, to send radio frames over Ethernet.
const IEEE802154: EtherType = EtherType(0x809a);

const ZEP_PORT: u16 = 17754;
const SCOP_PORTS: [u16; 2] = [17755, 17756];
const NXP_PORT: u16 = 49999;

/// A radio frame and its trailer, which the standard calls a PHY service data unit.
#[derive(Clone, Copy)]
pub struct Psdu<'a> {
    /// The bytes that were captured.
    pub bytes: &'a [u8],
    /// How many more bytes there were.
    pub missing: usize,
    /// What ends the frame according to the capture's headers, which are often wrong about it.
    pub declared: Trailer,
}

impl<'a> Psdu<'a> {
    pub const fn new(bytes: &'a [u8], missing: usize, declared: Trailer) -> Self {
        Self { bytes, missing, declared }
    }

    /// Stands for the frame behind a header that is cut short or malformed. It fails to parse.
    pub const fn lost(missing: usize) -> Self {
        Self::new(&[], missing, Trailer::Absent)
    }

    /// The frame at the front of `bytes`, after a header that gave its length in one byte.
    fn counted(length: u8, bytes: &'a [u8], declared: Trailer) -> Self {
        // The top bit is reserved, but the senders of frames over 127 bytes use it.
        let length =
            usize::from(if bytes.len() == usize::from(length) { length } else { length & 0x7f });
        Self::new(&bytes[..length.min(bytes.len())], length.saturating_sub(bytes.len()), declared)
    }

    /// The radio frame that `link` is, or that it carries over Ethernet or UDP.
    pub fn within(link: Link<'a>, missing: usize) -> Option<Self> {
        if let Link::Radio(psdu) = link {
            return Some(psdu);
        }
        let headers = link.headers()?;
        match &headers.transport {
            Some(TransportSlice::Udp(datagram)) => udp(datagram),
            Some(_) => None,
            None => {
                let ether = headers.ether_payload().filter(|it| it.ether_type == IEEE802154)?;
                with_fcs(ether.payload, missing)
            }
        }
    }
}

/// A frame where one with an FCS is expected. The ZBOSS stack's dumps put a header before it.
pub fn with_fcs(data: &[u8], missing: usize) -> Option<Psdu<'_>> {
    const ZBOSS_HEADER_LEN: usize = 11;
    Some(match data.starts_with(b"ZBOSS") {
        true => Psdu::new(data.get(ZBOSS_HEADER_LEN..)?, missing, Trailer::TiMetadata),
        false => Psdu::new(data, missing, Trailer::Fcs16),
    })
}

/// A frame as on the air: after a preamble of four bytes, a delimiter and its length.
pub fn phy(data: &[u8]) -> Option<Psdu<'_>> {
    let (&[.., length], frame) = data.split_first_chunk::<6>()?;
    Some(Psdu::counted(length, frame, Trailer::Fcs16))
}

/// A frame after a TAP header: a list of type-length-value entries, one of which may declare an FCS.
pub fn tap(data: &[u8], missing: usize) -> Option<Psdu<'_>> {
    const FCS_TYPE: usize = 0;
    let number = |bytes: &[u8], at| Some(usize::from(u16::from_le_bytes(array(bytes, at)?)));
    let (header, frame) = data.split_at_checked(number(data, 2)?)?;
    let mut entries = header.get(4..)?;
    while let Some(kind) = number(entries, 0) {
        if kind == FCS_TYPE {
            let types = [Trailer::Absent, Trailer::Fcs16, Trailer::Fcs32];
            return Some(Psdu::new(frame, missing, *types.get(usize::from(*entries.get(4)?))?));
        }
        entries = entries.get(4 + number(entries, 2)?.next_multiple_of(4)..)?;
    }
    Some(Psdu::new(frame, missing, Trailer::Absent))
}

fn udp<'a>(datagram: &UdpSlice<'a>) -> Option<Psdu<'a>> {
    let data = datagram.payload();
    let missing = usize::from(datagram.length()).saturating_sub(UdpHeader::LEN + data.len());
    let uses = |port| datagram.source_port() == port || datagram.destination_port() == port;
    match data {
        [b'E', b'X', ..] => zep(data, missing, uses(ZEP_PORT)),
        [b'R', b'F', b't', b'a', ..] => rftap(data, missing),
        _ if uses(NXP_PORT) => nxp(data, missing),
        _ if SCOP_PORTS.into_iter().any(uses) => scop(data, missing),
        _ => None,
    }
}

/// The ZigBee Encapsulation Protocol. Away from its own port, only an exact length identifies it.
fn zep(data: &[u8], missing: usize, is_own_port: bool) -> Option<Psdu<'_>> {
    const ACK: u8 = 2;
    const LQI_MODE: u8 = 0;
    let (header_len, mode_at) = match array(data, 2)? {
        [1, _channel] => (16, 6),
        [2 | 3, kind] if kind != ACK => (32, 7),
        _ => return None,
    };
    let Some((header, frame)) = data.split_at_checked(header_len) else {
        return is_own_port.then_some(Psdu::lost(missing));
    };
    let length = header[header_len - 1];
    let declared = if header[mode_at] == LQI_MODE { Trailer::TiMetadata } else { Trailer::Fcs16 };
    let is_zep = is_own_port || frame.len() + missing == usize::from(length);
    is_zep.then(|| Psdu::counted(length, frame, declared))
}

/// GNU Radio's `RFtap` header, whose first optional field is a link type.
fn rftap(data: &[u8], missing: usize) -> Option<Psdu<'_>> {
    const HAS_LINK_TYPE: u16 = 1;
    let [words, flags, link_type] =
        [array(data, 4)?, array(data, 6)?, array(data, 8)?].map(u16::from_le_bytes);
    match Link::of(LinkType(link_type), data.get(4 * usize::from(words)..)?, missing)? {
        Link::Radio(psdu) if flags & HAS_LINK_TYPE != 0 => Some(psdu),
        _ => None,
    }
}

/// NXP's sniffer: a timestamp, a name that ends with a zero, the channel, the link quality and the
/// length. Any program may be given its port, so the length must be exact.
fn nxp(data: &[u8], missing: usize) -> Option<Psdu<'_>> {
    const TIMESTAMP_LEN: usize = 5;
    let after_name = data.get(TIMESTAMP_LEN..)?.splitn(2, |&byte| byte == 0).nth(1)?;
    let (&[_, _, length], frame) = after_name.split_first_chunk()?;
    (length > 0 && frame.len() + missing == usize::from(length)).then_some(Psdu::new(
        frame,
        missing,
        Trailer::Fcs16,
    ))
}

/// The bridge service of ZigBee's Secured Connection Protocol, when it is not encrypted.
fn scop(data: &[u8], missing: usize) -> Option<Psdu<'_>> {
    const UDP: u8 = 1;
    const BRIDGE: u8 = 1;
    let [UDP, _version, _, _, BRIDGE, frame @ ..] = data else { return None };
    Some(Psdu::new(frame, missing, Trailer::Absent))
}
