//! The lean agent's OXM matches: validating them, writing their canonical form, and evaluating them
//! against a packet or another match.

use core::ops::Range;

use sof_match::{Addresses, ether_type};
use sof_wire::bare::{after, copy, first, set_u16, u8_at, u16_at, u32_at};
use sof_wire::openflow::{Attribute, CastCode, Port, SOF_EXPERIMENTER};

use super::refusal::{Verdict, refusal, require};
use super::{Draft, LeanFormat, format};
use crate::aggregate::value::ordinal;

/// The most bytes in a stored match: enough for a source and a destination address, and 12
/// comparisons of 32-bit attributes.
pub const MAX_MATCH_LEN: usize = 124;

/// The first four bytes of a mote's Ethernet address. The last two are its network address.
pub const MAC_PREFIX: u32 = {
    let [prefix @ .., _, _] = Addresses::mac(0).0;
    u32::from_be_bytes(prefix)
};

// An OXM header's class, and its bit that says that a mask follows the value.
const BASIC: u32 = 0x8000 << 16;
const EXPERIMENTER: u32 = 0xffff << 16;
const HAS_MASK: u32 = 1 << 8;
/// The bytes of an attribute comparison in the CAV field before its value: two of offset, and one
/// of type and operator.
const COMPARISON_HEAD_LEN: usize = 3;

/// A match field that the lean agent supports.
struct Field {
    /// The OXM header, with the class and number but no mask or length.
    header: u32,
    /// The byte offset of this field's value in the arrays of [`KnownFields`], which hold a
    /// packet's header values.
    start: u8,
    /// The value's length in bytes, or 0 for the CAV field, which holds any number of attribute
    /// comparisons.
    width: u8,
    is_maskable: bool,
}

impl Field {
    const fn new(class: u32, number: u32, [start, width]: [u8; 2], is_maskable: bool) -> Self {
        Self { header: class | number << 9, start, width, is_maskable }
    }

    /// Whether this is a field of Sensor OpenFlow, whose header is followed by the experimenter id.
    const fn is_sof(&self) -> bool {
        self.start >= SOF_SRC.start
    }

    /// This field's bytes in one of the arrays of [`KnownFields`].
    fn within<'b>(&self, bytes: &'b [u8; KNOWN_LEN]) -> &'b [u8] {
        first(after(bytes, self.start.into()), self.width.into())
    }
}

const IN_PORT: Field = Field::new(BASIC, 0, [0, 4], false);
const ETH_DST: Field = Field::new(BASIC, 3, [4, 6], true);
const ETH_SRC: Field = Field::new(BASIC, 4, [10, 6], true);
const ETH_TYPE: Field = Field::new(BASIC, 5, [16, 2], false);
const VLAN_VID: Field = Field::new(BASIC, 6, [18, 2], false);
const SOF_SRC: Field = Field::new(EXPERIMENTER, 0, [20, 2], true);
const SOF_DST: Field = Field::new(EXPERIMENTER, 1, [22, 2], true);
const SOF_CAV: Field = Field::new(EXPERIMENTER, 2, [24, 0], false);
static FIELDS: [Field; 8] =
    [IN_PORT, ETH_DST, ETH_SRC, ETH_TYPE, VLAN_VID, SOF_SRC, SOF_DST, SOF_CAV];
const KNOWN_LEN: usize = SOF_CAV.start as usize;

/// One OXM field of a match.
struct Oxm<'a> {
    field: &'static Field,
    /// The field's value and then any mask. The CAV field instead holds comparisons of numbers in
    /// the packet (attributes) with constants.
    bytes: &'a [u8],
}

impl<'a> Oxm<'a> {
    /// Splits the first OXM field off `fields`. It is an error if there is none.
    #[inline(never)]
    fn take(fields: &mut &'a [u8]) -> Verdict<Self> {
        let header = u32_at(fields, 0);
        let oxm = fields.split_off(..4 + usize::from(header as u8));
        let mut bytes = after(oxm.ok_or(refusal!(MATCH_BAD_LEN))?, 4);
        let field = FIELDS.iter().find(|field| (field.header ^ header) >> 9 == 0);
        let (field, has_mask) = (field.ok_or(refusal!(MATCH_BAD_FIELD))?, header & HAS_MASK != 0);
        if field.is_sof() {
            require!(u32_at(bytes, 0) == SOF_EXPERIMENTER, MATCH_BAD_FIELD);
            bytes = after(bytes, 4);
        }
        require!(!has_mask || field.is_maskable, MATCH_BAD_MASK);
        let length = usize::from(field.width) << u8::from(has_mask);
        require!(length == 0 || bytes.len() == length, MATCH_BAD_LEN);
        Ok(Self { field, bytes })
    }

