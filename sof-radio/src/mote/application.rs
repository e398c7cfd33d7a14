//! The application's own data: readings that the gateway confirms, and payloads that go through the
//! flow tables.

use sof_table::Instant;
use sof_wire::bare::{Buffer, forwarding, hash};
use sof_wire::sdwsn::{FIRST_TTL, Header};

use super::{Application, Mote, MoteAgent, Node, Role};
use crate::channel::extension;
use crate::format::Carrier;
use crate::packet::{MAX_PACKET_LEN, PacketBuffer};
use crate::time::{Elapsed, Timer};

/// The most bytes in a reading, a payload or a command: what a frame holds after its headers.
pub const MAX_PAYLOAD_LEN: usize = MAX_PACKET_LEN - Header::LEN;

/// The forwarding header's protocol number in the packets of [`Mote::send_payload`].
pub const PAYLOAD_PROTOCOL: u8 = 253;

/// How long a mote waits for a reading's receipt. A gateway holds the receipt back while it cannot
/// write the reading to its file or broker, and an older gateway never sends one.
const RECEIPT_TIMEOUT: Timer = Timer::after_seconds(600);

/// How long a mote takes no reading after a refusal. Without a pause, firmware that simply tries
/// again would fill the air for as long as the gateway refuses.
const PAUSE_AFTER_REFUSAL: Timer = Timer::after_seconds(10);

/// Why a mote has not taken a reading or payload. Nothing was sent, so the caller can keep the data
/// and try again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum PayloadError {
    /// The payload is longer than [`MAX_PAYLOAD_LEN`], or the packet longer than its
    /// [format](crate::DataFormat) allows, so trying again will not help.
    #[error("the payload or packet is too long for a frame")]
    TooLong,
    /// A queue is full, [`Mote::poll_delivery`] has yet to give the last reading's outcome, or that
    /// reading was refused a moment ago.
    #[error("the mote has no room for the payload yet")]
    NoRoom,
    /// The mote has no session with a gateway. [`Mote::join_status`] says why.
    #[error("the mote has not joined a gateway")]
    NotJoined,
    /// No flow has forwarded the packet: none matches, the one that does drops it, or its output
    /// leads nowhere, as `NORMAL` does without a parent and `CONTROLLER` without a session.
    #[error("no flow has forwarded the packet")]
    NotForwarded,
    /// The mote cannot make a packet of its [format](crate::DataFormat) for this payload: the format
    /// is the user's own, or it has no addresses and the destination is not the controller's.
    #[error("the mote's packet format has no header for this destination")]
    WrongFormat,
}

/// What became of a reading from [`Mote::send_reading`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Delivery {
    /// The gateway has passed the reading on, to its file or its broker. The mote can forget it.
    Confirmed,
    /// The gateway has not taken the reading, because its queue is full or it has nowhere to write
    /// readings. The mote takes no reading for the next ten seconds.
    Refused,
    /// The session ended, or ten minutes passed, without a receipt. The reading may or may not have
    /// arrived, so send it again.
    Unconfirmed,
}

/// The sender's half of a stop-and-wait protocol, for the one reading that may be under way.
pub struct LastReading {
    state: State,
    /// The sequence number of the last reading, counted from 1 at each start of the mote. Together
    /// with the epoch, a number that is new at each start, it identifies the reading.
    sequence: u32,
    /// The hash of the payload, by which the same reading is recognised when it is sent again.
    hash: u32,
    /// Times the wait for a receipt, and the pause after a refusal. When either ends, the timer
    /// stays expired until the clock next advances, so that [`Mote::poll`] gives the application a
    /// turn before firmware sleeps.
    pub timer: Timer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// There has been no reading, or the application has learnt that the last was confirmed.
    Idle,
    /// The application has learnt that the last reading was not confirmed, and may repeat it.
    Failed,
    AwaitingReceipt,
    /// The outcome is known, and waits for [`Mote::poll_delivery`].
    Ended(Delivery),
    /// The application has learnt of a refusal, and must wait out [`PAUSE_AFTER_REFUSAL`].
    Pausing,
}

impl LastReading {
    pub const NONE: Self = Self { state: State::Idle, sequence: 0, hash: 0, timer: Timer::DUE };

    pub const fn is_awaiting_receipt(&self) -> bool {
        matches!(self.state, State::AwaitingReceipt)
    }

