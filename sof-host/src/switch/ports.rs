//! Attaches Linux interfaces to the agent as ports: passes it their frames, and follows changes of
//! their links.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::task::{Context, Poll};
use std::{io, mem};

use sof_agent::{PacketFormat, PortSpec};
use sof_net::channel::wake_after_io;
use sof_wire::openflow::{Port, PortState};
use tracing::{info, warn};

use super::received::ReceivedFrames;
use super::{InterfaceError, Switch};
use crate::interface::{Interface, Link, LinkWatch, ReceiveBuffer};

/// The most reads from one interface in one turn of the event loop, so that a busy port cannot
/// starve the others.
const READS_PER_TURN: usize = 64;

/// Room for one read, and for the frames that have been read.
type Buffers = (ReceiveBuffer, ReceivedFrames);

#[derive(Debug, Default)]
pub struct Ports {
    /// Each port's interface name. An entry stays while no interface of that name exists.
    names: BTreeMap<Port, String>,
    /// The ports whose interface exists, with its last known state and its socket.
    open: BTreeMap<Port, (Link, Interface)>,
    /// The subscription to link changes. Like `buffer`, it is `None` until a port is added.
    watch: Option<LinkWatch>,
    buffer: Option<Buffers>,
    /// Whether listing the interfaces last failed, in which case every turn of the event loop tries
    /// again.
    is_stale: bool,
}

impl Ports {
    /// Sends a frame, and returns whether the port's interface accepted it.
    pub fn send(&self, port: Port, frame: &[u8]) -> bool {
        self.open.get(&port).is_some_and(|(_, interface)| interface.send(frame).is_ok())
    }
}

impl Switch {
    pub(super) fn attach(&mut self, port: Port, name: &str) -> Result<(), InterfaceError> {
        let ports = &mut self.transport.ports;
        if let Some((&owner, _)) = ports.names.iter().find(|(_, taken)| *taken == name) {
            return Err(InterfaceError::Taken(owner));
        }
        if ports.names.contains_key(&port) {
            return Err(sof_agent::PortError::Exists(port).into());
        }
        // Subscribe before listing the interfaces, so that no change in between is missed.
        if ports.watch.is_none() {
            ports.watch = Some(LinkWatch::new()?);
        }
        let link = Link::all()?.into_iter().find(|link| link.name == name);
        self.open_port(port, link.ok_or(InterfaceError::NotFound)?)?;
        self.transport.ports.names.insert(port, name.into());
        Ok(())
    }

    fn open_port(&mut self, port: Port, link: Link) -> Result<(), InterfaceError> {
        let interface = Interface::open(&link).map_err(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => InterfaceError::NotPermitted,
            _ => error.into(),
        })?;
        let spec = PortSpec::new(port, PacketFormat::ETHERNET);
        let spec = spec.name(&link.name).address(link.address).state(state_of(&link));
        self.agent.add_port(self.transport.now, spec, &mut self.transport)?;
        self.transport.ports.open.insert(port, (link, interface));
        Ok(())
    }

    pub(super) fn serve_ports(&mut self, cx: &mut Context<'_>) {
        let Some(watch) = &self.transport.ports.watch else { return };
        if watch.has_changed(cx) || self.transport.ports.is_stale {
            let links = Link::all();
            let was_stale = mem::replace(&mut self.transport.ports.is_stale, links.is_err());
            match links {
                Ok(links) => self.follow_links(&links),
                Err(_) if was_stale => {}
                Err(error) => warn!("cannot read the state of the interfaces: {error}"),
            }
        }
        let mut buffer = self
            .transport
            .ports
            .buffer
            .take()
            .unwrap_or_else(|| (ReceiveBuffer::new(), ReceivedFrames::default()));
        let mut after = Unbounded;
        while let Some((&port, _)) = self.transport.ports.open.range((after, Unbounded)).next() {
            after = Excluded(port);
            self.receive(cx, port, &mut buffer);
        }
        self.transport.ports.buffer = Some(buffer);
    }

    /// Reads the frames that wait at a port, up to a turn's worth, and forwards them in batches.
    fn receive(&mut self, cx: &mut Context<'_>, port: Port, (buffer, frames): &mut Buffers) {
        for read in 1..=READS_PER_TURN {
            let Some((_, interface)) = self.transport.ports.open.get(&port) else { break };
            let Poll::Ready(received) = interface.poll_receive(cx, buffer) else { break };
            let mut take = |frame: &[u8]| {
                frames.push(frame);
                if frames.is_full() {
                    self.forward(port, frames);
                }
            };
            let is_lost = match received {
                Ok(received) => received.for_each_frame(&mut take).is_none(),
                Err(error) => error.kind() != io::ErrorKind::NetworkDown,
            };
            if is_lost {
                // A frame was lost on receipt. Pass an empty one in its place, which the agent
                // counts as a drop on this port.
                take(&[]);
            }
            if read == READS_PER_TURN {
                wake_after_io(cx);
            }
        }
        if !frames.is_empty() {
            self.forward(port, frames);
        }
    }

    fn forward(&mut self, port: Port, frames: &mut ReceivedFrames) {
        self.read_clock();
        frames.deliver(self.transport.now, port, &mut self.agent, &mut self.transport);
    }

    fn follow_links(&mut self, links: &[Link]) {
        for (port, name) in self.transport.ports.names.clone() {
            let link = links.iter().find(|link| link.name == name);
            if let Err(error) = self.follow_link(port, link) {
                warn!("port {port}, {name}: {error}");
            }
        }
    }

    /// Updates a port to match its interface's current state. `link` is `None` if the interface
    /// does not exist.
    fn follow_link(&mut self, port: Port, link: Option<&Link>) -> Result<(), InterfaceError> {
        if let Some((known, interface)) = self.transport.ports.open.get_mut(&port) {
            interface.clear_link_error();
            if link == Some(known) {
                return Ok(());
            }
            self.transport.bridge.forget(port);
            if let Some(link) = link
                && (link.index, link.address) == (known.index, known.address)
            {
                info!("port {port}, {}, is {}", link.name, if link.is_up { "up" } else { "down" });
                known.is_up = link.is_up;
                return Ok(self.agent.set_port_state(port, state_of(link), &mut self.transport)?);
            }
            info!("port {port}, {}, is gone", known.name);
            self.transport.ports.open.remove(&port);
            self.agent.remove_port(port, &mut self.transport)?;
        }
        if let Some(link) = link {
            self.open_port(port, link.clone())?;
            info!("port {port}, {}, is back", link.name);
        }
        Ok(())
    }
}

const fn state_of(link: &Link) -> PortState {
    if link.is_up { PortState::LIVE } else { PortState::LINK_DOWN }
}
