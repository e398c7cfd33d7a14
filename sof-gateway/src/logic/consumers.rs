//! Routing by attribute, as the gateway's user sees it: asking for readings, and who has asked.

use std::collections::BTreeMap;
use std::time::Duration;

use sof_control::interests::{Consumer, Interest, Status};
use sof_radio::FormatKind;
use sof_table::Instant;
use sof_wire::openflow::{PacketIn, PacketInReason};
use tracing::{info, warn};

use super::channels::Channels;
use super::readings::SinkPacket;
use super::{Gateway, Reading};
use crate::Flows;

/// The name under which a gateway without consumers of its own asks for every reading.
const COLLECTOR: &str = "";

/// The least time between two checks of the consumers' statuses, each of which visits every mote.
const LOG_INTERVAL: Duration = Duration::from_secs(1);

/// Why a gateway cannot [ask for readings](Gateway::set_interests).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConsumerError {
    /// The gateway has no [policy](super::Config::policy) and is not
    /// [standalone](super::Config::is_standalone).
    #[error("outside controllers own the flow tables, so the gateway cannot route by attribute")]
    OutsideControl,
    /// The name is empty.
    #[error("a consumer needs a name")]
    Unnamed,
}

/// What the gateway keeps about consumers, beside the controller's register.
#[derive(Debug, Default)]
pub struct Consumers {
    /// The names of the consumers in the last flow file.
    of_file: Vec<String>,
    /// Whether a mote whose packets have no addresses has asked for readings.
    has_unaddressed: bool,
    /// The status of each consumer that was last logged.
    logged: BTreeMap<Consumer, Status>,
    /// The earliest time at which the statuses are compared with those again.
    next_log: Instant,
}

