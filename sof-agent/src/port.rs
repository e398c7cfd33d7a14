//! The switch's ports: their descriptions, configuration and counters.

use sof_table::{Counters, Instant};
use sof_wire::openflow::{
    ErrorCode, Port, PortConfig, PortDescription, PortFeatures, PortMod, PortState, PortStats,
};
use sof_wire::{MacAddress, Name};

use crate::PacketFormat;
use crate::memory::{Bounded, Lists};

/// The most bytes in a port's name: OpenFlow's 16, less the terminating zero.
const MAX_NAME_LEN: usize = 15;

/// A port to [add](crate::Agent::add_port).
#[derive(Clone, Debug)]
#[must_use]
pub struct PortSpec {
    pub(crate) port: Port,
    pub(crate) format: PacketFormat,
    address: MacAddress,
    name: heapless::String<MAX_NAME_LEN, u8>,
    state: PortState,
}

impl PortSpec {
    /// A live port, without a name and with an Ethernet address of zeros.
    pub const fn new(port: Port, format: PacketFormat) -> Self {
        let address = MacAddress([0; 6]);
        Self { port, format, address, name: heapless::String::new(), state: PortState::LIVE }
    }

    /// Sets the port's Ethernet address.
    pub const fn address(mut self, address: MacAddress) -> Self {
        self.address = address;
        self
    }

    /// Sets the port's name, which is truncated to 15 bytes.
    pub fn name(mut self, name: &str) -> Self {
        let fitting = Name::<{ MAX_NAME_LEN + 1 }>::new(name).to_str();
        self.name = fitting.and_then(|name| name.try_into().ok()).unwrap_or_default();
        self
    }

    /// Sets the port's initial [state](crate::Agent::set_port_state).
    pub const fn state(mut self, state: PortState) -> Self {
        self.state = state;
        self
    }
}

/// Why a port could not be added or changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PortError {
    /// The port number is 0, or is reserved and not [`Port::LOCAL`].
    #[error("a port cannot have the number {0}")]
    Reserved(Port),
    /// A port with this number exists already.
    #[error("port {0} exists already")]
    Exists(Port),
    /// No port has this number.
    #[error("port {0} does not exist")]
    Unknown(Port),
    /// The agent's memory has no room for another port.
    #[error("there is no room for another port")]
    Full,
}

/// A port's counters for one direction.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub passed: Counters,
    pub dropped: u64,
}

impl Traffic {
    pub fn count(&mut self, has_passed: bool, length: usize) {
        if has_passed {
            self.passed.count(length);
        } else {
            self.dropped += 1;
        }
    }
}

pub struct PortEntry {
    pub spec: PortSpec,
    pub config: PortConfig,
    pub received: Traffic,
    pub sent: Traffic,
    added: Instant,
    /// Whether the agent has made the entry itself, only to count the packets of a radio's port.
    pub only_counts: bool,
}

impl PortEntry {
    pub fn state(&self) -> PortState {
        let is_down = self.config.contains(PortConfig::PORT_DOWN)
            || self.spec.state.contains(PortState::LINK_DOWN);
        if is_down { self.spec.state - PortState::LIVE } else { self.spec.state }
    }

    /// Sets the link state, and returns whether it has changed.
    pub fn set_state(&mut self, state: PortState) -> bool {
        core::mem::replace(&mut self.spec.state, state) != state
    }

    pub fn can_send(&self) -> bool {
        !self.config.intersects(PortConfig::PORT_DOWN | PortConfig::NO_FWD)
            && !self.spec.state.contains(PortState::LINK_DOWN)
    }

    pub fn can_receive(&self) -> bool {
        !self.config.intersects(PortConfig::PORT_DOWN | PortConfig::NO_RECV)
    }

    /// Checks that a port-mod suits this port.
    pub fn check(&self, port_mod: &PortMod) -> Result<(), ErrorCode> {
        let PortMod { address, config, mask, advertise, .. } = *port_mod;
        if address != self.spec.address {
            return Err(ErrorCode::PORT_MOD_BAD_HW_ADDR);
        }
        if !PortConfig::all().contains(config & mask) {
            return Err(ErrorCode::PORT_MOD_BAD_CONFIG);
        }
        if !advertise.is_empty() {
            return Err(ErrorCode::PORT_MOD_BAD_ADVERTISE);
        }
        Ok(())
    }

