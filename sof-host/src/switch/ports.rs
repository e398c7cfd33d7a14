//! Interfaces as the agent's ports.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::task::{Context, Poll};
use std::{io, mem};

use sof_agent::{PacketFormat, PortSpec};
use sof_wire::openflow::{Port, PortState};
use tracing::{info, warn};

use super::{InterfaceError, Switch};
use crate::interface::{Inbox, Interface, Link, LinkWatch};

const READS_PER_TURN: usize = 32;

#[derive(Debug, Default)]
pub struct Ports {
    /// The interface that each port stands for, even while none has that name.
    names: BTreeMap<Port, String>,
    open: BTreeMap<Port, (Link, Interface)>,
    /// A switch without ports needs neither of these.
    watch: Option<LinkWatch>,
    inbox: Option<Inbox>,
    /// Whether the last look at the interfaces failed, so that each turn must try again.
    is_stale: bool,
}

impl Ports {
    pub fn send(&self, port: Port, frame: &[u8]) -> bool {
        self.open.get(&port).is_some_and(|(_, interface)| interface.send(frame).is_ok())
    }
}

impl Switch {
    pub(super) fn attach(&mut self, port: Port, name: &str) -> Result<(), InterfaceError> {
        let ports = &mut self.wiring.ports;
        if let Some((&owner, _)) = ports.names.iter().find(|(_, taken)| *taken == name) {
            return Err(InterfaceError::Taken(owner));
        }
        if ports.names.contains_key(&port) {
            return Err(sof_agent::PortError::Exists(port).into());
        }
        // The watch comes first, so that no change can fall between it and the look.
        if ports.watch.is_none() {
            ports.watch = Some(LinkWatch::new()?);
        }
        let link = Link::all()?.into_iter().find(|link| link.name == name);
        self.open_port(port, link.ok_or(InterfaceError::NotFound)?)?;
        self.wiring.ports.names.insert(port, name.into());
        Ok(())
    }

    fn open_port(&mut self, port: Port, link: Link) -> Result<(), InterfaceError> {
        let interface = Interface::open(&link).map_err(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => InterfaceError::NotPermitted,
            _ => error.into(),
        })?;
        let spec = PortSpec::new(port, PacketFormat::ETHERNET);
        let spec = spec.name(&link.name).address(link.address).state(state_of(&link));
        self.agent.add_port(self.wiring.now, spec, &mut self.wiring)?;
        self.wiring.ports.open.insert(port, (link, interface));
        Ok(())
    }

    pub(super) fn serve_ports(&mut self, cx: &mut Context<'_>) {
        let Some(watch) = &self.wiring.ports.watch else { return };
        if watch.has_news(cx) || self.wiring.ports.is_stale {
            let links = Link::all();
            let was_stale = mem::replace(&mut self.wiring.ports.is_stale, links.is_err());
            match links {
                Ok(links) => self.follow_links(&links),
                Err(_) if was_stale => {}
                Err(error) => warn!("cannot read the state of the interfaces: {error}"),
            }
        }
        let mut inbox = self.wiring.ports.inbox.take().unwrap_or_else(Inbox::new);
        let mut after = Unbounded;
        while let Some((&port, _)) = self.wiring.ports.open.range((after, Unbounded)).next() {
            after = Excluded(port);
            self.receive(cx, port, &mut inbox);
        }
        self.wiring.ports.inbox = Some(inbox);
    }

    fn receive(&mut self, cx: &mut Context<'_>, port: Port, inbox: &mut Inbox) {
        for _ in 0..READS_PER_TURN {
            let Some((_, interface)) = self.wiring.ports.open.get(&port) else { return };
            let Poll::Ready(arrival) = interface.poll_receive(cx, inbox) else { return };
            self.read_clock();
            let (agent, wiring) = (&mut self.agent, &mut self.wiring);
            let mut take = |frame: &[u8]| agent.handle_packet(wiring.now, port, frame, wiring);
            let is_lost = match arrival {
                Ok(arrival) => arrival.unpack(&mut take).is_none(),
                Err(error) => error.kind() != io::ErrorKind::NetworkDown,
            };
            if is_lost {
                // The agent counts an empty frame as dropped.
                take(&[]);
            }
        }
        cx.waker().wake_by_ref();
    }

    fn follow_links(&mut self, links: &[Link]) {
        for (port, name) in self.wiring.ports.names.clone() {
            let link = links.iter().find(|link| link.name == name);
            if let Err(error) = self.follow_link(port, link) {
                warn!("port {port}, {name}: {error}");
            }
        }
    }

    fn follow_link(&mut self, port: Port, link: Option<&Link>) -> Result<(), InterfaceError> {
        if let Some((known, interface)) = self.wiring.ports.open.get_mut(&port) {
            interface.forget_outage();
            if link == Some(known) {
                return Ok(());
            }
            self.wiring.learning.forget(port);
            if let Some(link) = link
                && (link.index, link.address) == (known.index, known.address)
            {
                info!("port {port}, {}, is {}", link.name, if link.is_up { "up" } else { "down" });
                known.is_up = link.is_up;
                return Ok(self.agent.set_port_state(port, state_of(link), &mut self.wiring)?);
            }
            info!("port {port}, {}, is gone", known.name);
            self.wiring.ports.open.remove(&port);
            self.agent.remove_port(port, &mut self.wiring)?;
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
