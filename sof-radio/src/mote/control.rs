//! The mote's side of the control protocol that runs over the encrypted channel to the controller:
//! its introduction, the controller's messages, and neighbour reports.

use sof_agent::Progress;
use sof_wire::bare::{Buffer, u8_at, u16_at, u32_at};
use sof_wire::compact;
use sof_wire::directed::{Link, Phase};
use sof_wire::openflow::Digest;

use super::{Application, Delivery, Mote, MoteAgent, Node, Role, count, introduction};
use crate::Site;
use crate::channel::{Record, Timing, extension};
use crate::discovery::Route;
use crate::format::Carrier;
use crate::packet::protocol;
use crate::time::MILLISECOND;

// The first two bytes of SD-EAR messages: the type, then the length.
const REGISTRATION: u16 = 15;
const SLEEP_GRANT: u16 = 6 << 8 | 6;

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent,
    R: Role<NEIGHBOURS, BUFFER>,
{
    /// Connects or disconnects the agent as the control channel's session opens or ends, handles
    /// the records that have arrived, lets the role act on them and on its timers, and queues a
    /// neighbour report if one is due.
    pub(super) fn serve_channel(&mut self, application: &mut dyn Application) {
        if self.connection.is_none() && self.node.channel.is_open() {
            self.introduce(application);
        }
        while let Some(connection) = self.connection.filter(|_| !self.node.is_congested())
            && let Some(Progress::Done) = self.handle_record(connection, application)
        {
            // Forward the packets that were held for the controller's answer (quenched) and that
            // this message has released, before the next message changes the flow table again.
            self.run_timers(application);
        }
        // Disconnect the agent here, before the control channel can ask for a new session (`Open`),
        // so that an OpenFlow connection never carries over into the next session.
        if let Some(connection) = self.connection.take_if(|_| !self.node.channel.is_open()) {
            self.agent.close(connection);
            self.node.reading.end(Delivery::Unconfirmed);
        }
        let digest = self.agent.digest();
        self.node.can_forward |= self.connection.is_some() || digest != Digest::EMPTY;
        self.role.run(&mut self.node);
        self.node.report(&mut self.role, digest);
    }

    /// Starts a new session: queues the mote's introduction (its limits), its capabilities and any
    /// SD-EAR registration, and connects the agent.
    #[inline(never)]
    fn introduce(&mut self, application: &mut dyn Application) {
        let format = self.format().kind as u16;
        let node = &mut self.node;
        let intervals = [(node.mac.period() / MILLISECOND) as u16, node.reports.longest_interval()];
        let introduction = introduction(&self.agent, MESSAGE, BUFFER, intervals);
        if let Some(outbox) = node.queue_body(protocol::INTRODUCTION, &introduction, 1) {
            outbox.put_u8(A::TABLES);
        }
        let capabilities = [
            extension::READINGS_AND_COMMANDS | extension::FOLLOWS_PACE | A::CAPABILITIES | format,
            (node.broadcast_time / MILLISECOND) as u16,
            self.role.poll_interval(),
        ];
        node.queue_body(extension::CAPABILITIES, &capabilities, 0);
        // The new session may be with another gateway, which has neither had our loss counters nor
        // asked for this sink's packets.
        (node.reported_losses, node.is_subscribed) = (0, false);
        if let Some(Site { position, range, max_energy, sensitivity }) = node.site {
            let (x, y) = (position.x.cast_unsigned(), position.y.cast_unsigned());
            if let Some(outbox) =
                node.queue_body(protocol::SD_EAR, &[REGISTRATION, node.address, x, y, range], 5)
            {
                outbox.put_u32(max_energy);
                outbox.put_u8(sensitivity.cast_unsigned());
            }
        }
        node.reports.begin_session();
        if node.route.is_sink() {
            node.route.generation = node.route.generation.wrapping_add(1);
            node.has_new_generation = true;
        }
        let (agent, now, mut outlets) = self.borrow_agent(application);
        self.connection = agent.open(now, &mut outlets);
        if self.connection.is_none() {
            self.node.channel.close();
        }
    }

    /// Handles the oldest record from the controller. `None` if no whole record has arrived, or if
    /// it was malformed and ended the session. `Paused` means that the agent has not finished its
    /// reply, and the record stays in the inbox for the next call.
    #[inline(never)]
    fn handle_record(
        &mut self,
        connection: A::Connection,
        application: &mut dyn Application,
    ) -> Option<Progress> {
        let channel = &mut self.node.channel;
        let record = Record::first(channel.inbox())?;
        let (length, bytes) = (record.len(), record.bytes);
        if record.is_openflow() {
            let buffer = &mut [0; MESSAGE];
            let Ok(message) = compact::expand(bytes, buffer) else {
                channel.close();
                return None;
            };
            let is_digest_known = self.node.reports.digest == self.agent.digest();
            let is_unfit = self.carrier.other().is_some_and(|other| !other.admit(message));
            let (agent, now, mut outlets) = self.borrow_agent(application);
            if is_unfit {
                count(&mut outlets.node.losses.unfit);
            } else if agent.obey(now, connection, message, &mut outlets) == Progress::Paused {
                return Some(Progress::Paused);
            }
            // The controller can work out the flow table's hash (digest) after its own message, so
            // this change needs no report.
            if is_digest_known {
                self.node.reports.digest = self.agent.digest();
            }
        } else {
            self.node.handle_body(application);
        }
        self.node.channel.inbox().remove(0, length);
        Some(Progress::Done)
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize> Node<NEIGHBOURS, BUFFER> {
    pub(super) const fn is_congested(&self) -> bool {
        self.channel.is_congested()
    }

    /// Handles the first record in the inbox, which must not be an OpenFlow message. The control
    /// channel must not be congested, so that its outbox has room for the receipt of a command.
    #[inline(never)]
    fn handle_body(&mut self, application: &mut dyn Application) {
        let Self { channel, mac, sleep, address, route, .. } = self;
        let Some(record @ Record { bytes, .. }) = Record::first(channel.inbox()) else { return };
        let (first, second, third) = (u16_at(bytes, 0), u16_at(bytes, 2), u16_at(bytes, 4));
        let has_three_numbers = bytes.len() == 6;
        match record.kind {
            protocol::PHASE_REPORT if has_three_numbers && first == *address => {
                mac.learn_phase(second, Phase(third));
            }
            protocol::SD_EAR => {
                if has_three_numbers
                    && (first, second) == (SLEEP_GRANT, *address)
                    && !route.is_sink()
                {
                    sleep.grant(third);
                }
                application.receive_sd_ear(bytes);
            }
            extension::READING => {
                self.reading.handle_receipt(u32_at(bytes, 0), u8_at(bytes, 4) != 0);
            }
            extension::COMMAND => {
                let is_accepted = application.receive_command(bytes);
                self.queue_body(extension::COMMAND, &[is_accepted.into()], 0);
            }
            extension::SUBSCRIPTION => self.is_subscribed = route.is_sink() && u8_at(bytes, 0) != 0,
            extension::PACE => self.reports.set_pace(first),
            // Ignore unknown kinds of record, which a newer controller may send.
            _ => {}
        }
    }

    /// The buffer of records for the controller, or `None` if the control channel is closed or
    /// congested.
    pub(super) const fn outbox(&mut self) -> Option<&mut Buffer<BUFFER>> {
        self.channel.free_outbox()
    }

    /// Queues a record of kind `protocol` whose payload starts with `numbers`. Returns the outbox,
    /// to which the caller must append `more` further bytes, or `None` if the control channel is
    /// closed or congested.
    #[inline(never)]
    pub(super) fn queue_body(
        &mut self,
        protocol: u8,
        numbers: &[u16],
        more: usize,
    ) -> Option<&mut Buffer<BUFFER>> {
        self.channel.queue_body(protocol, numbers, more)
    }

    /// Stores a new route. If the control channel has a session, this schedules a report of the
    /// change. If not, it restarts the handshake when the route is new or has just become usable.
    pub(super) fn set_route(&mut self, new: Route) {
        let old = core::mem::replace(&mut self.route, new);
        let is_fresh = !old.exists() || new.generation != old.generation;
        if !new.exists() {
            return;
        }
        if self.channel.is_open() {
            if is_fresh || new.parent != old.parent {
                self.reports.note_urgent();
            } else if new.hops != old.hops {
                self.reports.note_change();
            }
        } else if is_fresh || new.is_parent_ready && !old.is_parent_ready {
            // A mote whose parent has not joined yet starts with a long backoff, so that a network
            // joins outwards from the sink, one hop at a time.
            let timing = &mut Timing { round_trip: self.round_trip(), random: &mut self.random };
            self.channel.restart_opening(timing, new.is_parent_ready);
        }
    }

    /// Queues a neighbour report if one is due. It waits while the control channel is
    /// retransmitting, so that reports slow down under congestion.
    #[cfg_attr(target_os = "none", inline(never))]
    fn report(&mut self, role: &mut impl Role<NEIGHBOURS, BUFFER>, digest: Digest) {
        if self.channel.is_open()
            && !self.reports.is_coming()
            && !self.mac.is_in_train()
            && (self.reports.is_stale(digest, self.energy) || role.has_changes())
        {
            self.reports.note_change();
        }
        if let Some(is_urgent) = self.reports.fall_due()
            && (is_urgent || self.route.is_sink() || !self.channel.is_open())
        {
            self.channel.retry_now();
        }
        if self.reports.is_owed
            && self.route.exists()
            && !self.channel.is_retransmitting()
            && !self.is_congested()
            && let Some(outbox) = self.channel.outbox()
        {
            self.losses.put_if_changed(&mut self.reported_losses, outbox);
            let length = 11 + 4 * role.links().count();
            Record::put_header(protocol::NEIGHBOUR_REPORT, length, outbox);
            outbox.put_u8(self.route.hops.0);
            outbox.put_u16(self.route.parent);
            outbox.put_u32(self.energy);
            outbox.put_u32(digest.0);
            for Link { sender, loss, rssi } in role.links() {
                outbox.put_u16(sender);
                outbox.put_u16(u16::from_be_bytes([loss, rssi.cast_unsigned()]));
            }
            role.note_report();
            self.reports.note_sent(digest, self.energy);
        }
    }
}