    /// The state once `payload` has been sent, or `None` if no reading may be sent yet. A repeat of
    /// a reading that was not confirmed keeps its sequence number.
    #[inline(always)]
    pub fn successor(&self, payload: &[u8]) -> Option<Self> {
        if !matches!(self.state, State::Idle | State::Failed) {
            return None;
        }
        let hash = hash(0, payload);
        let is_repeat = self.state == State::Failed && hash == self.hash;
        let sequence = self.sequence.wrapping_add((!is_repeat).into());
        Some(Self { state: State::AwaitingReceipt, sequence, hash, timer: RECEIPT_TIMEOUT })
    }

    /// The sequence number, as the two numbers with which the reading's record starts.
    pub const fn number(&self) -> [u16; 2] {
        [(self.sequence >> 16) as u16, self.sequence as u16]
    }

    /// The outcome of the reading, once it is known, and only once.
    #[inline(always)]
    pub const fn take_outcome(&mut self) -> Option<Delivery> {
        let State::Ended(delivery) = self.state else { return None };
        (self.state, self.timer) = match delivery {
            Delivery::Confirmed => (State::Idle, Timer::STOPPED),
            Delivery::Refused => (State::Pausing, PAUSE_AFTER_REFUSAL),
            Delivery::Unconfirmed => (State::Failed, Timer::STOPPED),
        };
        Some(delivery)
    }

    /// Ends the wait for a receipt, if there is one, with this outcome.
    #[cfg_attr(target_os = "none", inline(never))]
    pub const fn end(&mut self, delivery: Delivery) {
        if self.is_awaiting_receipt() {
            (self.state, self.timer) = (State::Ended(delivery), Timer::DUE);
        }
    }

    /// Takes a receipt. One for an earlier reading, which the mote has given up on, is ignored.
    pub const fn handle_receipt(&mut self, sequence: u32, is_accepted: bool) {
        if sequence == self.sequence {
            self.end(if is_accepted { Delivery::Confirmed } else { Delivery::Refused });
        }
    }

