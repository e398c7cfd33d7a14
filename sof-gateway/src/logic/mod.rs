//! The gateway without its I/O.

mod application;
mod channels;
mod commands;
mod config;
mod consumers;
mod detours;
mod devices;
mod latency;
mod links;
mod packet_out_budget;
mod proxy;
mod readings;
mod statistics_budget;
mod status;
pub mod watches;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use sof_agent::{ConnectionId, Progress};
use sof_control::hub::{Datagram, Downlink, Event, Keys, PacketError, Traffic};
use sof_control::{Controller, Hub};
use sof_radio::channel::datagram::Profile;
use sof_radio::channel::{Security, Uplink};
use sof_table::{IndexedTable, Instant};
use sof_wire::directed::Introduction;
use sof_wire::openflow::{Digest, MessageBuf};

use crate::Flows;
use channels::Channels;
use commands::Commands;
#[cfg(feature = "service")]
pub(crate) use commands::MAX_COMMANDS;
pub use commands::{CommandError, CommandId, CommandResult};
pub use config::Config;
pub use consumers::ConsumerError;
use consumers::Consumers;
use detours::Detours;
use latency::Latency;
pub use proxy::Withheld;
use proxy::{Proxy, Settings, Shared};
pub use readings::{Reading, ReadingCounts, ReadingId, Via};
use readings::{Receipts, SinkStreams};
pub use status::MoteStatus;

/// What a [`Gateway`] needs done.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// Give this packet to its sink.
    Packet(Downlink),
    /// This mote is a switch now, to which controllers can [connect](Gateway::connect).
    Joined(u16),
    /// This mote is gone, and all controllers' connections to it are over.
    Left(u16),
    /// Send this to a controller. If the controller cannot keep up, a packet-in may be dropped, but
    /// no other message.
    Message {
        /// The address of the mote that the message is from.
        mote: u16,
        /// The controller's connection to that mote, on which to send the message.
        connection: ConnectionId,
        /// The message.
        message: MessageBuf,
    },
    /// A connection is over, because the controller is silent or does not speak OpenFlow 1.3.
    Closed {
        /// The address of the mote whose connection has ended.
        mote: u16,
        /// The connection that has ended, as [`Gateway::connect`] returned it.
        connection: ConnectionId,
    },
    /// This mote's queue of requests has more room. Hand the gateway again each controller's
    /// message for which `handle_message` returned `Paused`.
    Ready(u16),
    /// A reading has come. If it came over its mote's [reliable connection](Via::Channel), call
    /// [`Gateway::confirm`] or [`Gateway::refuse`].
    Reading(Reading),
    /// A command from [`Gateway::send_command`] has ended.
    CommandResult {
        /// What `send_command` returned.
        id: CommandId,
        /// The address of the mote that the command was for.
        mote: u16,
        /// What became of the command.
        result: CommandResult,
    },
    /// Send this datagram to its [device](sof_radio::device).
    Datagram(Datagram),
}

