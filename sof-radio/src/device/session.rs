//! A device's side of the control protocol: its introduction, the gateway's records, and the
//! reports that keep the session alive.

use sof_agent::Progress;
use sof_wire::bare::{u8_at, u32_at};
use sof_wire::compact;
use sof_wire::directed::Hops;
use sof_wire::sdwsn::BROADCAST;

use super::{Application, Connection, Device, Link};
use crate::channel::datagram::Profile;
use crate::channel::{Record, extension};
use crate::mote::{Switch, introduction};
use crate::packet::protocol;
use crate::time::Timer;
use crate::{Delivery, MoteAgent};

impl<A: MoteAgent, const BUFFER: usize, const MESSAGE: usize> Device<A, BUFFER, MESSAGE> {
    /// Connects or disconnects the agent as the session opens or ends, handles the records that
    /// have arrived, and queues a report if one is due.
    ///
    /// This runs straight after each segment, so a session's first record is its introduction.
    pub(super) fn serve_channel(&mut self, application: &mut dyn Application) {
        if self.connection.is_none() && self.link.channel.is_open() {
            self.introduce(application);
        }
        while let Some(connection) = self.connection.filter(|_| !self.link.channel.is_congested())
            && let Some(Progress::Done) = self.handle_record(connection, application)
        {
            // Forward the packets that this message has released from quenching, before the next
            // message changes the flow table again.
            self.run_timers(application);
        }
        if let Some(connection) = self.connection.take_if(|_| !self.link.channel.is_open()) {
            self.agent.close(connection);
            self.link.reading.end(Delivery::Unconfirmed);
        }
        if self.report_due().is_due() {
            self.report();
        }
    }

    #[inline(never)]
    fn introduce(&mut self, application: &mut dyn Application) {
        let Link { channel, keepalive, profile, is_always_listening, .. } = &mut self.link;
        let limits = introduction(&self.agent, MESSAGE, BUFFER, [0, *keepalive]);
        if let Some(outbox) = channel.queue_body(protocol::INTRODUCTION, &limits, 1) {
            outbox.put_u8(A::TABLES);
        }
        let flags = extension::READINGS_AND_COMMANDS | extension::DEVICE | A::CAPABILITIES;
        let capabilities = [flags, 0, if *is_always_listening { 0 } else { *keepalive }];
        let outbox = channel.queue_body(extension::CAPABILITIES, &capabilities, Profile::LEN);
        outbox.into_iter().for_each(|outbox| outbox.put(&profile.to_bytes()));
        self.link.reported_losses = 0;
        self.report();

        let (agent, now, mut outlets) = self.borrow_agent(application);
        self.connection = agent.open(now, &mut outlets);
        if self.connection.is_none() {
            self.link.channel.close();
        }
    }

    /// Handles the oldest record from the gateway. `None` if no whole record has arrived, or if it
    /// was malformed and ended the session. `Paused` means that the agent has not finished its
    /// reply, and the record stays in the inbox for the next call.
    #[inline(never)]
    fn handle_record(
        &mut self,
        connection: Connection<A>,
        application: &mut dyn Application,
    ) -> Option<Progress> {
        let Link { channel, reading, known_digest, .. } = &mut self.link;
        let record @ Record { kind, bytes } = Record::first(channel.inbox())?;
        let length = record.len();
        if record.is_openflow() {
            let buffer = &mut [0; MESSAGE];
            let Ok(message) = compact::expand(bytes, buffer) else {
                channel.close();
                return None;
            };
            let is_digest_known = *known_digest == self.agent.digest();
            let (agent, now, mut outlets) = self.borrow_agent(application);
            if agent.obey(now, connection, message, &mut outlets) == Progress::Paused {
                return Some(Progress::Paused);
            }
            // The gateway can work out the digest after its own message, so that needs no report.
            if is_digest_known {
                self.link.known_digest = self.agent.digest();
            }
        } else if kind == extension::READING {
            reading.handle_receipt(u32_at(bytes, 0), u8_at(bytes, 4) != 0);
        } else if kind == extension::COMMAND {
            let is_accepted = application.receive_command(bytes);
            channel.queue_body(extension::COMMAND, &[is_accepted.into()], 0);
        }
        self.link.channel.inbox().remove(0, length);
        Some(Progress::Done)
    }

    /// The time until the next report. It is due at once if the flow table has changed without the
    /// gateway's knowledge, and waits while the channel has trouble enough.
    pub(super) fn report_due(&self) -> Timer {
        let Link { channel, known_digest, next_report, .. } = &self.link;
        if !channel.is_open() || channel.is_congested() || channel.is_retransmitting() {
            Timer::STOPPED
        } else if *known_digest != self.agent.digest() && channel.is_idle() {
            Timer::DUE
        } else {
            *next_report
        }
    }

    /// Queues a mote's neighbour report, without neighbours or a route.
    fn report(&mut self) -> Option<()> {
        let (link, digest) = (&mut self.link, self.agent.digest());
        let outbox = link.channel.free_outbox()?;
        link.losses.put_if_changed(&mut link.reported_losses, outbox);
        Record::put_header(protocol::NEIGHBOUR_REPORT, 11, outbox);
        outbox.put_u8(Hops::UNREACHABLE.0);
        outbox.put_u16(BROADCAST);
        outbox.put_u32(link.energy);
        outbox.put_u32(digest.0);
        link.known_digest = digest;
        // Jitter keeps devices that started together from reporting together.
        link.next_report = Timer::after_seconds(link.keepalive).shortened(4, &mut link.random);
        Some(())
    }
}