    /// Applies a port-mod, and returns whether the port's configuration has changed.
    pub fn modify(&mut self, port_mod: &PortMod) -> Result<bool, ErrorCode> {
        self.check(port_mod)?;
        let config = (self.config - port_mod.mask) | (port_mod.config & port_mod.mask);
        Ok(core::mem::replace(&mut self.config, config) != config)
    }

    pub fn describe(&self) -> PortDescription<'_> {
        let unknown = PortFeatures::empty();
        PortDescription {
            port: self.spec.port,
            address: self.spec.address,
            name: Name::new(&self.spec.name),
            config: self.config,
            state: self.state(),
            current: unknown,
            advertised: unknown,
            supported: unknown,
            peer: unknown,
            current_speed: 0,
            max_speed: 0,
        }
    }

    pub fn stats(&self, now: Instant) -> PortStats {
        const NOT_KEPT: u64 = u64::MAX;

        let (duration_sec, duration_nsec) = now.age(self.added);
        PortStats {
            port: self.spec.port,
            rx_packets: self.received.passed.packets,
            tx_packets: self.sent.passed.packets,
            rx_bytes: self.received.passed.bytes,
            tx_bytes: self.sent.passed.bytes,
            rx_dropped: self.received.dropped,
            tx_dropped: self.sent.dropped,
            rx_errors: NOT_KEPT,
            tx_errors: NOT_KEPT,
            rx_frame_errors: NOT_KEPT,
            rx_overruns: NOT_KEPT,
            rx_crc_errors: NOT_KEPT,
            collisions: NOT_KEPT,
            duration_sec,
            duration_nsec,
        }
    }
}

/// The ports that have been added, sorted by number.
pub struct Ports<M: Lists>(M::Ports<PortEntry>);

impl<M: Lists> Ports<M> {
    pub const NONE: Self = Self(Bounded::EMPTY);
    pub const LIMIT: usize = <M::Ports<PortEntry>>::LIMIT;

    fn search(&self, port: Port) -> Result<usize, usize> {
        // Ports are usually numbered from 1 without gaps.
        let guess = (port.0 as usize).wrapping_sub(1);
        if self.0.get(guess).is_some_and(|entry| entry.spec.port == port) {
            return Ok(guess);
        }
        self.0.binary_search_by_key(&port, |entry| entry.spec.port)
    }

    pub fn get(&self, port: Port) -> Option<&PortEntry> {
        self.0.get(self.search(port).ok()?)
    }

    pub fn get_mut(&mut self, port: Port) -> Option<&mut PortEntry> {
        let at = self.search(port).ok()?;
        self.0.get_mut(at)
    }

    /// The ports whose number is `first` or greater.
    pub fn starting_at(&self, first: Port) -> &[PortEntry] {
        let (Ok(at) | Err(at)) = self.search(first);
        self.0.get(at..).unwrap_or_default()
    }

    pub fn add(&mut self, now: Instant, spec: PortSpec) -> Result<(), PortError> {
        let port = spec.port;
        if !port.is_ordinary() && port != Port::LOCAL {
            return Err(PortError::Reserved(port));
        }
        let at = self.search(port).err().ok_or(PortError::Exists(port))?;
        let (config, received, sent) = Default::default();
        let entry = PortEntry { spec, config, received, sent, added: now, only_counts: false };
        self.0.insert(at, entry).ok_or(PortError::Full)
    }

    /// Adds an entry that only counts a port's packets. If there is no room, it takes the place of
    /// such an entry whose port is not live, or else is not added.
    #[cold]
    pub fn add_for_counting(
        &mut self,
        now: Instant,
        spec: PortSpec,
        is_live: impl Fn(Port) -> bool,
    ) {
        let (port, is_gone) =
            (spec.port, |it: &PortEntry| it.only_counts && !is_live(it.spec.port));
        if self.0.is_full()
            && let Some(at) = self.0.iter().position(is_gone)
        {
            self.0.remove(at);
        }
        if self.add(now, spec).is_ok()
            && let Some(entry) = self.get_mut(port)
        {
            entry.only_counts = true;
        }
    }

    pub fn remove(&mut self, port: Port) -> Option<PortEntry> {
        self.0.remove(self.search(port).ok()?)
    }
}
