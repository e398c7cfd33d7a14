//! Custody: which readings a mote holds, and why it has stopped holding one.
//!
//! A mote counts what it drops, but does not say which packet that was. So after each call of a
//! mote that holds readings, an *audit* compares the readings that it holds with those that it held
//! or was given. One that is missing has been handed on, or is charged to a counter that the call
//! has moved. If neither, the mote has a bug, and the cause is [`Cause::Unexplained`].
//!
//! A reading may have several copies, as when an acknowledgement is lost. An audit reports the loss
//! of a copy. The delivery log decides whether it was the last.

use std::collections::VecDeque;
use std::mem;

use sof_agent::PacketCounts;
use sof_radio::Losses;

use super::traffic::ReadingId;
use super::{AnyMote, Observer};
use crate::cause::Cause;
use crate::scenario::schema::Format;

/// Where in a mote a packet is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// Just given to the mote, by the call of its method that is now being accounted for.
    Given,
    /// In a packet-out that the agent has yet to read.
    Inbox,
    /// In the agent: waiting for the controller's answer to a table miss (quenched), or held back
    /// to be combined into one packet (an aggregate) that keeps all its readings.
    Agent,
    /// Held back to be combined into one packet (an aggregate) that keeps only some of its
    /// readings, such as the one with the least value.
    Summary,
    Queue,
    Mac,
}

impl Place {
    const fn is_past_agent(self) -> bool {
        matches!(self, Self::Queue | Self::Mac)
    }
}

/// How far a mote has come in sending a packet over the next hop, from the least to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    Unsent,
    /// Sent without asking for an acknowledgement.
    Sent,
    /// The sender has got an acknowledgement with the frame's sequence number.
    Acknowledged,
    /// The frame has reached the next hop, but that mote has not passed the packet to its OpenFlow
    /// agent, and so holds no copy.
    Heard,
    /// The next hop has a copy of its own.
    HandedOn,
}

/// One copy of a reading in a mote.
#[derive(Clone, Copy)]
struct Holding {
    reading: ReadingId,
    place: Place,
    /// Tells apart the packets in a mote, since a packet may have several readings.
    packet: u16,
    progress: Progress,
}

/// The readings that went missing during one call of a mote's method in which it sent packet-ins.
/// They may be in those packet-ins, on their way to the controller.
struct PacketIns {
    /// How many of the packet-ins from that one call of the mote have yet to reach the controller.
    count: u32,
    /// The missing readings that no drop counter explains, which are presumed to be in the
    /// packet-ins.
    presumed: Vec<ReadingId>,
    /// The missing readings that were already reported as dropped. One may turn out to be in a
    /// packet-in instead.
    charged: Vec<ReadingId>,
    /// The cause of loss for a reading in `presumed` that turns out to be in none of the
    /// packet-ins.
    otherwise: Cause,
}

/// A mote's counters at one moment.
#[derive(Clone, Copy)]
pub struct Counters {
    pub agent: PacketCounts,
    pub mote: Losses,
}

/// Tracks which sensor readings one mote holds, so that each loss can be given a cause.
#[derive(Default)]
pub struct Custody {
    format: Format,
    held: Vec<Holding>,
    /// The readings found in the mote by the current `audit`, to compare with `held`. This is a
    /// field only to save an allocation.
    found: Vec<Holding>,
    /// The readings that the mote has given its application in the current call.
    arrived: Vec<ReadingId>,
    /// The packet-ins on their way to the controller, oldest first.
    packet_ins: VecDeque<PacketIns>,
}

