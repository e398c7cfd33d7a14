//! Matches: checking them, their canonical form, and whether they hold.

use core::cmp::Ordering;

use sof_match::{Addresses, ether_type};
use sof_wire::bare::{after, after_mut, copy, set_u16, u8_at, u16_at};
use sof_wire::openflow::{Attribute, CastCode, Port, SOF_EXPERIMENTER};

use super::Draft;
use super::refusal::{Verdict, refusal, require};
use crate::aggregate::value::ordinal;

/// In canonical form: both addresses, and 12 comparisons of 32 bits.
pub const MAX_MATCH_LEN: usize = 124;

/// What a mote's Ethernet address has before its network address.
pub const MAC_PREFIX: u32 = {
    let [prefix @ .., _, _] = Addresses::mac(0).0;
    u32::from_be_bytes(prefix)
};

const BASIC_CLASS: u16 = 0x8000;
const EXPERIMENTER_CLASS: u16 = 0xffff;
const SOF_ID: [u8; 4] = SOF_EXPERIMENTER.to_be_bytes();
/// Marks the number of one of Sensor OpenFlow's fields.
const SOF: u8 = 0x80;
/// What a comparison has before its value.
const COMPARISON_HEAD_LEN: usize = 3;

/// A field that a sensor packet has.
struct Field {
    number: u8,
    /// Its place in [`Facts`].
    start: u8,
    width: u8,
    is_maskable: bool,
}

const IN_PORT: Field = Field { number: 0, start: 0, width: 4, is_maskable: false };
const ETH_DST: Field = Field { number: 3, start: 4, width: 6, is_maskable: true };
const ETH_SRC: Field = Field { number: 4, start: 10, width: 6, is_maskable: true };
const ETH_TYPE: Field = Field { number: 5, start: 16, width: 2, is_maskable: false };
const VLAN_VID: Field = Field { number: 6, start: 18, width: 2, is_maskable: false };
const SOF_SRC: Field = Field { number: SOF, start: 20, width: 2, is_maskable: true };
const SOF_DST: Field = Field { number: SOF | 1, start: 22, width: 2, is_maskable: true };
const SOF_CAV: Field = Field { number: SOF | 2, start: 24, width: 0, is_maskable: false };
static FIELDS: [Field; 8] =
    [IN_PORT, ETH_DST, ETH_SRC, ETH_TYPE, VLAN_VID, SOF_SRC, SOF_DST, SOF_CAV];
const FACTS_LEN: usize = SOF_CAV.start as usize;

/// A field with its value, or one comparison.
#[derive(Clone, Copy)]
struct Test<'a> {
    field: &'static Field,
    /// The value and then any mask, or the comparison.
    bytes: &'a [u8],
}

impl Test<'_> {
    const fn is_comparison(&self) -> bool {
        self.field.width == 0
    }

    fn value(&self, index: usize) -> u8 {
        u8_at(self.bytes, index)
    }

    #[inline(never)]
    fn mask(&self, index: usize) -> u8 {
        self.bytes.get(usize::from(self.field.width) + index).copied().unwrap_or(u8::MAX)
    }

    fn indices(&self) -> core::ops::Range<usize> {
        0..self.field.width.into()
    }

    /// The order of the canonical form.
    #[inline(never)]
    fn precedes(&self, other: &Self) -> bool {
        (self.field.number, self.bytes) < (other.field.number, other.bytes)
    }
}

/// The tests of a list of OXM fields.
struct Tests<'a> {
    fields: &'a [u8],
    comparisons: &'a [u8],
    /// Why they have ended early, if they have.
    verdict: Verdict,
}

impl<'a> Tests<'a> {
    const fn of(fields: &'a [u8]) -> Self {
        Self { fields, comparisons: &[], verdict: Ok(()) }
    }

    fn read(&mut self) -> Verdict<Test<'a>> {
        if self.comparisons.is_empty() {
            let (class, third) = (u16_at(self.fields, 0), u8_at(self.fields, 2));
            let oxm = self.fields.split_off(..4 + usize::from(u8_at(self.fields, 3)));
            let body = after(oxm.ok_or(refusal!(MATCH_BAD_LEN))?, 4);
            let (number, bytes) = match (class, body.strip_prefix(&SOF_ID)) {
                (BASIC_CLASS, _) => (third >> 1, body),
                (EXPERIMENTER_CLASS, Some(bytes)) => (SOF | third >> 1, bytes),
                _ => return Err(refusal!(MATCH_BAD_FIELD)),
            };
            let field = FIELDS.iter().find(|field| field.number == number);
            let (field, has_mask) = (field.ok_or(refusal!(MATCH_BAD_FIELD))?, third & 1);
            require!(has_mask == 0 || field.is_maskable, MATCH_BAD_MASK);
            if field.width != 0 {
                require!(bytes.len() == usize::from(field.width) << has_mask, MATCH_BAD_LEN);
                return Ok(Test { field, bytes });
            }
            self.comparisons = bytes;
        }
        const LAST_OPERATOR: u8 = 5;
        let codes = u8_at(self.comparisons, 2);
        let cast = CastCode(codes >> 4).cast().filter(|_| codes & 15 <= LAST_OPERATOR);
        let length = COMPARISON_HEAD_LEN + cast.ok_or(refusal!(MATCH_BAD_VALUE))?.width();
        let bytes = self.comparisons.split_off(..length).ok_or(refusal!(MATCH_BAD_LEN))?;
        let [.., field] = &FIELDS;
        Ok(Test { field, bytes })
    }
}

