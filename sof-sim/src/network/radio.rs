//! An IEEE 802.15.4 radio at 250 kbit/s: clear channel assessment, transmission, reception and
//! acknowledgement.
//!
//! This models the hardware, one transmission attempt at a time. Backoff and retries belong to the
//! mote's own MAC.

use sof_radio::Sent;
use sof_table::Instant;
use sof_wire::Encode;
use sof_wire::ieee802154::{FCS_LEN, Frame, MAX_LEN};

use super::custody::Progress;
use super::event_queue::{Micros, NEVER, Step};
use super::station::{Attempt, Outgoing, Station};
use super::{AnyMote, Event, Firmware, Network, Observer};

/// The time to switch from receiving to transmitting. Two neighbours that both find the channel
/// clear within this time collide.
const TURNAROUND: Micros = 192;

/// How long a sender waits for the acknowledgement after the end of its frame.
const ACK_WAIT: Micros = 864;

/// How long a clear channel assessment takes.
pub const ASSESSMENT: Micros = 128;

/// The length of an acknowledgement in bytes, without its FCS.
pub const ACK_LEN: usize = 3;

/// The receiver's address in a frame for all neighbours.
pub const BROADCAST: u16 = 0xffff;

/// The bits sent on the air, with the physical header and FCS, for a frame of `frame_len` bytes
/// without its FCS.
pub const fn bits(frame_len: usize) -> u64 {
    const PHYSICAL_HEADER_LEN: usize = 6;

    8 * (PHYSICAL_HEADER_LEN + frame_len + FCS_LEN) as u64
}

pub const fn airtime(frame_len: usize) -> Micros {
    4 * bits(frame_len)
}

impl Network {
    /// Starts an attempt to send a mote's pending frame, after sensing the radio channel for
    /// `carrier_sense` microseconds. With 0, the frame is sent without sensing.
    pub(super) fn begin_attempt(&mut self, index: usize, carrier_sense: Micros) {
        if carrier_sense == 0 {
            return self.begin_sending(index);
        }
        let end = self.now + carrier_sense;
        self.receivers[index].hold(self.now, end, &self.stations[index]);
        self.advance(index, Attempt::Sensing { since: self.now }, end, Step::SensingEnds);
    }

    /// Moves a mote's attempt to transmit into a new phase, and schedules the `step` that ends the
    /// phase.
    fn advance(&mut self, index: usize, attempt: Attempt, due: Micros, step: Step) {
        (self.stations[index].attempt, self.stations[index].attempt_due) = (attempt, due);
        self.queue.add(due, step, index);
    }

    pub(super) fn end_sensing(&mut self, index: usize, observer: &mut dyn Observer) {
        let station = &self.stations[index];
        match station.attempt {
            Attempt::Sensing { since } if station.attempt_due == self.now => {
                if station.ack.is_some() || self.receivers[index].has_sensed_since(since) {
                    self.end_attempt(index, Sent::Busy, observer);
                } else {
                    self.begin_sending(index);
                }
            }
            _ => {}
        }
    }

    fn begin_sending(&mut self, index: usize) {
        let station = &self.stations[index];
        let turnaround = station.driver.as_ref().map_or(TURNAROUND, |it| it.turnaround());
        self.turn_around(index, turnaround + airtime(station.frame.length));
        self.advance(index, Attempt::Sending, self.now + turnaround, Step::FrameStarts);
    }

    /// Switches the radio to transmit. It receives nothing for the next `span`.
    fn turn_around(&mut self, index: usize, span: Micros) {
        let end = self.now + span;
        self.receivers[index].hold(self.now, end, &self.stations[index]);
        self.receivers[index].disturb(end);
    }

