//! The actions that rewrite a frame. An action does nothing if the frame lacks the header that it
//! would change.

mod checksum;
mod field;
mod tags;
mod ttl;

use sof_match::Packet;
use sof_wire::openflow::{Action, Field, Port};

use crate::memory::Bounded;

/// Why a rewriting action drops a frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    InvalidTtl,
    TooLong,
}

/// Rewrites `frame` as `action` says.
#[deny(clippy::wildcard_enum_match_arm)]
pub fn apply(frame: &mut impl Bounded<u8>, action: Action<'_>) -> Result<(), Fault> {
    match action {
        Action::DecNwTtl => return ttl::decrement(frame, ttl::of_ip),
        Action::DecMplsTtl => return ttl::decrement(frame, ttl::of_mpls),
        Action::PushVlan { ether_type } => return tags::push_vlan(frame, ether_type),
        Action::PushMpls { ether_type } => return tags::push_mpls(frame, ether_type),
        Action::PushPbb { ether_type } => return tags::push_pbb(frame, ether_type),
        Action::PopVlan => tags::pop_vlan(frame),
        Action::PopMpls { ether_type } => tags::pop_mpls(frame, ether_type),
        Action::PopPbb => tags::pop_pbb(frame),
        Action::SetNwTtl { ttl } => ttl::of_ip(frame).and_then(|header| header.write(frame, ttl)),
        Action::SetMplsTtl { ttl } => {
            ttl::of_mpls(frame).and_then(|header| header.write(frame, ttl))
        }
        Action::CopyTtlOut => {
            ttl::outer_two(frame).and_then(|(outer, inner)| ttl::copy(frame, inner, outer))
        }
        Action::CopyTtlIn => {
            ttl::outer_two(frame).and_then(|(outer, inner)| ttl::copy(frame, outer, inner))
        }
        Action::SetField { field: oxm } => {
            oxm.field().and_then(|which| field::set(frame, which, oxm.value_bits()))
        }
        // These actions rewrite no bytes, and the pipeline executes them itself.
        Action::Output { .. }
        | Action::Group { .. }
        | Action::SetQueue { .. }
        | Action::Aggregate(_) => None,
        // The agent refuses experimenter and unknown actions from a controller. They can only come
        // from a table that was passed to `Agent::with_table`, and then do nothing.
        Action::Experimenter { .. } | Action::Unknown { .. } => None,
        _ => None,
    };
    Ok(())
}

/// Moves a packet of an assured forwarding class (RFC 2597) towards its highest drop precedence.
pub fn raise_drop_precedence(frame: &mut [u8], levels: u8) -> Option<()> {
    let dscp = parse(frame)?.field(Field::IpDscp)?;
    let (class @ 1..=4, precedence @ 1..=3, 0) = (dscp >> 3, dscp >> 1 & 3, dscp & 1) else {
        return None;
    };
    field::set(frame, Field::IpDscp, class << 3 | (precedence + u128::from(levels)).min(3) << 1)
}

#[cfg_attr(not(target_os = "none"), inline(always))]
fn parse(frame: &[u8]) -> Option<Packet<'_>> {
    Packet::ethernet(Port::ANY, frame)
}
