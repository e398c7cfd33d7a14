//! OXM (OpenFlow Extensible Match) fields, and the match that lists them.

use super::{Field, SOF_EXPERIMENTER};
use crate::codec::{Checker, Emit, Layout, View, Writer, cold_path};
use crate::{Encode, List, Part};

const BASIC_CLASS: u16 = 0x8000;
const EXPERIMENTER_CLASS: u16 = 0xffff;

/// The identity of an OXM field, known to this crate or not: class, number and experimenter id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct OxmType {
    class: u16,
    number: u8,
    /// The experimenter id, which is 0 outside the experimenter class.
    experimenter: u32,
}

impl OxmType {
    /// The field with this `number` in `class`. Only the low 7 bits of the number are used.
    pub const fn new(class: u16, number: u8) -> Self {
        Self { class, number: number & 0x7f, experimenter: 0 }
    }

    /// Field `number` of an experimenter.
    pub const fn of_experimenter(experimenter: u32, number: u8) -> Self {
        Self { experimenter, ..Self::new(EXPERIMENTER_CLASS, number) }
    }

    pub(super) const fn basic(number: u8) -> Self {
        Self::new(BASIC_CLASS, number)
    }

    pub(super) const fn sof(number: u8) -> Self {
        Self::of_experimenter(SOF_EXPERIMENTER, number)
    }

    /// The OXM class, such as 0x8000 for OpenFlow's basic fields.
    pub const fn class(self) -> u16 {
        self.class
    }

    /// The field's 7-bit number within its class.
    pub const fn number(self) -> u8 {
        self.number
    }

    /// The experimenter id; `None` unless the field is of the experimenter class.
    pub const fn experimenter(self) -> Option<u32> {
        if self.class == EXPERIMENTER_CLASS { Some(self.experimenter) } else { None }
    }

    /// The [`Field`] that this type stands for; `None` if this crate does not know it.
    #[inline]
    pub fn field(self) -> Option<Field> {
        let (basic, sof) = Field::ALL.split_at(Field::SofSrc as usize);
        let class = match (self.class, self.experimenter) {
            (BASIC_CLASS, _) => basic,
            (EXPERIMENTER_CLASS, SOF_EXPERIMENTER) => sof,
            _ => return None,
        };
        class.get(usize::from(self.number)).copied()
    }

    /// The bytes that the experimenter id adds to an OXM's length: 4, or 0 in other classes.
    #[inline]
    const fn id_len(self) -> usize {
        if self.experimenter().is_some() { 4 } else { 0 }
    }
}

impl From<Field> for OxmType {
    #[inline]
    fn from(field: Field) -> Self {
        field.oxm_type()
    }
}

/// An OXM without its value, as table features list them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct OxmHeader {
    /// Which field the header names.
    pub oxm_type: OxmType,
    /// Whether a mask follows the value.
    pub has_mask: bool,
    /// The number of bytes after the first four: experimenter id, value and mask.
    pub length: u8,
}

impl OxmHeader {
    /// The header of `field`, with or without a mask.
    pub const fn new(field: Field, has_mask: bool) -> Self {
        let oxm_type = field.oxm_type();
        let length = oxm_type.id_len() + (field.width() << has_mask as u8);
        Self { oxm_type, has_mask, length: length as u8 }
    }

    /// Decodes an OXM's first four bytes. The experimenter id, which follows them, is left as 0.
    #[inline]
    const fn from_word(word: u32) -> Self {
        let oxm_type = OxmType::new((word >> 16) as u16, (word >> 9) as u8);
        Self { oxm_type, has_mask: word & 0x100 != 0, length: word as u8 }
    }
}

impl<'a> Layout<'a> for OxmHeader {
    #[inline]
    fn check(bytes: &'a [u8], checker: &mut Checker<'a>) -> Option<&'a [u8]> {
        let rest = checker.skip(bytes, 4)?;
        let is_experimenter = bytes.first_chunk() == Some(&EXPERIMENTER_CLASS.to_be_bytes());
        checker.skip(rest, if is_experimenter { 4 } else { 0 })
    }

    #[inline]
    fn view(view: &mut View<'a>) -> Self {
        let mut header = Self::from_word(view.get());
        if header.oxm_type.class == EXPERIMENTER_CLASS {
            header.oxm_type.experimenter = view.get();
        }
        header
    }
}

