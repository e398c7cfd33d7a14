//! A device's configuration, which is fixed when the device starts.

use core::time::Duration;

use sof_agent::PacketFormat;

use super::{MAX_DATAGRAM_LEN, MIN_DATAGRAM_LEN};
use crate::channel::datagram::Profile;
use crate::channel::{Epoch, Security};
use crate::{DataFormat, ReservedAddressError};

/// The default time between keep-alives on a fast link, in seconds. Many NATs forget a quiet UDP
/// flow after 30.
const SHORTEST_KEEPALIVE: u32 = 25;

/// A device's address, security, link and ports. Start from [`Config::new`] and change the fields
/// that differ.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// What a device has in common with a mote: its address, security and epoch.
    mote: crate::Config,
    datagram_len: u8,
    timeout_ms: u32,
    /// The format of the packets on all ports, which must be one for sensor packets. With `None`,
    /// the default, they have SDWSN's forwarding header, and the gateway reads them as a mote's.
    ///
    /// With a format, each packet is one reading, and attributes count from the first byte of a
    /// packet or a confirmed reading.
    pub format: Option<PacketFormat>,
    /// How many ports of its own the device has, which are numbered from 1. There are none by
    /// default. `LOCAL` and the [`UPLINK`](super::UPLINK) are always there.
    pub ports: u8,
    /// The longest time between the device's reports, which keep a NAT's mapping alive and show each
    /// end that the other is there. It counts in whole seconds, from 1 to 65,535. The default is 100
    /// timeouts, and at least 25 seconds.
    pub keepalive: Duration,
    /// Whether a datagram can reach the device at any time, as it can by default. Turn this off if
    /// the link delivers one only just after the device has sent, as in LoRaWAN's class A. The
    /// gateway then waits for the next keep-alive, as it does for a leaf's next poll.
    pub is_always_listening: bool,
    /// How long an unanswered table-miss packet-in suppresses further ones for the same destination
    /// (quenching). The default is 8 timeouts, and at least 10 seconds.
    pub quench_timeout: Duration,
}

impl Config {
    /// The default configuration for a link that carries `datagram_len` bytes at a time, which
    /// must be 50 or more. Neither end sends more than that, or than [`MAX_DATAGRAM_LEN`].
    ///
    /// `timeout` is how long both ends wait for an acknowledgement before they first send again.
    /// Make it longer than a round trip: from 1 millisecond to 10 minutes.
    ///
    /// `address` is the OpenFlow datapath id. Devices and motes share the addresses from 1 to
    /// 65,278, without 257. Each start needs a new [`Epoch`].
    pub const fn new(
        address: u16,
        security: Security,
        epoch: Epoch,
        datagram_len: usize,
        timeout: Duration,
    ) -> Result<Self, ConfigError> {
        const fn at_least(seconds: u32, least: u32) -> Duration {
            Duration::from_secs(if seconds < least { least } else { seconds } as u64)
        }

        let mote = match crate::Config::new(address, security, epoch) {
            Ok(mote) => mote,
            Err(error) => return Err(ConfigError::Address(error)),
        };
        let datagram_len = match datagram_len {
            ..MIN_DATAGRAM_LEN => return Err(ConfigError::DatagramLen),
            MIN_DATAGRAM_LEN..MAX_DATAGRAM_LEN => datagram_len as u8,
            _ => MAX_DATAGRAM_LEN as u8,
        };
        if timeout.as_millis() == 0 || timeout.as_millis() > Profile::MAX_TIMEOUT_MS as u128 {
            return Err(ConfigError::Timeout);
        }
        let timeout_ms = timeout.as_millis() as u32;
        Ok(Self {
            mote,
            datagram_len,
            timeout_ms,
            format: None,
            ports: 0,
            keepalive: at_least(100 * timeout_ms / 1_000, SHORTEST_KEEPALIVE),
            is_always_listening: true,
            quench_timeout: at_least(8 * timeout_ms / 1_000, 10),
        })
    }

    /// The configuration of a mote whose agent and channel would be the same as this device's.
    pub(super) const fn of_mote(&self) -> crate::Config {
        crate::Config { quench_timeout: self.quench_timeout, ..self.mote }
    }

    pub(super) const fn data_format(&self) -> DataFormat {
        match self.format {
            None => DataFormat::SDWSN,
            Some(format) if format.is_unaddressed() => DataFormat::ATTRIBUTES,
            Some(format) => DataFormat::own(format),
        }
    }

    pub(super) const fn profile(&self) -> Profile {
        let Self { timeout_ms, datagram_len, ports, format, .. } = *self;
        Profile { timeout_ms, datagram_len, ports, has_own_format: format.is_some() }
    }

    pub(super) fn keepalive_seconds(&self) -> u16 {
        u16::try_from(self.keepalive.as_secs()).unwrap_or(u16::MAX).max(1)
    }
}

/// Why [`Config::new`] has refused its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// No mote or device can have the address.
    #[error(transparent)]
    Address(ReservedAddressError),
    /// The link's datagrams are shorter than [`MIN_DATAGRAM_LEN`].
    #[error("a link must carry datagrams of 50 bytes or more")]
    DatagramLen,
    /// The retransmission timeout is out of its range.
    #[error("the retransmission timeout must be from 1 millisecond to 10 minutes")]
    Timeout,
}
