//! Paces the packets that each sink must send into its network, and the motes' reports.
//!
//! A sink's serial line is much faster than its radio, and a relay's queue holds only a few
//! packets. So motes take turns at each sink, at a rate that the relays near it can forward. A
//! packet is built, and its retransmission timer started, only when its turn has come. So the wait
//! does not make the controller retransmit, and several answers to one mote become one packet.
//!
//! Motes that ask for a session get only one turn in 16 while others wait. That is admission
//! control: joining slows down when the network is busy. Motes whose answer somebody waits for get
//! every other turn, so that a storm of packet-ins or packet-outs does not hold up a change.

use core::time::Duration;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use sof_table::Instant;

use super::Downlink;
use crate::timers::Timers;

/// How many packets a sink that has been idle may be given at once. Even the smallest transmit
/// queue of a mote holds this many.
const BURST: u32 = 3;

/// At a busy sink, one packet in this many goes to a mote that is joining and has no session yet.
const JOINERS_SHARE: u32 = 16;

/// The most joining motes that wait at one sink for the answer to their request for a session.
/// Anyone can forge such a request, so the queue is bounded. Motes beyond the limit get no answer,
/// and ask again.
const MAX_JOINERS: usize = 256;

/// Roughly how long a frame and its acknowledgement take, with backoff and an occasional retry.
const FRAME_TIME: Duration = Duration::from_millis(10);

/// The time that a mote's network takes to move a packet by one hop.
#[derive(Clone, Copy, Debug, Default)]
pub struct HopTime(pub Duration);

impl HopTime {
    /// The time to move a packet by one hop at a duty cycle with this `period`, in which a
    /// broadcast occupies the radio channel for `broadcast_time`. If receivers listen for long at
    /// each wake-up, a broadcast is much shorter than the period, and several packets get through
    /// in one wake-up.
    pub fn new(period: Duration, broadcast_time: Duration) -> Self {
        Self(broadcast_time.max(period / 16))
    }

    /// How long a sink's next packet must wait after a packet that crosses `hops` hops. A packet
    /// waits half the hop time at each hop on average, and at most four hops are counted, since
    /// only that many compete for the air around one relay.
    pub fn pause(self, hops: usize) -> Duration {
        ((self.0 / 2 + FRAME_TIME) * hops.min(4) as u32).max(FRAME_TIME)
    }

    /// The seconds between each mote's neighbour reports at which acknowledging the reports of
    /// `motes` motes takes 1/32 of the packets that their sink can send.
    pub fn report_interval(self, motes: usize) -> u16 {
        let seconds = self.pause(usize::MAX).as_secs_f64() * 32.0 * motes as f64;
        seconds.min(u16::MAX.into()) as u16
    }
}

/// The controller's answer to a mote that asks for a session: an offer or a refusal. It is encoded
/// at once, so that a mote which has yet to prove its key takes no more memory than this while the
/// answer waits to be sent.
#[derive(Debug)]
pub struct Answer {
    pub mote: u16,
    pub downlink: Downlink,
    /// How many hops the packet crosses.
    pub hops: usize,
}

/// Who gets a sink's next packet: a mote with a session, or one that is joining.
#[derive(Debug)]
pub enum Turn {
    /// The mote with this address, which has a session.
    Mote(u16),
    Joiner(Answer),
}

/// The motes that wait for one sink to send them a packet, and the state of that sink's rate limit.
#[derive(Debug, Default)]
struct Line {
    with_session: VecDeque<u16>,
    joining: VecDeque<Answer>,
    /// How many times a mote has been taken from these queues, modulo 2^32. It decides when a
    /// joining mote is served ahead of those with a session.
    turns: u32,
    /// When the sink will have sent all that it has been given, by our estimate.
    busy_until: Instant,
    /// When the sink may be given its next packet. That is earlier than `busy_until`, so that up to
    /// [`BURST`] packets can be queued in the sink.
    next_turn: Instant,
}

/// Limits the rate of packets to each sink. A sink has a leaky bucket, and two queues of motes,
/// with and without a session, which are served by weighted round robin.
#[derive(Debug, Default)]
pub struct Pacer {
    lines: BTreeMap<u16, Line>,
    /// For each sink that has motes waiting, when it may be given its next packet.
    timers: Timers,
    /// The motes whose answer to a request somebody waits for.
    pub awaited: BTreeSet<u16>,
}

