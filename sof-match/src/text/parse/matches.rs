//! Parses the items of a flow's line that make up its match, such as `tcp_dst=80`.

use sof_wire::openflow::Field;

use super::field::{Assignment, Key, Protocols, Shared, TAGGED};
use super::{Attributes, Scanner, comparison, value};
use crate::ether_type::{ARP, IPV4, IPV6, MPLS, MPLS_MULTICAST};
use crate::protocol::{ICMPV4, ICMPV6, SCTP, TCP, UDP};
use crate::text::error::{Problem, Result};
use crate::text::names::look_up;
use crate::{Match, MatchBuilder, MatchError};

/// The meaning of the keyword that starts a match item other than a comparison.
#[derive(Clone, Copy)]
enum Keyword {
    Field(Key),
    /// A protocol name such as `tcp`, which stands for an EtherType and perhaps an IP protocol.
    Shorthand(u16, Option<u8>),
    /// `vlan_tci`: a VLAN tag's 16 bits, with the tag-present bit in place of the drop-eligible
    /// bit.
    WholeTag,
    /// `eth`, which constrains nothing, since a match sees every packet as an Ethernet frame, even
    /// a sensor packet.
    Ethernet,
}

const KEYWORDS: &[(&str, Keyword)] = &[
    ("eth", Keyword::Ethernet),
    ("vlan_tci", Keyword::WholeTag),
    ("arp", Keyword::Shorthand(ARP, None)),
    ("rarp", Keyword::Shorthand(0x8035, None)),
    ("mpls", Keyword::Shorthand(MPLS, None)),
    ("mplsm", Keyword::Shorthand(MPLS_MULTICAST, None)),
    ("ip", Keyword::Shorthand(IPV4, None)),
    ("ipv4", Keyword::Shorthand(IPV4, None)),
    ("ip4", Keyword::Shorthand(IPV4, None)),
    ("icmp", Keyword::Shorthand(IPV4, Some(ICMPV4))),
    ("tcp", Keyword::Shorthand(IPV4, Some(TCP))),
    ("udp", Keyword::Shorthand(IPV4, Some(UDP))),
    ("sctp", Keyword::Shorthand(IPV4, Some(SCTP))),
    ("ipv6", Keyword::Shorthand(IPV6, None)),
    ("ip6", Keyword::Shorthand(IPV6, None)),
    ("icmp6", Keyword::Shorthand(IPV6, Some(ICMPV6))),
    ("tcp6", Keyword::Shorthand(IPV6, Some(TCP))),
    ("udp6", Keyword::Shorthand(IPV6, Some(UDP))),
    ("sctp6", Keyword::Shorthand(IPV6, Some(SCTP))),
];

fn keyword(word: &str) -> Option<Keyword> {
    Key::from_name(word).map(Keyword::Field).or_else(|| look_up(KEYWORDS, word))
}

/// Whether `word` already means something in a match.
pub(super) fn is_reserved(word: &str) -> bool {
    keyword(word).is_some()
}

