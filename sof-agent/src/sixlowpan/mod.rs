//! A switch's port on a 6LoWPAN radio, without a heap.
//!
//! OpenFlow sees such a port as Ethernet. An [`Interface`] turns the radio's frames into Ethernet
//! frames of uncompressed IPv6, putting fragments together, and turns those that the agent sends
//! back into radio frames. So every IPv6 field, action and controller works as on a wire.
//!
//! ```
//! use sof_agent::sixlowpan::{Contexts, Interface};
//! use sof_agent::sof_wire::ieee802154::{Address, Frame};
//! use sof_agent::sof_wire::openflow::Message;
//! use sof_agent::{Agent, Config, ConnectionId, Departure, Fixed, FixedMemory, Flow, Instant};
//! use sof_agent::{Match, Port, Reading, Transport, sized};
//!
//! const RADIO: Port = Port(1);
//!
//! struct Board {
//!     /// It can put two packets together at a time, and remembers eight neighbours.
//!     lowpan: Interface<2, 8>,
//!     frames_sent: usize,
//! }
//!
//! impl Transport for Board {
//!     fn send_packet(&mut self, departure: Departure<'_>) -> bool {
//!         let transmit = |_: &Frame<'_>| {
//!             self.frames_sent += 1;
//!             true
//!         };
//!         self.lowpan.send(departure.packet, transmit).is_ok()
//!     }
//!
//!     fn send_message(&mut self, _: ConnectionId, _: &Message<'_>) {}
//! }
//!
//! let lowpan = Interface::new(0xabcd, Address::Short(1), Contexts::NONE);
//! let (now, mut board) = (Instant::ZERO, Board { lowpan, frames_sent: 0 });
//! type Memory = sized!(FixedMemory { ports: 1, frame: 1294, waiting: 0, aggregates: 0 });
//! let mut agent = Agent::<sized!(Fixed { flows: 8 }), Memory>::new(Config::new(7));
//! agent.add_port(now, board.lowpan.port(RADIO), &mut board)?;
//!
//! // Repeat the broadcasts whose UDP payload starts with a byte above 30.
//! let udp = Match::builder().eth_type(0x86dd).udp_dst(0xf0b2);
//! let hot = udp.when(Reading::<u8>::at(0).greater_than(30)).build()?;
//! agent.add_flow(now, &Flow::new(hot).output(Port::IN_PORT), &mut board)?;
//!
//! let heard = Frame::data(0xabcd, 3, 0xffff, &[0x7e, 0x3b, 0x01, 0xf7, 0x12, 35]);
//! let mut buffer = [0; 1294];
//! if let Some(packet) = board.lowpan.receive(now, &heard, &mut buffer)? {
//!     agent.handle_packet(now, RADIO, packet.ethernet, &mut board);
//! }
//! assert_eq!(board.frames_sent, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A program that only listens needs no more than a [`Receiver`].

mod drops;
mod ethernet;
mod interface;
mod reassembly;
mod receiver;

pub use drops::{Cause, Drops};
pub use ethernet::mac_address;
pub use interface::Interface;
pub use receiver::{Received, Receiver};
pub use sof_wire::sixlowpan::{Context, Contexts, Error, Link};
