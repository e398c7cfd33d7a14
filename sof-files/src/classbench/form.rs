//! The forms in which ClassBench's rules and 5-tuples are given to a flow table: as comparisons on
//! sensor packets, or as ordinary OXM flows on Ethernet frames.

use std::iter;
use std::ops::RangeInclusive;

use sof_match::{Match, MatchBuilder, ether_type};
use sof_wire::openflow::{Comparison, Field, Operator};

use super::{ATTRIBUTES, Header, Rule, highest};

/// The IP protocols whose ports OpenFlow can match, with the fields for those ports.
const PORTS: [(u32, [Field; 2]); 3] = [
    (6, [Field::TcpSrc, Field::TcpDst]),
    (17, [Field::UdpSrc, Field::UdpDst]),
    (132, [Field::SctpSrc, Field::SctpDst]),
];

const VLAN_ID: u16 = 100;
/// The bit of the `vlan_vid` field that says that a frame has a tag.
const VLAN_PRESENT: u16 = 0x1000;
/// The bytes after the IP header: as many as a TCP header has.
const SEGMENT_LEN: u8 = 20;

/// How rules become flows, and 5-tuples become packets. Every form gives the same answers.
///
/// OXM fields have masks and no ranges, so in the forms with frames a rule becomes a flow for each
/// pair of masks that its port ranges need. OpenFlow knows ports only for TCP, UDP and SCTP. A rule
/// that limits the ports of another protocol matches the Ethernet source instead, whose last four
/// bytes repeat the ports in every frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// Sensor packets of 13 bytes, and one flow for each rule that compares them.
    Sensor,
    /// Ethernet frames of 54 bytes that carry IPv4.
    Ipv4,
    /// Like [`Ipv4`](Self::Ipv4), with a VLAN tag that every flow also matches.
    Vlan,
    /// Ethernet frames of 74 bytes that carry IPv6. An address is in `2001:db8::/32`, and repeats
    /// each bit of the IPv4 address three times, so that prefixes spread over its whole length.
    Ipv6,
}

impl Form {
    /// Matches that together accept exactly the packets that `rule` does.
    pub(super) fn matches(self, rule: &Rule) -> Vec<MatchBuilder> {
        let [source, destination, source_ports, destination_ports, protocols] = &rule.ranges;
        let ip = match self {
            Self::Sensor => return vec![comparisons(rule)],
            Self::Ipv4 | Self::Ipv6 => Match::builder(),
            Self::Vlan => Match::builder().field(Field::VlanVid, (VLAN_PRESENT | VLAN_ID).into()),
        };
        let (ether_type, fields) = match self {
            Self::Ipv6 => (ether_type::IPV6, [Field::Ipv6Src, Field::Ipv6Dst]),
            _ => (ether_type::IPV4, [Field::Ipv4Src, Field::Ipv4Dst]),
        };
        let prefixes = iter::zip(fields, [source, destination]);
        let ip = prefixes.fold(ip.eth_type(ether_type), |ip, (field, range)| {
            let [low, high] = [range.start(), range.end()].map(|&it| self.address(it));
            ip.field_masked(field, low, !(low ^ high) & field.full_mask())
        });

        // OpenFlow cannot mask the protocol, so a range takes a match for each protocol in it.
        let protocols: Vec<_> = if *protocols == (0..=255) {
            vec![None]
        } else {
            protocols.clone().map(Some).collect()
        };
        let mut matches = Vec::new();
        for protocol in protocols {
            let ip =
                protocol.iter().fold(ip.clone(), |ip, &it| ip.field(Field::IpProto, it.into()));
            let fields = PORTS.iter().find(|it| Some(it.0) == protocol).map(|it| it.1);
            for (from, from_mask) in port_masks(source_ports) {
                matches.extend(port_masks(destination_ports).map(|(to, to_mask)| match fields {
                    Some([source, destination]) => {
                        (ip.clone()).field_masked(source, from, from_mask).field_masked(
                            destination,
                            to,
                            to_mask,
                        )
                    }
                    None => ip.clone().field_masked(
                        Field::EthSrc,
                        from << 16 | to,
                        from_mask << 16 | to_mask,
                    ),
                }));
            }
        }
        matches
    }

    /// The Ethernet frame for `header`, if this form has frames. They all have the same length.
    pub fn frame(self, header: Header) -> Option<Vec<u8>> {
        if self == Self::Sensor {
            return None;
        }
        let (addresses, ports, protocol) = (&header.0[..8], &header.0[8..12], header.0[12]);
        let mut frame = [&[2, 0, 0, 0, 0, 1, 2, 0], ports].concat();
        if self == Self::Vlan {
            frame.extend([ether_type::VLAN, VLAN_ID].map(u16::to_be_bytes).as_flattened());
        }
        if self == Self::Ipv6 {
            frame.extend(ether_type::IPV6.to_be_bytes());
            frame.extend([0x60, 0, 0, 0, 0, SEGMENT_LEN, protocol, 64]);
            for &address in addresses.as_chunks().0 {
                frame.extend(self.address(u32::from_be_bytes(address)).to_be_bytes());
            }
        } else {
            frame.extend(ether_type::IPV4.to_be_bytes());
            frame.extend([0x45, 0, 0, 20 + SEGMENT_LEN, 0, 0, 0, 0, 64, protocol, 0, 0]);
            frame.extend(addresses);
        }
        // Some protocols are IPv6 extension headers, which a parser skips. These first bytes make
        // such a header too long, or a later fragment, so that `ip_proto` is still `protocol`.
        let has_ports = PORTS.iter().any(|it| it.0 == u32::from(protocol));
        let (end, last_header) = (frame.len() + SEGMENT_LEN as usize, [protocol, 255, 255, 255]);
        frame.extend(if has_ports { ports } else { &last_header });
        frame.resize(end, 0);
        Some(frame)
    }