    /// The frame or acknowledgement that a mote is due to start or finish sending now. `None` if
    /// the mote was switched off after the step was scheduled.
    fn frame_due(&self, index: usize) -> Option<Outgoing> {
        let station = &self.stations[index];
        if let Some(sequence) = station.ack.filter(|_| station.ack_due == self.now) {
            let mut bytes = [0; MAX_LEN];
            let length = Frame::ack(sequence).encode(&mut bytes).ok()?.len();
            return Some(Outgoing { bytes, length, wants_ack: false });
        }
        (station.attempt == Attempt::Sending && station.attempt_due == self.now)
            .then_some(station.frame)
    }

    pub(super) fn start_frame(&mut self, sender: usize, observer: &mut dyn Observer) {
        let Some(frame) = self.frame_due(sender) else { return };
        let end = self.now + airtime(frame.length);
        let station = &mut self.stations[sender];
        *if station.ack.is_some() { &mut station.ack_due } else { &mut station.attempt_due } = end;
        self.queue.add(end, Step::FrameEnds, sender);
        let event = Event::Frame { sender: station.address, frame: frame.as_bytes() };
        observer.report(self.now(), event);

        let placement = &self.placements[sender];
        for link in &placement.links {
            let (to, signal) = (usize::from(link.to), self.thresholds.classify(link.rssi));
            let collides =
                self.receivers[to].sense(self.now..end, sender as u16, signal, &self.stations[to]);
            self.collisions += u64::from(collides);
        }
        for &to in &placement.interfered {
            self.collisions += u64::from(self.receivers[usize::from(to)].disturb(end));
        }
    }

    pub(super) fn end_frame(&mut self, sender: usize, observer: &mut dyn Observer) {
        let Some(frame) = self.frame_due(sender) else { return };
        self.stations[sender].times.sending += airtime(frame.length);
        self.pay_for_frame(sender, &frame, true);
        for at in 0..self.placements[sender].links.len() {
            let link = self.placements[sender].links[at];
            let to = usize::from(link.to);
            if self.receivers[to].has_heard(sender as u16)
                && (link.loss == 0.0 || self.fading.f32() >= link.loss)
            {
                self.receive(to, (&frame, sender), link.rssi, observer);
            }
        }

        let station = &mut self.stations[sender];
        let ack_wait = station.driver.as_ref().map_or(Some(ACK_WAIT), |it| it.ack_wait());
        if station.ack.take().is_some() {
            station.ack_due = NEVER;
            if station.driver.is_none() {
                self.poll(sender, observer);
            }
        } else if let Some(ack_wait) = ack_wait.filter(|_| frame.wants_ack) {
            let end = self.now + ack_wait;
            self.receivers[sender].hold(self.now, end, &self.stations[sender]);
            self.advance(sender, Attempt::AwaitingAck, end, Step::AckWaitEnds);
        } else {
            self.end_attempt(sender, Sent::Done, observer);
        }
    }

    fn receive(
        &mut self,
        index: usize,
        (frame, sender): (&Outgoing, usize),
        rssi: i8,
        observer: &mut dyn Observer,
    ) {
        self.stations[index].times.receiving += airtime(frame.length);
        self.pay_for_frame(index, frame, false);
        let station = &self.stations[index];
        let until = if station.attempt == Attempt::None { self.now } else { station.attempt_due };
        self.receivers[index].hold(self.now, until, station);

        // An acknowledgement carries no address, so one meant for another mote is accepted too if
        // its sequence number matches.
        if frame.length == ACK_LEN
            && station.attempt == Attempt::AwaitingAck
            && frame.sequence() == station.frame.sequence()
        {
            self.receivers[index].release(self.now, station);
            self.end_attempt(index, Sent::Acknowledged, observer);
        } else if station.driver.is_some() {
            self.hold_frame(index, (frame, sender), rssi);
        } else if frame.length != ACK_LEN {
            let end = station.clock.read(self.now);
            if frame.wants_ack && frame.receiver() == Some(station.address) {
                self.acknowledge(index, frame.sequence());
            }
            self.hand_over(index, (frame, sender), rssi, end, observer);
            self.poll(index, observer);
        }
    }