    /// The attribute comparisons of a CAV field. Other fields have none.
    const fn comparisons(&self) -> &'a [u8] {
        if self.field.width == 0 { self.bytes } else { &[] }
    }

    /// The value's byte at `index`, and that byte's mask.
    #[inline(never)]
    fn byte(&self, index: usize) -> (u8, u8) {
        let mask = self.bytes.get(usize::from(self.field.width) + index).unwrap_or(&u8::MAX);
        (u8_at(self.bytes, index), *mask)
    }

    /// The offsets of the value's bytes in the arrays of [`KnownFields`].
    fn offsets(&self) -> Range<usize> {
        let start = usize::from(self.field.start);
        start..KNOWN_LEN.min(start + usize::from(self.field.width))
    }
}

/// Splits the first attribute comparison off `comparisons`. It is an error if there is none.
#[inline(never)]
fn take_comparison<'a>(comparisons: &mut &'a [u8]) -> Verdict<&'a [u8]> {
    const LAST_OPERATOR: u8 = 5;
    let codes = u8_at(comparisons, 2);
    let cast = CastCode(codes >> 4).cast().filter(|_| codes & 15 <= LAST_OPERATOR);
    let length = COMPARISON_HEAD_LEN + cast.ok_or(refusal!(MATCH_BAD_VALUE))?.width();
    comparisons.split_off(..length).ok_or(refusal!(MATCH_BAD_LEN))
}

/// Validates the match at the start of `bytes`, returns its OXM fields, and advances `bytes` past
/// it and its padding. Attribute comparisons are refused unless the match `may_compare`.
#[inline(never)]
pub fn take_match<'a>(bytes: &mut &'a [u8], may_compare: bool) -> Verdict<&'a [u8]> {
    const OXM_TYPE: u16 = 1;

    let length = usize::from(u16_at(bytes, 2));
    let padded = bytes.split_off(..(length + 7) & !7).ok_or(refusal!(MATCH_BAD_LEN))?;
    let fields = padded.get(4..length).ok_or(refusal!(MATCH_BAD_LEN))?;
    require!(u16_at(padded, 0) == OXM_TYPE, MATCH_BAD_TYPE);
    { KnownFields::NONE }.narrow(fields, may_compare).map(|()| fields)
}

/// Appends the validated OXM `fields` to `out` in canonical form, with their conditions in a fixed
/// order so that equal matches have equal bytes.
pub fn put_canonical(fields: &[u8], out: &mut Draft<'_>) {
    let mut common = KnownFields::NONE;
    _ = common.narrow(fields, true);
    for field in &FIELDS {
        let mask = field.within(&common.known);
        let (some, all) = mask.iter().fold((0, u8::MAX), |(some, all), it| (some | it, all & it));
        let mut comparison = next_comparison(fields, &[]).filter(|_| field.width == 0);
        if some == 0 && comparison.is_none() {
            continue;
        }
        let (oxm_at, mut header) = (out.len(), field.header);
        out.put_u32(header);
        if field.is_sof() {
            out.put_u32(SOF_EXPERIMENTER);
        }
        out.put(field.within(&common.values));
        if all != u8::MAX {
            out.put(mask);
            header |= HAS_MASK;
        }
        while let Some(bytes) = comparison {
            out.put(bytes);
            comparison = next_comparison(fields, bytes);
        }
        let length = out.len().wrapping_sub(oxm_at + 4) as u8;
        set_u16(out, oxm_at + 2, header as u16 | u16::from(length));
    }
}

/// The least attribute comparison in `fields` whose bytes sort after `last`. Matches are short, so
/// a selection sort orders their comparisons and drops repeats without a buffer.
#[inline(never)]
fn next_comparison<'a>(mut fields: &'a [u8], last: &[u8]) -> Option<&'a [u8]> {
    let mut least = None;
    while let Ok(oxm) = Oxm::take(&mut fields) {
        let mut comparisons = oxm.comparisons();
        while let Ok(comparison) = take_comparison(&mut comparisons) {
            if last < comparison && least.is_none_or(|least| comparison < least) {
                least = Some(comparison);
            }
        }
    }
    least
}

