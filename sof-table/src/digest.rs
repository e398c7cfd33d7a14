//! The hash of a flow and of a group. A table's digest is the wrapping sum of these hashes, so it
//! can be updated incrementally and does not depend on order.
//!
//! Controllers and switches of different releases compare digests, so the bytes hashed here never
//! change. They are laid out in `docs/gate.md`.

use core::hash::Hasher;

use sof_wire::openflow::GroupDescription;
use sof_wire::{Encode, Item, List};
use twox_hash::XxHash32;

use crate::entry::{FlowAttributes, FlowRef};
use crate::store::Parts;
use crate::store::containers::Sequence;

/// The seeds for hashing a flow and a group with XXH32 are the OpenFlow message types of a flow-mod
/// (14) and a group-mod (15).
const FLOW_SEED: u32 = 14;
const GROUP_SEED: u32 = 15;

/// The bytes that are hashed for a flow before its match and its instructions.
pub const HEAD_LEN: usize = 19;

/// A flow's table, cookie, priority, timeouts and flags, and the length of its match.
#[inline(always)]
pub fn head(attributes: &FlowAttributes, match_len: usize) -> [u8; HEAD_LEN] {
    let FlowAttributes { rank, cookie, idle_timeout, hard_timeout, flags, .. } = *attributes;
    let words = [rank.priority(), idle_timeout, hard_timeout, flags.bits(), match_len as u16];
    let mut head = [rank.table().0; HEAD_LEN];
    head[1..9].copy_from_slice(&cookie.to_be_bytes());
    head[9..].copy_from_slice(words.map(u16::to_be_bytes).as_flattened());
    head
}

/// The hash of a flow whose [`head`], match and canonical instructions are in `bytes`.
#[inline]
pub fn of_encoded_flow(bytes: &[u8]) -> u32 {
    XxHash32::oneshot(FLOW_SEED, bytes)
}

pub fn of_flow<S: Parts>(flow: &FlowRef<'_>) -> u32 {
    let matches = flow.matches.as_bytes();
    let mut hasher = XxHash32::with_seed(FLOW_SEED);
    hasher.write(&head(flow.attributes, matches.len()));
    hasher.write(matches);
    match flow.instructions.as_encoded() {
        Some(stored) => hasher.write(stored),
        None => write_afresh::<S, _>(&mut hasher, flow.instructions),
    }
    hasher.finish_32()
}

pub fn of_group<S: Parts>(group: &GroupDescription<'_>) -> u32 {
    let mut hasher = XxHash32::with_seed(GROUP_SEED);
    hasher.write(&[group.group_type.0]);
    hasher.write(&group.group.0.to_be_bytes());
    write_afresh::<S, _>(&mut hasher, group.buckets);
    hasher.finish_32()
}

/// Encodes each instruction or bucket afresh, and hashes that. The received bytes cannot be hashed
/// directly, because a controller may put anything in the padding.
fn write_afresh<'a, S: Parts, T: Item<'a> + Encode>(hasher: &mut XxHash32, list: List<'a, T>) {
    let mut scratch = S::Scratch::EMPTY;
    for item in list {
        scratch.resize(item.encoded_len().min(S::MAX_ACTION_LIST), 0);
        hasher.write(item.encode(&mut scratch).unwrap_or_default());
    }
}
