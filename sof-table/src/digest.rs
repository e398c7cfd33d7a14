//! The hashes whose wrapping sum is the digest.
//!
//! Controllers and switches of different releases compare digests, so the bytes hashed here never
//! change. They are laid out in `docs/gate.md`.

use core::hash::Hasher;

use sof_match::MatchRef;
use sof_wire::openflow::GroupDescription;
use sof_wire::{Encode, Item, List};
use twox_hash::XxHash32;

use crate::entry::{FlowRef, Terms};
use crate::store::Parts;
use crate::store::containers::Sequence;

/// Each is the type number of the message that makes the thing.
const FLOW_SEED: u32 = 14;
const GROUP_SEED: u32 = 15;

pub fn of_match(matches: MatchRef<'_>) -> u32 {
    let mut hasher = XxHash32::with_seed(0);
    hasher.write(matches.as_bytes());
    hasher.finish_32()
}

pub fn of_flow<S: Parts>(flow: &FlowRef<'_>) -> u32 {
    let (terms, matches) = (flow.terms, flow.matches.as_bytes());
    let mut hasher = XxHash32::with_seed(FLOW_SEED);
    hasher.write(&[flow.table().0]);
    hasher.write(&terms.cookie.to_be_bytes());
    let Terms { idle_timeout, hard_timeout, flags, .. } = *terms;
    for word in &[flow.priority(), idle_timeout, hard_timeout, flags.bits(), matches.len() as u16] {
        hasher.write(&word.to_be_bytes());
    }
    hasher.write(matches);
    finish_with::<S, _>(&mut hasher, flow.instructions)
}

pub fn of_group<S: Parts>(group: &GroupDescription<'_>) -> u32 {
    let mut hasher = XxHash32::with_seed(GROUP_SEED);
    hasher.write(&[group.group_type.0]);
    hasher.write(&group.group.0.to_be_bytes());
    finish_with::<S, _>(&mut hasher, group.buckets)
}

/// Encodes the items afresh, since bytes from a controller may hold anything as padding.
fn finish_with<'a, S: Parts, T: Item<'a> + Encode>(
    hasher: &mut XxHash32,
    list: List<'a, T>,
) -> u32 {
    let mut scratch = S::Scratch::EMPTY;
    for item in list {
        scratch.resize(item.encoded_len().min(S::MAX_ACTION_LIST), 0);
        hasher.write(item.encode(&mut scratch).unwrap_or_default());
    }
    hasher.finish_32()
}
