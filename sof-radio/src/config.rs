//! A mote's configuration, which is fixed when the mote starts.

use core::time::Duration;

use sof_agent::neighbour;
use sof_wire::Position;
use sof_wire::sdwsn::{BROADCAST, CONTROLLER};

use crate::channel::{Epoch, Security};
use crate::time::{MILLISECOND, Micros};
use crate::{DataFormat, DutyCycle};

const DEFAULT_BEACONS: Intervals = Intervals { shortest: 10, longest: 120 };
const DEFAULT_REPORTS: Intervals = Intervals { shortest: 5, longest: 300 };

/// A mote's address, security and protocol timing. Start from [`Config::new`] and change the fields
/// that differ.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    pub(crate) address: u16,
    pub(crate) security: Security,
    pub(crate) epoch: Epoch,
    /// The IEEE 802.15.4 PAN identifier; 0x534f by default. Frames of other PANs are ignored.
    pub pan: u16,
    /// Whether the mote is a sink: a root of the network, with a line (such as a serial port) to
    /// the controller. A sink's receiver is always on.
    pub is_sink: bool,
    /// The radio duty cycle, which must be the same throughout a network, sinks included. With
    /// `None`, the default, receivers stay on.
    pub duty_cycle: Option<DutyCycle>,
    /// The range of the interval between beacons, which doubles after each.
    ///
    /// The default is 10 to 120 seconds, and follows the duty cycle: it rises to between 64 and
    /// 7,200 periods, or less with a listening window of 32 ms or more, which makes broadcasts
    /// cheap. Any other value is used as it is.
    pub beacons: Intervals,
    /// The range of the interval between neighbour reports to the controller. The longest applies
    /// when nothing changes. A change is reported sooner, with a pause between reports that doubles
    /// while changes continue.
    ///
    /// The default is 5 to 300 seconds, and follows the network: the longest rises to 3,600 periods
    /// of the duty cycle, to 60 of a leaf's polls, and to what the controller asks for in a large
    /// network. Any other value is used as it is.
    pub reports: Intervals,
    /// How often an idle [`Leaf`](crate::Leaf) asks its parent for packets; each minute by default.
    /// It counts in whole seconds, from 1 to 65,535. A router ignores it.
    pub poll: Duration,
    /// How long an unanswered table-miss packet-in suppresses further ones for the same destination
    /// (quenching); 10 seconds by default.
    pub quench_timeout: Duration,
    /// The mote's position and radio range, for policies that route by geography. With `None`, the
    /// default, the mote does not register them with the controller.
    pub site: Option<Site>,
}

impl Config {
    /// The default configuration of a mote that is not a sink. `address` is both its IEEE 802.15.4
    /// short address and its OpenFlow datapath id.
    ///
    /// Addresses run from 1 to 65,278, without 257. Each start needs a new [`Epoch`].
    pub const fn new(
        address: u16,
        security: Security,
        epoch: Epoch,
    ) -> Result<Self, ReservedAddressError> {
        if let Err(error) = check_address(address) {
            return Err(error);
        }
        Ok(Self {
            address,
            security,
            epoch,
            pan: 0x534f,
            is_sink: false,
            duty_cycle: None,
            beacons: DEFAULT_BEACONS,
            reports: DEFAULT_REPORTS,
            poll: Duration::from_secs(60),
            quench_timeout: Duration::from_secs(10),
            site: None,
        })
    }

    /// How long one broadcast occupies the radio channel, or 0 without a duty cycle.
    pub(crate) fn broadcast_time(&self) -> Micros {
        self.duty_cycle.map_or(0, |cycle| cycle.broadcast_time())
    }

    /// The time that `count` broadcasts take, in seconds. `count` is at most 10,000.
    fn broadcasts(&self, count: u32) -> u16 {
        (self.broadcast_time() / MILLISECOND * count / 1_000) as u16
    }

    /// The intervals between beacons. With a duty cycle the default longest interval is 7,200 times
    /// the length of a broadcast. At a period of a second, beacons then cost a tenth of the energy
    /// that idle listening does.
    pub(crate) fn beacon_intervals(&self) -> Intervals {
        if self.beacons != DEFAULT_BEACONS {
            return self.beacons.clamped();
        }
        Intervals {
            shortest: DEFAULT_BEACONS.shortest.max(self.broadcasts(64)),
            longest: DEFAULT_BEACONS.longest.max(self.broadcasts(7_200)),
        }
    }

    /// The intervals between reports, and whether they are the default ones.
    pub(crate) fn report_intervals(&self, is_leaf: bool) -> (Intervals, bool) {
        let (given, polls) = (self.reports.clamped(), self.poll_seconds().saturating_mul(60));
        if self.is_sink && !is_leaf {
            // A sink always reports at the shortest interval. Its reports use no airtime, and a
            // restarted controller answers one with a reset, from which the sink learns of the
            // restart.
            (Intervals { longest: given.shortest, ..given }, false)
        } else if given == DEFAULT_REPORTS {
            (given.slowed_to(self.broadcasts(3_600).max(if is_leaf { polls } else { 0 })), true)
        } else {
            (given, false)
        }
    }

    pub(crate) fn poll_seconds(&self) -> u16 {
        u16::try_from(self.poll.as_secs()).unwrap_or(u16::MAX).max(1)
    }

    /// The configuration for the mote's full OpenFlow agent.
    pub(crate) const fn of_agent(&self, format: DataFormat) -> sof_agent::Config {
        let mut config = sof_agent::Config::new(self.address as u64);
        config.radio = Some(format.of_agent);
        config.quenching.attributes = format.attributes;
        config.quenching.timeout = self.quench_timeout;
        config.counts_radio_ports = true;
        config
    }
}

/// Whether a mote may have `address`: it is neither broadcast nor the controller's, and it maps to
/// an OpenFlow port number.
#[cfg_attr(target_os = "none", inline(never))]
pub const fn is_mote(address: u16) -> bool {
    address != BROADCAST && address != CONTROLLER && neighbour::port(address).is_some()
}

pub const fn check_address(address: u16) -> Result<(), ReservedAddressError> {
    if is_mote(address) { Ok(()) } else { Err(ReservedAddressError(address)) }
}

/// The error of [`Config::new`] for an address that no mote can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a mote cannot have the address {0}: 0 is broadcast, 257 the controller, and 65278 the last"
)]
pub struct ReservedAddressError(u16);

/// The bounds of an interval that doubles each time it expires, in seconds. 0 counts as 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Intervals {
    /// The initial interval, in seconds.
    pub shortest: u16,
    /// The interval at which doubling stops, in seconds.
    pub longest: u16,
}

impl Intervals {
    /// These bounds, with the upper raised to at least `longest` seconds, and the lower to at least
    /// a 60th of that.
    pub(crate) fn slowed_to(self, longest: u16) -> Self {
        Self { shortest: self.shortest.max(longest / 60), longest: self.longest.max(longest) }
    }

    /// These bounds, raised where needed so that `1 <= shortest <= longest`.
    pub(crate) const fn clamped(self) -> Self {
        let shortest = if self.shortest == 0 { 1 } else { self.shortest };
        Self { shortest, longest: if self.longest < shortest { shortest } else { self.longest } }
    }
}

/// A mote's position and hardware limits. The mote sends them to the controller, in an SD-EAR
/// registration message, whenever its control channel opens a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Site {
    /// The mote's coordinates.
    pub position: Position,
    /// How far the mote's radio reaches, in decimetres.
    pub range: u16,
    /// The energy in a full battery, in millijoules.
    pub max_energy: u32,
    /// The weakest signal that the mote can receive, in dBm.
    pub sensitivity: i8,
}
