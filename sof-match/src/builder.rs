//! A builder for writing matches in Rust code.

use core::net::{Ipv4Addr, Ipv6Addr};

use sof_wire::openflow::{Comparison, Field, Oxm, Port, Prerequisite};
use sof_wire::{List, MacAddress};

use crate::canonical::{self, FieldBits, MAX_COMPARISON_BYTES};
use crate::{Match, MatchBytes, MatchError};

/// Gathers the constraints of a [`Match`], in any order.
///
/// The builder is more lenient than [`Match::from_wire`]: it clears value bits outside a mask, and
/// adds missing prerequisites. Where there is a choice it takes IPv4, and for comparisons EtherType
/// 0x0808 unless the match names an address or requires UDP.
///
/// ```
/// use sof_match::Match;
/// use sof_wire::openflow::Field;
///
/// let web = Match::builder().tcp_dst(80).build()?;
/// assert_eq!(web, Match::builder().eth_type(0x0800).ip_proto(6).tcp_dst(80).build()?);
/// assert_eq!(web.get(Field::IpProto), Some((6, 0xff)));
/// # Ok::<(), sof_match::MatchError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct MatchBuilder {
    fields: MatchBytes,
    comparisons: heapless::Vec<u8, MAX_COMPARISON_BYTES, u16>,
    /// The first error, kept until `build` so that calls can be chained.
    error: Option<MatchError>,
}

/// Declares a typed method for each field, and a masked variant where a second name is given.
macro_rules! typed {
    ($($field:ident: $type:ty => $exact:ident $(, $masked:ident)?;)*) => {$(
        #[doc = concat!("Matches [`Field::", stringify!($field), "`].")]
        pub fn $exact(self, value: $type) -> Self {
            self.field(Field::$field, value.into_bits())
        }

        $(
            #[doc = concat!("Matches some bits of [`Field::", stringify!($field), "`].")]
            pub fn $masked(self, value: $type, mask: $type) -> Self {
                self.field_masked(Field::$field, value.into_bits(), mask.into_bits())
            }
        )?
    )*};
}

impl MatchBuilder {
    pub(crate) const fn new() -> Self {
        let fields = MatchBytes(heapless::Vec::new());
        Self { fields, comparisons: heapless::Vec::new(), error: None }
    }

    /// Requires `field` to equal `value`. It may be any field but `SOF_CAV`, which holds attribute
    /// comparisons instead of a value.
    pub fn field(self, field: Field, value: u128) -> Self {
        self.field_masked(field, value, u128::MAX)
    }

    /// Requires the bits of `field` that `mask` selects to equal `value`. The field cannot be
    /// `SOF_CAV`, which holds attribute comparisons instead of a value.
    pub fn field_masked(mut self, field: Field, value: u128, mask: u128) -> Self {
        self.error = self.error.or(self.add_field(field, value & mask, mask).err());
        self
    }

    /// Matches packets for which `comparison`, a test of an attribute, holds. Build a comparison
    /// with the methods of [`Reading`](crate::Reading).
    ///
    /// If the match requires UDP, by a port or by [`ip_proto`](Self::ip_proto), the attribute is in
    /// the UDP payload. Otherwise it is in a sensor packet.
    pub fn when(mut self, comparison: Comparison) -> Self {
        self.error = self.error.or(self.add_comparison(comparison).err());
        self
    }

    /// Matches frames whose outermost VLAN tag has this id.
    pub fn vlan(self, id: u16) -> Self {
        self.field(Field::VlanVid, u128::from(id) + 0x1000)
    }

    /// Matches frames without a VLAN tag.
    pub fn untagged(self) -> Self {
        self.field(Field::VlanVid, 0)
    }