    fn address(self, ipv4: u32) -> u128 {
        if self != Self::Ipv6 {
            return ipv4.into();
        }
        let bits = (0..u32::BITS).rev().map(|bit| u128::from(ipv4 >> bit & 1));
        bits.fold(0x2001_0db8, |address, bit| address << 3 | (0b111 * bit))
    }
}

fn comparisons(rule: &Rule) -> MatchBuilder {
    let mut matches = Match::builder();
    for (attribute, range) in ATTRIBUTES.into_iter().zip(&rule.ranges) {
        let (&low, &high) = (range.start(), range.end());
        let tests = [
            (low == high, Operator::Equal, low),
            (0 < low && low < high, Operator::GreaterOrEqual, low),
            (low < high && high < highest(attribute), Operator::LessOrEqual, high),
        ];
        for (_, operator, value) in tests.into_iter().filter(|&(is_needed, ..)| is_needed) {
            matches = matches.when(Comparison::new(attribute, operator, value.into()));
        }
    }
    matches
}

/// The fewest prefixes that cover a range of ports, each as a value and a mask.
fn port_masks(ports: &RangeInclusive<u32>) -> impl Iterator<Item = (u128, u128)> {
    let (mut low, end) = (*ports.start(), ports.end() + 1);
    iter::from_fn(move || {
        let size: u32 = 1 << (end - low).checked_ilog2()?.min(low.trailing_zeros());
        low += size;
        Some(((low - size).into(), (0x1_0000 - size).into()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::classbench::RuleSet;
    use crate::input::{Input, Lines};

    #[test]
    fn a_range_of_ports_takes_the_fewest_masks() {
        assert!(port_masks(&(0..=65_535)).eq([(0, 0)]));
        assert!(port_masks(&(3..=8)).eq([(3, 0xffff), (4, 0xfffc), (8, 0xffff)]));
        assert_eq!(port_masks(&(1_024..=65_535)).count(), 6);
        assert_eq!(port_masks(&(1..=65_534)).count(), 30);
    }

    #[test]
    fn every_form_gives_the_first_rule_that_holds() {
        let text = "@0.0.0.2/31 0.0.0.0/0 1024 : 65535 79 : 81 0x06/0xFF\n\
                    @0.0.0.0/0 0.0.0.1/32 0 : 1023 80 : 80 0x01/0xFF\n\
                    @0.0.0.0/0 0.0.0.0/31 80 : 80 0 : 65535 0x00/0x00\n\
                    @0.0.0.3/32 0.0.0.0/0 0 : 65535 82 : 2000 0x10/0xFE\n\
                    @0.0.0.0/30 0.0.0.0/0 0 : 65535 0 : 65535 0x2C/0xFF\n\
                    @0.0.0.0/0 0.0.0.2/32 0 : 65535 0 : 65535 0x00/0xFF";
        let set = RuleSet::read(Lines::new(Input::new(text.as_bytes()).unwrap()).unwrap()).unwrap();
        let (ports, protocols) = ([80, 81, 82, 1_023, 1_024], [0, 1, 6, 16, 17, 44, 60]);
        let tuple = |n: usize| {
            let [source, destination] = [n % 5, n / 5 % 3].map(|it| it as u32);
            [source, destination, ports[n / 15 % 5], ports[n / 75 % 5], protocols[n / 375]]
        };
        let tuples: Vec<_> = (0..375 * protocols.len()).map(tuple).collect();
        let holds =
            |rule: &Rule, tuple| iter::zip(&rule.ranges, tuple).all(|(a, b)| a.contains(&b));
        let first = |&tuple: &[u32; 5]| set.rules().iter().position(|rule| holds(rule, tuple));
        let wanted: Vec<_> = tuples.iter().map(first).collect();
        assert!((0..6).all(|rule| wanted.contains(&Some(rule))) && wanted.contains(&None));

        let trace: Vec<_> = tuples.into_iter().map(Header::new).collect();
        for form in [Form::Sensor, Form::Ipv4, Form::Vlan, Form::Ipv6] {
            let mut bench = set.bench_as(form, &trace).unwrap();
            bench.look_up_each();
            assert_eq!(Vec::from_iter(bench.answers()), wanted, "{form:?}");
            bench.replace(0..3).unwrap();
            bench.look_up_batches();
            assert_eq!(Vec::from_iter(bench.answers()), wanted, "{form:?}");
        }
    }
}
