//! Validation, and the canonical form that equality and the digest rest on.
//!
//! The canonical form lists fields in the order of [`Field`]. A field with a mask of all zeros is
//! left out, one with a mask of all ones has no mask, and all comparisons stand in one `SOF_CAV`,
//! sorted and without repeats.
//!
//! Both fields and comparisons are sorted by selection: a match is short, and that needs no memory
//! beyond the result.

use heapless::vec::VecView;
use sof_wire::openflow::{Comparison, Field, Oxm, OxmHeader, Prerequisite};
use sof_wire::{Encode, List};

use crate::{MatchBytes, MatchError};

/// An OXM's length has 8 bits, and the experimenter id takes 4 bytes of it.
pub(crate) const MAX_COMPARISON_BYTES: usize = 251;

/// Checks `fields` and writes their canonical form to an empty `out`.
pub(crate) fn write<'a>(
    fields: impl Iterator<Item = Oxm<'a>> + Clone,
    out: &mut MatchBytes,
) -> Result<(), MatchError> {
    let mut present = 0u64;
    for (index, oxm) in fields.clone().enumerate() {
        let field = oxm.field().ok_or(MatchError::UnknownField(oxm.oxm_type))?;
        check_field(field, oxm)?;
        for prerequisite in field.prerequisites() {
            if !fields.clone().take(index).any(|earlier| satisfies(earlier, prerequisite)) {
                return Err(MatchError::Prerequisite { field, needs: prerequisite.field });
            }
        }
        let bit = 1 << field as u8;
        if present & bit != 0 && field != Field::SofCav {
            return Err(MatchError::Duplicate(field));
        }
        present |= bit;
    }

    while let Some(&field) = Field::ALL.get(present.trailing_zeros() as usize) {
        present &= present - 1;
        let mut named = fields.clone().filter(|oxm| oxm.oxm_type == field.oxm_type());
        if field == Field::SofCav {
            write_comparisons(named.flat_map(|oxm| List::from_encoded(oxm.value)), &mut out.0)?;
        } else if let Some(oxm) = named.next() {
            let mask = oxm.mask_bits().unwrap_or(u128::MAX);
            append_field(field, oxm.value_bits(), mask, &mut out.0)?;
        }
    }
    Ok(())
}

fn check_field(field: Field, oxm: Oxm<'_>) -> Result<(), MatchError> {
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
    check_bits(field, oxm.value_bits(), oxm.mask_bits().unwrap_or(u128::MAX))
}

pub(crate) fn check_bits(field: Field, value: u128, mask: u128) -> Result<(), MatchError> {
    let full = field.full_mask();
    if !field.is_maskable() && ![0, full].contains(&(mask & full)) {
        Err(MatchError::Mask(field))
    } else if value & !mask != 0 {
        Err(MatchError::Wildcards(field))
    } else if value & !full != 0 {
        Err(MatchError::Value(field))
    } else {
        Ok(())
    }
}

fn satisfies(oxm: Oxm<'_>, prerequisite: &Prerequisite) -> bool {
    oxm.oxm_type == prerequisite.field.oxm_type() && {
        let mask = oxm.mask_bits().unwrap_or(u128::MAX) as u16;
        let wanted = prerequisite.mask & prerequisite.field.full_mask() as u16;
        // A field that is masked away altogether would vanish from the canonical form.
        mask != 0
            && mask & wanted == wanted
            && prerequisite.values.contains(&(oxm.value_bits() as u16 & wanted))
    }
}

/// Appends a checked field in canonical form.
pub(crate) fn append_field(
    field: Field,
    value: u128,
    mask: u128,
    out: &mut VecView<u8, u16>,
) -> Result<(), MatchError> {
    let mask = mask & field.full_mask();
    if mask == 0 {
        return Ok(());
    }
    let (value_bytes, mask_bytes) = (value.to_be_bytes(), mask.to_be_bytes());
    let unused = size_of::<u128>() - field.width();
    let oxm = Oxm {
        mask: (mask != field.full_mask()).then(|| mask_bytes.split_at(unused).1),
        ..Oxm::new(field, value_bytes.split_at(unused).1)
    };
    append(&oxm, out).ok_or(MatchError::Length(field))
}

fn write_comparisons(
    comparisons: impl Iterator<Item = Comparison> + Clone,
    out: &mut VecView<u8, u16>,
) -> Result<(), MatchError> {
    const LENGTH_AT: usize = 3;

    let start = out.len();
    let header = OxmHeader::new(Field::SofCav, false);
    append(&header, out).ok_or(MatchError::TooManyComparisons)?;
    let mut last = None;
    while let Some(next) = comparisons.clone().filter(|&each| Some(each) > last).min() {
        append(&next, out).ok_or(MatchError::TooManyComparisons)?;
        last = Some(next);
    }
    let length = u8::try_from(out.len() - start - LENGTH_AT - 1).ok();
    let (place, length) =
        out.get_mut(start + LENGTH_AT).zip(length).ok_or(MatchError::TooManyComparisons)?;
    *place = length;
    Ok(())
}

/// Appends the encoding of `value`, if there is room.
pub(crate) fn append(value: &impl Encode, out: &mut VecView<u8, u16>) -> Option<()> {
    let start = out.len();
    out.resize(start + value.encoded_len(), 0).ok()?;
    value.encode(out.get_mut(start..)?).ok().map(drop)
}
