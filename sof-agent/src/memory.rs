//! Storage for an agent's state other than its flow table: fixed-size vectors for firmware, or
//! bounded vectors on the heap.

use core::ops::DerefMut;

/// An agent's limits and storage, apart from its table: [`FixedMemory`] or `HeapMemory`.
pub trait Memory: Lists {}

/// The vector types that a [`Memory`] provides. Other crates cannot name this trait, which seals
/// `Memory`.
pub trait Lists {
    type Frame: Bounded<u8> + Clone;
    type Spares: Spares<Self::Frame>;
    /// Entries gathered for one part of a multipart reply.
    type Part: Bounded<u8>;
    type Ports<T>: Bounded<T>;
    type Tables<T>: Bounded<T>;
    type Connections<T>: Bounded<T>;
    type Keys<T>: Bounded<T>;
    type Waiting<T>: Bounded<T>;
    type Buffers<T>: Bounded<T>;
    type Aggregates<T>: Bounded<T>;
    #[cfg(feature = "alloc")]
    type Bundles<T>: Bounded<T>;

    /// The most bytes in the queue of quenched packets, which wait for a controller's answer.
    const WAITING_BYTES: usize;
}

/// Frames that have served their packet, kept so that the next packet need not allocate.
pub trait Spares<F> {
    const NONE: Self;

    /// An empty frame.
    fn take(&mut self) -> F;

    fn put(&mut self, frame: F);
}

/// A fixed frame costs nothing to make, so none is kept.
impl<const N: usize> Spares<heapless::Vec<u8, N>> for () {
    const NONE: Self = ();

    #[inline(always)]
    fn take(&mut self) -> heapless::Vec<u8, N> {
        heapless::Vec::new()
    }

    #[inline(always)]
    fn put(&mut self, _: heapless::Vec<u8, N>) {}
}

/// A vector with a maximum length. A method that would exceed it returns `None` and changes
/// nothing.
pub trait Bounded<T>: DerefMut<Target = [T]> {
    const EMPTY: Self;
    const LIMIT: usize;

    fn insert(&mut self, at: usize, item: T) -> Option<()>;

    fn remove(&mut self, at: usize) -> Option<T>;

    fn retain(&mut self, keep: impl FnMut(&mut T) -> bool);

    fn resize(&mut self, length: usize, filler: T) -> Option<()>
    where
        T: Clone;

    fn append(&mut self, items: &[T]) -> Option<()>
    where
        T: Clone;

    fn push(&mut self, item: T) -> Option<()> {
        self.insert(self.len(), item)
    }

    fn is_full(&self) -> bool {
        self.len() >= Self::LIMIT
    }
}

/// Memory within the agent itself, for firmware. The defaults suit an IEEE 802.15.4 mote.
/// [`sized!`](crate::sized) sets parameters by name: `sized!(FixedMemory { tables: 4 })`.
///
/// | parameter | limits |
/// |---|---|
/// | `PORTS` | ports that are [added](crate::Agent::add_port) |
/// | `FRAME` | the bytes of any sensor packet, and of any frame that is stored or rewritten, with the 14-byte Ethernet header |
/// | `KEYS` | destinations with an unanswered packet-in (quenched) at once |
/// | `WAITING` | quenched packets that wait for a controller's answer |
/// | `TABLES` | flow tables, from 1 to 254 |
/// | `CONNECTIONS` | controllers |
/// | `BUFFERS` | packets kept under a buffer id |
/// | `AGGREGATES` | aggregates that are collecting readings, each of up to `FRAME` bytes |
///
/// Each entry of a multipart reply goes in a part of its own, which needs no buffer.
#[derive(Clone, Copy, Debug)]
pub struct FixedMemory<
    const PORTS: usize = 12,
    const FRAME: usize = 132,
    const KEYS: usize = 4,
    const WAITING: usize = 4,
    const TABLES: usize = 1,
    const CONNECTIONS: usize = 1,
    const BUFFERS: usize = 0,
    const AGGREGATES: usize = 1,
>(());

impl<
    const PORTS: usize,
    const FRAME: usize,
    const KEYS: usize,
    const WAITING: usize,
    const TABLES: usize,
    const CONNECTIONS: usize,
    const BUFFERS: usize,
    const AGGREGATES: usize,
> Memory for FixedMemory<PORTS, FRAME, KEYS, WAITING, TABLES, CONNECTIONS, BUFFERS, AGGREGATES>
{
}

impl<
    const PORTS: usize,
    const FRAME: usize,
    const KEYS: usize,
    const WAITING: usize,
    const TABLES: usize,
    const CONNECTIONS: usize,
    const BUFFERS: usize,
    const AGGREGATES: usize,
> Lists for FixedMemory<PORTS, FRAME, KEYS, WAITING, TABLES, CONNECTIONS, BUFFERS, AGGREGATES>
{
    type Frame = heapless::Vec<u8, FRAME>;
    type Spares = ();
    type Part = heapless::Vec<u8, 0>;
    type Ports<T> = heapless::Vec<T, PORTS>;
    type Tables<T> = heapless::Vec<T, TABLES>;
    type Connections<T> = heapless::Vec<T, CONNECTIONS>;
    type Keys<T> = heapless::Vec<T, KEYS>;
    type Waiting<T> = heapless::Vec<T, WAITING>;
    type Buffers<T> = heapless::Vec<T, BUFFERS>;
    type Aggregates<T> = heapless::Vec<T, AGGREGATES>;
    #[cfg(feature = "alloc")]
    type Bundles<T> = heapless::Vec<T, 0>;

    const WAITING_BYTES: usize = WAITING * FRAME;
}

