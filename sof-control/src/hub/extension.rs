//! The controller's side of a mote's readings, commands and loss counters.
//!
//! These items serve the gateway and the simulator. Users reach them through `sof_gateway`.

use core::time::Duration;

use sof_radio::MAX_PAYLOAD_LEN;
use sof_radio::channel::datagram::Profile;
use sof_radio::channel::extension::{
    CAPABILITIES, COMMAND, DEVICE, FOLLOWS_PACE, LOSSES, PACE, READING, READINGS_AND_COMMANDS,
    SUBSCRIPTION, UPLINK,
};
use sof_table::Instant;
use sof_wire::directed::Body;

use super::{Event, Hub, SendError};

/// A delayed acknowledgement, as in TCP: the hub waits this long before it acknowledges a packet
/// with a reading, so that the gateway's receipt for the reading can share that packet. It is well
/// below a mote's retransmission timeout of half a second or more. A device's is at most a quarter of
/// its timeout.
const ACK_DELAY: Duration = Duration::from_millis(100);

/// Motes are asked to report less often only if the network has at least this many motes for each
/// sink. A smaller network can carry reports at the motes' own intervals.
const MIN_MOTES_FOR_PACE: usize = 16;

/// A message, outside OpenFlow, for a mote whose firmware
/// [knows readings and commands](Hub::has_extension).
#[derive(Clone, Copy, Debug)]
pub enum Order<'a> {
    /// Tells the mote whether its [`Event::Reading`] was accepted.
    Receipt {
        /// The reading's sequence number.
        sequence: u32,
        /// Whether the reading has been stored or passed on, so that the mote can forget it.
        is_accepted: bool,
    },
    /// A command for the mote's application, which an [`Event::CommandReceipt`] answers. One of
    /// more than [`MAX_PAYLOAD_LEN`] bytes is [unfit](SendError::Unfit).
    Command(&'a [u8]),
    /// Tells a sink whether to pass the data packets that it receives on to the gateway, until the
    /// session ends. It has no effect on a mote that is not a sink.
    Subscription(bool),
}

/// The capabilities and loss counters that a mote has sent in its present session.
#[derive(Debug, Default)]
pub(super) struct Extension {
    capabilities: u16,
    /// How long one of the mote's broadcasts occupies the radio channel, or `None` if it has not
    /// said.
    pub broadcast_time: Option<Duration>,
    /// The seconds between a leaf's polls of its parent for packets, or 0 for any other mote.
    pub poll_interval: u16,
    /// The seconds between reports that the mote has been asked for, or 0 if it has not been.
    pub pace: u16,
    /// What a device has said of its link and its ports. `None` for a mote.
    pub profile: Option<Profile>,
    losses: [u16; 6],
    /// Until when the acknowledgement of the mote's reading is held back ([`ACK_DELAY`]). Before
    /// then the mote is sent a packet only if there is a message for it.
    pub ack_delayed_until: Option<Instant>,
}

impl Extension {
    /// Takes a mote's capabilities, loss counters, reading or answer to a command, and returns the
    /// event that it causes, if any. Bytes beyond the known fields are ignored, so that future
    /// firmware can add fields.
    pub fn handle_record(&mut self, now: Instant, kind: u8, bytes: &[u8]) -> Option<Event> {
        let mut numbers = bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes);
        match kind {
            CAPABILITIES => {
                self.capabilities = numbers.next()?;
                self.broadcast_time = Some(Duration::from_millis(numbers.next()?.into()));
                self.poll_interval = numbers.next()?;
                let rest = bytes.get(size_of::<[u16; 3]>()..);
                self.profile = Profile::parse(rest.filter(|_| self.capabilities & DEVICE != 0)?);
            }
            LOSSES => self.losses = [(); 6].map(|()| numbers.next().unwrap_or(0)),
            READING => {
                let (&sequence, payload) = bytes.split_first_chunk()?;
                let delay = self.profile.map_or(ACK_DELAY, |it| ACK_DELAY.min(it.timeout() / 4));
                self.ack_delayed_until = Some(now + delay);
                let sequence = u32::from_be_bytes(sequence);
                return Some(Event::Reading { sequence, payload: payload.to_vec() });
            }
            COMMAND => return Some(Event::CommandReceipt { is_accepted: numbers.next()? != 0 }),
            UPLINK if self.profile.is_some() => return Some(Event::Uplink(bytes.to_vec())),
            _ => {}
        }
        None
    }
}

