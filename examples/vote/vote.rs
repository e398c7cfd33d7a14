//! A vote among neighbours, as processing before the flow table. It needs neither `std` nor a heap.
//!
//! A mote's alarm goes no further than its own processor, which broadcasts a ballot in its place. If
//! enough neighbours do the same at about that time, one of them reports the fire, and tells the
//! others. They have later turns to report, so a lost frame may cause a second report, and the
//! failure of one voter does not prevent the first.

use core::time::Duration;

use heapless::Vec;
use sof_radio::sof_wire::Encode;
use sof_radio::sof_wire::sdwsn::{BROADCAST, Body, CONTROLLER, Header, Packet};
use sof_radio::{Instant, PAYLOAD_PROTOCOL, Port, Processor, Verdict};

// The first byte of a payload says what it is.
/// From the application: this mote's detector senses smoke.
pub const ALARM: u8 = 1;
/// To the neighbours: the sender has had an alarm.
const BALLOT: u8 = 2;
/// To the sink: the vote has found a fire. The next byte is the number of voters.
pub const FIRE: u8 = 3;
/// To the neighbours: the sender has reported the fire.
const REPORTED: u8 = 4;

/// How many motes must have an alarm, the reporting one included.
const QUORUM: usize = 2;
/// How long before or after a mote's own alarm a neighbour's ballot counts.
const WINDOW: Duration = Duration::from_secs(3);
/// The time between two voters' turns to report, which go by address.
const TURN: Duration = Duration::from_secs(1);
/// For how long after a report further alarms are taken for the same fire.
const SAME_FIRE: Duration = Duration::from_secs(60);

pub struct Vote {
    address: u16,
    /// The neighbours that have lately had an alarm, and when. Any beyond eight are not needed.
    ballots: Vec<(u16, Instant), 8>,
    /// What the mote does next about its own alarm, and when.
    next: Option<(Instant, Step)>,
    /// Until this time, a fire here counts as reported.
    reported_until: Instant,
    /// Makes each broadcast differ from the last, since a mote does not repeat one for half a minute.
    serial: u8,
}

#[derive(Clone, Copy)]
enum Step {
    CastBallot,
    Count,
    Report { voters: u8 },
    TellNeighbours,
}

impl Vote {
    fn forget_old_ballots(&mut self, now: Instant) {
        self.ballots.retain(|&(_, time)| now.since(time) <= 2 * WINDOW);
    }

    fn write(&self, destination: u16, data: &[u8], buffer: &mut [u8]) -> Option<usize> {
        let body = Body::Unknown { kind: PAYLOAD_PROTOCOL, data };
        Some(Packet::new(self.address, destination, body).encode(buffer).ok()?.len())
    }

    fn broadcast(&mut self, kind: u8, buffer: &mut [u8]) -> Option<usize> {
        self.serial = self.serial.wrapping_add(1);
        self.write(BROADCAST, &[kind, self.serial], buffer)
    }
}

impl Processor for Vote {
    fn new(address: u16) -> Self {
        Self { address, ballots: Vec::new(), next: None, reported_until: Instant::ZERO, serial: 0 }
    }

    fn process(&mut self, now: Instant, in_port: Port, packet: &mut [u8]) -> Verdict {
        let Ok(Header { protocol: PAYLOAD_PROTOCOL, source, .. }) = Header::parse(packet) else {
            return Verdict::Pass;
        };
        match packet.get(Header::LEN) {
            Some(&ALARM) if in_port == Port::LOCAL => {
                self.next.get_or_insert((now, Step::CastBallot));
            }
            Some(&BALLOT) => {
                self.forget_old_ballots(now);
                self.ballots.retain(|&(voter, _)| voter != source);
                _ = self.ballots.push((source, now));
            }
            Some(&REPORTED) => self.reported_until = now + SAME_FIRE,
            _ => return Verdict::Pass,
        }
        // A broadcast that is consumed is not flooded on, so only neighbours hear it.
        Verdict::Consume
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.next.map(|(due, _)| due)
    }

    fn poll_packet(&mut self, now: Instant, buffer: &mut [u8]) -> Option<usize> {
        match self.next.take()?.1 {
            Step::CastBallot => {
                self.next = Some((now + WINDOW, Step::Count));
                self.broadcast(BALLOT, buffer)
            }
            Step::Count => {
                self.forget_old_ballots(now);
                let voters = 1 + self.ballots.len();
                let earlier = self.ballots.iter().filter(|&&(it, _)| it < self.address).count();
                let report = (now + TURN * earlier as u32, Step::Report { voters: voters as u8 });
                self.next = (voters >= QUORUM).then_some(report);
                None
            }
            Step::Report { .. } if now < self.reported_until => None,
            Step::Report { voters } => {
                self.next = Some((now, Step::TellNeighbours));
                self.reported_until = now + SAME_FIRE;
                self.write(CONTROLLER, &[FIRE, voters], buffer)
            }
            Step::TellNeighbours => self.broadcast(REPORTED, buffer),
        }
    }
}
