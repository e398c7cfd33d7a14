//! The agent alone, with its table and the compact form, for a node that has a radio stack already.
//!
//! It is built to be measured: the world gives it packets and messages, and takes what it sends.

#![no_std]
#![no_main]

use core::mem::MaybeUninit;

use sof_agent::Port;
use sof_agent::sof_wire::compact;
use sof_firmware::Agent;
use sof_firmware::board::Board;
use sof_firmware::emulator::{self, Emulator};

use switch::{obey, start};

const MESSAGE: u8 = 0x80;

struct Line(Emulator);

impl Line {
    fn send(&self, message: &[u8]) {
        match compact::compress(message, &mut [0; 255]) {
            Ok(short) => self.0.tell(MESSAGE, 0, short),
            Err(_) => emulator::exit(false),
        }
    }
}

#[cfg(not(feature = "complete"))]
mod switch {
    use core::time::Duration;

    use sof_agent::{Addresses, LeanTransport, PacketFormat};

    use super::{Agent, Board, Line, MaybeUninit, Port};

    impl LeanTransport for Line {
        fn addresses(&self, packet: &[u8]) -> Option<Addresses> {
            PacketFormat::SDWSN.addresses(packet)
        }

        fn send_packet(&mut self, port: Port, packet: &[u8]) -> bool {
            self.0.tell(0, port.0.into(), packet);
            true
        }

        fn send_message(&mut self, message: &[u8]) {
            self.send(message);
        }
    }

    pub fn start<'a>(place: &'a mut MaybeUninit<Agent>, _: &mut Line) -> (&'a mut Agent, ()) {
        let agent = place.write(Agent::new(1, Duration::from_secs(1)));
        agent.set_connected(true);
        (agent, ())
    }

    pub fn obey(agent: &mut Agent, (): (), message: &[u8], line: &mut Line) {
        _ = agent.handle_message(line.0.now(), message, line);
    }
}

#[cfg(feature = "complete")]
mod switch {
    use sof_agent::sof_wire::Encode;
    use sof_agent::sof_wire::openflow::Message;
    use sof_agent::{Config, ConnectionId, Departure, PacketFormat, Transport};

    use super::{Agent, Board, Line, MaybeUninit, emulator};

    impl Transport for Line {
        fn send_packet(&mut self, departure: Departure<'_>) -> bool {
            self.0.tell(0, departure.port.0.into(), departure.packet);
            true
        }

        fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
            self.send(message.encode(&mut [0; 256]).unwrap_or_else(|_| emulator::exit(false)));
        }
    }

    pub fn start<'a>(
        place: &'a mut MaybeUninit<Agent>,
        line: &mut Line,
    ) -> (&'a mut Agent, ConnectionId) {
        let mut config = Config::new(1);
        config.radio = Some(PacketFormat::SDWSN);
        let agent = place.write(Agent::new(config));
        let controller = agent.connect(line.0.now(), line).unwrap_or_else(|| emulator::exit(false));
        (agent, controller)
    }

    pub fn obey(agent: &mut Agent, controller: ConnectionId, message: &[u8], line: &mut Line) {
        _ = agent.handle_message(line.0.now(), controller, message, line);
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    static mut AGENT: MaybeUninit<Agent> = MaybeUninit::uninit();

    let line = &mut Line(Emulator::open());
    let (agent, controller) = start(AGENT, line);
    let (input, plain) = (&mut [0; 255], &mut [0; 384]);
    loop {
        line.0.tell(0, agent.poll_timeout().unwrap_or_default().as_micros(), &[]);
        match line.0.listen(input) {
            (MESSAGE, short) => match compact::expand(short, plain) {
                Ok(message) => obey(agent, controller, message, line),
                Err(_) => emulator::exit(false),
            },
            (port, packet) => agent.handle_packet(line.0.now(), Port(port.into()), packet, line),
        }
    }
}