/// Shows each mote of a network as an OpenFlow 1.3 switch, without I/O or a clock.
///
/// After any call that changes it, and at the time from [`poll_timeout`](Self::poll_timeout), call
/// [`poll_output`](Self::poll_output) until that gives `None`.
///
/// ```
/// use sof_control::hub::Keys;
/// use sof_gateway::{Config, Gateway, Output, random_epoch};
/// use sof_sim::{Network, Scenario};
/// use sof_table::Instant;
///
/// let text = "version = 1\nduration = '1h'\nlayout.grid = { columns = 3, rows = 1, spacing_m = 40 }";
/// let mut network = Network::new(&Scenario::parse(text)?, 1);
/// let mut gateway = Gateway::new(Config::new(Keys::Network(network.security()), random_epoch()?));
///
/// let mut switches = Vec::new();
/// while switches.len() < 3 {
///     let deadline = gateway.poll_timeout().unwrap_or(Instant::from_secs(3600));
///     if let Some(line) = network.run_until(deadline, |_, _| {}) {
///         let _ = gateway.handle_packet(network.now(), &line.packet);
///     }
///     while let Some(output) = gateway.poll_output(network.now()) {
///         match output {
///             Output::Packet(downlink) => network.send(downlink.sink, &downlink.packet),
///             Output::Joined(mote) => switches.push(mote),
///             _ => {}
///         }
///     }
/// }
/// assert!(gateway.connect(network.now(), 3).is_some());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Gateway {
    channels: Channels,
    settings: Settings,
    shared: Shared,
    max_motes: usize,
    motes: BTreeMap<u16, Entry>,
    /// The motes whose proxies (the switches that controllers see in their place) may have work
    /// now.
    ready: BTreeSet<u16>,
    /// When each mote's proxy next has a timer to run, with the mote's address, the earliest first.
    deadlines: BTreeSet<(Instant, u16)>,
    outputs: VecDeque<Output>,
    detours: Detours,

    takes_readings: bool,
    /// Whether the connections to the motes (channels) are encrypted, so that what comes over them
    /// is authentic.
    is_keyed: bool,
    /// The same for the channels of devices.
    are_devices_keyed: bool,
    /// The flows and groups from [`set_flows`](Self::set_flows).
    flows: Arc<IndexedTable>,
    consumers: Consumers,
    sinks: SinkStreams,
    commands: Commands,
    counts: ReadingCounts,
}

/// All that a gateway keeps for one mote.
#[derive(Debug)]
struct Entry {
    proxy: Box<Proxy>,
    /// A device's budgets, which take the place of the radio network's. `None` for a mote.
    own_link: Option<Box<Shared>>,
    /// What a device has last said of its link and its ports.
    profile: Option<Profile>,
    deadline: Option<Instant>,
    status: MoteStatus,
    receipts: Receipts,
    /// Whether the mote is a sink that has yet to be asked to pass the data packets that it
    /// receives on to the gateway.
    owes_subscription: bool,
    /// The hashes (digests) of the mote's table and of the user's flows when `status.missing_flows`
    /// was last counted. It is counted again only when either changes.
    compared: Option<(Digest, Digest)>,
}

impl Gateway {
    /// A gateway that knows no motes yet.
    pub fn new(config: Config) -> Self {
        let Config { keys, epoch, policy, max_motes, is_standalone, takes_readings, .. } = config;
        let Config { keepalive, statistics_budget, shows_plain_fields, device_keys, .. } = config;
        let has_policy = policy.is_some() || is_standalone;
        let has_key = |keys: &Keys| !matches!(keys, Keys::Network(Security::Unprotected));
        let is_keyed = has_key(&keys);
        let are_devices_keyed = device_keys.as_ref().map_or(is_keyed, has_key);
        let mut channels = if has_policy {
            let mut config = sof_control::Config::new(keys, epoch);
            config.max_motes = max_motes;
            Channels::WithPolicy(Controller::new(config, policy.map(|it| it.build())).into())
        } else {
            let mut hub = Hub::new(keys, epoch);
            hub.set_max_motes(max_motes);
            Channels::Bare(hub.into())
        };
        device_keys.into_iter().for_each(|keys| channels.hub_mut().set_device_keys(keys));
        let mut gateway = Self {
            channels,
            settings: Settings { keepalive, has_policy, shows_plain_fields },
            shared: Shared::new(statistics_budget),
            max_motes,
            motes: BTreeMap::new(),
            ready: BTreeSet::new(),
            deadlines: BTreeSet::new(),
            outputs: VecDeque::new(),
            detours: Detours::default(),
            takes_readings,
            is_keyed,
            are_devices_keyed,
            flows: Arc::default(),
            consumers: Consumers::default(),
            sinks: SinkStreams::default(),
            commands: Commands::default(),
            counts: ReadingCounts::default(),
        };
        if is_standalone {
            gateway.set_flows(&Flows::default());
        }
        gateway
    }