impl Hub {
    /// How often a [leaf](sof_radio::Leaf) asks its parent for packets, which is how long a message
    /// for it may wait. `None` for any other mote, and before the mote's first report in a session.
    pub fn poll_interval(&self, mote: u16) -> Option<Duration> {
        let seconds = self.peers.get(&mote)?.extension.poll_interval;
        (seconds > 0).then(|| Duration::from_secs(seconds.into()))
    }

    /// Asks a mote that has just reported to report less often, if its network has grown so large
    /// that it should. The request shares a packet with the report's acknowledgement.
    pub(super) fn set_pace(&mut self, mote: u16) -> Option<()> {
        let motes =
            self.peers.len().saturating_sub(self.devices.open.len()) / self.sinks.len().max(1);
        let peer = self.peers.get_mut(&mote).filter(|_| !self.sinks.contains(&mote))?;
        let pace = peer.hop_time()?.report_interval(motes);
        // The requested interval between reports (the pace) also sets the mote's retransmission
        // timeout, so it matters even if the mote reports more slowly anyway. A new one is sent
        // only when it has grown by half, since the mote must acknowledge each request.
        let is_due = motes >= MIN_MOTES_FOR_PACE && pace / 3 * 2 > peer.extension.pace;
        if is_due && peer.extension.capabilities & FOLLOWS_PACE != 0 {
            peer.end.send_body(&Body::Unknown { kind: PACE, data: &pace.to_be_bytes() }).ok()?;
            peer.extension.pace = pace;
        }
        Some(())
    }
}

#[doc(hidden)]
impl Hub {
    /// Whether a mote's firmware understands [`Order`]s: receipts, commands and subscriptions. This
    /// is known once the mote has sent its first report in a session.
    pub fn has_extension(&self, mote: u16) -> bool {
        self.peers
            .get(&mote)
            .is_some_and(|it| it.extension.capabilities & READINGS_AND_COMMANDS != 0)
    }

    /// The flags of a mote's [`CAPABILITIES`] record, or 0 if it has sent none. They are known once
    /// the mote has sent its first report in a session.
    pub fn capabilities(&self, mote: u16) -> u16 {
        self.peers.get(&mote).map_or(0, |it| it.extension.capabilities)
    }

    /// About how long one packet between the hub and a mote that is `hops` from its sink keeps the
    /// network busy, and how long one of the mote's broadcasts takes. Sinks work side by side, so
    /// each one's packet counts for a part.
    pub fn airtimes(&self, mote: u16, hops: u8) -> (Duration, Duration) {
        let hop_time = self.peers.get(&mote).and_then(|it| it.hop_time()).unwrap_or_default();
        (hop_time.pause(hops.into()) / self.sinks.len().max(1) as u32, hop_time.0)
    }

    /// The low 16 bits of each of a mote's [`Losses`](sof_radio::Losses), in the order of the
    /// fields, as of its last report. `None` if the mote does not report them.
    pub fn losses(&self, mote: u16) -> Option<[u16; 6]> {
        self.peers.get(&mote).filter(|_| self.has_extension(mote)).map(|it| it.extension.losses)
    }

    /// Queues a receipt, command or subscription on a mote's control channel. After
    /// [`SendError::Busy`], wait for [`Event::Ready`].
    pub fn send_order(&mut self, mote: u16, order: Order<'_>) -> Result<(), SendError> {
        let (kind, data) = match order {
            Order::Receipt { sequence, is_accepted } => {
                (READING, [&sequence.to_be_bytes()[..], &[is_accepted.into()]].concat())
            }
            Order::Command(payload) if payload.len() > MAX_PAYLOAD_LEN => {
                return Err(SendError::Unfit);
            }
            Order::Command(payload) => (COMMAND, payload.to_vec()),
            Order::Subscription(is_on) => (SUBSCRIPTION, vec![is_on.into()]),
        };
        self.send(mote, |end| end.send_body(&Body::Unknown { kind, data: &data }))
    }
}
