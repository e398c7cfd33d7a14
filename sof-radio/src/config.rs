//! What is fixed when a mote starts.

use core::time::Duration;

use sof_agent::{PacketFormat, neighbour};
use sof_wire::Position;
use sof_wire::sdwsn::{BROADCAST, CONTROLLER};

use crate::DutyCycle;
use crate::channel::{Epoch, Security};

/// A mote's identity and habits. Start from [`Config::new`] and change what differs.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    pub(crate) address: u16,
    pub(crate) security: Security,
    pub(crate) epoch: Epoch,
    /// The IEEE 802.15.4 network; 0x534f by default.
    pub pan: u16,
    /// Whether it has a line to the controller. A sink's receiver is always on.
    pub is_sink: bool,
    /// How the radios sleep, which must be the same throughout a network, sinks included. By
    /// default they stay on.
    pub duty_cycle: Option<DutyCycle>,
    /// The time between beacons: 10 to 120 seconds by default.
    pub beacons: Intervals,
    /// The time between reports: 5 to 300 seconds by default. The longest applies when nothing
    /// changes. Changes are reported sooner, though less and less eagerly while they go on.
    pub reports: Intervals,
    /// How long an unanswered packet-in holds back the next; 10 seconds by default.
    pub quench_timeout: Duration,
    /// Where it stands, for the policies that route by geography.
    pub site: Option<Site>,
}

impl Config {
    /// A mote that is no sink. Its address is also its datapath id.
    ///
    /// Addresses run from 1 to 65,278, without 257. Each start needs a new [`Epoch`].
    pub const fn new(
        address: u16,
        security: Security,
        epoch: Epoch,
    ) -> Result<Self, ReservedAddressError> {
        if !is_mote(address) {
            return Err(ReservedAddressError(address));
        }
        Ok(Self {
            address,
            security,
            epoch,
            pan: 0x534f,
            is_sink: false,
            duty_cycle: None,
            beacons: Intervals { shortest: 10, longest: 120 },
            reports: Intervals { shortest: 5, longest: 300 },
            quench_timeout: Duration::from_secs(10),
            site: None,
        })
    }

    pub(crate) const fn of_agent(&self) -> sof_agent::Config {
        let mut config = sof_agent::Config::new(self.address as u64);
        config.radio = Some(PacketFormat::SDWSN);
        config.quenching.timeout = self.quench_timeout;
        config
    }
}

pub const fn is_mote(address: u16) -> bool {
    address != BROADCAST && address != CONTROLLER && neighbour::port(address).is_some()
}

/// An address that no mote can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a mote cannot have the address {0}: 0 is broadcast, 257 the controller, and 65278 the last"
)]
pub struct ReservedAddressError(u16);

/// The range of a wait that doubles each time, in seconds. Less than 1 counts as 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Intervals {
    /// The first wait.
    pub shortest: u16,
    /// The wait that it grows to.
    pub longest: u16,
}

impl Intervals {
    pub(crate) const fn sane(self) -> Self {
        let shortest = if self.shortest == 0 { 1 } else { self.shortest };
        Self { shortest, longest: if self.longest < shortest { shortest } else { self.longest } }
    }
}

/// What a mote registers with whenever its channel opens, as SD-EAR has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Site {
    /// Where it is.
    pub position: Position,
    /// How far its radio reaches, in decimetres.
    pub range: u16,
    /// Its energy when full, in millijoules.
    pub max_energy: u32,
    /// The weakest signal that it receives, in dBm.
    pub sensitivity: i8,
}