    /// Takes a packet from any sink. One that is refused changes nothing.
    pub fn handle_packet(&mut self, now: Instant, packet: &[u8]) -> Result<(), PacketError> {
        let mote = Uplink::parse(packet).map(|uplink| uplink.mote());
        if mote.is_none()
            && let Some(packet) = self.sinks.read(packet)
        {
            self.counts.lost_on_line += u64::from(packet.lost_before);
            if !self.is_for_sink_alone(&packet) {
                self.give_out(packet.readings);
            }
            return Ok(());
        }
        self.channels.handle_packet(now, packet)?;
        mote.into_iter().for_each(|mote| self.note_arrival(now, mote));
        Ok(())
    }

    /// Notes that a mote's channel has taken a segment, which may have acknowledged its messages.
    fn note_arrival(&mut self, now: Instant, mote: u16) {
        let (hub, Some(entry)) = (self.channels.hub(), self.motes.get_mut(&mote)) else { return };
        match &mut entry.own_link {
            Some(own) => {
                entry.proxy.note_packet(now, own);
                // The packet may have earned a refresh of the counters.
                self.ready.insert(mote);
            }
            None => entry.proxy.note_packet(now, &mut self.shared),
        }
        // With no bytes left unacknowledged, the mote has received all that it was sent. That holds
        // only while the session is open, since ending one discards those bytes.
        if hub.introduction(mote).is_some() && hub.backlog(mote) == 0 {
            if entry.proxy.note_delivery() {
                self.ready.insert(mote);
            }
            if self.commands.note_delivery(mote) {
                entry.status.last_seen = now;
            }
        }
    }

    /// Opens a controller's connection to a mote. `None` if the mote has not
    /// [joined](Output::Joined), or its switch has no room for another connection.
    pub fn connect(&mut self, now: Instant, mote: u16) -> Option<ConnectionId> {
        self.mark_ready(mote)?.connect(now)
    }

    /// Forgets a connection that has ended. The flow-mods and group-mods that it has queued are
    /// still carried out.
    pub fn disconnect(&mut self, mote: u16, connection: ConnectionId) {
        if let Some(proxy) = self.mark_ready(mote) {
            proxy.disconnect(connection);
        }
    }

    /// Takes one message from a controller. If that is [paused](Progress::Paused), read no more
    /// from the controller, and hand the same message over again once the mote is
    /// [ready](Output::Ready).
    pub fn handle_message(
        &mut self,
        now: Instant,
        mote: u16,
        connection: ConnectionId,
        message: &[u8],
    ) -> Progress {
        let Some(entry) = self.motes.get_mut(&mote) else { return Progress::Done };
        self.ready.insert(mote);
        let shared = entry.own_link.as_deref_mut().unwrap_or(&mut self.shared);
        entry.proxy.handle_message(now, connection, message, shared)
    }

    /// Whether any request from a connection still waits for the mote.
    pub fn owes_answer(&self, mote: u16, connection: ConnectionId) -> bool {
        self.motes.get(&mote).is_some_and(|entry| entry.proxy.owes_answer(connection))
    }

    /// Runs expired timers and pending work, and returns the next output for the caller to act on.
    pub fn poll_output(&mut self, now: Instant) -> Option<Output> {
        while let Some(&(_, mote)) =
            self.deadlines.first().filter(|&&(deadline, _)| deadline <= now)
        {
            self.deadlines.pop_first();
            self.ready.insert(mote);
        }
        if let Channels::Bare(hub) = &mut self.channels {
            self.detours.update(now, self.motes.values().map(|entry| &entry.status), hub);
        }
        self.log_consumers(now);
        // Packets for the sinks are polled last, so that all messages for a mote are queued by then
        // and can share a packet with the acknowledgement of what that mote has sent.
        loop {
            if let Some(output) = self.outputs.pop_front() {
                return Some(output);
            } else if let Some((mote, event)) = self.channels.poll_event(now) {
                self.handle_event(now, mote, event);
            } else if let Some((mote, subject)) = self.shared.statistics.grant_refresh() {
                self.mark_ready(mote).into_iter().for_each(|proxy| proxy.grant_refresh(subject));
            } else if let Some(mote) = self.ready.pop_first() {
                self.advance(now, mote);
            } else if let Some(result) = self.poll_commands(now) {
                return Some(result);
            } else if let Some(downlink) = self.channels.poll_packet(now) {
                return Some(Output::Packet(downlink));
            } else if let Some((mote, event)) = self.channels.poll_event(now) {
                self.handle_event(now, mote, event);
            } else {
                return self.channels.hub_mut().poll_datagram(now).map(Output::Datagram);
            }
        }
    }

