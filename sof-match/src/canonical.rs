//! Validation of matches, and the canonical form on which equality and the table digest depend.
//!
//! The canonical form lists fields in the order of [`Field`]. A field with a mask of all zeros is
//! left out, one with a mask of all ones has no mask, and all comparisons stand in one `SOF_CAV`,
//! sorted and without repeats.
//!
//! Fields and comparisons are sorted by insertion: a match is short, and that needs no memory beyond
//! the result.

use core::cmp::Ordering;

use heapless::vec::VecView;
use sof_wire::openflow::{Comparison, Field, Oxm, Prerequisite};
use sof_wire::{Encode, List};

use crate::MatchError;

/// The most bytes of comparisons in one `SOF_CAV`. An OXM's payload has at most 255 bytes, of which
/// the experimenter id takes 4.
pub(crate) const MAX_COMPARISON_BYTES: usize = 251;

/// Checks `fields` and writes their canonical form to an empty `out`.
pub(crate) fn write<'a>(
    fields: impl Iterator<Item = Oxm<'a>> + Clone,
    out: &mut VecView<u8, u16>,
) -> Result<(), MatchError> {
    const { assert!(Field::ALL.len() <= 64, "`present` needs a bit for each field") };
    let mut present = 0u64;
    for (index, oxm) in fields.clone().enumerate() {
        let field = oxm.field().ok_or(MatchError::UnknownField(oxm.oxm_type))?;
        let bits = check_field(field, &oxm)?;
        for prerequisite in field.prerequisites() {
            if fields
                .clone()
                .position(|other| satisfies(&other, prerequisite))
                .is_none_or(|at| at >= index)
                && !reads_udp_payload(field, fields.clone().take(index))
            {
                return Err(MatchError::Prerequisite { field, needs: prerequisite.field });
            }
        }
        let bit = 1 << field as u8;
        if present & bit != 0 && field != Field::SofCav {
            return Err(MatchError::Duplicate(field));
        }
        present |= bit;
        match bits {
            Some(bits) => bits.insert(out)?,
            None => merge_comparisons(oxm.value, out).ok_or(MatchError::TooManyComparisons)?,
        }
    }
    Ok(())
}

/// Validates one OXM, and returns its value and mask; `None` for `SOF_CAV`, which holds attribute
/// comparisons instead.
fn check_field(field: Field, oxm: &Oxm<'_>) -> Result<Option<FieldBits>, MatchError> {
    if field == Field::SofCav {
        return match oxm {
            Oxm { mask: Some(_), .. } => Err(MatchError::Mask(field)),
            Oxm { value: [], .. } => Err(MatchError::Length(field)),
            _ => List::<Comparison>::parse(oxm.value).map(|_| None).map_err(MatchError::Comparison),
        };
    }
    if oxm.value.len() != field.width() || oxm.mask.is_some_and(|mask| mask.len() != field.width())
    {
        return Err(MatchError::Length(field));
    }
    FieldBits::check(field, oxm.value_bits(), oxm.mask_bits().unwrap_or(u128::MAX)).map(Some)
}

/// The validated value and mask of one match field, both big-endian.
#[derive(Clone, Copy)]
pub(crate) struct FieldBits {
    field: Field,
    value: [u8; 16],
    /// The bits to compare, limited to the field's significant bits.
    mask: [u8; 16],
    /// Whether the mask has all the field's bits.
    is_exact: bool,
    /// Whether the mask is all zeros, so that the field constrains nothing.
    is_wildcard: bool,
}

impl FieldBits {
    /// Validates `value` and `mask` for `field`. The mask may have more bits than the field.
    #[cfg_attr(not(target_os = "none"), inline)]
    pub fn check(field: Field, value: u128, mask: u128) -> Result<Self, MatchError> {
        let full = field.full_mask();
        let (matched, is_exact) = (mask & full, !mask & full == 0);
        if !field.is_maskable() && matched != 0 && !is_exact {
            Err(MatchError::Mask(field))
        } else if value & !mask != 0 {
            Err(MatchError::Wildcards(field))
        } else if value & !full != 0 {
            Err(MatchError::Value(field))
        } else {
            let (value, mask) = (value.to_be_bytes(), matched.to_be_bytes());
            Ok(Self { field, value, mask, is_exact, is_wildcard: matched == 0 })
        }
    }