impl Pacer {
    /// Queues a mote for a packet from `sink`. The answer to a joining mote replaces any earlier
    /// answer to that mote.
    pub fn enqueue(&mut self, sink: u16, turn: Turn) {
        let Line { with_session, joining, next_turn, .. } = self.lines.entry(sink).or_default();
        match turn {
            Turn::Mote(mote) => with_session.push_back(mote),
            Turn::Joiner(answer) => match joining.iter().position(|it| it.mote == answer.mote) {
                Some(at) => joining[at] = answer,
                None if joining.len() < MAX_JOINERS => joining.push_back(answer),
                None => {}
            },
        }
        self.timers.set(sink, Some(*next_turn));
    }

    /// Takes the next mote from the queue of a sink that may send now, and returns the sink's
    /// address with it. The caller must then call [`end_turn`](Self::end_turn).
    pub fn take_turn(&mut self, now: Instant) -> Option<(u16, Turn)> {
        let sink = self.timers.pop_due(now)?;
        let Line { with_session, joining, turns, .. } = self.lines.get_mut(&sink)?;
        *turns = turns.wrapping_add(1);
        let is_joiners = turns.is_multiple_of(JOINERS_SHARE) || with_session.is_empty();
        let joiner = is_joiners.then(|| joining.pop_front()).flatten().map(Turn::Joiner);
        let is_awaiteds = !turns.is_multiple_of(2) && !self.awaited.is_empty();
        let awaited =
            is_awaiteds.then(|| with_session.iter().position(|it| self.awaited.contains(it)));
        let next = awaited.flatten().unwrap_or(0);
        Some((sink, joiner.or_else(|| with_session.remove(next).map(Turn::Mote))?))
    }

    /// Records that `sink` has been given a packet that keeps it busy for `pause`, and schedules
    /// its next packet.
    pub fn end_turn(&mut self, now: Instant, sink: u16, pause: Duration) {
        let Some(line) = self.lines.get_mut(&sink) else { return };
        line.busy_until = line.busy_until.max(now) + pause;
        line.next_turn = now + line.busy_until.since(now).saturating_sub(pause * (BURST - 1));
        if !(line.with_session.is_empty() && line.joining.is_empty()) {
            self.timers.set(sink, Some(line.next_turn));
        }
    }

    /// When a sink may next be given a packet for a waiting mote, or `None` if no mote waits.
    pub fn due(&self) -> Option<Instant> {
        self.timers.first()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SINK: u16 = 1;
    const PAUSE: Duration = Duration::from_secs(1);

    fn joiner(mote: u16) -> Turn {
        let downlink = Downlink { sink: SINK, packet: Vec::new() };
        Turn::Joiner(Answer { mote, downlink, hops: 1 })
    }

    /// Serves all waiting motes, and returns for each the time in seconds at which it was served,
    /// and its address.
    fn turns(mut pacer: Pacer) -> Vec<(u64, u16)> {
        let turn = || {
            let now = pacer.due()?;
            let (sink, Turn::Mote(mote) | Turn::Joiner(Answer { mote, .. })) =
                pacer.take_turn(now)?;
            pacer.end_turn(now, sink, PAUSE);
            Some((now.since(Instant::ZERO).as_secs(), mote))
        };
        core::iter::from_fn(turn).collect()
    }

    #[test]
    fn a_sink_gets_a_burst_and_then_one_packet_in_each_pause() {
        let mut pacer = Pacer::default();
        (10..15).for_each(|mote| pacer.enqueue(SINK, Turn::Mote(mote)));
        pacer.enqueue(2, Turn::Mote(20));
        assert_eq!(turns(pacer), [(0, 10), (0, 11), (0, 12), (0, 20), (1, 13), (2, 14)]);
    }

    #[test]
    fn a_joiner_waits_for_its_share_and_gets_one_answer_however_often_it_asks() {
        let mut pacer = Pacer::default();
        (0..3).for_each(|_| pacer.enqueue(SINK, joiner(7)));
        (100..140).for_each(|mote| pacer.enqueue(SINK, Turn::Mote(mote)));
        let motes: Vec<_> = turns(pacer).into_iter().map(|(_, mote)| mote).collect();
        assert_eq!((motes.len(), motes[15]), (41, 7));
    }

    #[test]
    fn awaited_motes_get_every_other_turn() {
        let mut pacer = Pacer { awaited: [13, 14, 15].into(), ..Pacer::default() };
        (10..16).for_each(|mote| pacer.enqueue(SINK, Turn::Mote(mote)));
        let motes: Vec<_> = turns(pacer).into_iter().map(|(_, mote)| mote).collect();
        assert_eq!(motes, [13, 10, 14, 11, 15, 12]);
    }

    #[test]
    fn only_so_many_joiners_wait() {
        let mut pacer = Pacer::default();
        (1_000..2_000).for_each(|mote| pacer.enqueue(SINK, joiner(mote)));
        assert_eq!(turns(pacer).len(), MAX_JOINERS);
    }
}