/// The field values that a set of packets have in common. `known` masks the bits of `values` on
/// which all of the packets agree.
pub struct KnownFields {
    values: [u8; KNOWN_LEN],
    known: [u8; KNOWN_LEN],
}

/// How a match relates to a set of packets, of which only the header bits that they all share
/// ([`KnownFields`]) are known.
///
/// `differing`, `open` and `named` each fold their bits from all the header bytes into one byte
/// with OR, since it only matters whether any bit is set.
pub struct Evaluation {
    /// How many conditions the match has: ordinary fields and attribute comparisons.
    pub constraints: u8,
    /// The header bits that are the same in all the packets under test, and for which the match
    /// requires the other value. If it is nonzero, none of them matches.
    differing: u8,
    /// The header bits that the match tests and on which the packets under test may differ, and a
    /// bit for an attribute comparison that does not hold. If it is nonzero, some of the packets
    /// may fail to match.
    open: u8,
    /// The header bits that the match tests and that all the packets share, apart from the
    /// EtherType's. It is nonzero if the match singles these packets out, as by their destination.
    named: u8,
}

impl Evaluation {
    pub const fn holds(&self) -> bool {
        self.differing | self.open == 0
    }

    /// Whether the match holds for none of the packets that it was evaluated for.
    pub const fn differs(&self) -> bool {
        self.differing != 0
    }

    /// Whether the match may hold for only some of the packets that it was evaluated for, and does
    /// not single them out: apart from the EtherType, it tests none of the header bits that they
    /// all share, such as their destination.
    pub const fn is_incidental(&self) -> bool {
        self.open != 0 && self.named == 0
    }
}

impl KnownFields {
    const NONE: Self = Self { values: [0; KNOWN_LEN], known: [0; KNOWN_LEN] };

    /// The fields of one sensor packet, all of which are known.
    #[inline(never)]
    pub fn of_packet(format: &impl LeanFormat, Port(in_port): Port, addresses: Addresses) -> Self {
        let Addresses { source, destination } = format::shown(format, addresses);
        let (maker, unit) = ((MAC_PREFIX >> 16) as u16, MAC_PREFIX as u16);
        #[rustfmt::skip]
        let words = [
            (in_port >> 16) as u16, in_port as u16,
            maker, unit, destination,
            maker, unit, source,
            format::ether_type(format), 0, source, destination,
        ];
        let mut common = Self { known: [u8::MAX; KNOWN_LEN], ..Self::NONE };
        for (index, &word) in words.iter().enumerate() {
            set_u16(&mut common.values, 2 * index, word);
        }
        common
    }

    /// Marks every header field as unknown, except those that are the same in all packets to the
    /// destination address that `self` holds.
    pub fn keep_destination(&mut self) {
        const X: u8 = u8::MAX;
        const KNOWN: &[u8; KNOWN_LEN] =
            &[0, 0, 0, 0, X, X, X, X, X, X, 0, 0, 0, 0, 0, 0, X, X, 0, 0, 0, 0, X, X];
        copy(&mut self.known, KNOWN);
    }

    /// Marks every header field but the EtherType as unknown.
    pub fn keep_ether_type(&mut self) {
        self.known = [0; KNOWN_LEN];
        set_u16(&mut self.known, ETH_TYPE.start.into(), u16::MAX);
    }