impl<'a> Iterator for Tests<'a> {
    type Item = Test<'a>;

    #[inline(never)]
    fn next(&mut self) -> Option<Test<'a>> {
        if self.fields.is_empty() && self.comparisons.is_empty() {
            return None;
        }
        self.read().map_err(|refusal| self.verdict = Err(refusal)).ok()
    }
}

/// The fields of a match that have been checked.
#[derive(Clone, Copy)]
pub struct Match<'a> {
    pub fields: &'a [u8],
    pub has_comparisons: bool,
}

impl<'a> Match<'a> {
    pub const ANY: Self = Self { fields: &[], has_comparisons: false };

    /// Takes the match that starts `bytes`, with its padding.
    #[inline(never)]
    pub fn take(bytes: &mut &'a [u8]) -> Verdict<Self> {
        const OXM_TYPE: u16 = 1;
        const LAST_VLAN: u16 = 0x1fff;

        let length = usize::from(u16_at(bytes, 2));
        let padded = bytes.split_off(..length.next_multiple_of(8)).unwrap_or_default();
        let fields = padded.get(4..length).ok_or(refusal!(MATCH_BAD_LEN))?;
        require!(u16_at(padded, 0) == OXM_TYPE, MATCH_BAD_TYPE);

        let (mut tests, mut seen, mut ether_type) = (Tests::of(fields), 0u32, 0);
        for test in &mut tests {
            let (field, value) = (test.field, u16_at(test.bytes, 0));
            let is_sensor = ether_type == ether_type::SENSOR_ADDRESSED
                || ether_type == ether_type::SENSOR_UNADDRESSED && test.is_comparison();
            for index in test.indices() {
                require!(test.value(index) & !test.mask(index) == 0, MATCH_BAD_WILDCARDS);
            }
            require!(field.number != VLAN_VID.number || value <= LAST_VLAN, MATCH_BAD_VALUE);
            require!(field.number < SOF || is_sensor, MATCH_BAD_PREREQ);
            require!(seen >> field.start & 1 == 0 || test.is_comparison(), MATCH_DUP_FIELD);
            seen |= 1 << field.start;
            if field.number == ETH_TYPE.number {
                ether_type = value;
            }
        }
        tests.verdict.map(|()| Self { fields, has_comparisons: seen >> SOF_CAV.start != 0 })
    }

    /// Adds its canonical form to `out`. A match is short, so its tests are sorted by selection.
    pub fn put_canonical(&self, out: &mut Draft<'_>) -> Verdict {
        let (start, mut last, mut header_at) = (out.len(), None::<Test<'_>>, 0);
        loop {
            let mut next = None::<Test<'_>>;
            for test in Tests::of(self.fields) {
                if last.as_ref().is_none_or(|last| last.precedes(&test))
                    && next.as_ref().is_none_or(|next| test.precedes(next))
                {
                    next = Some(test);
                }
            }
            let Some(test) = next else { return Ok(()) };
            let is_further_comparison = last.replace(test).is_some_and(|last| last.is_comparison());
            let (mut some, mut all) = (0, u8::MAX);
            for index in test.indices() {
                (some, all) = (some | test.mask(index), all & test.mask(index));
            }
            let bytes = match (test.is_comparison(), some, all) {
                (false, 0, _) => continue,
                (false, _, u8::MAX) => sof_wire::bare::first(test.bytes, test.field.width.into()),
                _ => test.bytes,
            };
            if !is_further_comparison {
                header_at = out.len();
                let is_sof = test.field.number >= SOF;
                out.put_u16(if is_sof { EXPERIMENTER_CLASS } else { BASIC_CLASS });
                out.put_u16(0);
                if is_sof {
                    out.put(&SOF_ID);
                }
            }
            out.put(bytes);
            let (third, length) =
                (test.field.number << 1 | u8::from(all != u8::MAX), out.len() - header_at - 4);
            require!(out.len() - start <= MAX_MATCH_LEN, MATCH_BAD_LEN);
            set_u16(out, header_at + 2, u16::from(third) << 8 | length as u16);
        }
    }
}

/// What is known of the fields of some packets.
pub struct Facts {
    values: [u8; FACTS_LEN],
    known: [u8; FACTS_LEN],
}

/// How a match stands to some [`Facts`].
pub struct Judgement {
    /// How many constraints it has.
    pub tests: u32,
    /// Whether it contradicts them.
    pub differs: bool,
    /// Whether it asks for more than they tell.
    pub is_narrower: bool,
    /// Whether it tests something that they tell, other than the EtherType.
    pub is_named: bool,
}

impl Judgement {
    pub const fn holds(&self) -> bool {
        !self.differs && !self.is_narrower
    }
}

impl Facts {
    const NONE: Self = Self { values: [0; FACTS_LEN], known: [0; FACTS_LEN] };

