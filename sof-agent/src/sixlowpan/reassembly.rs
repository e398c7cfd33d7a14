//! Puts fragmented IPv6 packets together in a fixed number of buffers (RFC 4944, section 5.3).
//!
//! A radio repeats a frame whose acknowledgement is lost, so the last fragment often comes again
//! after its packet is complete. A buffer therefore remembers the packet that it has delivered, until
//! it is needed for another. Fragments that repeat that packet count as duplicates and not as a loss,
//! unless they all come again: then so does the packet, as an unfragmented one would.

use core::time::Duration;

use sof_table::Instant;
use sof_wire::sixlowpan::{Decompressed, ElidedChecksum, Fragment, MAX_LEN};

use super::{Cause, Drops, Link};

/// How long the fragments of a packet are kept after the first to arrive: the most that RFC 4944
/// allows.
const TIMEOUT: Duration = Duration::from_secs(60);

/// Fragments start at multiples of this many bytes.
const UNIT: usize = 8;

/// A set of a packet's units, with a bit for each.
#[derive(Clone, Copy, Default)]
struct Units([u32; (MAX_LEN + 1) / UNIT / 32]);

impl Units {
    fn contains(&self, unit: usize) -> bool {
        self.0.get(unit / 32).is_some_and(|word| word >> (unit % 32) & 1 != 0)
    }

    fn insert(&mut self, unit: usize) {
        if let Some(word) = self.0.get_mut(unit / 32) {
            *word |= 1 << (unit % 32);
        }
    }

    fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }
}

/// What tells one packet's fragments from another's.
#[derive(Clone, Copy, PartialEq)]
struct Key {
    link: Link,
    size: u16,
    tag: u16,
}

/// What is known of the packet in a buffer.
#[derive(Clone, Copy)]
struct Progress {
    key: Key,
    started: Instant,
    /// The units that have arrived, and in how many frames, since the start or the last delivery.
    units: Units,
    frames: u16,
    is_delivered: bool,
    /// What the first fragment says about the whole packet.
    contexts: u16,
    checksum: Option<ElidedChecksum>,
}

impl Progress {
    fn new(key: Key, started: Instant) -> Self {
        let units = Units::default();
        Self { key, started, units, frames: 0, is_delivered: false, contexts: 0, checksum: None }
    }
}

struct Buffer<const MTU: usize> {
    progress: Option<Progress>,
    bytes: [u8; MTU],
}

impl<const MTU: usize> Buffer<MTU> {
    /// Frees the buffer, and counts its fragments as lost by `cause`.
    fn give_up(&mut self, cause: Cause, drops: &mut Drops) {
        if let Some(Progress { frames, is_delivered, .. }) = self.progress.take() {
            drops.add(if is_delivered { Cause::Duplicate } else { cause }, frames);
        }
    }

    /// Orders buffers by what giving them up would lose: nothing, then a packet whose start was
    /// missed, then the oldest.
    fn worth(&self) -> Option<(bool, bool, Instant)> {
        self.progress.as_ref().map(|it| (!it.is_delivered, it.units.contains(0), it.started))
    }

    /// Gives up whatever contradicts `part`, the bytes of the units from `first` on.
    fn make_way_for(&mut self, first: usize, part: &[u8], drops: &mut Drops) {
        let Some(progress) = &mut self.progress else { return };
        let pairs = self.bytes.chunks(UNIT).enumerate().skip(first).zip(part.chunks(UNIT));
        let mut changed = pairs.filter(|((_, held), new)| !held.starts_with(new)).peekable();
        let is_new_packet = progress.is_delivered && changed.peek().is_some();
        // A sender may use a tag again. Its new packet starts with a first fragment, so anything
        // that came without one was a repeat of the old packet.
        if changed.any(|((unit, _), _)| progress.units.contains(unit))
            || is_new_packet && !progress.units.contains(0)
        {
            self.give_up(Cause::Overlapped, drops);
        } else if is_new_packet {
            progress.is_delivered = false;
        }
    }
}

