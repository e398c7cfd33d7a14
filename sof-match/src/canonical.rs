//! Validation, and the canonical form that equality and the digest rest on.
//!
//! The canonical form lists fields in the order of [`Field`]. A field with a mask of all zeros is
//! left out, one with a mask of all ones has no mask, and all comparisons stand in one `SOF_CAV`,
//! sorted and without repeats.
//!
//! Fields are sorted by selection and comparisons by insertion: a match is short, and that needs no
//! memory beyond the result. Values are handled byte by byte, which spares a mote 128-bit arithmetic.

use core::cmp::Ordering;

use heapless::vec::VecView;
use sof_wire::openflow::{Comparison, Field, Oxm, Prerequisite};
use sof_wire::{Encode, List};

use crate::MatchError;

/// An OXM's length has 8 bits, and the experimenter id takes 4 bytes of it.
pub(crate) const MAX_COMPARISON_BYTES: usize = 251;

/// Checks `fields` and writes their canonical form to an empty `out`.
pub(crate) fn write<'a>(
    fields: impl Iterator<Item = Oxm<'a>> + Clone,
    out: &mut VecView<u8, u16>,
) -> Result<(), MatchError> {
    let mut present = 0u64;
    for (index, oxm) in fields.clone().enumerate() {
        let field = oxm.field().ok_or(MatchError::UnknownField(oxm.oxm_type))?;
        check_field(field, &oxm)?;
        for prerequisite in field.prerequisites() {
            if fields
                .clone()
                .position(|other| satisfies(&other, prerequisite))
                .is_none_or(|at| at >= index)
            {
                return Err(MatchError::Prerequisite { field, needs: prerequisite.field });
            }
        }
        let bit = 1 << field as u8;
        if present & bit != 0 && field != Field::SofCav {
            return Err(MatchError::Duplicate(field));
        }
        present |= bit;
    }

    for &field in Field::ALL {
        if present & 1 != 0 {
            let start = out.len();
            for oxm in fields.clone() {
                match oxm.field() {
                    named if named != Some(field) => {}
                    Some(Field::SofCav) => merge_comparisons(oxm.value, out, start)
                        .ok_or(MatchError::TooManyComparisons)?,
                    _ => append_field(field, &oxm, out)?,
                }
            }
        }
        present >>= 1;
    }
    Ok(())
}

fn check_field(field: Field, oxm: &Oxm<'_>) -> Result<(), MatchError> {
    if field == Field::SofCav {
        return match oxm {
            Oxm { mask: Some(_), .. } => Err(MatchError::Mask(field)),
            Oxm { value: [], .. } => Err(MatchError::Length(field)),
            _ => List::<Comparison>::parse(oxm.value).map(drop).map_err(MatchError::Comparison),
        };
    }
    if oxm.value.len() != field.width() || oxm.mask.is_some_and(|mask| mask.len() != field.width())
    {
        return Err(MatchError::Length(field));
    }
    check_bits(field, oxm)
}

/// The bits of each kind in an OXM, with all its bytes laid over one another.
#[derive(Default)]
struct Census {
    matched: u8,
    ignored: u8,
    outside_mask: u8,
    outside_field: u8,
}

impl Census {
    fn of(field: Field, oxm: &Oxm<'_>) -> Self {
        let (mut census, mut masks) = (Self::default(), oxm.mask.unwrap_or_default().iter());
        for (from_last, value) in oxm.value.iter().rev().enumerate() {
            let (mask, full) = (masks.next_back().unwrap_or(&u8::MAX), full_mask(field, from_last));
            census.matched |= full & mask;
            census.ignored |= full & !mask;
            census.outside_mask |= value & !mask;
            census.outside_field |= value & !full;
        }
        census
    }
}

/// One byte of [`Field::full_mask`].
fn full_mask(field: Field, from_last: usize) -> u8 {
    let bits = usize::from(field.bits()).saturating_sub(8 * from_last);
    !(0xff_u32 << bits.min(8)) as u8
}

/// The value and mask may be wider than the field.
pub(crate) fn check_bits(field: Field, oxm: &Oxm<'_>) -> Result<(), MatchError> {
    match Census::of(field, oxm) {
        Census { matched: 1.., ignored: 1.., .. } if !field.is_maskable() => {
            Err(MatchError::Mask(field))
        }
        Census { outside_mask: 1.., .. } => Err(MatchError::Wildcards(field)),
        Census { outside_field: 1.., .. } => Err(MatchError::Value(field)),
        _ => Ok(()),
    }
}

fn satisfies(oxm: &Oxm<'_>, prerequisite: &Prerequisite) -> bool {
    let low_bits = |bytes: &[u8]| bytes.iter().fold(0, |bits, &byte| bits << 8 | u16::from(byte));
    let Prerequisite { field, mask: wanted, values: [one, other], .. } = *prerequisite;
    oxm.field() == Some(field) && {
        let wanted = wanted & u16::from_be_bytes([full_mask(field, 1), full_mask(field, 0)]);
        let (value, mask) = (low_bits(oxm.value) & wanted, oxm.mask.map_or(u16::MAX, low_bits));
        // A field that is masked away altogether would vanish from the canonical form.
        mask != 0 && mask & wanted == wanted && (value == one || value == other)
    }
}

/// Appends a checked field in canonical form.
pub(crate) fn append_field(
    field: Field,
    oxm: &Oxm<'_>,
    out: &mut VecView<u8, u16>,
) -> Result<(), MatchError> {
    let Census { matched: 1.., ignored, .. } = Census::of(field, oxm) else { return Ok(()) };
    let mask = oxm.mask.filter(|_| ignored != 0);
    append(&Oxm { mask, ..*oxm }, out).ok_or(MatchError::Length(field))?;
    for (from_last, byte) in out.iter_mut().rev().take(mask.map_or(0, <[u8]>::len)).enumerate() {
        *byte &= full_mask(field, from_last);
    }
    Ok(())
}

/// Adds checked comparisons to the `SOF_CAV` field at `start`, which ends `out` or is yet to come.
fn merge_comparisons(mut encoded: &[u8], out: &mut VecView<u8, u16>, start: usize) -> Option<()> {
    const LENGTH_AT: usize = 3;
    const HEADER_LEN: usize = 8;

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
            new.iter().rev().try_for_each(|&byte| out.insert(at, byte).ok())?;
        }
    }
    Some(())
}

/// Takes the first comparison as its bytes, which sort as it does.
fn take_comparison<'a>(encoded: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (_, rest) = List::<Comparison>::from_encoded(encoded).split_first()?;
    encoded.split_off(..encoded.len() - rest.extent())
}

/// Appends the encoding of `value`, if there is room.
pub(crate) fn append(value: &impl Encode, out: &mut VecView<u8, u16>) -> Option<()> {
    let start = out.len();
    out.resize(start + value.encoded_len(), 0).ok()?;
    value.encode(out.get_mut(start..)?).ok().map(drop)
}