    /// All of a sensor packet's fields.
    #[inline(never)]
    pub fn of_packet(Port(in_port): Port, addresses: Addresses) -> Self {
        let Addresses { source, destination } = addresses;
        let (maker, unit) = ((MAC_PREFIX >> 16) as u16, MAC_PREFIX as u16);
        #[rustfmt::skip]
        let words = [
            (in_port >> 16) as u16, in_port as u16,
            maker, unit, destination,
            maker, unit, source,
            ether_type::SENSOR_ADDRESSED, 0, source, destination,
        ];
        let mut facts = Self { known: [u8::MAX; FACTS_LEN], ..Self::NONE };
        for (index, &word) in words.iter().enumerate() {
            set_u16(&mut facts.values, 2 * index, word);
        }
        facts
    }

    /// What all packets for one destination share.
    pub fn of_destination(destination: u16) -> Self {
        const X: u8 = u8::MAX;
        let known = [0, 0, 0, 0, X, X, X, X, X, X, 0, 0, 0, 0, 0, 0, X, X, 0, 0, 0, 0, X, X];
        let mut facts = Self::of_packet(Port(0), Addresses { source: 0, destination });
        copy(&mut facts.known, &known);
        facts
    }

    /// What all packets of a flow share, its comparisons aside.
    pub fn of_match(fields: &[u8]) -> Self {
        let mut facts = Self::NONE;
        for test in Tests::of(fields) {
            for index in test.indices() {
                let at = usize::from(test.field.start) + index;
                if let ([value, ..], [known, ..]) =
                    (after_mut(&mut facts.values, at), after_mut(&mut facts.known, at))
                {
                    (*value, *known) = (test.value(index), test.mask(index));
                }
            }
        }
        facts
    }

    /// Comparisons read `packet`, and count as asking for more unless they hold.
    #[inline(never)]
    pub fn judge(&self, fields: &[u8], packet: &[u8]) -> Judgement {
        let mut found = Judgement { tests: 0, differs: false, is_narrower: false, is_named: false };
        for test in Tests::of(fields) {
            found.tests += 1;
            found.is_narrower |= test.is_comparison() && !holds(test.bytes, packet);
            for index in test.indices() {
                let (at, mask) = (usize::from(test.field.start) + index, test.mask(index));
                let shared = mask & u8_at(&self.known, at);
                found.differs |= (test.value(index) ^ u8_at(&self.values, at)) & shared != 0;
                found.is_narrower |= shared != mask;
                found.is_named |= shared != 0 && test.field.number != ETH_TYPE.number;
            }
        }
        found
    }
}

/// Whether a checked comparison holds for `packet`.
fn holds(comparison: &[u8], packet: &[u8]) -> bool {
    /// For each operator, a bit for each of less, equal and greater that satisfies it.
    const SATISFIED_BY: u32 = 0b110_100_011_001_101_010;

    let codes = u8_at(comparison, 2);
    let reading = key(packet, u16_at(comparison, 0), CastCode(codes >> 4));
    // The value is big-endian, whichever the attribute is.
    let value = key(comparison, COMPARISON_HEAD_LEN as u16, CastCode(codes >> 4 & 7));
    let bit = match reading.zip(value).map(|(reading, value)| reading.cmp(&value)) {
        None => return false,
        Some(Ordering::Less) => 0,
        Some(Ordering::Equal) => 1,
        Some(Ordering::Greater) => 2,
    };
    SATISFIED_BY.wrapping_shr(3 * u32::from(codes & 15) + bit) & 1 != 0
}

/// An [`ordinal`], in which a float's two zeros are one.
#[inline(never)]
fn key(bytes: &[u8], offset: u16, cast: CastCode) -> Option<u64> {
    const NEGATIVE_ZERO: u64 = 0x7fff_ffff;
    let cast = cast.cast()?;
    let ordinal = ordinal(Attribute { offset, cast }, bytes)?;
    Some(if cast.is_float() && ordinal == NEGATIVE_ZERO { NEGATIVE_ZERO + 1 } else { ordinal })
}