impl Gateway {
    /// Asks for the readings that satisfy any of these interests, in place of what was asked for
    /// under this `name` before. Without any interests, it withdraws.
    ///
    /// Each such [reading](super::Output::Reading) comes once, with the names of all the
    /// [consumers](Reading::consumers) that it is for. `docs/attributes.md` says which packets are
    /// routed so.
    ///
    /// ```
    /// use sof_control::hub::Keys;
    /// use sof_gateway::{Config, Gateway, random_epoch};
    /// use sof_radio::channel::Security;
    ///
    /// let mut config = Config::new(Keys::Network(Security::Unprotected), random_epoch()?);
    /// (config.is_standalone, config.takes_readings) = (true, true);
    /// let mut gateway = Gateway::new(config);
    /// gateway.set_interests("frost", ["i16@6<2".parse()?])?;
    /// assert_eq!(gateway.consumers().count(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_interests(
        &mut self,
        name: &str,
        interests: impl IntoIterator<Item = Interest>,
    ) -> Result<(), ConsumerError> {
        match &mut self.channels {
            Channels::Bare(_) => return Err(ConsumerError::OutsideControl),
            _ if name == COLLECTOR => return Err(ConsumerError::Unnamed),
            Channels::WithPolicy(controller) => controller.set_interests(name, interests),
        }
        self.keep_collecting();
        Ok(())
    }

    /// Each consumer, in the program or on a mote, with its interests and whether it is being served.
    pub fn consumers(&self) -> impl Iterator<Item = (&Consumer, &[Interest], Status)> {
        let all = self.channels.controller().into_iter().flat_map(|it| it.consumers());
        all.filter(
            |(consumer, ..)| !matches!(consumer, Consumer::Program(name) if name == COLLECTOR),
        )
    }

    /// Replaces the consumers of the last flow file with those of `flows`.
    pub(super) fn set_file_interests(&mut self, flows: &Flows) {
        for name in std::mem::take(&mut self.consumers.of_file) {
            if flows.interests().all(|(other, _)| other != name) {
                // This cannot fail, since the consumer was accepted.
                _ = self.set_interests(&name, []);
            }
        }
        for (name, interests) in flows.interests() {
            match self.set_interests(name, interests.iter().cloned()) {
                Ok(()) => self.consumers.of_file.push(name.to_owned()),
                Err(error) => warn!("ignores the interests of `{name}`: {error}"),
            }
        }
    }

    pub(super) fn note_interests(&mut self, mote: u16, interests: &[Interest]) {
        if interests.is_empty() {
            return;
        } else if self.channels.controller().is_none() {
            return warn!(
                "mote {mote} asks for readings in vain: {}",
                ConsumerError::OutsideControl
            );
        }
        let format = FormatKind::of_capabilities(self.channels.hub().capabilities(mote));
        self.consumers.has_unaddressed |= format == FormatKind::Attributes;
        self.keep_collecting();
    }

    /// Packets without addresses all come to the gateway until somebody asks for some, and then the
    /// rest stop at their source. So that a mote cannot take the readings from a user who has stated
    /// no interest, the gateway then asks for all of them.
    fn keep_collecting(&mut self) {
        let has_own =
            self.consumers().any(|(consumer, ..)| matches!(consumer, Consumer::Program(_)));
        let collects = self.takes_readings && self.consumers.has_unaddressed && !has_own;
        if let Channels::WithPolicy(controller) = &mut self.channels {
            controller.set_interests(COLLECTOR, collects.then_some(Interest::ALL));
        }
    }

    /// The readings in a packet-in from `mote` that are for the gateway's user. `read` finds those
    /// in a packet-in that a flow's action has made.
    pub(super) fn select_readings(
        &self,
        mote: u16,
        packet_in: &PacketIn<'_>,
        read: impl FnOnce(&PacketIn<'_>) -> Vec<Reading>,
    ) -> Vec<Reading> {
        match self.channels.controller().and_then(|it| it.recipients(mote, packet_in)) {
            None => read(packet_in),
            Some(names) if names.is_empty() => Vec::new(),
            Some(names) => {
                // A sink that lacks its flows passes the reading on as a table miss.
                let mut readings = read(&PacketIn { reason: PacketInReason::ACTION, ..*packet_in });
                let names = names.iter().filter(|&&it| it != COLLECTOR).map(|&it| it.to_owned());
                readings.iter_mut().for_each(|it| it.consumers = names.clone().collect());
                readings
            }
        }
    }

    /// Whether a sink has output this packet to `LOCAL` because its own application asked for it.
    /// The sink copies all such packets to the gateway, which gets its own in packet-ins.
    pub(super) fn is_for_sink_alone(&self, packet: &SinkPacket) -> bool {
        let Some(controller) = self.channels.controller() else { return false };
        packet.is_for_consumers && !controller.interests(&Consumer::Mote(packet.sink)).is_empty()
    }

    /// Logs each consumer that has come, has gone, or has become served or unserved. `Pending` is
    /// not logged, since every change of a route brings it.
    pub(super) fn log_consumers(&mut self, now: Instant) {
        if now < self.consumers.next_log {
            return;
        }
        self.consumers.next_log = now + LOG_INTERVAL;
        let before = std::mem::take(&mut self.consumers.logged);
        let mut logged = BTreeMap::new();
        for (consumer, interests, status) in self.consumers() {
            let old = before.get(consumer).copied();
            let wants = || Vec::from_iter(interests.iter().map(Interest::to_string)).join(" or ");
            match status {
                _ if old == Some(status) => {}
                Status::Pending => {}
                Status::Served => info!("consumer {consumer} gets {}", wants()),
                _ => warn!("consumer {consumer} may miss readings: {status}"),
            }
            logged.insert(
                consumer.clone(),
                old.filter(|_| status == Status::Pending).unwrap_or(status),
            );
        }
        for consumer in before.keys().filter(|&it| !logged.contains_key(it)) {
            info!("consumer {consumer} has left");
        }
        self.consumers.logged = logged;
    }
}
