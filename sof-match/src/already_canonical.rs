//! Recognises a match that is valid and already in canonical form, in one pass and without copying.
//!
//! Most controllers list fields in the order of their numbers, and leave out masks of all ones. So
//! this spares a host most of the work of the module `canonical`, which stays the authority: what
//! is not recognised here goes there, to be sorted or refused. A mote does not link this.

use sof_wire::List;
use sof_wire::openflow::{Cast, Field, Operator, Oxm, Prerequisite};

/// The number of constraints in the encoded OXM `fields`, or `None` unless they are a valid match
/// in canonical form.
#[inline]
pub(crate) fn count(mut fields: &[u8]) -> Option<usize> {
    // The low 16 bits of the value and mask of each field so far, for checking prerequisites.
    let mut seen = [(0, 0); Field::ALL.len()];
    let (mut last, mut count) = (None, 0);
    while let Some(&[.., flags, length]) = fields.first_chunk::<4>() {
        let encoded = fields.split_off(..4 + usize::from(length))?;
        let oxm = List::<Oxm<'_>>::from_encoded(encoded).iter().next()?;
        let field = oxm.field().filter(|&field| Some(field) > last)?;
        let is_met = |&Prerequisite { field, mask: wanted, values, .. }: &Prerequisite| {
            let wanted = wanted & field.full_mask() as u16;
            seen.get(field as usize).is_some_and(|&(value, mask): &(u16, u16)| {
                mask != 0 && mask & wanted == wanted && values.contains(&(value & wanted))
            })
        };
        if !field.prerequisites().iter().all(is_met) {
            return None;
        }
        if field == Field::SofCav {
            count += count_comparisons(oxm.value).filter(|_| flags & 1 == 0)?;
        } else {
            *seen.get_mut(field as usize)? = low_bits(field, &oxm)?;
            count += 1;
        }
        last = Some(field);
    }
    fields.is_empty().then_some(count)
}

/// The low 16 bits of a field's value and mask, or `None` unless both are valid and canonical.
#[inline(always)]
fn low_bits(field: Field, oxm: &Oxm<'_>) -> Option<(u16, u16)> {
    let (value, full) = (oxm.value_bits(), field.full_mask());
    let mask = match oxm.mask {
        None => full,
        Some(bytes) if field.is_maskable() && bytes.len() == field.width() => {
            oxm.mask_bits().filter(|&mask| 0 < mask && mask < full)?
        }
        Some(_) => return None,
    };
    (oxm.value.len() == field.width() && value & !mask == 0).then_some((value as u16, mask as u16))
}

/// The number of `encoded` comparisons, or `None` unless there are some, and they are valid, sorted
/// and distinct. A comparison is an offset of two bytes, a byte with its type and operator, and a
/// constant.
#[inline]
fn count_comparisons(mut encoded: &[u8]) -> Option<usize> {
    let (mut last, mut count) = (None, 0);
    while let Some(&[high, low, codes]) = encoded.first_chunk() {
        let width = usize::from(*CONSTANT_WIDTHS.get(usize::from(codes))?);
        let constant = encoded.split_off(..3 + width).filter(|_| width != 0)?.get(3..)?;
        let comparison = Some((u32::from_be_bytes([0, high, low, codes]), constant));
        if comparison <= last {
            return None;
        }
        (last, count) = (comparison, count + 1);
    }
    (encoded.is_empty() && count != 0).then_some(count)
}

/// For each byte that can hold a comparison's type and operator, the bytes of its constant; 0 if
/// the type or the operator is unknown.
#[expect(clippy::indexing_slicing, reason = "it is evaluated when compiling")]
const CONSTANT_WIDTHS: &[u8; 256] = &{
    let (mut widths, mut at) = ([0; 256], 0);
    while at < Cast::ALL.len() * Operator::ALL.len() {
        let (cast, operator) =
            (Cast::ALL[at % Cast::ALL.len()], Operator::ALL[at / Cast::ALL.len()]);
        widths[(cast as usize) << 4 | operator as usize] = cast.width() as u8;
        at += 1;
    }
    widths
};