    /// When to call [`poll_output`](Self::poll_output) next, if nothing happens before.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let deadline = self.deadlines.first().map(|&(deadline, _)| deadline);
        let (commands, detours) = (self.commands.poll_timeout(), self.detours.poll_timeout());
        [deadline, self.channels.poll_timeout(), commands, detours].into_iter().flatten().min()
    }

    /// The flows and groups that a mote was last known to have, without their counters. If the
    /// built-in controller owns the table, they are those that it wants the mote to have.
    pub fn table(&self, mote: u16) -> Option<&IndexedTable> {
        self.channels.planned_table(mote).or_else(|| Some(self.motes.get(&mote)?.proxy.table()))
    }

    /// Counts of the traffic on the gateway's reliable connections (channels) to the motes. The
    /// messages include those of devices, and the packets do not.
    pub fn traffic(&self) -> &Traffic {
        self.channels.hub().traffic()
    }

    fn mark_ready(&mut self, mote: u16) -> Option<&mut Proxy> {
        let entry = self.motes.get_mut(&mote)?;
        self.ready.insert(mote);
        Some(&mut entry.proxy)
    }

    fn handle_event(&mut self, now: Instant, mote: u16, event: Event) {
        if let Event::Opened(limits) = event {
            self.admit(now, mote, limits);
            if let Some((epoch, proxy)) =
                self.channels.hub().mote_epoch(mote).zip(self.mark_ready(mote))
            {
                proxy.note_epoch(now, epoch);
            }
        }
        if !self.is_device(mote) {
            self.update_network(now, mote, &event);
        } else if let Event::Report(_) = event {
            self.describe_device(now, mote);
        }
        self.handle_application_event(now, mote, &event);
        if let Some(proxy) = self.mark_ready(mote) {
            proxy.handle_event(now, event);
        }
    }

    /// Updates the radio network's links, routes and latencies from an event of a mote.
    fn update_network(&mut self, now: Instant, mote: u16, event: &Event) {
        if let Some(entry) = self.motes.get_mut(&mote) {
            if let Event::Report(report) = event {
                let hub = self.channels.hub();
                entry.proxy.describe(Latency::new(hub, mote, report.hops), hub.capabilities(mote));
            }
            if let Channels::Bare(_) = self.channels {
                self.detours.handle_event(now, &entry.status, event);
            }
        }
        match event {
            Event::Report(report) => {
                let is_leaf = self.channels.hub().poll_interval(mote).is_some();
                let changed = self.shared.links.update(mote, report, is_leaf);
                self.update_ports(now, changed);
            }
            Event::Closed => self.shared.links.end_session(mote),
            _ => {}
        }
    }

    fn admit(&mut self, now: Instant, mote: u16, limits: Introduction) {
        let endpoint = self.channels.hub().endpoint(mote);
        let is_same_kind = |entry: &Entry| entry.own_link.is_some() == endpoint.is_some();
        match self.motes.get(&mote) {
            Some(entry) if entry.proxy.is_same_switch(&limits) && is_same_kind(entry) => return,
            // A known mote that states other limits, such as its table size, has other firmware, so
            // controllers must see it as a new switch.
            Some(_) => self.forget(now, mote),
            None if self.motes.len() < self.max_motes => {}
            None => {
                let absent = |(&mote, entry): (_, &Entry)| Some((entry.proxy.absence()?, mote));
                // There are at most `max_motes` sessions, and the newcomer has one, so some known
                // mote has none and can be forgotten.
                if let Some((_, longest_absent)) = self.motes.iter().filter_map(absent).min() {
                    self.forget(now, longest_absent);
                }
            }
        }
        let mut proxy = Box::new(Proxy::new(now, mote, limits, self.settings));
        if !self.settings.has_policy && self.flows.digest() != Digest::EMPTY {
            proxy.keep(self.flows.clone());
        }
        let entry = Entry {
            proxy,
            own_link: endpoint.map(|_| Shared::new(None).into()),
            profile: None,
            deadline: None,
            status: MoteStatus::new(now, mote, endpoint),
            receipts: Receipts::default(),
            owes_subscription: false,
            compared: None,
        };
        self.motes.insert(mote, entry);
        self.shared.statistics.set_motes(self.motes.len());
    }

    /// Adds and removes the ports of these motes' switches, after a change of their links.
    fn update_ports(&mut self, now: Instant, motes: impl IntoIterator<Item = u16>) {
        for mote in motes {
            if let Some(entry) = self.motes.get_mut(&mote).filter(|it| it.own_link.is_none()) {
                entry.proxy.update_ports(now, &self.shared.links);
                self.ready.insert(mote);
            }
        }
    }

    /// Takes the links of a mote that is gone out of the graph, and their ports from its neighbours.
    fn remove_links(&mut self, now: Instant, mote: u16) {
        let senders = self.shared.links.remove(mote);
        self.update_ports(now, senders);
    }

    fn forget(&mut self, now: Instant, mote: u16) {
        self.remove_links(now, mote);
        self.shared.statistics.note_waiting(now, mote, false);
        if let Channels::Bare(hub) = &mut self.channels {
            hub.set_awaited(mote, false);
        }
        let Some(Entry { proxy, deadline, .. }) = self.motes.remove(&mote) else { return };
        if let Some(deadline) = deadline {
            self.deadlines.remove(&(deadline, mote));
        }
        if proxy.has_joined() {
            self.outputs.push_back(Output::Left(mote));
        }
    }

    fn advance(&mut self, now: Instant, mote: u16) {
        let Some(Entry { proxy, own_link, deadline, status, .. }) = self.motes.get_mut(&mote)
        else {
            return;
        };
        while let Some((_, subject)) =
            own_link.as_mut().and_then(|it| it.statistics.grant_refresh())
        {
            proxy.grant_refresh(subject);
        }
        let shared = own_link.as_deref_mut().unwrap_or(&mut self.shared);
        if let Some(table) = self.channels.planned_table(mote) {
            proxy.follow(now, table);
        }
        let had_joined = proxy.has_joined();
        let send = &mut |message: &[u8]| self.channels.send_message(mote, message);
        proxy.advance(now, shared, send);
        proxy.update_status(status);
        if let Channels::Bare(hub) = &mut self.channels {
            hub.set_awaited(mote, proxy.is_awaited());
        }
        self.outputs.append(proxy.outputs());
        if let Some(old) = std::mem::replace(deadline, proxy.poll_timeout()) {
            self.deadlines.remove(&(old, mote));
        }
        self.deadlines.extend(deadline.map(|deadline| (deadline, mote)));

        let (has_left, probes) = (had_joined && !proxy.has_joined(), proxy.take_probes());
        for mote in shared.statistics.note_waiting(now, mote, proxy.is_waited_for()) {
            self.mark_ready(mote).into_iter().for_each(Proxy::hurry);
        }
        for (receiver, frame) in probes {
            self.mark_ready(receiver).into_iter().for_each(|it| it.receive_probe(mote, &frame));
        }
        if has_left {
            self.remove_links(now, mote);
        }
        self.advance_application(mote);
    }
}
