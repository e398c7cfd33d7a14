//! The readings that have missed a mote's flow table, from their packet-in until a packet-out
//! brings them to a mote again.
//!
//! The controller counts the packets that it drops for lack of a route, but does not say which. So
//! the oldest packet is presumed dropped. If that one reaches a mote after all, the next oldest is
//! presumed dropped instead.

use std::collections::VecDeque;

use super::delivery_log::DeliveryLog;
use crate::cause::Cause;
use crate::network::Observer;
use crate::network::traffic::ReadingId;
use crate::scenario::schema::Format;

/// The most packets that are remembered as presumably dropped by the controller. That is a guess,
/// which is corrected if the packet later reaches a mote.
const MAX_DROPPED: usize = 256;

struct Miss {
    /// This table miss's position among all misses, counted from 0.
    number: u64,
    destination: u16,
    readings: Vec<ReadingId>,
}

#[derive(Default)]
pub struct TableMisses {
    /// The packets from table misses that the controller holds, or has put in a packet-out that has
    /// yet to arrive, oldest first.
    waiting: VecDeque<Miss>,
    /// For each packet that the controller is presumed to have dropped: its first reading, and how
    /// many table misses there had been by then.
    dropped: VecDeque<(ReadingId, u64)>,
    count: u64,
}

impl TableMisses {
    pub fn readings(&self) -> impl Iterator<Item = ReadingId> {
        self.waiting.iter().flat_map(|miss| &miss.readings).copied()
    }

    pub fn note_packet_in(&mut self, format: Format, packet: &[u8]) {
        let readings: Vec<_> = format.readings(packet).collect();
        if !readings.is_empty() {
            self.waiting.push_back(Miss {
                number: self.count,
                destination: format.destination(packet),
                readings,
            });
            self.count += 1;
        }
    }

    /// Notes that a packet-out with this reading has reached a mote.
    pub fn note_packet_out(&mut self, reading: ReadingId, log: &mut DeliveryLog) {
        if let Some(at) = self.waiting.iter().position(|miss| miss.readings[0] == reading) {
            self.waiting.remove(at);
        } else if let Some(at) = self.dropped.iter().position(|it| it.0 == reading)
            && let Some((_, count)) = self.dropped.remove(at)
        {
            self.drop_oldest_of(count, log);
        }
    }

    /// Notes that the controller has dropped a packet that waited for a route.
    pub fn note_unrouted(&mut self, log: &mut DeliveryLog) {
        self.drop_oldest_of(self.count, log);
    }

    /// Presumes that the packet which the controller has dropped is the oldest waiting one, and
    /// logs its readings as lost. `count` is how many table misses there had been at the time of
    /// the drop: a later one cannot be the dropped packet.
    fn drop_oldest_of(&mut self, count: u64, log: &mut DeliveryLog) {
        if self.waiting.front().is_some_and(|miss| miss.number < count)
            && let Some(Miss { readings, .. }) = self.waiting.pop_front()
        {
            readings.iter().for_each(|&reading| log.note_drop(reading, Cause::NoRoute));
            self.dropped.drain(..self.dropped.len().saturating_sub(MAX_DROPPED - 1));
            self.dropped.push_back((readings[0], count));
        }
    }

    /// Removes each waiting packet for whose destination `is_lost` holds, and logs its readings as
    /// lost for `cause`.
    pub fn lose(&mut self, is_lost: impl Fn(u16) -> bool, cause: Cause, log: &mut DeliveryLog) {
        let lost = self.waiting.iter().filter(|miss| is_lost(miss.destination));
        lost.flat_map(|miss| &miss.readings).for_each(|&reading| log.note_drop(reading, cause));
        self.waiting.retain(|miss| !is_lost(miss.destination));
    }
}
