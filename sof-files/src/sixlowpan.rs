//! Reads the IPv6 packets in a capture of 6LoWPAN, whose contexts the user may not know.
//!
//! A device drops a frame that needs an unknown context. Someone who studies a capture still wants
//! the packet, so here such a prefix is read as zeros, as in Wireshark, and the notes say so.

use std::net::Ipv6Addr;

use etherparse::{IpNumber, LaxIpSlice, SlicedPacket, TransportSlice};
use sof_agent::sixlowpan::{Context, Contexts, Drops, Error, Received, Receiver};
use sof_table::Instant;
use sof_wire::ieee802154::{Frame, FrameType};
use sof_wire::sixlowpan::{MAX_LEN, Packet};

/// How many fragmented packets can be under way at once.
pub const MAX_PACKETS: usize = 128;

/// The numbers that contexts can have.
const IDS: std::ops::Range<u8> = 0..16;

/// Follows all the senders of a capture, and gives each IPv6 packet at its last frame.
#[derive(Debug)]
pub struct Sniffer {
    receiver: Box<Receiver<MAX_PACKETS, MAX_LEN>>,
    buffer: Vec<u8>,
    /// The user's contexts, which no advertisement overrules.
    given: Contexts,
    /// A bit for each context that is neither given nor advertised.
    unknown: u16,
    /// For each context, how many packets were read without knowing it.
    guesses: [u64; IDS.end as usize],
    /// The first prefix that RPL announced, which is usually that of context 0.
    rpl_prefix: Option<(Ipv6Addr, u8)>,
}

/// An IPv6 packet of a capture.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sniffed<'a> {
    /// The packet, and the addresses of its frames.
    pub packet: Received<'a>,
    /// The contexts whose prefix was read as zeros in this packet.
    pub unknown_contexts: Vec<u8>,
}

impl Sniffer {
    /// A sniffer that knows the contexts `given`, and learns others from router advertisements.
    pub fn new(given: Contexts) -> Self {
        Self {
            receiver: Box::new(Receiver::new(or_zeros(&given))),
            buffer: vec![0; sof_match::Packet::HEADER_LEN + MAX_LEN],
            given,
            unknown: IDS.filter(|&id| given.get(id).is_none()).map(|id| 1 << id).sum(),
            guesses: [0; _],
            rpl_prefix: None,
        }
    }

    /// Takes the next frame, and returns the packet that it completes, if any. Only malformed
    /// 6LoWPAN is an error, but all data frames that give no packet are [counted](Unread).
    pub fn read(&mut self, now: Instant, frame: &Frame<'_>) -> Result<Option<Sniffed<'_>>, Error> {
        if frame.frame_type != FrameType::Data {
            return Ok(None);
        }
        let packet = match self.receiver.receive(now, frame, &mut self.buffer) {
            Ok(Some(packet)) => packet,
            Err(error @ Error::Malformed(_)) => return Err(error),
            Ok(None) | Err(_) => return Ok(None),
        };
        let unknown = packet.contexts & self.unknown;
        let unknown_contexts: Vec<_> = IDS.filter(|id| unknown >> id & 1 != 0).collect();
        unknown_contexts.iter().for_each(|&id| self.guesses[usize::from(id)] += 1);

        let message = icmpv6_message(packet.ipv6()).unwrap_or_default();
        for context in advertised_contexts(message) {
            if self.given.get(context.id()).is_none() {
                self.receiver.contexts.insert(context);
                self.unknown &= !(1 << context.id());
            }
        }
        self.rpl_prefix = self.rpl_prefix.or_else(|| rpl_prefix(message));
        Ok(Some(Sniffed { packet, unknown_contexts }))
    }

    /// Ends the capture, so that the fragments which still wait count as dropped.
    pub fn finish(mut self) -> Unread {
        self.receiver.flush();
        let unknown_contexts = IDS.zip(self.guesses).filter(|&(_, count)| count > 0).collect();
        Unread { drops: *self.receiver.drops(), unknown_contexts, rpl_prefix: self.rpl_prefix }
    }
}

/// What a [`Sniffer`] could not read of a capture.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Unread {
    /// The data frames that became part of no packet, by cause.
    pub drops: Drops,
    /// Each context that was needed and unknown, with the number of packets that needed it.
    pub unknown_contexts: Vec<(u8, u64)>,
    rpl_prefix: Option<(Ipv6Addr, u8)>,
}

