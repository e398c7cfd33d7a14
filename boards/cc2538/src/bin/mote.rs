//! A mote that reports the chip's temperature, and switches its LED on command.
#![no_std]
#![no_main]

use core::time::Duration;

use heapless::Deque;
use sof_cc2538::{Board, Led, Mote, SETTINGS, Thermometer, log, refuse};
use sof_radio::driver::{Firmware, NEVER};
use sof_radio::sof_wire::sdwsn::CONTROLLER;
use sof_radio::{Application, Delivery, Instant, Source, TrafficGenerator};

struct Sensor {
    thermometer: Thermometer,
    led: Led,
    traffic: TrafficGenerator<1>,
    unconfirmed: Deque<[u8; 5], 64>,
}

impl Firmware<Mote> for Sensor {
    fn work(&mut self, mote: &mut Mote, now: Instant) -> Instant {
        if self.traffic.poll_sensor(now).is_some() {
            let [t0, t1] = self.thermometer.measure().to_be_bytes();
            let [.., s0, s1] = (now.as_micros() / 1_000_000).to_be_bytes();
            let reading = [t0, t1, self.led.is_on().into(), s0, s1];
            if self.unconfirmed.push_back(reading).is_err() {
                log!("the queue is full, so a reading is lost");
            }
            // Also send the reading as a packet, which the flow table may forward or drop.
            _ = mote.send_payload(now, CONTROLLER, &reading, self);
        }
        if mote.poll_delivery(now) == Some(Delivery::Confirmed) {
            self.unconfirmed.pop_front();
        }
        _ = self.unconfirmed.front().map(|reading| mote.send_reading(now, reading));
        self.traffic.poll_timeout().unwrap_or(NEVER)
    }
}

impl Application for Sensor {
    // Anyone in range can forge a packet, so only an authenticated command switches the LED.
    fn receive(&mut self, _packet: &[u8]) {}

    fn receive_command(&mut self, command: &[u8]) -> bool {
        let &[state @ (0 | 1)] = command else { return false };
        self.led.set(state == 1);
        true
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let mut board = Board::take();
    let mut mote = Mote::new(Instant::ZERO, board.config());
    let Board { mut radio, thermometer, led, .. } = board;
    let traffic = TrafficGenerator::new(Instant::ZERO, [Source::Blocking(Duration::from_secs(5))]);
    let mut sensor = Sensor { thermometer, led, traffic, unconfirmed: Deque::new() };
    let Err(error) = mote.run(&mut radio, SETTINGS, &mut sensor);
    refuse(error)
}
