//! The one table of match fields, which drives the codec, validation, text and JSON.

use core::fmt;

use super::OxmType;

/// How a field's value is written for people.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notation {
    /// A decimal number.
    Decimal,
    /// A hexadecimal number.
    Hex,
    /// A port's number or name.
    Port,
    /// An Ethernet address.
    Mac,
    /// An IPv4 address.
    Ipv4,
    /// An IPv6 address.
    Ipv6,
    /// A list of [`Comparison`](super::Comparison)s.
    Comparisons,
}

/// A condition that a match must put on another field before it may use a given field. For example,
/// `tcp_dst` requires `ip_proto=6`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Prerequisite {
    /// The field that the match must also constrain.
    pub field: Field,
    /// The bits of the required `field` that the match must not wildcard.
    pub mask: u16,
    /// The two values that the masked bits of the required field may have, which are often the
    /// same. The first is the one to use when the prerequisite is added automatically.
    pub values: [u16; 2],
}

const fn either(field: Field, first: u16, second: u16) -> Prerequisite {
    Prerequisite { field, mask: u16::MAX, values: [first, second] }
}

const fn exactly(field: Field, value: u16) -> Prerequisite {
    either(field, value, value)
}

const NONE: &[Prerequisite] = &[];
const IN_PORT: &[Prerequisite] = &[Prerequisite { field: Field::InPort, mask: 0, values: [0; 2] }];
const TAGGED: &[Prerequisite] =
    &[Prerequisite { field: Field::VlanVid, mask: 0x1000, values: [0x1000; 2] }];
const IP: &[Prerequisite] = &[either(Field::EthType, 0x0800, 0x86dd)];
const IPV4: &[Prerequisite] = &[exactly(Field::EthType, 0x0800)];
const IPV6: &[Prerequisite] = &[exactly(Field::EthType, 0x86dd)];
const ARP: &[Prerequisite] = &[exactly(Field::EthType, 0x0806)];
const MPLS: &[Prerequisite] = &[either(Field::EthType, 0x8847, 0x8848)];
const PBB: &[Prerequisite] = &[exactly(Field::EthType, 0x88e7)];
const ADDRESSED: &[Prerequisite] = &[exactly(Field::EthType, 0x0802)];
const SENSOR: &[Prerequisite] = &[either(Field::EthType, 0x0808, 0x0802)];
const TCP: &[Prerequisite] = &[exactly(Field::IpProto, 6)];
const UDP: &[Prerequisite] = &[exactly(Field::IpProto, 17)];
const SCTP: &[Prerequisite] = &[exactly(Field::IpProto, 132)];
const ICMPV4: &[Prerequisite] = &[exactly(Field::EthType, 0x0800), exactly(Field::IpProto, 1)];
const ICMPV6: &[Prerequisite] = &[exactly(Field::EthType, 0x86dd), exactly(Field::IpProto, 58)];
const DISCOVERY: &[Prerequisite] = &[either(Field::Icmpv6Type, 135, 136)];
const SOLICITATION: &[Prerequisite] = &[exactly(Field::Icmpv6Type, 135)];
const ADVERTISEMENT: &[Prerequisite] = &[exactly(Field::Icmpv6Type, 136)];

const MASKED: bool = true;
const EXACT: bool = false;