/// Gathers a match from the items of a flow's text, such as `tcp_dst=80`, in any order.
pub(super) struct MatchReader<'t> {
    builder: MatchBuilder,
    /// Items such as `tp_dst=80`, whose field depends on the flow's protocol. They are resolved
    /// once the whole match has been read.
    waiting: [Option<Assignment<'t>>; Shared::COUNT],
    /// The word of the text that named each field, to point to if the field's prerequisite fails.
    words: [Option<&'t str>; Field::ALL.len()],
    last_word: Option<&'t str>,
}

impl<'t> MatchReader<'t> {
    pub(super) const fn new() -> Self {
        Self { builder: Match::builder(), waiting: [None; _], words: [None; _], last_word: None }
    }

    /// Parses one item of the match, such as `tcp_dst=80`, whose first word `name` has been read.
    pub(super) fn read(
        &mut self,
        name: &'t str,
        scanner: &mut Scanner<'t>,
        attributes: &Attributes<'_>,
    ) -> Result<'t, ()> {
        let masked = |scanner: &mut Scanner<'t>| Ok((scanner.value()?, scanner.mask()?));
        match keyword(name) {
            None => self.compare(name, scanner, attributes),
            Some(Keyword::Field(Key::Plain(Field::SofCav))) => scanner.argument(|scanner| {
                self.compare(scanner.word("a comparison")?, scanner, attributes)
            }),
            Some(Keyword::Field(key)) => match (key, scanner.argument(masked)?) {
                (_, ("*", None)) => Ok(()),
                (Key::Shared(shared), (value, mask)) => {
                    let place = self.waiting.get_mut(shared as usize);
                    match place.and_then(|it| it.replace(Assignment { name, key, value, mask })) {
                        Some(_) => Err(Problem::REPEATED.at(name)),
                        None => Ok(()),
                    }
                }
                (_, (value, mask)) => self.assign(Assignment { name, key, value, mask }),
            },
            Some(Keyword::Shorthand(ether_type, ip)) => {
                self.add(name, Field::EthType, ether_type.into(), u128::MAX)?;
                ip.map_or(Ok(()), |ip| self.add(name, Field::IpProto, ip.into(), u128::MAX))
            }
            Some(Keyword::WholeTag) => {
                let (bits, mask) = scanner.argument(masked)?;
                let bits = value::number(bits)?;
                self.add_tag(name, bits, mask.map_or(Ok(u16::MAX), value::number)?)
            }
            Some(Keyword::Ethernet) => Ok(()),
        }
    }

    pub(super) fn finish(mut self) -> Result<'t, Match> {
        self.waiting.into_iter().flatten().try_for_each(|assignment| self.assign(assignment))?;
        let Some(last_word) = self.last_word else { return Ok(Match::any()) };
        let ether_type = self.builder.get(Field::EthType).map(|oxm| oxm.value_bits());
        let is_ipv6 = ether_type == Some(IPV6.into())
            || [Field::Ipv6Src, Field::Ipv6Dst].iter().any(|&it| self.builder.get(it).is_some());
        self.builder.build().map_err(|error| match error {
            MatchError::Prerequisite { field, needs } => {
                // If the builder added `field` itself, as a prerequisite, the text has no word for
                // the error to point to. It then points to the next field, in the order of `Field`,
                // that the text does name.
                let word = self.words.iter().skip(field as usize).flatten().next();
                let problem = match field {
                    Field::SofCav if is_ipv6 && cfg!(feature = "udp-payload") => {
                        Problem::Rule("needs a match on `udp6`, whose payload it then reads")
                    }
                    _ => Problem::Needs(needs),
                };
                problem.at(word.unwrap_or(&last_word))
            }
            _ => Problem::Match(error).at(last_word),
        })
    }

    fn assign(&mut self, assignment: Assignment<'t>) -> Result<'t, ()> {
        let exact = |field| self.builder.get(field).map(|oxm| oxm.value_bits());
        let (field, bits, mask) = assignment.resolve(Protocols {
            ether_type: exact(Field::EthType).map(|bits| bits as u16),
            ip: exact(Field::IpProto).map(|bits| bits as u8),
        })?;
        self.add(assignment.name, field, bits, mask)
    }

    fn add_tag(&mut self, name: &'t str, bits: u16, mask: u16) -> Result<'t, ()> {
        const ID_BITS: u32 = 13;

        let (bits, mask) = (u128::from(bits & mask), u128::from(mask));
        let id_mask = mask & Field::VlanVid.full_mask();
        self.add(name, Field::VlanVid, bits, id_mask)?;
        let (priority, priority_mask) = (bits >> ID_BITS, mask >> ID_BITS);
        match (priority, priority_mask, bits & TAGGED, mask & TAGGED) {
            // The VLAN priority is masked out, or the match is for untagged frames, which have
            // none.
            (_, 0, ..) | (0, _, 0, TAGGED) => Ok(()),
            // This `vlan_tci` would match both untagged frames and tagged ones of priority 0, which
            // OpenFlow's fields cannot express.
            (0, _, _, 0) => Err(Problem::Needs(Field::VlanVid).at(name)),
            _ => self.add(name, Field::VlanPcp, priority, priority_mask),
        }
    }

    fn add(&mut self, word: &'t str, field: Field, bits: u128, mask: u128) -> Result<'t, ()> {
        self.note(field, word);
        let added = self.builder.add_field(field, bits & mask, mask);
        added.map_err(|error| Problem::Match(error).at(word))
    }

    fn compare(
        &mut self,
        first: &'t str,
        scanner: &mut Scanner<'t>,
        attributes: &Attributes<'_>,
    ) -> Result<'t, ()> {
        self.note(Field::SofCav, first);
        let mut comparisons = comparison::read(first, scanner, attributes)?.into_iter().flatten();
        comparisons
            .try_for_each(|comparison| self.builder.add_comparison(comparison))
            .map_err(|error| Problem::Match(error).at(first))
    }

    fn note(&mut self, field: Field, word: &'t str) {
        self.last_word = Some(word);
        if let Some(place) = self.words.get_mut(field as usize) {
            *place = Some(word);
        }
    }
}