impl Unread {
    /// The same, as notes for the user.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let drops = (self.drops.total() > 0)
            .then(|| format!("data frames that are in no IPv6 packet: {}", self.drops));
        let contexts = self.unknown_contexts.iter().map(|&(id, packets)| {
            let advice = match self.rpl_prefix.filter(|_| id == 0) {
                Some((prefix, length)) => {
                    format!("RPL announces a prefix, so try --context 0={prefix}/{length}")
                }
                None => format!("give it with --context {id}=PREFIX/LENGTH"),
            };
            let packets =
                if packets == 1 { "1 packet".into() } else { format!("{packets} packets") };
            format!("context {id} is unknown, and was read as zeros in {packets}; {advice}")
        });
        drops.into_iter().chain(contexts)
    }
}

/// Whether `frame` reads as 6LoWPAN with the start of a UDP, TCP or ICMPv6 packet.
pub fn starts_packet(frame: &Frame<'_>) -> bool {
    let has_transport = |packet: Packet<'_>| {
        let mut buffer = [0; 256];
        let part = packet.decompress(&or_zeros(&Contexts::NONE), &mut buffer).ok()?;
        let protocol = LaxIpSlice::from_slice(part.bytes).ok()?.0.payload_ip_number();
        matches!(protocol, IpNumber::UDP | IpNumber::TCP | IpNumber::IPV6_ICMP).then_some(())
    };
    let starts = |packet: &Packet<'_>| packet.fragment.is_none_or(|it| it.offset == 0);
    Packet::parse(frame).ok().filter(starts).and_then(has_transport).is_some()
}

/// `known`, with a prefix of zeros for each context that it lacks.
fn or_zeros(known: &Contexts) -> Contexts {
    let zeros = |id| Context::new(id, Ipv6Addr::UNSPECIFIED, 0).ok();
    IDS.filter_map(|id| known.get(id).or_else(|| zeros(id))).collect()
}

fn icmpv6_message(packet: &[u8]) -> Option<&[u8]> {
    match SlicedPacket::from_ip(packet).ok()?.transport? {
        TransportSlice::Icmpv6(message) => Some(message.slice()),
        _ => None,
    }
}

/// The contexts in an ICMPv6 `message`, if it is a router advertisement (RFC 6775, section 4.2).
fn advertised_contexts(message: &[u8]) -> impl Iterator<Item = Context> {
    const ROUTER_ADVERTISEMENT: u8 = 134;
    const CONTEXT_OPTION: u8 = 34;

    let is_advertisement = message.first() == Some(&ROUTER_ADVERTISEMENT);
    let mut rest = message.get(16..).filter(|_| is_advertisement).unwrap_or_default();
    let options = std::iter::from_fn(move || {
        let units = rest.get(1).filter(|&&units| units != 0)?;
        rest.split_off(..8 * usize::from(*units))
    });
    options.filter_map(|option| {
        let [CONTEXT_OPTION, _, length, id, _, _, _, _, sent @ ..] = option else { return None };
        let mut prefix = [0; 16];
        prefix.get_mut(..sent.len())?.copy_from_slice(sent);
        Context::new(id & 15, prefix.into(), *length).ok()
    })
}

/// The prefix and its length in an ICMPv6 `message`, if it is a DIO of RPL with a prefix
/// information option (RFC 6550, section 6.7.10).
fn rpl_prefix(message: &[u8]) -> Option<(Ipv6Addr, u8)> {
    const DIO: [u8; 2] = [155, 1];
    const PAD: u8 = 0;
    const PREFIX_OPTION: u8 = 8;

    let mut options = message.get(28..).filter(|_| message.starts_with(&DIO))?;
    loop {
        options = match options {
            [PAD, rest @ ..] => rest,
            [PREFIX_OPTION, 30, length @ ..=128, rest @ ..] => {
                return Some(((*rest.get(13..)?.first_chunk::<16>()?).into(), *length));
            }
            [_, length, rest @ ..] => rest.get(usize::from(*length)..)?,
            _ => return None,
        };
    }
}
