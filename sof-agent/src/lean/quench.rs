//! The lean agent's quenching: the destinations with an outstanding packet-in, and the packets that
//! wait for the controller's answer. The rules are those of [the complete agent](crate::Quenching).

use core::time::Duration;

use sof_match::Addresses;
use sof_table::Instant;
use sof_wire::bare::{Buffer, after, first, u8_at, u32_at};
use sof_wire::openflow::Port;

use super::matching::KnownFields;
use super::{LeanFormat, MAX_PACKET_LEN};

/// How many destinations can have an unanswered packet-in (be quenched) at once.
const KEYS: usize = 4;
/// The bytes stored before each waiting packet: one for its length, and four for its ingress port.
pub const WAITER_HEAD_LEN: usize = 5;
/// The bytes of the queue for packets that wait for the controller's answer: enough for two of the
/// longest packets, or ten packets of one sensor reading each.
const ROOM: usize = 256;

/// A slot for a destination with an outstanding packet-in. It is free unless `is_held`.
#[derive(Clone, Copy)]
// Packed to an alignment of 4 bytes, because `Instant`'s alignment of 8 would pad the struct from
// 12 bytes to 16.
#[repr(C, packed(4))]
struct Key {
    until: Instant,
    destination: u16,
    is_held: bool,
    /// Whether a new flow may match some of the packets that wait for this destination.
    is_partly_covered: bool,
}

#[repr(C)]
pub struct Quencher {
    /// Whether a flow was added or modified since the waiting packets last went through the table.
    /// While it is set, a destination that causes a packet-in starts as `is_partly_covered` (worth
    /// retrying): one waiting packet may miss the new flow and cause a packet-in, yet the packets
    /// behind it may match that flow, and so must not be skipped.
    has_new_flow: bool,
    /// How many packets are in `waiters`.
    waiting: u8,
    /// How long an unanswered packet-in suppresses (quenches) further ones for its destination.
    /// With 0, none are suppressed.
    timeout_micros: u32,
    keys: [Key; KEYS],
    /// The waiting packets end to end, oldest first.
    pub waiters: Buffer<ROOM>,
}

impl Quencher {
    #[inline(always)]
    pub const fn new(timeout: Duration) -> Self {
        const FREE: Key =
            Key { until: Instant::ZERO, destination: 0, is_held: false, is_partly_covered: false };
        let micros = timeout.as_micros();
        Self {
            has_new_flow: false,
            waiting: 0,
            timeout_micros: if micros < u32::MAX as u128 { micros as u32 } else { u32::MAX },
            keys: const { [FREE; KEYS] },
            waiters: Buffer::new(),
        }
    }

    pub const fn is_on(&self) -> bool {
        self.timeout_micros != 0
    }

    pub fn waiting(&self) -> u32 {
        self.waiting.into()
    }

    pub fn deadlines(&self) -> impl Iterator<Item = Instant> {
        self.keys.iter().filter(|key| key.is_held).map(|key| key.until)
    }

    #[inline(never)]
    fn held(&mut self, destination: u16) -> Option<&mut Key> {
        self.keys.iter_mut().find(|key| key.is_held && key.destination == destination)
    }

    /// Suppresses (quenches) further packet-ins for `destination`. Returns `true` if this one may
    /// be sent, and `false` if they are suppressed already or every slot is in use.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn hold(&mut self, destination: u16, now: &Instant) -> bool {
        if self.held(destination).is_some() {
            return false;
        }
        let Some(free) = self.keys.iter_mut().find(|key| !key.is_held) else { return false };
        let until = super::after(now, self.timeout_micros, 1);
        *free = Key { until, destination, is_held: true, is_partly_covered: self.has_new_flow };
        true
    }

    /// Lets `destination` cause packet-ins again, and returns whether they were being suppressed
    /// (quenched).
    pub fn release(&mut self, destination: u16) -> bool {
        self.held(destination).map(|key| key.is_held = false).is_some()
    }

    /// Lets each destination whose unanswered packet-in has timed out cause packet-ins again (ends
    /// its quenching), and returns whether there were any.
    pub fn expire(&mut self, now: &Instant) -> bool {
        let due = self.keys.iter_mut().filter(|key| key.is_held && { key.until } <= *now);
        due.map(|key| key.is_held = false).count() != 0
    }

    /// Takes note of an added or modified flow with the match `fields`. Allows packet-ins again
    /// (ends quenching) for each destination that the flow matches on or whose every packet it
    /// matches. Marks for a retry those whose waiting packets it may only partly match.
    ///
    /// The key of packets without addresses is a hash, against which no comparison can be tested.
    /// So a flow that has one counts as partly matching them.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn note_flow(&mut self, format: &impl LeanFormat, fields: &[u8]) {
        self.has_new_flow = true;
        for key in &mut self.keys {
            let addresses = Addresses { source: 0, destination: key.destination };
            let mut common = KnownFields::of_packet(format, Port(0), addresses);
            if format.has_addresses() {
                common.keep_destination();
            } else {
                common.keep_ether_type();
            }
            let evaluation = common.evaluate(fields, &[]);
            if !evaluation.differs() {
                key.is_partly_covered = true;
                key.is_held &= evaluation.is_incidental();
            }
        }
    }

    /// Whether the packet-in for `destination` is still unanswered and no new flow can match its
    /// waiting packets, so that retrying them is pointless.
    pub fn is_unanswered(&mut self, destination: u16) -> bool {
        self.held(destination).is_some_and(|key| !key.is_partly_covered)
    }

    pub fn clear_partial_coverage(&mut self) {
        self.has_new_flow = false;
        self.keys.iter_mut().for_each(|key| key.is_partly_covered = false);
    }

    /// Queues a packet to wait, or drops it if there is no room.
    #[inline(never)]
    pub fn enqueue(&mut self, Port(in_port): Port, packet: &[u8]) {
        if self.waiters.room() >= WAITER_HEAD_LEN + packet.len() {
            self.waiters.put_u8(packet.len() as u8);
            self.waiters.put_u32(in_port);
            self.waiters.put(packet);
            self.waiting += 1;
        }
    }

    /// Moves the packet that has waited longest to `out`, and returns its ingress port. There must
    /// be one.
    pub fn take_oldest(&mut self, out: &mut Buffer<MAX_PACKET_LEN>) -> Port {
        let waiters = &*self.waiters;
        let (length, in_port) = (usize::from(u8_at(waiters, 0)), u32_at(waiters, 1));
        out.clear();
        out.put(first(after(waiters, WAITER_HEAD_LEN), length));
        self.waiters.remove(0, WAITER_HEAD_LEN + length);
        self.waiting = self.waiting.wrapping_sub(1);
        Port(in_port)
    }
}
