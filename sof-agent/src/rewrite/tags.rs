//! Pushing and popping VLAN, MPLS and PBB headers.
//!
//! A new header copies its field values from the frame's outermost header of the same kind, and
//! fields with nothing to copy are zero (OpenFlow 1.3, section 5.12.1).

use core::ops::Range;

use sof_match::ether_type::{SENSOR_ADDRESSED, SENSOR_UNADDRESSED};
use sof_wire::openflow::Field;

use super::{Fault, parse, ttl};
use crate::memory::Bounded;

const ADDRESSES_LEN: usize = 12;
const TAG_LEN: usize = 4;

/// Ethernet's shortest frame, without its check sequence.
const MIN_FRAME_LEN: usize = 60;

/// A field's value, or 0 if the frame lacks it.
fn value(frame: &[u8], field: Field) -> u32 {
    parse(frame).and_then(|packet| packet.locate(field)?.read(frame)).unwrap_or(0) as u32
}

/// The byte offset of a field, or `None` if the frame lacks it.
#[cfg_attr(not(target_os = "none"), inline(always))]
fn start(frame: &[u8], field: Field) -> Option<usize> {
    Some(parse(frame)?.locate(field)?.bytes().start)
}

pub fn push_vlan(frame: &mut impl Bounded<u8>, ether_type: u16) -> Result<(), Fault> {
    const DROP_ELIGIBLE: u16 = 0x1000;

    // The priority and the id are copied from the outer tag, if there is one.
    let outer = start(frame, Field::VlanPcp).and_then(|at| frame.get(at..)?.first_chunk().copied());
    let control = outer.map_or(0, u16::from_be_bytes) & !DROP_ELIGIBLE;
    let tag = u32::from(ether_type) << 16 | u32::from(control);
    splice(frame, ADDRESSES_LEN..ADDRESSES_LEN, &tag.to_be_bytes()).ok_or(Fault::TooLong)
}

pub fn pop_vlan(frame: &mut impl Bounded<u8>) -> Option<()> {
    start(frame, Field::VlanVid)?;
    pop(frame, ADDRESSES_LEN..ADDRESSES_LEN + TAG_LEN, &[])
}

/// Pushes an MPLS label, behind any VLAN tags.
pub fn push_mpls(frame: &mut impl Bounded<u8>, ether_type: u16) -> Result<(), Fault> {
    let Some(at) = start(frame, Field::EthType) else { return Ok(()) };
    let is_bottom = ttl::of_mpls(frame).is_none();
    let ttl = ttl::outermost(frame).and_then(|place| place.read(frame)).unwrap_or(0);
    let label = value(frame, Field::MplsLabel) << 12
        | value(frame, Field::MplsTc) << 9
        | u32::from(is_bottom) << 8
        | u32::from(ttl);
    splice(frame, at..at + 2, &typed(ether_type, label)).ok_or(Fault::TooLong)
}

pub fn pop_mpls(frame: &mut impl Bounded<u8>, ether_type: u16) -> Option<()> {
    let label = start(frame, Field::MplsLabel)?;
    pop(frame, label - 2..label + TAG_LEN, &ether_type.to_be_bytes())
}

/// Pushes a PBB header: the whole frame becomes the payload of a new frame with the same addresses.
pub fn push_pbb(frame: &mut impl Bounded<u8>, ether_type: u16) -> Result<(), Fault> {
    let tag = value(frame, Field::VlanPcp) << 29 | value(frame, Field::PbbIsid);
    let Some(&addresses) = frame.first_chunk::<ADDRESSES_LEN>() else { return Ok(()) };
    splice(frame, 0..0, &typed(ether_type, tag))
        .and_then(|()| splice(frame, 0..0, &addresses))
        .ok_or(Fault::TooLong)
}

pub fn pop_pbb(frame: &mut impl Bounded<u8>) -> Option<()> {
    let service_id = parse(frame)?.locate(Field::PbbIsid)?;
    pop(frame, 0..service_id.bytes().end, &[])
}

/// Replaces the bytes `old` with `new`, and pads the frame if that takes it below Ethernet's
/// minimum. A sensor packet is not padded, since it has no length field to tell data from padding.
fn pop(frame: &mut impl Bounded<u8>, old: Range<usize>, new: &[u8]) -> Option<()> {
    let was_long_enough = frame.len() >= MIN_FRAME_LEN;
    splice(frame, old, new)?;
    if was_long_enough
        && frame.len() < MIN_FRAME_LEN
        && !matches!(value(frame, Field::EthType) as u16, SENSOR_ADDRESSED | SENSOR_UNADDRESSED)
    {
        frame.resize(MIN_FRAME_LEN, 0)?;
    }
    Some(())
}

fn typed(ether_type: u16, tag: u32) -> [u8; 6] {
    let [_, _, bytes @ ..] = (u64::from(ether_type) << 32 | u64::from(tag)).to_be_bytes();
    bytes
}

/// Replaces the bytes `old` with `new`. Returns `None` if the result does not fit.
fn splice(frame: &mut impl Bounded<u8>, old: Range<usize>, new: &[u8]) -> Option<()> {
    let (old_len, new_end) = (frame.len(), old.start + new.len());
    let new_len = new_end + old_len.checked_sub(old.end)?;
    frame.resize(old_len.max(new_len), 0)?;
    frame.copy_within(old.end..old_len, new_end);
    frame.get_mut(old.start..new_end)?.copy_from_slice(new);
    frame.resize(new_len, 0)
}
