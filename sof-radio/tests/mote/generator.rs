//! Firmware that reads its sensors by a traffic generator, in `Mote::run` and in a loop of its own.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

use sof_radio::channel::{Epoch, Security};
use sof_radio::driver::{Capabilities, Firmware, NEVER, Radio, Received, Settings};
use sof_radio::sof_wire::sdwsn::{Body, Packet};
use sof_radio::{
    Application, Config, DutyCycle, Flow, Instant, LeafRole, LeanAgent, MAX_FRAME_LEN, Match,
    MediumAgent, Mote, MoteAgent, Port, Role, Router, SdwsnReport, Sent, Source, Step,
    TrafficGenerator,
};

const DOOR: usize = 1;
const DOOR_OPENS: Instant = Instant::from_secs(42);
const END: Instant = Instant::from_secs(70);

/// A board on a virtual clock, whose radio hears nothing. The door's interrupt ends any wait.
#[derive(Default)]
struct Board {
    now: Cell<Instant>,
    has_interrupt: Cell<bool>,
}

impl Board {
    fn wait(&self, until: Instant) {
        let now = self.now.get();
        let is_cut_short = now < DOOR_OPENS && DOOR_OPENS <= until;
        self.has_interrupt.set(self.has_interrupt.get() || is_cut_short);
        if !self.has_interrupt.get() || is_cut_short {
            self.now.set(if is_cut_short { DOOR_OPENS } else { until.max(now) });
        }
        if self.now.get() > END {
            // `Mote::run` never returns, so end it by unwinding.
            resume_unwind(Box::new(()));
        }
    }
}

impl Radio for &Board {
    fn capabilities(&self) -> Capabilities {
        Capabilities::BASIC
    }

    fn configure(&mut self, _: &Settings, _: u16, _: u16) {}

    fn now(&self) -> Instant {
        // Time passes even in a loop that only reads the clock.
        self.now.replace(self.now.get() + Duration::from_micros(1))
    }

    fn receive(&mut self, until: Instant, _: &mut [u8; MAX_FRAME_LEN]) -> Option<Received> {
        self.wait(until);
        None
    }

    fn is_busy(&mut self) -> bool {
        false
    }

    fn transmit(&mut self, _: &[u8], _: bool) -> Sent {
        self.wait(self.now.get() + Duration::from_millis(1));
        Sent::Done
    }

    fn sleep(&mut self, until: Instant) {
        self.wait(until);
    }
}

/// A thermometer, a door, and two sensors in turn, of which the second never has data.
struct Sensors<'b> {
    board: &'b Board,
    traffic: TrafficGenerator<4>,
    /// The second and the sensor of each packet that has come through the flow table.
    packets: Vec<(u64, u16)>,
}

impl Application for Sensors<'_> {
    fn receive(&mut self, packet: &[u8]) {
        let Body::Data { records } = Packet::parse(packet).unwrap().body else { panic!() };
        let second = (self.board.now.get().as_micros() + 500_000) / 1_000_000;
        self.packets.extend(records.iter().map(|record| (second, record.first_reading)));
    }
}

impl<A: MoteAgent, R: Role<1, 256>> Firmware<Mote<A, 1, 256, 384, R>> for Sensors<'_> {
    fn work(&mut self, mote: &mut Mote<A, 1, 256, 384, R>, now: Instant) -> Instant {
        if self.board.has_interrupt.take() {
            self.traffic.signal(now, DOOR);
        }
        let sample = |sensor: usize, sequence, buffer: &mut [u8]| {
            SdwsnReport::new(7).write(sequence, [sensor as u16, 0], buffer).filter(|_| sensor != 3)
        };
        let buffer = &mut [0; SdwsnReport::LEN];
        while let Some(packet) = self.traffic.poll_packet(now, buffer, sample) {
            mote.send_packet(now, packet, self).unwrap();
        }
        self.traffic.poll_timeout().unwrap_or(NEVER)
    }
}

fn check<A: MoteAgent, R: Role<1, 256>>() {
    for uses_run in [true, false] {
        let mut config = Config::new(7, Security::Unprotected, Epoch::new(1)).unwrap();
        config.duty_cycle = Some(DutyCycle::EIGHT_HERTZ);
        let mut mote = Mote::<A, 1, 256, 384, R>::new(Instant::ZERO, config);
        let [period, turn, late] = [30, 11, 14].map(Duration::from_secs);
        let [turn, late] = [turn, late].map(Source::RoundRobin);
        let sources = [Source::Blocking(period), Source::Callback, turn, late];
        let traffic = TrafficGenerator::new(Instant::from_secs(5), sources);
        let board = &Board::default();
        let sensors = &mut Sensors { board, traffic, packets: Vec::new() };
        mote.add_flow(Instant::ZERO, &Flow::new(Match::any()).output(Port::LOCAL), sensors)
            .unwrap();

        let mut radio = board;
        _ = catch_unwind(AssertUnwindSafe(|| {
            if uses_run {
                panic!("{:?}", mote.run(&mut radio, Settings::DEFAULT, sensors));
            }
            loop {
                let due = sensors.work(&mut mote, board.now());
                match mote.poll(board.now(), &mut [0; MAX_FRAME_LEN], sensors) {
                    Step::Transmit(it) => {
                        let sent = radio.transmit(it.frame, true);
                        mote.handle_sent(board.now(), sent);
                    }
                    Step::Wait(until) => board.wait(until.min(due)),
                }
            }
        }));
        let expected = [(5, 0), (5, 2), (30, 2), (35, 0), (42, 1), (55, 2), (65, 0)];
        assert_eq!(sensors.packets, expected, "with `run`: {uses_run}");
    }
}

#[test]
fn every_kind_of_mote_wakes_for_each_mode_of_the_generator() {
    check::<LeanAgent, Router<1, 256>>();
    check::<MediumAgent, Router<1, 256>>();
    check::<LeanAgent, LeafRole>();
    check::<MediumAgent, LeafRole>();
}