impl Emit for OxmHeader {
    #[cfg_attr(not(target_os = "none"), inline)]
    fn emit(&self, writer: &mut Writer<'_>) {
        self.oxm_type.class.emit(writer);
        writer.put(&[self.oxm_type.number << 1 | u8::from(self.has_mask), self.length]);
        if let Some(experimenter) = self.oxm_type.experimenter() {
            experimenter.emit(writer);
        }
    }
}

impl Encode for OxmHeader {}

/// A field with its value, in a match or a set-field action.
///
/// Parsing does not check that the value's length suits the field; the `sof-match` crate does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Oxm<'a> {
    /// Which field the value belongs to.
    pub oxm_type: OxmType,
    /// The field's value, big-endian.
    pub value: &'a [u8],
    /// The bits of the value to compare; `None` compares all of them.
    pub mask: Option<&'a [u8]>,
}

impl<'a> Oxm<'a> {
    /// `field` with this big-endian value.
    pub const fn new(field: Field, value: &'a [u8]) -> Self {
        Self { oxm_type: field.oxm_type(), value, mask: None }
    }

    /// `field` with this big-endian value and mask.
    pub const fn masked(field: Field, value: &'a [u8], mask: &'a [u8]) -> Self {
        Self { mask: Some(mask), ..Self::new(field, value) }
    }

    /// The [`Field`] of this OXM; `None` if this crate does not know it.
    #[inline]
    pub fn field(&self) -> Option<Field> {
        self.oxm_type.field()
    }

    /// The value as a number. Of a value longer than 16 bytes, only the last 16 are used.
    #[inline]
    pub fn value_bits(&self) -> u128 {
        big_endian(self.value)
    }

    /// The mask, if any, as a number. Of a mask longer than 16 bytes, only the last 16 are used.
    #[inline]
    pub fn mask_bits(&self) -> Option<u128> {
        self.mask.map(big_endian)
    }
}

#[inline]
fn big_endian(bytes: &[u8]) -> u128 {
    match (bytes, bytes.first_chunk().zip(bytes.last_chunk())) {
        _ if cfg!(target_os = "none") => big_endian_bytewise(bytes),
        (&[a, b, c, d], _) => u32::from_be_bytes([a, b, c, d]).into(),
        (&[high, low], _) => u16::from_be_bytes([high, low]).into(),
        // Two 4-byte loads, of the first and the last four bytes, read a value of 4 to 8 bytes.
        // Where they overlap they hold the same bits, so the OR is harmless.
        (_, Some((&first, &last))) if bytes.len() <= 8 => {
            let (first, last) = (u32::from_be_bytes(first), u32::from_be_bytes(last));
            (u64::from(first) << (8 * (bytes.len() - 4)) | u64::from(last)).into()
        }
        (&[byte], _) => byte.into(),
        _ => big_endian_bytewise(bytes),
    }
}

#[cold]
fn big_endian_bytewise(bytes: &[u8]) -> u128 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u128::from(byte))
}

impl<'a> Layout<'a> for Oxm<'a> {
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn check(bytes: &'a [u8], checker: &mut Checker<'a>) -> Option<&'a [u8]> {
        let length = *checker.part(Part::Field, bytes, 4)?.last()?;
        let field = checker.part(Part::Field, bytes, 4 + usize::from(length))?;
        checker.within(Part::Field, field, |checker| OxmHeader::check(field, checker))?;
        bytes.get(field.len()..)
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn view(view: &mut View<'a>) -> Self {
        let OxmHeader { mut oxm_type, has_mask, length } = OxmHeader::from_word(view.get());
        let mut bytes = view.bytes(length.into());
        if oxm_type.class == EXPERIMENTER_CLASS {
            cold_path();
            let mut payload = View::new(bytes);
            (oxm_type.experimenter, bytes) = (payload.get(), payload.rest());
        }
        if !has_mask {
            return Self { oxm_type, value: bytes, mask: None };
        }
        cold_path();
        let mut halves = View::new(bytes);
        let value = halves.bytes(bytes.len().div_ceil(2));
        Self { oxm_type, value, mask: Some(halves.rest()) }
    }
}

