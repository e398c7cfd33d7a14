//! The agent alone, with its table and the compact form, for a node that has a radio stack already.
//!
//! It is built to be measured: the world gives it packets and messages, and takes what it sends.

#![no_std]
#![no_main]

use core::mem::MaybeUninit;

use sof_agent::{Agent, Config, ConnectionId, Departure, Memory as _, PacketFormat, Transport};
use sof_firmware::board::Board;
use sof_firmware::emulator::{self, Emulator};
use sof_firmware::{Memory, Store};
use sof_wire::compact;
use sof_wire::openflow::{Message, Port};

const MESSAGE: u8 = 0x80;

struct Line(Emulator);

impl Transport for Line {
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        self.0.tell(0, departure.port.0.into(), departure.bytes);
        true
    }

    fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
        let (plain, short) = (&mut [0; 256], &mut [0; 255]);
        match Memory::encode(message, plain).and_then(|plain| compact::compress(plain, short)) {
            Ok(short) => self.0.tell(MESSAGE, 0, short),
            Err(_) => emulator::exit(false),
        }
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    static mut AGENT: MaybeUninit<Agent<Store, Memory>> = MaybeUninit::uninit();

    let mut config = Config::new(1);
    config.radio = Some(PacketFormat::SDWSN);
    let (agent, line) = (AGENT.write(Agent::new(config)), &mut Line(Emulator::open()));
    let Some(controller) = agent.connect(line.0.now(), line) else { emulator::exit(false) };
    let (input, plain) = (&mut [0; 255], &mut [0; 384]);
    loop {
        line.0.tell(0, agent.poll_timeout().unwrap_or_default().as_micros(), &[]);
        match line.0.listen(input) {
            (MESSAGE, short) => match compact::expand(short, plain) {
                Ok(message) => _ = agent.handle_message(line.0.now(), controller, message, line),
                Err(_) => emulator::exit(false),
            },
            (port, packet) => agent.handle_packet(line.0.now(), Port(port.into()), packet, line),
        }
    }
}