    /// Inserts the field in canonical form at its sorted position in `out`, unless it is a
    /// wildcard.
    #[cfg_attr(not(target_os = "none"), inline)]
    pub fn insert(&self, out: &mut VecView<u8, u16>) -> Result<(), MatchError> {
        if self.is_wildcard {
            return Ok(());
        }
        let field = self.field;
        let unused = self.value.len() - field.width();
        let mask = self.mask.get(unused..).filter(|_| !self.is_exact);
        let oxm = Oxm { mask, ..Oxm::new(field, self.value.get(unused..).unwrap_or_default()) };
        insert(&oxm, offset_of(field, out), out).ok_or(MatchError::Length(field))
    }
}

/// Whether `field` is the comparisons, and the fields `before` it require UDP. The comparisons then
/// read the UDP payload, and need no sensor packet's EtherType.
#[inline(always)]
pub(crate) fn reads_udp_payload<'a>(
    field: Field,
    mut before: impl Iterator<Item = Oxm<'a>>,
) -> bool {
    cfg!(feature = "udp-payload")
        && field == Field::SofCav
        && before.any(|oxm| Field::UdpDst.prerequisites().iter().all(|udp| satisfies(&oxm, udp)))
}

fn satisfies(oxm: &Oxm<'_>, prerequisite: &Prerequisite) -> bool {
    let low_bits = |bytes: &[u8]| bytes.iter().fold(0, |bits, &byte| bits << 8 | u16::from(byte));
    let Prerequisite { field, mask: wanted, values: [one, other], .. } = *prerequisite;
    oxm.field() == Some(field) && {
        let wanted = wanted & !u16::MAX.unbounded_shl(field.bits().into());
        let (value, mask) = (low_bits(oxm.value) & wanted, oxm.mask.map_or(u16::MAX, low_bits));
        // A field with a mask of all zeros satisfies no prerequisite, since the canonical form
        // drops such a field.
        mask != 0 && mask & wanted == wanted && (value == one || value == other)
    }
}

/// The byte offset at which `field` is, or would be inserted, in the `canonical` OXM fields.
fn offset_of(field: Field, canonical: &[u8]) -> usize {
    let mut later = List::<Oxm<'_>>::from_encoded(canonical);
    while let Some((oxm, rest)) = later.split_first()
        && oxm.field() < Some(field)
    {
        later = rest;
    }
    canonical.len() - later.extent()
}

/// Merges validated comparisons into the sorted `SOF_CAV` field at the end of `out`, creating the
/// field if needed. `None` if they do not fit.
fn merge_comparisons(mut encoded: &[u8], out: &mut VecView<u8, u16>) -> Option<()> {
    const LENGTH_AT: usize = 3;
    const HEADER_LEN: usize = 8;

    let start = offset_of(Field::SofCav, out);
    if out.len() == start {
        append(&Oxm::new(Field::SofCav, &[]), out)?;
    }
    while let Some(new) = take_comparison(&mut encoded) {
        let mut later = out.get(start + HEADER_LEN..)?;
        let (at, order) = loop {
            let at = out.len() - later.len();
            match take_comparison(&mut later).map_or(Ordering::Greater, |old| old.cmp(new)) {
                Ordering::Less => {}
                order => break (at, order),
            }
        };
        if order.is_ne() {
            let length = out.get_mut(start + LENGTH_AT)?;
            *length = length.checked_add(new.len() as u8)?;
            insert_bytes(new, at, out)?;
        }
    }
    Some(())
}

/// Splits off the encoding of the first comparison. Encodings sort as the comparisons do.
fn take_comparison<'a>(encoded: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (_, rest) = List::<Comparison>::from_encoded(encoded).split_first()?;
    encoded.split_off(..encoded.len() - rest.extent())
}

/// Appends the encoding of one OXM field or one comparison to `out`; `None` if it does not fit.
pub(crate) fn append(value: &impl Encode, out: &mut VecView<u8, u16>) -> Option<()> {
    insert(value, out.len(), out)
}

#[cfg_attr(not(target_os = "none"), inline)]
fn insert(value: &impl Encode, at: usize, out: &mut VecView<u8, u16>) -> Option<()> {
    /// The length of the longest fixed-width OXM, a masked IPv6 address.
    const LONGEST: usize = 36;

    insert_bytes(value.encode(&mut [0; LONGEST]).ok()?, at, out)
}

#[cfg_attr(not(target_os = "none"), inline)]
fn insert_bytes(bytes: &[u8], at: usize, out: &mut VecView<u8, u16>) -> Option<()> {
    let end = out.len();
    out.extend_from_slice(bytes).ok()?;
    if at < end {
        out.copy_within(at..end, at + bytes.len());
        out.get_mut(at..at + bytes.len())?.copy_from_slice(bytes);
    }
    Some(())
}