    /// Makes a radio acknowledge, by itself, the frame that has just ended.
    pub(super) fn acknowledge(&mut self, index: usize, sequence: u8) {
        let station = &mut self.stations[index];
        (station.ack, station.ack_due) = (Some(sequence), self.now + TURNAROUND);
        self.queue.add(station.ack_due, Step::FrameStarts, index);
        self.turn_around(index, TURNAROUND + airtime(ACK_LEN));
    }

    /// Gives a mote a frame that ended at the time `end` on its clock.
    pub(super) fn hand_over(
        &mut self,
        index: usize,
        (frame, sender): (&Outgoing, usize),
        rssi: i8,
        end: Instant,
        observer: &mut dyn Observer,
    ) {
        let handle = |mote: &mut AnyMote, _, firmware: &mut Firmware<'_>| {
            mote.handle_frame(end, frame.as_bytes(), rssi, firmware);
        };
        let is_addressee = frame.receiver() == Some(self.stations[index].address);
        if is_addressee || frame.receiver() == Some(BROADCAST) {
            let packet = self.scenario.raw.motes.format.unframe(frame.payload());
            let is_taken = self.offer(index, packet, observer, |mote, now, firmware| {
                let received = mote.counters().agent.received;
                handle(mote, now, firmware);
                mote.counters().agent.received != received
            });
            if is_taken || is_addressee {
                let progress = if is_taken { Progress::HandedOn } else { Progress::Heard };
                self.stations[sender].custody.note_progress(frame.payload(), progress);
            }
        } else {
            self.with_mote(index, observer, handle);
        }
    }

    pub(super) fn end_ack_wait(&mut self, index: usize, observer: &mut dyn Observer) {
        let station = &self.stations[index];
        if station.attempt == Attempt::AwaitingAck && station.attempt_due == self.now {
            self.end_attempt(index, Sent::Done, observer);
        }
    }

    fn end_attempt(&mut self, index: usize, sent: Sent, observer: &mut dyn Observer) {
        let station = &mut self.stations[index];
        (station.attempt, station.attempt_due) = (Attempt::None, NEVER);
        if station.driver.is_some() {
            self.end_transmit(index, sent, observer);
        } else {
            self.report_sent(index, sent, observer);
            self.poll(index, observer);
        }
    }

    /// Tells a mote how the attempt to send its frame (`Station::frame`) has ended.
    pub(super) fn report_sent(&mut self, index: usize, sent: Sent, observer: &mut dyn Observer) {
        let Station { custody, frame, .. } = &mut self.stations[index];
        match sent {
            Sent::Acknowledged => custody.note_progress(frame.payload(), Progress::Acknowledged),
            Sent::Done if !frame.wants_ack => {
                custody.note_progress(frame.payload(), Progress::Sent);
            }
            _ => {}
        }
        self.with_mote(index, observer, |mote, now, _| mote.handle_sent(now, sent));
    }

    /// Charges a mote for sending or receiving a frame, under the first-order energy model. The
    /// sender pays for the distance to the addressee, or for its full range if the frame has no
    /// single addressee.
    fn pay_for_frame(&mut self, index: usize, frame: &Outgoing, is_sender: bool) {
        let station = &mut self.stations[index];
        let Some(supply) = &mut station.supply else { return };
        supply.pay_for_bits(bits(frame.length), || {
            if !is_sender {
                return 0.0;
            }
            let to = frame.receiver().and_then(|address| self.scenario.index_of(address));
            let ends =
                self.placements[index].position.zip(to.and_then(|to| self.placements[to].position));
            let range = self.placements[index].range;
            ends.map_or(range, |(here, there)| here.distance(there).min(range))
        });
        if supply.is_empty() {
            station.battery_check_due = self.now;
            self.queue.add(self.now, Step::BatteryCheck, index);
        }
    }
}
