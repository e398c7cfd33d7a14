//! What a gateway knows of each mote, from the messages that the mote sends unasked.

use std::net::SocketAddr;
use std::time::Duration;

use sof_control::TableStatus;
use sof_control::hub::{Event, Hub};
use sof_radio::Losses;
use sof_radio::channel::Epoch;
use sof_table::Instant;
use sof_wire::directed::Link;
use sof_wire::sdwsn::CONTROLLER;
use sof_wire::{Position, sd_ear};

use super::Withheld;

/// A mote's state as of its last report. Reading it costs no airtime.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MoteStatus {
    /// The mote's address.
    pub address: u16,
    /// Whether the mote is connected to the gateway (has an open session), and has sent a neighbour
    /// report since it connected.
    pub is_joined: bool,
    /// For a [device](sof_radio::device), the source of its newest authentic datagram. `None` for a
    /// mote.
    pub endpoint: Option<SocketAddr>,
    /// The next hop towards a sink. `None` for a sink or a device, and before the first report.
    pub parent: Option<u16>,
    /// The hops to a sink, which is 0 for a sink. `None` for a device, and before the first report.
    pub hops: Option<u8>,
    /// The longest time between the polls of a [leaf](sof_radio::Leaf), which is how long a message
    /// for it may wait. A device that does not always listen has one too. `None` for a router or a sink, and before the first report.
    pub poll_interval: Option<Duration>,
    /// The remaining energy in millijoules. `None` on mains power, and before the first report.
    pub energy: Option<u32>,
    /// The energy of a full battery in millijoules, if the mote is configured to report it (in a
    /// [`Site`](sof_radio::Site)).
    pub full_energy: Option<u32>,
    /// The mote's coordinates, if it is configured to report them (in a [`Site`](sof_radio::Site)).
    pub position: Option<Position>,
    /// When something last came over the mote's connection to the gateway (its channel), on the
    /// gateway's clock.
    pub last_seen: Instant,
    /// The nodes that the mote hears. A leaf lists only its parent, and a parent does not list its
    /// leaves.
    pub neighbours: Vec<Link>,
    /// How many packets the mote has dropped since it started, by cause. `None` if its firmware
    /// does not report that. Motes report only the low 16 bits of each count, so a gateway that
    /// started after the mote may be short by a multiple of 65,536.
    pub losses: Option<Losses>,
    /// How many of the controllers' packet-outs for the mote the gateway has dropped, by cause.
    pub withheld: Withheld,
    /// When the counters of all the mote's flows were last fetched. A controller that polls is shown
    /// those.
    pub counters_fetched: Option<Instant>,
    /// How many readings the gateway has had from the mote.
    pub readings: u64,
    /// Whether the mote has the table that the gateway wants for it. `None` if controllers own it.
    pub table: Option<TableStatus>,
    /// How many of the [user's flows and groups](crate::Gateway::set_flows) the mote's table lacks.
    pub missing_flows: usize,
    /// The mote's boot number (epoch) in its last session, which changes when it restarts.
    pub(super) epoch: Option<Epoch>,
}

impl MoteStatus {
    pub(super) const fn new(now: Instant, address: u16, endpoint: Option<SocketAddr>) -> Self {
        Self {
            address,
            is_joined: false,
            endpoint,
            parent: None,
            hops: None,
            poll_interval: None,
            energy: None,
            full_energy: None,
            position: None,
            last_seen: now,
            neighbours: Vec::new(),
            losses: None,
            withheld: Withheld { unfit: 0, repeated_floods: 0, excess_floods: 0 },
            counters_fetched: None,
            readings: 0,
            table: None,
            missing_flows: 0,
            epoch: None,
        }
    }

    /// The counts of packets that the mote has dropped for each cause, with their names, which are
    /// those of the fields of [`Losses`].
    pub fn losses_by_cause(&self) -> Option<[(&'static str, u32); 6]> {
        let Losses { refused, queue_full, undelivered, looped, floods, unfit, .. } = self.losses?;
        Some([
            ("refused", refused),
            ("queue_full", queue_full),
            ("undelivered", undelivered),
            ("looped", looped),
            ("floods", floods),
            ("unfit", unfit),
        ])
    }

    pub(super) fn handle_event(&mut self, now: Instant, event: &Event, hub: &Hub) {
        match event {
            Event::Opened(_) => {
                let epoch = hub.mote_epoch(self.address);
                if std::mem::replace(&mut self.epoch, epoch) != epoch {
                    self.losses = None;
                }
            }
            Event::Report(report) => {
                self.is_joined = true;
                self.energy = report.energy;
                if self.endpoint.is_none() {
                    self.hops = Some(report.hops);
                    self.parent = Some(report.parent).filter(|&parent| parent != CONTROLLER);
                }
                self.poll_interval = hub.poll_interval(self.address);
                self.neighbours.clone_from(&report.links);
                self.losses = hub.losses(self.address).map(|low| widen(self.losses, low));
            }
            Event::SdEar(bytes) => {
                if let Ok(sd_ear::Message::Registration { position, max_energy, .. }) =
                    sd_ear::Message::parse(bytes)
                {
                    self.position = Some(position);
                    self.full_energy = Some(max_energy).filter(|&energy| energy != u32::MAX);
                }
            }
            Event::Closed => return self.is_joined = false,
            // `Ready` says only that the queue to the mote has room again. That is no sign of life,
            // so `last_seen` stays: the end of a session frees room, just as the mote's
            // acknowledgement does.
            Event::Ready => return,
            _ => {}
        }
        self.last_seen = now;
    }
}

/// Rebuilds a mote's 32-bit loss counters from the low 16 bits that it reports: each counter in
/// `before` advances to the next value with those bits.
fn widen(before: Option<Losses>, low_bits: [u16; 6]) -> Losses {
    let mut losses = before.unwrap_or_default();
    let Losses { refused, queue_full, undelivered, looped, floods, unfit, .. } = &mut losses;
    let counts = [refused, queue_full, undelivered, looped, floods, unfit];
    for (count, low) in counts.into_iter().zip(low_bits) {
        *count = count.wrapping_add(low.wrapping_sub(*count as u16).into());
    }
    losses
}