    /// Validates the OXM match `fields`, and takes the header bits that it tests as known.
    /// Attribute comparisons are refused unless the match `may_compare`.
    #[inline(never)]
    #[expect(clippy::indexing_slicing, reason = "`offsets` ends with the arrays")]
    fn narrow(&mut self, mut fields: &[u8], may_compare: bool) -> Verdict {
        const LAST_VLAN: u16 = 0x1fff;

        let mut seen = 0u32;
        while !fields.is_empty() {
            let oxm = Oxm::take(&mut fields)?;
            let (field, mut comparisons) = (oxm.field, oxm.bytes);
            let ether_type = u16_at(&self.values, ETH_TYPE.start.into());
            let is_sensor = ether_type == ether_type::SENSOR_ADDRESSED
                || ether_type == ether_type::SENSOR_UNADDRESSED && field.width == 0;
            for (index, at) in oxm.offsets().enumerate() {
                let (value, mask) = oxm.byte(index);
                require!(value & !mask == 0, MATCH_BAD_WILDCARDS);
                (self.values[at], self.known[at]) = (value, mask);
            }
            require!(u16_at(&self.values, VLAN_VID.start.into()) <= LAST_VLAN, MATCH_BAD_VALUE);
            require!(!field.is_sof() || is_sensor, MATCH_BAD_PREREQ);
            if field.width == 0 {
                require!(may_compare, MATCH_BAD_FIELD);
                // The field of attribute comparisons (CAV) holds at least one, and may be repeated.
                while take_comparison(&mut comparisons).map(|_| !comparisons.is_empty())? {}
            } else {
                require!(seen & 1 << field.start == 0, MATCH_DUP_FIELD);
                seen |= 1 << field.start;
            }
        }
        Ok(())
    }

    /// Evaluates the OXM match `fields` against the header bits that the packets share, and its
    /// attribute comparisons against the bytes of `packet`.
    #[inline(never)]
    pub fn evaluate(&self, mut fields: &[u8], packet: &[u8]) -> Evaluation {
        let mut found = Evaluation { constraints: 0, differing: 0, open: 0, named: 0 };
        while let Ok(oxm) = Oxm::take(&mut fields) {
            self.evaluate_bits(&oxm, &mut found);
            let mut comparisons = oxm.comparisons();
            while let Ok(comparison) = take_comparison(&mut comparisons) {
                found.constraints += 1;
                found.open |= u8::from(!holds(comparison, packet));
            }
        }
        found
    }

    #[expect(clippy::indexing_slicing, reason = "`offsets` ends with the arrays")]
    fn evaluate_bits(&self, oxm: &Oxm<'_>, found: &mut Evaluation) {
        found.constraints += u8::from(oxm.field.width != 0);
        for (index, at) in oxm.offsets().enumerate() {
            let (value, mask) = oxm.byte(index);
            let shared = mask & self.known[at];
            found.differing |= (value ^ self.values[at]) & shared;
            found.open |= shared ^ mask;
            if oxm.field.start != ETH_TYPE.start {
                found.named |= shared;
            }
        }
    }
}

/// Whether the stored match `inner` is at least as specific as `outer`, which has no comparisons.
pub fn is_within(inner: &[u8], outer: &[u8]) -> bool {
    let mut common = KnownFields::NONE;
    common.narrow(inner, true).is_ok() && common.evaluate(outer, &[]).holds()
}

/// Whether a validated comparison is true of `packet`.
fn holds(comparison: &[u8], packet: &[u8]) -> bool {
    /// A truth table with three bits for each operator: `==` in the lowest, then `!=`, `<`, `<=`,
    /// `>` and `>=`. From the lowest up, the three say whether the operator holds when the packet's
    /// value is less than, equal to and greater than the constant.
    const SATISFIED_BY: u32 = 0b110_100_011_001_101_010;

    let codes = u8_at(comparison, 2);
    let (Some(cast), offset) = (CastCode(codes >> 4).cast(), u16_at(comparison, 0)) else {
        return false;
    };
    let Some(reading) = key(Attribute { offset, cast }, packet) else { return false };
    // The comparison's own value is big-endian, whatever the attribute's byte order.
    let own = Attribute { offset: COMPARISON_HEAD_LEN as u16, cast: cast.big_endian() };
    let Some(value) = key(own, comparison) else { return false };
    let bit = u32::from(reading >= value) + u32::from(reading > value);
    SATISFIED_BY.wrapping_shr(3 * u32::from(codes & 15) + bit) & 1 != 0
}

/// The attribute as an unsigned number that sorts the same way (its [`ordinal`]), with a float's -0
/// and +0 made equal. `None` if it is absent or NaN.
fn key(attribute: Attribute, bytes: &[u8]) -> Option<u64> {
    const NEGATIVE_ZERO: u32 = 0x7fff_ffff;
    let ordinal = ordinal(attribute, bytes)?;
    Some(ordinal + u64::from(attribute.cast.is_float() && ordinal as u32 == NEGATIVE_ZERO))
}