/// Declares [`Field`] from one row for each match field, which lists its name, width and other
/// properties. Each property becomes a function with its own array, so that firmware links only the
/// arrays that it reads.
macro_rules! fields {
    ($(
        $(#[$meta:meta])*
        $field:ident = $class:ident($number:literal), $name:literal, $bits:literal bits,
            $notation:ident, $maskable:ident, $prerequisite:ident;
    )*) => {
        /// A match field: OpenFlow's 40 basic ones, and Sensor OpenFlow's three.
        ///
        /// The variants are ordered so that a prerequisite comes before the fields that need it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "defmt", derive(defmt::Format))]
        #[non_exhaustive]
        pub enum Field {
            $($(#[$meta])* $field,)*
        }

        impl Field {
            /// Every field, in order.
            pub const ALL: &[Self] = &[$(Self::$field,)*];

            /// The field's OXM class and number on the wire.
            #[inline]
            pub const fn oxm_type(self) -> OxmType {
                self.row_of(const { &[$(OxmType::$class($number),)*] })
            }

            /// The field's name in text and JSON.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$field => $name,)* }
            }

            /// The number of significant bits in the field's value; 0 for [`SofCav`](Self::SofCav),
            /// which is a list of comparisons and has no fixed width.
            #[inline]
            pub const fn bits(self) -> u8 {
                self.row_of(&[$($bits,)*])
            }

            /// The notation of the field's value in text and JSON.
            pub const fn notation(self) -> Notation {
                match self { $(Self::$field => Notation::$notation,)* }
            }

            /// Whether a match may mask the field. As in Open vSwitch, that includes transport
            /// ports and neighbour discovery, which controllers rely on though OpenFlow does not
            /// require it.
            #[inline]
            pub const fn is_maskable(self) -> bool {
                self.row_of(&[$($maskable,)*])
            }

            /// The conditions that a match must put on other fields before it may use this one.
            #[inline]
            pub const fn prerequisites(self) -> &'static [Prerequisite] {
                self.row_of(&[$($prerequisite,)*])
            }
        }
    };
}

fields! {
    /// The port that the packet came in on (`OFPXMT_OFB_IN_PORT`).
    InPort = basic(0), "in_port", 32 bits, Port, EXACT, NONE;
    /// The physical port that the packet came in on, where `in_port` is a logical port
    /// (`OFPXMT_OFB_IN_PHY_PORT`).
    InPhyPort = basic(1), "in_phy_port", 32 bits, Port, EXACT, IN_PORT;
    /// The 64 bits of metadata that earlier tables wrote for the packet (`OFPXMT_OFB_METADATA`).
    Metadata = basic(2), "metadata", 64 bits, Hex, MASKED, NONE;
    /// The Ethernet destination (`OFPXMT_OFB_ETH_DST`).
    EthDst = basic(3), "eth_dst", 48 bits, Mac, MASKED, NONE;
    /// The Ethernet source (`OFPXMT_OFB_ETH_SRC`).
    EthSrc = basic(4), "eth_src", 48 bits, Mac, MASKED, NONE;
    /// The EtherType after any VLAN tags (`OFPXMT_OFB_ETH_TYPE`).
    EthType = basic(5), "eth_type", 16 bits, Hex, EXACT, NONE;
    /// The outermost VLAN id plus 0x1000, or 0 without a tag (`OFPXMT_OFB_VLAN_VID`).
    VlanVid = basic(6), "vlan_vid", 13 bits, Hex, MASKED, NONE;
    /// The outermost VLAN priority (`OFPXMT_OFB_VLAN_PCP`).
    VlanPcp = basic(7), "vlan_pcp", 3 bits, Decimal, EXACT, TAGGED;
    /// The IP differentiated services code point (`OFPXMT_OFB_IP_DSCP`).
    IpDscp = basic(8), "ip_dscp", 6 bits, Decimal, EXACT, IP;
    /// The IP congestion notification bits (`OFPXMT_OFB_IP_ECN`).
    IpEcn = basic(9), "ip_ecn", 2 bits, Decimal, EXACT, IP;
    /// The IP protocol, after any IPv6 extension headers (`OFPXMT_OFB_IP_PROTO`).
    IpProto = basic(10), "ip_proto", 8 bits, Decimal, EXACT, IP;
    /// The IPv4 source (`OFPXMT_OFB_IPV4_SRC`).
    Ipv4Src = basic(11), "ipv4_src", 32 bits, Ipv4, MASKED, IPV4;
    /// The IPv4 destination (`OFPXMT_OFB_IPV4_DST`).
    Ipv4Dst = basic(12), "ipv4_dst", 32 bits, Ipv4, MASKED, IPV4;
    /// The TCP source port (`OFPXMT_OFB_TCP_SRC`).
    TcpSrc = basic(13), "tcp_src", 16 bits, Decimal, MASKED, TCP;
    /// The TCP destination port (`OFPXMT_OFB_TCP_DST`).
    TcpDst = basic(14), "tcp_dst", 16 bits, Decimal, MASKED, TCP;
    /// The UDP source port (`OFPXMT_OFB_UDP_SRC`).
    UdpSrc = basic(15), "udp_src", 16 bits, Decimal, MASKED, UDP;
    /// The UDP destination port (`OFPXMT_OFB_UDP_DST`).
    UdpDst = basic(16), "udp_dst", 16 bits, Decimal, MASKED, UDP;
    /// The SCTP source port (`OFPXMT_OFB_SCTP_SRC`).
    SctpSrc = basic(17), "sctp_src", 16 bits, Decimal, MASKED, SCTP;
    /// The SCTP destination port (`OFPXMT_OFB_SCTP_DST`).
    SctpDst = basic(18), "sctp_dst", 16 bits, Decimal, MASKED, SCTP;
    /// The ICMPv4 type (`OFPXMT_OFB_ICMPV4_TYPE`).
    Icmpv4Type = basic(19), "icmpv4_type", 8 bits, Decimal, EXACT, ICMPV4;
    /// The ICMPv4 code (`OFPXMT_OFB_ICMPV4_CODE`).
    Icmpv4Code = basic(20), "icmpv4_code", 8 bits, Decimal, EXACT, ICMPV4;
    /// The ARP operation (`OFPXMT_OFB_ARP_OP`).
    ArpOp = basic(21), "arp_op", 16 bits, Decimal, EXACT, ARP;
    /// The ARP sender's IPv4 address (`OFPXMT_OFB_ARP_SPA`).
    ArpSpa = basic(22), "arp_spa", 32 bits, Ipv4, MASKED, ARP;
    /// The ARP target's IPv4 address (`OFPXMT_OFB_ARP_TPA`).
    ArpTpa = basic(23), "arp_tpa", 32 bits, Ipv4, MASKED, ARP;
    /// The ARP sender's Ethernet address (`OFPXMT_OFB_ARP_SHA`).
    ArpSha = basic(24), "arp_sha", 48 bits, Mac, MASKED, ARP;
    /// The ARP target's Ethernet address (`OFPXMT_OFB_ARP_THA`).
    ArpTha = basic(25), "arp_tha", 48 bits, Mac, MASKED, ARP;
    /// The IPv6 source (`OFPXMT_OFB_IPV6_SRC`).
    Ipv6Src = basic(26), "ipv6_src", 128 bits, Ipv6, MASKED, IPV6;
    /// The IPv6 destination (`OFPXMT_OFB_IPV6_DST`).
    Ipv6Dst = basic(27), "ipv6_dst", 128 bits, Ipv6, MASKED, IPV6;
    /// The IPv6 flow label (`OFPXMT_OFB_IPV6_FLABEL`).
    Ipv6Flabel = basic(28), "ipv6_flabel", 20 bits, Hex, MASKED, IPV6;
    /// The ICMPv6 type (`OFPXMT_OFB_ICMPV6_TYPE`).
    Icmpv6Type = basic(29), "icmpv6_type", 8 bits, Decimal, EXACT, ICMPV6;
    /// The ICMPv6 code (`OFPXMT_OFB_ICMPV6_CODE`).
    Icmpv6Code = basic(30), "icmpv6_code", 8 bits, Decimal, EXACT, ICMPV6;
    /// The target address of an IPv6 neighbour solicitation or advertisement
    /// (`OFPXMT_OFB_IPV6_ND_TARGET`).
    Ipv6NdTarget = basic(31), "ipv6_nd_target", 128 bits, Ipv6, MASKED, DISCOVERY;
    /// A neighbour solicitation's source link-layer address (`OFPXMT_OFB_IPV6_ND_SLL`).
    Ipv6NdSll = basic(32), "ipv6_nd_sll", 48 bits, Mac, MASKED, SOLICITATION;
    /// A neighbour advertisement's target link-layer address (`OFPXMT_OFB_IPV6_ND_TLL`).
    Ipv6NdTll = basic(33), "ipv6_nd_tll", 48 bits, Mac, MASKED, ADVERTISEMENT;
    /// The outermost MPLS label (`OFPXMT_OFB_MPLS_LABEL`).
    MplsLabel = basic(34), "mpls_label", 20 bits, Decimal, EXACT, MPLS;
    /// The traffic class of the outermost MPLS label (`OFPXMT_OFB_MPLS_TC`).
    MplsTc = basic(35), "mpls_tc", 3 bits, Decimal, EXACT, MPLS;
    /// Whether the outermost MPLS label is the bottom of the stack (`OFPXMT_OFB_MPLS_BOS`).
    MplsBos = basic(36), "mpls_bos", 1 bits, Decimal, EXACT, MPLS;
    /// The outermost provider backbone service id (`OFPXMT_OFB_PBB_ISID`).
    PbbIsid = basic(37), "pbb_isid", 24 bits, Hex, MASKED, PBB;
    /// The id of the tunnel that the packet came through (`OFPXMT_OFB_TUNNEL_ID`).
    TunnelId = basic(38), "tunnel_id", 64 bits, Hex, MASKED, NONE;
    /// A bit for each kind of IPv6 extension header present (`OFPXMT_OFB_IPV6_EXTHDR`).
    Ipv6Exthdr = basic(39), "ipv6_exthdr", 9 bits, Hex, MASKED, IPV6;
    /// A sensor packet's network source.
    SofSrc = sof(0), "sof_src", 16 bits, Hex, MASKED, ADDRESSED;
    /// A sensor packet's network destination.
    SofDst = sof(1), "sof_dst", 16 bits, Hex, MASKED, ADDRESSED;
    /// Comparisons on numbers at fixed offsets in a sensor packet (attributes), all of which must
    /// hold. In place of its prerequisite, a match may require UDP: they then read the UDP payload.
    SofCav = sof(2), "sof_cav", 0 bits, Comparisons, EXACT, SENSOR;
}

impl Field {
    /// The field of this [`name`](Self::name), in either letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|field| field.name().eq_ignore_ascii_case(name))
    }

    /// This field's entry in `column`, an array of one property (such as the width) of every field.
    /// Indexing is one load, where an inlined `match` would be a jump that is hard to predict.
    #[inline(always)]
    #[expect(clippy::indexing_slicing, reason = "a column has a row for each field")]
    const fn row_of<T: Copy>(self, column: &[T; Self::ALL.len()]) -> T {
        column[self as usize]
    }

    /// The size of the field's value on the wire, in bytes.
    #[inline]
    pub const fn width(self) -> usize {
        match self {
            Self::Ipv6Flabel | Self::MplsLabel => 4,
            _ => self.bits().div_ceil(8) as usize,
        }
    }

    /// The mask that selects all the field's significant [`bits`](Self::bits).
    #[inline]
    pub const fn full_mask(self) -> u128 {
        u128::MAX.unbounded_shr(u128::BITS - self.bits() as u32)
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
