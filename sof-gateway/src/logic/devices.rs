//! What a gateway does differently for a [device](sof_radio::device), which has a link of its own.
//!
//! A device's proxy is the same as a mote's. It has its own budgets, so that its traffic neither
//! spends nor earns the radio's airtime, and its ports are those that it states, not neighbours.

use std::net::SocketAddr;
use std::time::Duration;

use sof_control::hub::{DatagramCounts, PacketError};
use sof_table::Instant;

use super::{Gateway, Latency};

/// A link with a shorter retransmission timeout than this is fast enough for every request for
/// statistics to go to the device.
const FAST_TIMEOUT: Duration = Duration::from_secs(1);

impl Gateway {
    /// Takes a datagram from a [device](sof_radio::device), and returns the device's address. One
    /// that is refused changes no session.
    ///
    /// `source` is where the [answers](super::Output::Datagram) go. The gateway only compares it
    /// and hands it back, so on a link other than UDP it can be any name for the sender.
    pub fn handle_datagram(
        &mut self,
        now: Instant,
        source: SocketAddr,
        datagram: &[u8],
    ) -> Result<u16, PacketError> {
        let device = self.channels.hub_mut().handle_datagram(now, source, datagram)?;
        // Anyone can repeat a request for a session, which says nothing of where the device is.
        if self.channels.hub().endpoint(device) == Some(source)
            && let Some(entry) = self.motes.get_mut(&device).filter(|it| it.own_link.is_some())
        {
            entry.status.endpoint = Some(source);
            self.note_arrival(now, device);
        }
        Ok(device)
    }

    /// Counts of the datagrams to and from devices.
    pub fn datagram_counts(&self) -> DatagramCounts {
        self.channels.hub().datagram_counts()
    }

    pub(crate) fn is_device(&self, address: u16) -> bool {
        self.motes.get(&address).is_some_and(|entry| entry.own_link.is_some())
    }

    /// Takes what a device has said of itself, once it has reported.
    pub(super) fn describe_device(&mut self, now: Instant, device: u16) -> Option<()> {
        let (hub, entry) = (self.channels.hub(), self.motes.get_mut(&device)?);
        let profile = hub.profile(device)?;
        let latency = Latency::of_device(profile.timeout(), hub.poll_interval(device));
        entry.proxy.describe(latency, hub.capabilities(device));
        entry.proxy.set_device_ports(now, profile.ports);
        entry.profile = Some(profile);
        let share = self.shared.statistics.share().filter(|_| profile.timeout() >= FAST_TIMEOUT);
        entry.own_link.as_mut()?.statistics.set_share(share);
        Some(())
    }
}