/// A packet whose last missing fragment has arrived.
pub struct Complete<'a> {
    pub bytes: &'a [u8],
    pub frames: u16,
    pub contexts: u16,
    pub checksum: Option<ElidedChecksum>,
}

pub struct Reassembly<const PACKETS: usize, const MTU: usize>([Buffer<MTU>; PACKETS]);

impl<const PACKETS: usize, const MTU: usize> Reassembly<PACKETS, MTU> {
    pub const EMPTY: Self = Self([const { Buffer { progress: None, bytes: [0; MTU] } }; PACKETS]);

    /// Takes `part`, the contents of a fragment of a packet of at most `MTU` bytes.
    pub fn add(
        &mut self,
        now: Instant,
        link: Link,
        Fragment { size, tag, offset }: Fragment,
        part: &Decompressed<'_>,
        drops: &mut Drops,
    ) -> Option<Complete<'_>> {
        let key = Key { link, size, tag };
        let Some(buffer) = self.buffer_for(key, drops) else {
            drops.add(Cause::Evicted, 1);
            return None;
        };
        let (size, first) = (usize::from(size), usize::from(offset) / UNIT);
        // Only the packet's last unit may be short. The rest of any other is in the next fragment,
        // which has to start at a whole unit.
        let is_last = usize::from(offset) + part.bytes.len() == size;
        let bytes =
            if is_last { part.bytes } else { part.bytes.as_chunks::<UNIT>().0.as_flattened() };
        buffer.make_way_for(first, bytes, drops);

        let progress = buffer.progress.get_or_insert_with(|| Progress::new(key, now));
        let known = progress.units.len();
        (first..first + bytes.len().div_ceil(UNIT)).for_each(|unit| progress.units.insert(unit));
        if progress.units.len() == known {
            drops.add(Cause::Duplicate, 1);
            return None;
        }
        buffer.bytes.iter_mut().skip(offset.into()).zip(bytes).for_each(|(to, from)| *to = *from);
        if progress.frames == 0 {
            progress.started = now;
        }
        progress.frames += 1;
        if offset == 0 {
            (progress.contexts, progress.checksum) = (part.contexts, part.checksum);
        }
        if progress.units.len() < size.div_ceil(UNIT) {
            return None;
        }
        let Progress { frames, contexts, checksum, .. } = *progress;
        *progress = Progress { is_delivered: true, ..Progress::new(key, now) };
        Some(Complete { bytes: buffer.bytes.get(..size)?, frames, contexts, checksum })
    }

    /// The buffer that has the packet `key`, or else an empty one. `None` if there are no buffers.
    fn buffer_for(&mut self, key: Key, drops: &mut Drops) -> Option<&mut Buffer<MTU>> {
        let is_other =
            |buffer: &Buffer<MTU>| buffer.progress.as_ref().is_none_or(|it| it.key != key);
        let buffer = self.0.iter_mut().min_by_key(|buffer| (is_other(buffer), buffer.worth()))?;
        if is_other(buffer) {
            buffer.give_up(Cause::Evicted, drops);
        }
        Some(buffer)
    }

    /// Gives up the packets whose time has run out by `now`, or all with `None`.
    pub fn expire(&mut self, now: Option<Instant>, drops: &mut Drops) {
        for buffer in &mut self.0 {
            let is_late = |it: &Progress| now.is_none_or(|now| now.since(it.started) >= TIMEOUT);
            if buffer.progress.as_ref().is_some_and(is_late) {
                buffer.give_up(Cause::Incomplete, drops);
            }
        }
    }

    /// How many fragments are kept for packets that are not complete.
    pub fn waiting(&self) -> u64 {
        self.0.iter().flat_map(|buffer| &buffer.progress).map(|it| u64::from(it.frames)).sum()
    }
}
