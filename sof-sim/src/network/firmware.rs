//! A simulated mote's application: its callbacks, and its two queues of readings. One waits for room
//! in the mote, and the other for the gateway's confirmation.

use std::collections::VecDeque;

use sof_radio::{Application, Delivery};
use sof_table::Instant;

use super::custody::Custody;
use super::traffic::ReadingId;
use super::{AnyMote, Event, LossCause, Observer, SinkPacket};
use crate::cause::Cause;
use crate::scenario::schema::Format;

/// The most readings that a mote keeps until the gateway confirms their arrival, including the one
/// being sent.
const MAX_UNCONFIRMED: usize = 32;

/// The most packets that firmware keeps while its mote has no room for them.
const MAX_BACKLOG: usize = 64;

/// A simulated mote's callbacks. They report received packets and commands to the observer, and
/// queue a sink's packets for the controller.
pub struct Firmware<'a> {
    pub address: u16,
    /// The true time, with which events are reported.
    pub now: Instant,
    pub line: &'a mut VecDeque<SinkPacket>,
    pub observer: &'a mut dyn Observer,
    /// Tracks the readings in the mote, to explain any loss. `None` if they are not being tracked.
    pub custody: Option<&'a mut Custody>,
}

impl Application for Firmware<'_> {
    fn receive(&mut self, packet: &[u8]) {
        if let Some(custody) = &mut self.custody {
            custody.note_arrival(packet);
        }
        self.observer.report(self.now, Event::Arrival { mote: self.address, packet });
    }

    fn receive_command(&mut self, command: &[u8]) -> bool {
        let is_accepted = !command.is_empty();
        self.observer.report(self.now, Event::Command { mote: self.address, command, is_accepted });
        is_accepted
    }

    fn send_to_controller(&mut self, packet: &[u8]) {
        self.line.push_back(SinkPacket { sink: self.address, packet: packet.to_vec() });
    }
}

/// The packets that firmware keeps in RAM until its mote has room for them, oldest first.
pub struct Backlog {
    format: Format,
    packets: VecDeque<Box<[u8]>>,
}

impl Backlog {
    pub const fn new(format: Format) -> Self {
        Self { format, packets: VecDeque::new() }
    }

    /// Keeps a packet, unless the backlog is full.
    pub fn push(&mut self, packet: &[u8], observer: &mut dyn Observer) {
        if self.packets.len() < MAX_BACKLOG {
            self.packets.push_back(packet.into());
        } else {
            self.format.readings(packet).for_each(|it| observer.note_drop(it, Cause::BacklogFull));
        }
    }

    pub fn pop(&mut self) -> Option<Box<[u8]>> {
        self.packets.pop_front()
    }

    /// Undoes a [`pop`](Self::pop).
    pub fn put_back(&mut self, packet: Box<[u8]>) {
        self.packets.push_front(packet);
    }

    pub fn readings(&self) -> impl Iterator<Item = ReadingId> {
        self.packets.iter().flat_map(|packet| self.format.readings(packet))
    }

    /// Loses every packet, because the mote has lost its power.
    pub fn clear(&mut self, observer: &mut dyn Observer) {
        self.readings().for_each(|reading| observer.note_drop(reading, Cause::PowerOff));
        self.packets.clear();
    }
}

/// The readings that a mote keeps in RAM until the gateway confirms them. They are sent in order,
/// one at a time (stop-and-wait ARQ).
pub struct Unconfirmed {
    address: u16,
    /// Each reading's sequence number and payload, oldest first.
    readings: VecDeque<(u16, Box<[u8]>)>,
}

impl Unconfirmed {
    pub const fn new(address: u16) -> Self {
        Self { address, readings: VecDeque::new() }
    }

    /// Queues a reading. A full queue drops its second oldest, since the oldest may be under way.
    pub fn push(&mut self, sequence: u16, payload: &[u8], report: impl FnOnce(Event<'_>)) {
        if self.readings.len() == MAX_UNCONFIRMED
            && let Some((sequence, _)) = self.readings.remove(1)
        {
            let (mote, cause) = (self.address, LossCause::QueueFull);
            report(Event::ReadingLost { mote, sequence, cause });
        }
        self.readings.push_back((sequence, payload.into()));
    }

    /// Loses every reading, because the mote has lost its power.
    pub fn clear(&mut self, mut report: impl FnMut(Event<'_>)) {
        for (sequence, _) in self.readings.drain(..) {
            report(Event::ReadingLost { mote: self.address, sequence, cause: LossCause::PowerOff });
        }
    }

    pub fn readings(&self) -> impl Iterator<Item = ReadingId> {
        self.readings.iter().map(|&(sequence, _)| ReadingId { source: self.address, sequence })
    }

    pub fn is_empty(&self) -> bool {
        self.readings.is_empty()
    }

    /// Handles the outcome of the reading that the mote was sending, if that is known, and offers
    /// the mote the oldest queued reading to send. `now` is on the mote's clock. Returns whether
    /// the mote took a reading.
    pub fn upload(
        &mut self,
        mote: &mut AnyMote,
        now: Instant,
        report: impl FnOnce(Event<'_>),
    ) -> bool {
        if let Some(&(sequence, _)) = self.readings.front()
            && let Some(delivery) = mote.poll_delivery(now)
        {
            report(Event::Delivery { mote: self.address, sequence, delivery });
            if delivery == Delivery::Confirmed {
                self.readings.pop_front();
            }
        }
        // A reading that the mote does not take, for example while it backs off because the gateway
        // has refused a reading, stays in the queue for the next call.
        self.readings.front().is_some_and(|(_, it)| mote.send_reading(now, it).is_ok())
    }
}