    typed! {
        InPort: Port => in_port;
        Metadata: u64 => metadata, metadata_masked;
        EthDst: MacAddress => eth_dst, eth_dst_masked;
        EthSrc: MacAddress => eth_src, eth_src_masked;
        EthType: u16 => eth_type;
        VlanPcp: u8 => vlan_pcp;
        IpDscp: u8 => ip_dscp;
        IpEcn: u8 => ip_ecn;
        IpProto: u8 => ip_proto;
        Ipv4Src: Ipv4Addr => ipv4_src, ipv4_src_masked;
        Ipv4Dst: Ipv4Addr => ipv4_dst, ipv4_dst_masked;
        TcpSrc: u16 => tcp_src;
        TcpDst: u16 => tcp_dst;
        UdpSrc: u16 => udp_src;
        UdpDst: u16 => udp_dst;
        Icmpv4Type: u8 => icmpv4_type;
        Icmpv4Code: u8 => icmpv4_code;
        ArpOp: u16 => arp_op;
        ArpSpa: Ipv4Addr => arp_spa, arp_spa_masked;
        ArpTpa: Ipv4Addr => arp_tpa, arp_tpa_masked;
        ArpSha: MacAddress => arp_sha;
        ArpTha: MacAddress => arp_tha;
        Ipv6Src: Ipv6Addr => ipv6_src, ipv6_src_masked;
        Ipv6Dst: Ipv6Addr => ipv6_dst, ipv6_dst_masked;
        Icmpv6Type: u8 => icmpv6_type;
        Icmpv6Code: u8 => icmpv6_code;
        SofSrc: u16 => sof_src, sof_src_masked;
        SofDst: u16 => sof_dst, sof_dst_masked;
    }

    /// Adds missing prerequisites and returns the match, or the first error in its constraints.
    pub fn build(mut self) -> Result<Match, MatchError> {
        self.error.map_or(Ok(()), Err)?;
        while let Some(missing) = self.missing_prerequisite() {
            let mask = if missing.mask == u16::MAX { u128::MAX } else { missing.mask.into() };
            self.add_field(missing.field, missing.values[0].into(), mask)?;
        }
        Match::from_fields(self.in_order())
    }

    pub(crate) fn add_comparison(&mut self, comparison: Comparison) -> Result<(), MatchError> {
        if List::from_encoded(&self.comparisons).iter().any(|earlier| comparison == earlier) {
            return Ok(());
        }
        canonical::append(&comparison, &mut self.comparisons).ok_or(MatchError::TooManyComparisons)
    }

    pub(crate) fn add_field(
        &mut self,
        field: Field,
        value: u128,
        mask: u128,
    ) -> Result<(), MatchError> {
        if field == Field::SofCav {
            return Err(MatchError::Length(field));
        }
        let bits = FieldBits::check(field, value, mask)?;
        let Some(earlier) = self.get(field) else { return bits.insert(&mut self.fields.0) };
        let full = field.full_mask();
        let is_repeat =
            (earlier.value_bits(), earlier.mask_bits().unwrap_or(full)) == (value, mask & full);
        if is_repeat { Ok(()) } else { Err(MatchError::Duplicate(field)) }
    }

    fn in_order(&self) -> impl Iterator<Item = Oxm<'_>> + Clone {
        let comparisons = Oxm::new(Field::SofCav, &self.comparisons);
        let comparisons = (!self.comparisons.is_empty()).then_some(comparisons);
        List::from_encoded(&self.fields.0).into_iter().chain(comparisons)
    }

    pub(crate) fn get(&self, field: Field) -> Option<Oxm<'_>> {
        self.in_order().find(|oxm| oxm.oxm_type == field.oxm_type())
    }

    /// The next prerequisite to add, if any is missing. Those with only one possible value come
    /// first, then those of the innermost headers, so that a default (such as IPv4 rather than
    /// IPv6) is taken only when no field of the match decides.
    fn missing_prerequisite(&self) -> Option<Prerequisite> {
        let fields = self.in_order().filter_map(|oxm| oxm.field());
        #[cfg(feature = "udp-payload")]
        let fields = fields.filter(|&field| !canonical::reads_udp_payload(field, self.in_order()));
        fields
            .flat_map(|field| field.prerequisites().iter().map(move |needs| (field, *needs)))
            .filter(|(_, needs)| needs.mask != 0 && self.get(needs.field).is_none())
            .max_by_key(|&(field, needs)| (needs.values[0] == needs.values[1], field))
            .map(|(_, needs)| needs)
    }
}

trait IntoBits {
    fn into_bits(self) -> u128;
}

macro_rules! into_bits {
    ($($type:ty => |$value:ident| $bits:expr;)*) => {$(
        impl IntoBits for $type {
            fn into_bits(self) -> u128 {
                let $value = self;
                $bits
            }
        }
    )*};
}

into_bits! {
    u8 => |number| number.into();
    u16 => |number| number.into();
    u64 => |number| number.into();
    Port => |port| port.0.into();
    MacAddress => |address| address.to_bits().into();
    Ipv4Addr => |address| address.to_bits().into();
    Ipv6Addr => |address| address.to_bits();
}
