//! The profile for motes with little flash.

use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};

use crate::memory::{Bounded, Lists, Memory};

/// A [`FixedMemory`](crate::FixedMemory) whose agent only forwards, so that firmware links no code
/// for the rest of OpenFlow. It goes with a [`Lean`](sof_table::Lean) store.
///
/// It keeps flow-mods, group-mods, gated batches, barriers, echoes, features, packet-ins with
/// quenching, packet-outs, flow-removed messages, flow statistics and aggregation. It has one table
/// and one controller, and no ports but those of its [radio](crate::Config::radio).
///
/// | it refuses | with |
/// |---|---|
/// | any other message | `OFPBRC_BAD_TYPE` |
/// | any other multipart request | `OFPBRC_BAD_MULTIPART` |
/// | instructions other than apply-actions | `OFPBIC_UNSUP_INST` |
/// | actions other than output, group and aggregate | `OFPBAC_BAD_TYPE` |
/// | select groups | `OFPGMFC_BAD_TYPE` |
/// | a bucket with more than one action | `OFPBAC_TOO_MANY` |
///
/// It sends no [keepalives](crate::Config::keepalive), and [quenches](crate::Quenching) only sensor
/// packets, of which all without addresses count as having one destination.
#[derive(Clone, Copy, Debug)]
pub struct LeanMemory<
    const FRAME: usize = 132,
    const KEYS: usize = 4,
    const WAITING: usize = 4,
    const AGGREGATES: usize = 1,
>(());

impl<const FRAME: usize, const KEYS: usize, const WAITING: usize, const AGGREGATES: usize> Memory
    for LeanMemory<FRAME, KEYS, WAITING, AGGREGATES>
{
}

impl<const FRAME: usize, const KEYS: usize, const WAITING: usize, const AGGREGATES: usize> Lists
    for LeanMemory<FRAME, KEYS, WAITING, AGGREGATES>
{
    type Frame = heapless::Vec<u8, FRAME>;
    type Part = NoRoom<u8>;
    type Ports<T> = NoRoom<T>;
    type Tables<T> = NoRoom<T>;
    type Connections<T> = heapless::Vec<T, 1>;
    type Keys<T> = heapless::Vec<T, KEYS>;
    type Waiting<T> = heapless::Vec<T, WAITING>;
    type Buffers<T> = NoRoom<T>;
    type Aggregates<T> = heapless::Vec<T, AGGREGATES>;

    const WAITING_BYTES: usize = WAITING * FRAME;
    const IS_LEAN: bool = true;
}

/// A list that the compiler knows to be empty, so that it drops the code for its items.
#[derive(Debug)]
pub struct NoRoom<T>(PhantomData<T>);

impl<T> Bounded<T> for NoRoom<T> {
    const EMPTY: Self = Self(PhantomData);
    const LIMIT: usize = 0;

    fn insert(&mut self, _: usize, _: T) -> Option<()> {
        None
    }

    fn remove(&mut self, _: usize) -> Option<T> {
        None
    }

    fn retain(&mut self, _: impl FnMut(&mut T) -> bool) {}

    fn resize(&mut self, length: usize, _: T) -> Option<()> {
        (length == 0).then_some(())
    }

    fn append(&mut self, items: &[T]) -> Option<()> {
        items.is_empty().then_some(())
    }
}

impl<T> Deref for NoRoom<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &[]
    }
}

impl<T> DerefMut for NoRoom<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut []
    }
}
