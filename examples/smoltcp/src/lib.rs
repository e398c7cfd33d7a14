//! A switch for a microcontroller with a 6LoWPAN radio and an Ethernet or Wi-Fi interface.
//!
//! It speaks plain OpenFlow over smoltcp's TCP, so a stock controller needs no gateway to reach it.
//! Nothing here uses `std` or a heap. A board supplies smoltcp's [`Device`], a [`Radio`] and the
//! time; `tap/board.rs` does that on Linux.

#![no_std]
#![expect(missing_debug_implementations, reason = "smoltcp's interface and storage have none")]

mod control;

use core::time::Duration;

use smoltcp::iface::{self, SocketStorage};
use smoltcp::phy::Device;
use smoltcp::wire::{EthernetAddress, IpCidr, IpEndpoint};
use sof_agent::sixlowpan::{Contexts, Interface};
use sof_agent::sof_wire::ieee802154::{Address, Frame};
use sof_agent::sof_wire::openflow::Message;
use sof_agent::{
    Agent, Config, ConnectionId, Departure, Fixed, FixedMemory, Instant, Packet, Port, Progress,
    Transport, sized,
};

use control::{Channel, MAX_MESSAGE_LEN};

/// The switch's only port. A flow forwards by setting `eth_dst`, and sending to `in_port`.
pub const RADIO_PORT: Port = Port(1);

/// The longest packet that the agent sees: IPv6's least MTU, behind an Ethernet header.
const MAX_PACKET_LEN: usize = 1280 + Packet::HEADER_LEN;

type Table = sized!(Fixed { flows: 32, bytes: 3072 });
type Memory =
    sized!(FixedMemory { ports: 1, frame: MAX_PACKET_LEN, keys: 0, waiting: 0, aggregates: 0 });

/// The sending half of an IEEE 802.15.4 radio.
pub trait Radio {
    /// Queues a frame, or returns `false` if there is no room. A packet can take up to 14.
    fn transmit(&mut self, frame: &Frame<'_>) -> bool;
}

/// The switch's addresses on both networks.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Its Ethernet address, which is also its datapath id.
    pub mac: EthernetAddress,
    /// Its IP address and subnet, in which the controller must be.
    pub ip: IpCidr,
    /// Where the controller listens.
    pub controller: IpEndpoint,
    /// A number that differs at each start, for TCP's ports and sequence numbers.
    pub seed: u64,
    /// The radio's network.
    pub pan: u16,
    /// The radio's address.
    pub address: Address,
    /// The prefixes that the radio's network leaves out of its packets.
    pub contexts: Contexts,
}

/// The memory that smoltcp borrows, which firmware keeps in a `static`.
pub struct Storage<'a> {
    sockets: [SocketStorage<'a>; 1],
    received: [u8; MAX_MESSAGE_LEN],
    unsent: [u8; 3 * MAX_MESSAGE_LEN],
}

impl Storage<'_> {
    /// Memory for one switch.
    pub const EMPTY: Self =
        Self { sockets: [SocketStorage::EMPTY], received: [0; _], unsent: [0; _] };
}

/// The agent, with its radio port and its connection to the controller.
pub struct Switch<'a, R> {
    agent: Agent<Table, Memory>,
    network: iface::Interface,
    links: Links<'a, R>,
}

/// Everything through which the agent sends.
struct Links<'a, R> {
    channel: Channel<'a>,
    lowpan: Interface<2, 16>,
    radio: R,
}

impl<R: Radio> Transport for Links<'_, R> {
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        self.lowpan.send(departure.packet, |frame| self.radio.transmit(frame)).is_ok()
    }

    fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
        self.channel.send(message);
    }

    fn is_congested(&self, _: ConnectionId) -> bool {
        self.channel.is_congested()
    }

    fn close(&mut self, _: ConnectionId) {
        self.channel.abort();
    }
}

impl<'a, R: Radio> Switch<'a, R> {
    /// A switch without flows, which connects at its first [`poll`](Self::poll).
    pub fn new(
        now: Instant,
        settings: &Settings,
        storage: &'a mut Storage<'a>,
        device: &mut impl Device,
        radio: R,
    ) -> Self {
        let mut config = iface::Config::new(settings.mac.into());
        config.random_seed = settings.seed;
        let mut network = iface::Interface::new(config, device, smoltcp_time(now));
        network.update_ip_addrs(|addresses| addresses.extend([settings.ip]));

        let channel = Channel::new(storage, settings.controller, settings.seed as u16);
        let lowpan = Interface::new(settings.pan, settings.address, settings.contexts);
        let mut links = Links { channel, lowpan, radio };

        let [a, b, c, d, e, f] = settings.mac.0;
        let mut config = Config::new(u64::from_be_bytes([0, 0, a, b, c, d, e, f]));
        config.keepalive = Some(Duration::from_secs(10));
        let mut agent = Agent::new(config);
        let port = links.lowpan.port(RADIO_PORT);
        agent.add_port(now, port, &mut links).expect("the memory has room for one port");
        Self { agent, network, links }
    }

    /// Takes a frame that the radio has received. Call [`poll`](Self::poll) afterwards.
    pub fn handle_frame(&mut self, now: Instant, frame: &Frame<'_>) {
        // The interface counts the frames that it cannot read.
        let mut buffer = [0; MAX_PACKET_LEN];
        if let Ok(Some(packet)) = self.links.lowpan.receive(now, frame, &mut buffer) {
            self.agent.handle_packet(now, RADIO_PORT, packet.ethernet, &mut self.links);
        }
    }

    /// Does all that is due. Returns when to call it again, unless `device` receives before then.
    pub fn poll(&mut self, now: Instant, device: &mut impl Device) -> Option<Instant> {
        let Self { agent, network, links } = self;
        network.poll(smoltcp_time(now), device, &mut links.channel.sockets);
        agent.handle_timeout(now, links);

        if links.channel.connection.is_none() && links.channel.is_open() {
            links.channel.connection = agent.connect(now, links);
        }
        // A message stays in the socket until the agent is done with it, so a long reply that had
        // to pause goes on when the message is passed again.
        let mut buffer = [0; MAX_MESSAGE_LEN];
        while let Some((connection, message)) = links.channel.peek(&mut buffer) {
            match agent.handle_message(now, connection, message, links) {
                Progress::Done => links.channel.consume(message),
                Progress::Paused => break,
            }
        }

        match links.channel.connection {
            _ if links.channel.is_open() => {}
            Some(connection) => {
                agent.disconnect(connection);
                links.channel.forget_connection(now);
            }
            None => links.channel.connect_when_due(now, network.context()),
        }

        let tcp = network.poll_at(smoltcp_time(now), &links.channel.sockets);
        let tcp = tcp.map(|at| Instant::from_micros(at.total_micros() as u64));
        [tcp, agent.poll_timeout(), links.channel.poll_timeout()].into_iter().flatten().min()
    }

    /// The radio's port, with its counts of what it dropped.
    pub const fn lowpan(&self) -> &Interface<2, 16> {
        &self.links.lowpan
    }

    /// Whether a controller is connected.
    pub const fn is_connected(&self) -> bool {
        self.links.channel.connection.is_some()
    }
}

fn smoltcp_time(now: Instant) -> smoltcp::time::Instant {
    smoltcp::time::Instant::from_micros(now.as_micros() as i64)
}

#[cfg(all(feature = "halt-on-panic", target_os = "none"))]
#[panic_handler]
fn halt(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {}
}