impl Emit for Oxm<'_> {
    #[cfg_attr(not(target_os = "none"), inline)]
    fn emit(&self, writer: &mut Writer<'_>) {
        let Self { oxm_type, value, mask } = *self;
        let length = oxm_type.id_len() + value.len() + mask.map_or(0, <[u8]>::len);
        writer.limit(length, u8::MAX.into());
        // The value may be one byte longer than the mask, because that is how the parser splits a
        // masked field of odd length, and whatever parses must encode again.
        let halves = |mask: &[u8]| (mask.len()..=mask.len() + 1).contains(&value.len());
        writer.require(mask.is_none_or(halves), "a mask must be as long as its value");
        OxmHeader { oxm_type, has_mask: mask.is_some(), length: length as u8 }.emit(writer);
        writer.put(value);
        writer.put(mask.unwrap_or_default());
    }
}

impl Encode for Oxm<'_> {}

choice! {
    /// A match in its wire form (`ofp_match`). The `sof-match` crate validates and evaluates it.
    pub enum MatchFields<'a>: u16 as Match, OutsideLength {
        /// A list of OXM fields, which is the only type of match in OpenFlow 1.3 (`OFPMT_OXM`).
        1 => Oxm {
            /// The fields, all of which must match.
            fields: List<'a, Oxm<'a>>,
        },
    }
}

impl<'a> MatchFields<'a> {
    /// The match without fields, which every packet satisfies.
    pub const ANY: Self = Self::Oxm { fields: List::EMPTY };

    /// The match that requires all of `fields`.
    pub fn new(fields: impl Into<List<'a, Oxm<'a>>>) -> Self {
        Self::Oxm { fields: fields.into() }
    }

    /// The first OXM in the match that is of `field`, if any.
    #[inline]
    pub fn get(&self, field: Field) -> Option<Oxm<'a>> {
        match self {
            Self::Oxm { fields } => fields.iter().find(|oxm| oxm.oxm_type == field.oxm_type()),
            Self::Unknown { .. } => None,
        }
    }
}

#[cfg(feature = "arbitrary")]
mod generate {
    use super::{Field, Oxm, OxmHeader, OxmType};
    use crate::codec::generate::{Generate, Source};
    use crate::openflow::Comparison;
    use crate::{Encode, List};

    impl Generate<'_> for OxmType {
        fn generate(source: &mut Source<'_, '_, '_>) -> Self {
            match source.maybe_one_of(Field::ALL) {
                Some(field) => field.oxm_type(),
                None if source.below(2) == 0 => Self::new(source.any(), source.any()),
                None => Self::of_experimenter(source.any(), source.any()),
            }
        }
    }

    impl Generate<'_> for OxmHeader {
        fn generate(source: &mut Source<'_, '_, '_>) -> Self {
            Self { oxm_type: source.any(), has_mask: source.below(2) == 1, length: source.any() }
        }
    }

    impl<'a> Generate<'a> for Oxm<'a> {
        fn generate(source: &mut Source<'a, '_, '_>) -> Self {
            let oxm_type: OxmType = source.any();
            let value: &[u8] = match oxm_type.field() {
                Some(Field::SofCav) => {
                    let comparisons: List<Comparison> = source.any();
                    comparisons.encode(source.bytes(comparisons.encoded_len())).unwrap_or_default()
                }
                Some(field) => source.bytes(field.width()),
                None => source.any(),
            };
            let mask = (source.below(4) == 3).then(|| &*source.bytes(value.len()));
            Self { oxm_type, value, mask }
        }
    }
}