impl Custody {
    pub fn new(format: Format) -> Self {
        Self { format, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty() && self.packet_ins.is_empty()
    }

    /// The readings of which the mote has a copy, or has sent one in a packet-in that has yet to
    /// arrive.
    pub fn readings(&self) -> impl Iterator<Item = ReadingId> {
        let in_channel = self.packet_ins.iter().flat_map(|it| &it.presumed).copied();
        self.held.iter().map(|it| it.reading).chain(in_channel)
    }

    /// Notes that the mote has taken this packet in the current call of one of its methods. `audit`
    /// must follow, to find out what became of the packet.
    pub fn note_given(&mut self, packet: &[u8]) {
        self.held.extend(holdings(self.format, packet, Place::Given, u16::MAX));
    }

    /// Notes that the mote has given this packet to its application.
    pub fn note_arrival(&mut self, packet: &[u8]) {
        self.arrived.extend(self.format.readings(packet));
    }

    /// Notes what has become of a frame with this payload, which the mote has sent.
    pub fn note_progress(&mut self, payload: &[u8], progress: Progress) {
        for reading in self.format.readings(self.format.unframe(payload)) {
            // A packet being sent has usually moved from the transmit queue into the MAC. Search
            // both, since one for a leaf is sent straight from the queue.
            let mut sendable = self.held.iter_mut().filter(|it| it.place.is_past_agent());
            if let Some(holding) = sendable.find(|it| it.reading == reading) {
                holding.progress = holding.progress.max(progress);
            }
        }
    }

    /// Notes that the controller has got this packet from the mote in a packet-in.
    pub fn note_packet_in(&mut self, packet: &[u8], observer: &mut dyn Observer) {
        let format = self.format;
        let is_in_packet = |it: &ReadingId| format.readings(packet).any(|other| other == *it);
        let has_it = |it: &PacketIns| it.presumed.iter().chain(&it.charged).any(is_in_packet);
        let Some(at) = self.packet_ins.iter().position(has_it) else { return };
        let batch = &mut self.packet_ins[at];
        batch.presumed.retain(|it| !is_in_packet(it));
        batch.count -= 1;
        // Packet-ins arrive in order, so none from an earlier call of the mote is still to come.
        // Any reading still presumed to be in those is lost.
        let complete = at + usize::from(batch.count == 0);
        for PacketIns { presumed, otherwise, .. } in self.packet_ins.drain(..complete) {
            presumed.into_iter().for_each(|reading| observer.note_drop(reading, otherwise));
        }
    }

    /// Loses every reading, because the mote has lost its power.
    pub fn clear(&mut self, observer: &mut dyn Observer) {
        for holding in self.held.drain(..).filter(|it| it.progress != Progress::HandedOn) {
            observer.note_drop(holding.reading, Cause::PowerOff);
        }
        self.lose_packet_ins(Cause::PowerOff, observer);
    }

    fn lose_packet_ins(&mut self, cause: Cause, observer: &mut dyn Observer) {
        for reading in self.packet_ins.drain(..).flat_map(|it| it.presumed) {
            observer.note_drop(reading, cause);
        }
    }

    /// After a call of one of the mote's methods, finds the readings that have gone from the mote,
    /// and reports why any were lost. `before` has the counters from the start of the call.
    pub fn audit(&mut self, mote: &AnyMote, before: &Counters, observer: &mut dyn Observer) {
        let (format, found, mut packets) = (self.format, &mut self.found, 0);
        found.clear();
        mote.inspect(|place, packet| {
            let packet = if place.is_past_agent() { format.unframe(packet) } else { packet };
            found.extend(holdings(format, packet, place, packets));
            packets += 1;
        });
        let is_same = |(a, b): (&Holding, &Holding)| (a.reading, a.place) == (b.reading, b.place);
        if found.len() != self.held.len() || !found.iter().zip(&self.held).all(is_same) {
            self.reconcile(mote, before, observer);
        }
        self.arrived.clear();
        if !self.packet_ins.is_empty() && !mote.is_connected() {
            self.lose_packet_ins(Cause::SessionEnded, observer);
        }
    }

    /// Replaces `held` with `found`, the readings now in the mote, and gives a cause of loss to
    /// those that have vanished.
    fn reconcile(&mut self, mote: &AnyMote, before: &Counters, observer: &mut dyn Observer) {
        let is_summarising =
            self.held.iter().chain(&self.found).any(|it| it.place == Place::Summary);
        // Whether any reading of the packet that the mote was just given is still in the mote, or
        // has reached its application. If so, the packet was not dropped whole, so its missing
        // readings were discarded by aggregation, which combines readings.
        let is_split =
            self.found.iter().map(|it| &it.reading).chain(&self.arrived).any(|reading| {
                self.held.iter().any(|it| it.place == Place::Given && it.reading == *reading)
            });

        // Match each reading found now with its earlier entry in `held`: first those that are in
        // the same place in the mote, then those that have moved.
        let mut moved = Vec::new();
        for (at, new) in self.found.iter_mut().enumerate() {
            match take(&mut self.held, |old| (old.reading, old.place) == (new.reading, new.place)) {
                Some(old) => new.progress = old.progress,
                None => moved.push(at),
            }
        }
        for at in moved {
            let new = &mut self.found[at];
            match take(&mut self.held, |old| old.reading == new.reading) {
                Some(old) => new.progress = old.progress,
                None if new.place == Place::Inbox => observer.note_packet_out(new.reading),
                None => {}
            }
        }
        self.held.retain(|it| it.progress != Progress::HandedOn);
        self.held.retain(|it| !self.arrived.contains(&it.reading));
        if !self.held.is_empty() {
            let otherwise = |it: &Holding| match (it.place, it.progress) {
                (Place::Inbox, _) if !mote.is_connected() => Cause::SessionEnded,
                (Place::Summary, _) => Cause::Merged,
                (Place::Given, _) if is_split => Cause::Merged,
                (Place::Given | Place::Inbox | Place::Agent, _) if is_summarising => Cause::Merged,
                (_, Progress::Sent) => Cause::Unheard,
                (_, Progress::Acknowledged) => Cause::StrayAck,
                (_, Progress::Heard) => Cause::Ignored,
                _ => Cause::Unexplained,
            };
            self.explain(Drops::between(before, &mote.counters()), otherwise, observer);
        }
        mem::swap(&mut self.held, &mut self.found);
    }

    /// Gives a cause to each reading in `held`, all of which are missing. `otherwise` gives the
    /// cause for one that neither a counter nor a packet-in explains.
    fn explain(
        &mut self,
        mut drops: Drops,
        otherwise: impl Fn(&Holding) -> Cause,
        observer: &mut dyn Observer,
    ) {
        let (mut presumed, mut charged, mut last) = (Vec::new(), Vec::new(), None);
        // Queues fill up during a call, so it is the newest packets that are dropped.
        for packet in self.held.chunk_by(|a, b| a.packet == b.packet).rev() {
            let counted = drops.take(packet[0].place);
            last = counted.or(last);
            for holding in packet {
                if counted.is_none() && drops.packet_ins > 0 {
                    presumed.push(*holding);
                    continue;
                }
                // Aggregation combines several packets into one, whose drop a mote counts only
                // once. So a packet with no counted drop of its own takes the cause of the one that
                // was last matched to a counted drop.
                observer.note_drop(holding.reading, last.unwrap_or_else(|| otherwise(holding)));
                charged.push(holding.reading);
            }
        }
        if let Some(first) = presumed.first() {
            self.packet_ins.push_back(PacketIns {
                count: drops.packet_ins,
                otherwise: last.unwrap_or_else(|| otherwise(first)),
                presumed: presumed.iter().map(|it| it.reading).collect(),
                charged,
            });
        }
    }
}

fn holdings(
    format: Format,
    bytes: &[u8],
    place: Place,
    packet: u16,
) -> impl Iterator<Item = Holding> {
    let progress = Progress::Unsent;
    format.readings(bytes).map(move |reading| Holding { reading, place, packet, progress })
}

/// Removes the first of `holdings` that is wanted, and keeps the others in order.
fn take(holdings: &mut Vec<Holding>, is_wanted: impl Fn(&Holding) -> bool) -> Option<Holding> {
    holdings.iter().position(is_wanted).map(|at| holdings.remove(at))
}

/// How many packets a mote has counted in one call, as dropped for each cause or as packet-ins.
struct Drops {
    by_cause: [(Cause, u32); 6],
    packet_ins: u32,
}

impl Drops {
    fn between(before: &Counters, after: &Counters) -> Self {
        // Some counters have 32 bits and wrap, and `quenched` (packets whose packet-in was
        // suppressed) falls if such a packet causes a packet-in later.
        let rise = |before: u64, after: u64| (after.wrapping_sub(before) as i32).max(0) as u32;
        let of_mote = |get: fn(&Losses) -> u32| get(&after.mote).wrapping_sub(get(&before.mote));
        let of_agent = |get: fn(&PacketCounts) -> u64| rise(get(&before.agent), get(&after.agent));

        let [looped, queue_full, floods] =
            [of_mote(|it| it.looped), of_mote(|it| it.queue_full), of_mote(|it| it.floods)];
        // The agent also counts a packet as dropped if the mote has refused to send it. Subtract
        // those refusals, so that no packet counts twice.
        let dropped = of_agent(|it| it.dropped).saturating_sub(looped + queue_full + floods);
        let quench_full = dropped.min(of_agent(|it| it.quenched));
        Self {
            by_cause: [
                (Cause::Unacknowledged, of_mote(|it| it.undelivered)),
                (Cause::QuenchFull, quench_full),
                (Cause::Looping, looped),
                (Cause::QueueFull, queue_full),
                (Cause::FloodLimit, floods),
                (Cause::NotForwarded, dropped - quench_full),
            ],
            packet_ins: of_agent(|it| it.packet_ins),
        }
    }

    /// Picks a cause for a packet that has vanished from `place`: one that is possible there, and
    /// whose count of drops is above zero. Decrements that count.
    fn take(&mut self, place: Place) -> Option<Cause> {
        let fits = |cause| match cause {
            Cause::Unacknowledged => place.is_past_agent(),
            Cause::QuenchFull => matches!(place, Place::Given | Place::Inbox),
            Cause::NotForwarded => !place.is_past_agent(),
            _ => true,
        };
        let (cause, count) = self.by_cause.iter_mut().find(|it| it.1 > 0 && fits(it.0))?;
        *count -= 1;
        Some(*cause)
    }
}