impl<T, const N: usize> Bounded<T> for heapless::Vec<T, N> {
    const EMPTY: Self = Self::new();
    const LIMIT: usize = N;

    fn insert(&mut self, at: usize, item: T) -> Option<()> {
        Self::insert(self, at, item).ok()
    }

    fn remove(&mut self, at: usize) -> Option<T> {
        (at < self.len()).then(|| Self::remove(self, at))
    }

    fn retain(&mut self, keep: impl FnMut(&mut T) -> bool) {
        self.retain_mut(keep);
    }

    fn resize(&mut self, length: usize, filler: T) -> Option<()>
    where
        T: Clone,
    {
        Self::resize(self, length, filler).ok()
    }

    fn append(&mut self, items: &[T]) -> Option<()>
    where
        T: Clone,
    {
        self.extend_from_slice(items).ok()
    }
}

#[cfg(feature = "alloc")]
pub use heap::HeapMemory;

#[cfg(feature = "alloc")]
mod heap {
    use alloc::vec::Vec;
    use core::ops::{Deref, DerefMut};

    use sof_wire::openflow::MultipartReply;

    use super::{Bounded, Lists, Memory, Spares};

    /// Memory that is allocated as it is needed, up to these limits:
    ///
    /// | what | limit |
    /// |---|---|
    /// | ports | 65,536 |
    /// | a packet's length | 65,535 bytes |
    /// | destinations with an unanswered packet-in (quenched) at once | 1,024 |
    /// | quenched packets that wait for a controller's answer | 4,096, of 4 MiB together |
    /// | flow tables | 254 |
    /// | controllers | 64 |
    /// | packets kept under a buffer id | 256 |
    /// | aggregates that are collecting readings | 256 |
    /// | open bundles | 16 for each controller, of 128 MiB in all |
    #[derive(Clone, Copy, Debug)]
    pub struct HeapMemory(());

    impl Memory for HeapMemory {}

    impl Lists for HeapMemory {
        type Frame = Capped<u8, 65_535>;
        type Spares = Vec<Self::Frame>;
        type Part = Capped<u8, { MultipartReply::MAX_BODY_LEN }>;
        type Ports<T> = Capped<T, 65_536>;
        type Tables<T> = Capped<T, 254>;
        type Connections<T> = Capped<T, 64>;
        type Keys<T> = Capped<T, 1024>;
        type Waiting<T> = Capped<T, 4096>;
        type Buffers<T> = Capped<T, 256>;
        type Aggregates<T> = Capped<T, 256>;
        type Bundles<T> = Capped<T, 1024>;

        const WAITING_BYTES: usize = 4 << 20;
    }

    #[derive(Clone, Debug)]
    pub struct Capped<T, const N: usize>(Vec<T>);

    impl<T, const N: usize> Bounded<T> for Capped<T, N> {
        const EMPTY: Self = Self(Vec::new());
        const LIMIT: usize = N;

        fn insert(&mut self, at: usize, item: T) -> Option<()> {
            (!self.is_full()).then(|| self.0.insert(at, item))
        }

        fn remove(&mut self, at: usize) -> Option<T> {
            (at < self.len()).then(|| self.0.remove(at))
        }

        fn retain(&mut self, keep: impl FnMut(&mut T) -> bool) {
            self.0.retain_mut(keep);
        }

        fn resize(&mut self, length: usize, filler: T) -> Option<()>
        where
            T: Clone,
        {
            (length <= N).then(|| self.0.resize(length, filler))
        }

        fn append(&mut self, items: &[T]) -> Option<()>
        where
            T: Clone,
        {
            (self.len() + items.len() <= N).then(|| self.0.extend_from_slice(items))
        }
    }

    /// It never holds more frames than one packet has needed at once.
    impl<const N: usize> Spares<Capped<u8, N>> for Vec<Capped<u8, N>> {
        const NONE: Self = Self::new();

        #[inline]
        fn take(&mut self) -> Capped<u8, N> {
            self.pop().unwrap_or(Bounded::EMPTY)
        }

        #[inline]
        fn put(&mut self, mut frame: Capped<u8, N>) {
            frame.0.clear();
            self.push(frame);
        }
    }

    impl<T, const N: usize> Deref for Capped<T, N> {
        type Target = [T];

        fn deref(&self) -> &[T] {
            &self.0
        }
    }

    impl<T, const N: usize> DerefMut for Capped<T, N> {
        fn deref_mut(&mut self) -> &mut [T] {
            &mut self.0
        }
    }
}

/// Copies `bytes` into a new frame, or returns `None` if they do not fit.
pub fn copy_frame<M: Lists>(bytes: &[u8]) -> Option<M::Frame> {
    let mut frame = M::Frame::EMPTY;
    frame.append(bytes).map(|()| frame)
}
