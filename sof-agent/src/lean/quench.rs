//! The destinations that the controller has been asked about, and the packets that wait for its
//! answer. The rules are those of [the complete agent](crate::Quenching).

use core::time::Duration;

use sof_table::Instant;
use sof_wire::bare::{Buffer, after, first, u8_at, u32_at};
use sof_wire::openflow::Port;

use super::matching::Facts;
use super::{MAX_PACKET_LEN, has_come};

const KEYS: usize = 4;
/// A waiting packet stands behind its length and its port.
const WAITER_HEAD_LEN: usize = 5;
/// Two of the longest packets, or ten readings.
const ROOM: usize = 256;

#[derive(Clone, Copy)]
struct Key {
    until: Instant,
    destination: u16,
    is_held: bool,
    /// Whether a flow has come that may take some of its waiting packets.
    is_touched: bool,
}

#[repr(C)]
pub struct Quencher {
    /// Whether a flow has come since the waiting packets last ran. A key that is then held again, by
    /// a packet that the flow does not take, may still have later ones that it does.
    has_new_flow: bool,
    waiting: u8,
    timeout_micros: u32,
    keys: [Key; KEYS],
    /// Oldest first.
    waiters: Buffer<ROOM>,
}

impl Quencher {
    #[inline(always)]
    pub const fn new(timeout: Duration) -> Self {
        const FREE: Key =
            Key { until: Instant::ZERO, destination: 0, is_held: false, is_touched: false };
        let micros = timeout.as_micros();
        Self {
            has_new_flow: false,
            waiting: 0,
            timeout_micros: if micros < u32::MAX as u128 { micros as u32 } else { u32::MAX },
            keys: [FREE; KEYS],
            waiters: Buffer::new(),
        }
    }

    pub const fn is_on(&self) -> bool {
        self.timeout_micros != 0
    }

    pub fn waiting(&self) -> u32 {
        self.waiting.into()
    }

    pub fn deadlines(&self) -> impl Iterator<Item = &Instant> {
        self.keys.iter().filter(|key| key.is_held).map(|key| &key.until)
    }

    #[inline(never)]
    fn held(&mut self, destination: u16) -> Option<&mut Key> {
        self.keys.iter_mut().find(|key| key.is_held && key.destination == destination)
    }

    /// Returns whether the destination was free, and there was a key to hold it.
    pub fn hold(&mut self, destination: u16, now: &Instant) -> bool {
        if self.held(destination).is_some() {
            return false;
        }
        let Some(free) = self.keys.iter_mut().find(|key| !key.is_held) else { return false };
        let until = super::after(now, self.timeout_micros, 1);
        *free = Key { until, destination, is_held: true, is_touched: self.has_new_flow };
        true
    }

    /// Returns whether the destination was held.
    pub fn release(&mut self, destination: u16) -> bool {
        self.held(destination).map(|key| key.is_held = false).is_some()
    }

    /// Returns whether any key was released.
    pub fn expire(&mut self, now: &Instant) -> bool {
        let due = self.keys.iter_mut().filter(|key| key.is_held && has_come(&key.until, now));
        due.map(|key| key.is_held = false).count() != 0
    }

    /// Notes the match of a flow that was added or modified.
    #[inline(never)]
    pub fn answer(&mut self, fields: &[u8]) {
        self.has_new_flow = true;
        for key in &mut self.keys {
            let judgement = Facts::of_destination(key.destination).judge(fields, &[]);
            if !judgement.differs {
                key.is_touched = true;
                key.is_held &= judgement.is_narrower && !judgement.is_named;
            }
        }
    }

    /// Whether the packets for `destination` would be sure to wait again.
    pub fn is_unanswered(&mut self, destination: u16) -> bool {
        self.held(destination).is_some_and(|key| !key.is_touched)
    }

    pub fn forget_touches(&mut self) {
        self.has_new_flow = false;
        self.keys.iter_mut().for_each(|key| key.is_touched = false);
    }

    /// Lets a packet wait, or drops it if there is no room.
    #[inline(never)]
    pub fn admit(&mut self, Port(in_port): Port, packet: &[u8]) {
        if self.waiters.room() >= WAITER_HEAD_LEN + packet.len() {
            self.waiters.put_u8(packet.len() as u8);
            self.waiters.put_u32(in_port);
            self.waiters.put(packet);
            self.waiting += 1;
        }
    }

    /// Moves the packet that has waited longest to `out`, and gives its port.
    pub fn take_oldest(&mut self, out: &mut Buffer<MAX_PACKET_LEN>) -> Port {
        let waiters = &*self.waiters;
        let (length, in_port) = (usize::from(u8_at(waiters, 0)), u32_at(waiters, 1));
        out.clear();
        out.put(first(after(waiters, WAITER_HEAD_LEN), length));
        self.waiters.remove(0, WAITER_HEAD_LEN + length);
        self.waiting = self.waiting.saturating_sub(1);
        Port(in_port)
    }
}