    pub const fn advance(&mut self, elapsed: Elapsed) {
        self.timer.run(elapsed);
        match self.state {
            _ if !self.timer.is_due() => {}
            State::AwaitingReceipt => self.state = State::Ended(Delivery::Unconfirmed),
            State::Pausing => self.state = State::Failed,
            State::Idle | State::Failed | State::Ended(_) => self.timer = Timer::STOPPED,
        }
    }
}

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent,
    R: Role<NEIGHBOURS, BUFFER>,
{
    /// Sends the gateway a reading over the mote's control channel, which is reliable and
    /// encrypted, and needs no flow. [`poll_delivery`](Self::poll_delivery) later tells what became
    /// of it.
    ///
    /// One reading is under way at a time, until `poll_delivery` has given its outcome. If it is
    /// not confirmed, call this again with the same bytes: they keep their sequence number, so that
    /// a reading which did arrive can be recognised as a repeat.
    ///
    /// ```
    /// # use sof_radio::{Delivery, Instant, LeanAgent, Mote};
    /// use heapless::Deque;
    ///
    /// /// Call this before each `Mote::poll`. A reading leaves `unsent` only once it is safe.
    /// fn upload(mote: &mut Mote<LeanAgent>, now: Instant, unsent: &mut Deque<[u8; 4], 32>) {
    ///     if mote.poll_delivery(now) == Some(Delivery::Confirmed) {
    ///         unsent.pop_front();
    ///     }
    ///     if let Some(reading) = unsent.front() {
    ///         // After an error the reading stays in the queue, for the next call.
    ///         let _ = mote.send_reading(now, reading);
    ///     }
    /// }
    /// ```
    pub fn send_reading(&mut self, now: Instant, payload: &[u8]) -> Result<(), PayloadError> {
        if payload.len() > MAX_PAYLOAD_LEN {
            return Err(PayloadError::TooLong);
        }
        self.advance(now);
        let node = &mut self.node;
        node.sleep.wake_if_forced();
        if !node.channel.is_open() {
            return Err(PayloadError::NotJoined);
        }
        // A session's first record must be the introduction, which states the mote's limits.
        // `connection` is set once `poll` has queued it.
        if self.connection.is_none() {
            return Err(PayloadError::NoRoom);
        }
        let next = node.reading.successor(payload).ok_or(PayloadError::NoRoom)?;
        let outbox = node.queue_body(extension::READING, &next.number(), payload.len());
        outbox.ok_or(PayloadError::NoRoom)?.put(payload);
        node.reading = next;
        Ok(())
    }

    /// What became of the last reading from [`send_reading`](Self::send_reading). Each outcome is
    /// given once. `None` while the reading is under way, and after its outcome has been given.
    pub fn poll_delivery(&mut self, now: Instant) -> Option<Delivery> {
        self.advance(now);
        self.node.reading.take_outcome()
    }

    /// Sends a payload through the flow tables, which can filter it by its contents or route it to
    /// another mote. The usual `destination` is [`CONTROLLER`](sof_wire::sdwsn::CONTROLLER), which
    /// stands for any sink and its gateway.
    ///
    /// This takes less airtime than [`send_reading`](Self::send_reading), but the packet is neither
    /// encrypted nor confirmed: `Ok` means only that this mote has queued or delivered it. The
    /// payload starts at offset 10 of the packet, after SDWSN's or MINI-FLOW's header. In the
    /// [format](crate::DataFormat) without addresses it is the whole packet.
    ///
    /// While the transmit queue or the control channel is full, the error is
    /// [`PayloadError::NoRoom`] even for a packet that no flow would forward.
    pub fn send_payload(
        &mut self,
        now: Instant,
        destination: u16,
        payload: &[u8],
        application: &mut dyn Application,
    ) -> Result<(), PayloadError> {
        if payload.len() > MAX_PAYLOAD_LEN {
            return Err(PayloadError::TooLong);
        }
        if self.carrier.other().is_some() {
            return self.send_other_payload(now, destination, payload, application);
        }
        let packet: &mut PacketBuffer = &mut Buffer::new();
        forwarding::start(packet, [FIRST_TTL, PAYLOAD_PROTOCOL], [self.node.address, destination]);
        packet.put(payload);
        forwarding::seal(packet);
        self.send_packet(now, packet, application)
    }

    /// Like [`send_payload`](Self::send_payload), for a whole packet as
    /// [`handle_packet`](Self::handle_packet) takes it.
    pub fn send_packet(
        &mut self,
        now: Instant,
        packet: &[u8],
        application: &mut dyn Application,
    ) -> Result<(), PayloadError> {
        if packet.len() > self.format().kind.max_packet_len() {
            return Err(PayloadError::TooLong);
        }
        // The result is read from changes in the drop counters. Timers may drop other packets, so
        // they run before the counters are first read.
        self.advance(now);
        self.run_timers(application);
        if !self.node.packets.has_room(packet) {
            return Err(PayloadError::NoRoom);
        }
        let (before, losses) = (self.agent.counts(), self.node.losses);
        self.handle_packet(now, packet, application);
        let after = self.agent.counts();
        // A drop is worth a retry if its cause passes with time: no room to hold the packet until
        // the controller answers or a leaf polls, a congested control channel, or the limit on
        // broadcasts.
        let is_temporary = after.quenched != before.quenched
            || self.node.is_congested()
            || self.node.losses.floods != losses.floods
            || self.node.losses.queue_full != losses.queue_full;
        if after.dropped == before.dropped {
            Ok(())
        } else if is_temporary {
            // The caller still has the packet, so it is not lost.
            self.node.losses.queue_full = losses.queue_full;
            Err(PayloadError::NoRoom)
        } else {
            Err(PayloadError::NotForwarded)
        }
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize> Node<NEIGHBOURS, BUFFER> {
    /// Passes a packet that was output to `LOCAL` on to the gateway, if this is a sink and the
    /// gateway has subscribed. The sink's address and a count of all such packets follow it, from
    /// which the gateway learns how many it has missed.
    #[inline(never)]
    pub(super) fn pass_to_gateway<C: Carrier>(
        &mut self,
        packet: &[u8],
        application: &mut dyn Application,
    ) {
        self.local_packets = self.local_packets.wrapping_add(1);
        // A packet over `MAX_PACKET_LEN` has not come by radio, and would leave no room for the
        // address and count that are appended below. In the user's own format its addresses
        // follow it.
        let addresses_len = if C::MAY_BE_OTHER { size_of::<[u16; 2]>() } else { 0 };
        if !self.is_subscribed || packet.len() > MAX_PACKET_LEN + addresses_len {
            return;
        }
        let copy: &mut PacketBuffer = &mut Buffer::new();
        copy.put(packet);
        copy.put_u16(self.address);
        copy.put_u16(self.local_packets);
        application.send_to_controller(copy);
    }
}
