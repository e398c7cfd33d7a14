//! Validates a match whose fields are each in canonical form already, in one pass and in place.
//!
//! Most controllers leave out masks of all ones, and many list fields in the order of their numbers.
//! So this spares a host most of the work of the module `canonical`, which stays the authority: what
//! is not recognised here goes there, to be rewritten or refused. A mote does not link this.

use heapless::vec::VecView;
use sof_wire::List;
use sof_wire::openflow::{Cast, Field, Operator, Oxm, Prerequisite};

/// Validates the encoded OXM `fields`, and counts their constraints. Unless they are in order
/// already, it writes them in order to the empty `sorted`.
///
/// `None` if the match is invalid or needs more than sorting. `sorted` is then still empty.
#[inline]
pub(crate) fn read(fields: &[u8], sorted: &mut VecView<u8, u16>) -> Option<usize> {
    let mut seen = [Seen::default(); Field::ALL.len()];
    let (mut rest, mut present, mut is_sorted, mut count) = (fields, 0_u64, true, 0);
    while let Some(&[.., length]) = rest.first_chunk::<4>() {
        let start = (fields.len() - rest.len()) as u16;
        let encoded = rest.split_off(..4 + usize::from(length))?;
        let oxm = List::<Oxm<'_>>::from_encoded(encoded).iter().next()?;
        let field = oxm.field().filter(|&field| present >> field as u8 & 1 == 0)?;
        let is_met = |&Prerequisite { field, mask: wanted, values, .. }: &Prerequisite| {
            let wanted = wanted & field.full_mask() as u16;
            seen.get(field as usize).is_some_and(|&Seen { value, mask, .. }| {
                mask != 0 && mask & wanted == wanted && values.contains(&(value & wanted))
            })
        };
        if !field.prerequisites().iter().all(is_met) {
            return None;
        }
        let ((value, mask), constraints) = match field {
            Field::SofCav if oxm.mask.is_some() => return None,
            Field::SofCav => ((0, 0), count_comparisons(oxm.value)?),
            _ => (low_bits(field, &oxm)?, 1),
        };
        *seen.get_mut(field as usize)? =
            Seen { value, mask, start, end: start + encoded.len() as u16 };
        is_sorted &= present >> field as u8 == 0;
        present |= 1 << field as u8;
        count += constraints;
    }
    if !rest.is_empty() || fields.len() > sorted.capacity() {
        return None;
    }
    if is_sorted {
        return Some(count);
    }
    while let Some(&Seen { start, end, .. }) = seen.get(present.trailing_zeros() as usize) {
        sorted.extend_from_slice(fields.get(start.into()..end.into())?).ok()?;
        present &= present - 1;
    }
    Some(count)
}

/// A field of the match, or all zeros if the match has not had it so far.
#[derive(Clone, Copy, Default)]
struct Seen {
    /// The low bits of its value and mask, which are all that a prerequisite tests.
    value: u16,
    mask: u16,
    /// Where its encoding lies in the match, in bytes.
    start: u16,
    end: u16,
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
