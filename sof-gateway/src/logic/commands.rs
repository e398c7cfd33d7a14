//! Commands for motes' applications, delivered at most once and in order, with one result each.
//!
//! If a session ends while a command is under way, nobody can tell whether the mote acted on it,
//! and sending it again might open a valve twice. The gateway does not notice at once that a mote
//! has gone, so it first pings any mote that it has not just heard from. A command for a mote that
//! is away then stays safely in the queue.
//!
//! A command's timeout runs only while its mote is *away*: it has no session, or its answer is
//! overdue. The wait for a leaf's next poll, or for a turn in a slow network, does not count.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::time::Duration;

use sof_control::hub::Order;
use sof_radio::MAX_PAYLOAD_LEN;
use sof_radio::channel::{Epoch, Security};
use sof_table::Instant;

use super::channels::Channels;
use super::latency::Latency;

/// The most commands that can wait for their results, for all motes together.
pub const MAX_COMMANDS: usize = 4096;

/// How many motes may have an unanswered command or ping at once. The limit keeps a burst of
/// commands from delaying all other traffic at the sink.
const WINDOW: usize = 4;

/// A mote that has been heard this recently is sent its command at once, without a ping to check
/// first that it is still there.
const RECENT: Duration = Duration::from_secs(5);

/// Identifies a command from [`Gateway::send_command`](crate::Gateway::send_command).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CommandId(u64);

/// What became of a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum CommandResult {
    /// The mote's application has accepted the command.
    Delivered,
    /// The mote's application has received the command, and refused it.
    Refused,
    /// The command was sent, but no answer came. The mote may or may not have acted on it.
    Unconfirmed,
    /// The mote could not be reached in time. The command was not sent.
    Expired,
    /// The mote's firmware is too old to take commands. The command was not sent.
    Unsupported,
    /// The command was [cancelled](crate::Gateway::cancel_commands) before it was sent.
    Cancelled,
}

impl CommandResult {
    /// The result as one word in lower case, such as `delivered`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Delivered => "delivered",
            Self::Refused => "refused",
            Self::Unconfirmed => "unconfirmed",
            Self::Expired => "expired",
            Self::Unsupported => "unsupported",
            Self::Cancelled => "cancelled",
        }
    }
}

/// Says what happened, in a sentence for people.
impl fmt::Display for CommandResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Delivered => "the mote's application accepted the command",
            Self::Refused => "the mote's application refused the command",
            Self::Unconfirmed => "the command was sent and not answered, so the mote may have it",
            Self::Expired => {
                "the command's time ran out before the mote was reached, so it was not sent"
            }
            Self::Unsupported => "the mote's firmware is too old to take commands",
            Self::Cancelled => "the gateway stopped before it sent the command",
        })
    }
}

/// Why a gateway has not taken a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// The given address is not a valid address for a mote.
    #[error("a mote's address is from 1 to 65278, and not 257")]
    NoMote,
    /// The payload is longer than [`MAX_PAYLOAD_LEN`].
    #[error("a payload has at most {MAX_PAYLOAD_LEN} bytes")]
    TooLong,
    /// 4,096 commands are waiting for their results already.
    #[error("{MAX_COMMANDS} commands are waiting already")]
    Full,
}

/// A finished command: its id, its mote's address and its result.
pub type Outcome = (CommandId, u16, CommandResult);

/// What the sending of commands needs to know of a mote that is present: when it was last heard,
/// and how long it takes to answer.
#[derive(Clone, Copy, Debug)]
pub struct Contact {
    pub last_heard: Instant,
    pub latency: Latency,
}

/// All the commands that have no result yet.
#[derive(Debug, Default)]
pub struct Commands {
    queues: BTreeMap<u16, Queue>,
    /// The motes that wait for their turn to be sent a command or a ping, first come first served.
    line: VecDeque<u16>,
    /// The motes that have been sent a command or a ping and have not answered, each with the time
    /// at which it stops being counted here. A mote in `line` waits until there are fewer than
    /// [`WINDOW`].
    window: BTreeMap<u16, Instant>,
    /// The motes that have just answered a ping. Their commands go at once, however many others are
    /// unanswered, since a sleeping mote (a leaf) polls its parent quickly only for a moment after
    /// it has sent.
    awake: VecDeque<u16>,
    /// The earliest time at which each unsent command may expire, and its mote.
    deadlines: BTreeMap<(Instant, CommandId), u16>,
    /// How many commands have been taken, and how many of those have ended.
    taken: u64,
    ended: u64,
    outcomes: VecDeque<Outcome>,
}

/// One mote's commands.
#[derive(Debug, Default)]
struct Queue {
    unsent: VecDeque<Command>,
    phase: Phase,
    /// The time by which the mote should answer the last ping or command. It may be in the past.
    answer_due: Instant,
}

#[derive(Debug)]
struct Command {
    id: CommandId,
    payload: Vec<u8>,
    /// How long the command waits for a mote that has no session or does not answer, before it
    /// expires.
    timeout: Duration,
    /// The time from which the command is not sent, even to a mote that is present.
    expiry: Option<Instant>,
    /// When to check next whether the command has expired. With `id`, it is the command's key in
    /// [`Commands::deadlines`].
    deadline: Instant,
}

impl Command {
    /// When the command expires, if its mote cannot be reached from `start` on.
    fn deadline_from(&self, start: Instant) -> Instant {
        self.expiry.into_iter().fold(start + self.timeout, Instant::min)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    /// No command can be sent to the mote until the gateway hears from it again.
    #[default]
    Blocked,
    /// The mote waits for its turn, since only [`WINDOW`] motes are sent a command or a ping at a
    /// time.
    InLine,
    /// The mote has been sent a ping, and has not acknowledged it.
    Pinged,
    /// This command has been sent, and the mote has not yet said whether its application took it.
    Sent(CommandId),
}

impl Commands {
    pub const fn len(&self) -> usize {
        (self.taken - self.ended) as usize
    }

    pub fn push(
        &mut self,
        now: Instant,
        mote: u16,
        payload: &[u8],
        timeout: Duration,
        expiry: Option<Instant>,
    ) -> Result<CommandId, CommandError> {
        sof_radio::Config::new(mote, Security::Unprotected, Epoch::new(0))
            .map_err(|_| CommandError::NoMote)?;
        if payload.len() > MAX_PAYLOAD_LEN {
            return Err(CommandError::TooLong);
        } else if self.len() >= MAX_COMMANDS {
            return Err(CommandError::Full);
        }
        self.taken += 1;
        let (id, payload) = (CommandId(self.taken), payload.to_vec());
        let mut command = Command { id, payload, timeout, expiry, deadline: now };
        command.deadline = command.deadline_from(now);
        self.deadlines.insert((command.deadline, id), mote);
        self.queues.entry(mote).or_default().unsent.push_back(command);
        self.unblock(mote);
        Ok(id)
    }

    /// Lets a mote wait for its turn to be sent a command, if its commands were blocked until the
    /// gateway heard from it.
    pub fn unblock(&mut self, mote: u16) {
        if self.phase(mote) == Some(Phase::Blocked) {
            self.set_phase(mote, Phase::InLine);
            self.line.push_back(mote);
        }
    }

    /// Records that a mote has acknowledged everything that the gateway has sent it. Returns
    /// whether that answers a ping, in which case the mote's command is the next to be sent.
    pub fn note_delivery(&mut self, mote: u16) -> bool {
        let was_pinged = self.phase(mote) == Some(Phase::Pinged);
        if was_pinged {
            self.window.remove(&mote);
            self.set_phase(mote, Phase::InLine);
            self.awake.push_back(mote);
        }
        was_pinged
    }

    /// Stops waiting for a mote to answer a command or a ping, because its receipt has come or its
    /// session has ended. A command that was sent gets `result`.
    pub fn finish_exchange(&mut self, mote: u16, result: CommandResult) {
        match self.phase(mote) {
            Some(Phase::Sent(id)) => self.end((id, mote, result)),
            Some(Phase::Pinged) => {}
            Some(Phase::Blocked | Phase::InLine) | None => return,
        }
        self.window.remove(&mote);
        self.set_phase(mote, Phase::Blocked);
        self.unblock(mote);
    }

    /// Gives every command its result at once.
    pub fn cancel(&mut self) {
        for (mote, queue) in std::mem::take(&mut self.queues) {
            if let Phase::Sent(id) = queue.phase {
                self.end((id, mote, CommandResult::Unconfirmed));
            }
            queue.unsent.iter().for_each(|it| self.end((it.id, mote, CommandResult::Cancelled)));
        }
        (self.line, self.window, self.awake, self.deadlines) = Default::default();
    }

    /// Expires overdue commands, sends those whose turn has come, and returns the next finished
    /// one.
    ///
    /// `contact` gives `None` for a mote that has not reported in an open session. `ping` is a
    /// message without effect, whose acknowledgement shows that a mote is there.
    pub fn poll(
        &mut self,
        now: Instant,
        channels: &mut Channels,
        ping: Order<'_>,
        contact: impl Fn(u16) -> Option<Contact>,
    ) -> Option<Outcome> {
        while let Some(due) = self.deadlines.first_entry().filter(|it| it.key().0 <= now) {
            let ((_, id), mote) = due.remove_entry();
            self.expire_or_extend(now, mote, id, contact(mote).is_some());
        }
        self.window.retain(|_, until| now < *until);
        while let Some(mote) = self.next_turn() {
            let phase = match contact(mote) {
                None => Phase::Blocked,
                Some(_) if !channels.hub().has_extension(mote) => {
                    while let Some(Command { id, .. }) = self.take_first(mote) {
                        self.end((id, mote, CommandResult::Unsupported));
                    }
                    Phase::Blocked
                }
                Some(Contact { last_heard, latency }) => {
                    let ping = (now.since(last_heard) > RECENT).then_some(ping);
                    let phase = self.send(channels, mote, ping);
                    self.await_answer(now, mote, phase, latency);
                    phase
                }
            };
            self.set_phase(mote, phase);
        }
        self.outcomes.pop_front()
    }

    /// Handles a command whose deadline has come. It expires if its mote has been unreachable for
    /// the command's whole timeout, or if its own expiry time has passed. Otherwise it gets a later
    /// deadline.
    fn expire_or_extend(&mut self, now: Instant, mote: u16, id: CommandId, has_session: bool) {
        let Some(Queue { unsent, phase, answer_due }) = self.queues.get_mut(&mote) else { return };
        let Ok(at) = unsent.binary_search_by_key(&id, |command| command.id) else { return };
        let (command, phase) = (&mut unsent[at], *phase);
        let away_from = if has_session && phase == Phase::InLine { now } else { *answer_due };
        command.deadline = command.deadline_from(away_from);
        if now < command.deadline {
            self.deadlines.insert((command.deadline, id), mote);
        } else {
            unsent.remove(at);
            self.end((id, mote, CommandResult::Expired));
            self.set_phase(mote, phase);
        }
    }

    /// Takes the next mote that may be sent a command or a ping now.
    fn next_turn(&mut self) -> Option<u16> {
        let has_room = self.window.len() < WINDOW;
        self.awake.pop_front().or_else(|| has_room.then(|| self.line.pop_front())?)
    }

    /// Records when a mote's answer to a ping or a command is due, and counts the mote against
    /// [`WINDOW`]. `Phase::Blocked` means that the queue of messages to the mote was too full to
    /// take either: the mote then gets the same time to answer what is queued there, but is not
    /// counted.
    fn await_answer(&mut self, now: Instant, mote: u16, phase: Phase, latency: Latency) {
        if let Some(queue) = self.queues.get_mut(&mote) {
            queue.answer_due = now + latency.answer_time();
        }
        // A sleeping mote (a leaf) answers a ping only when it next polls its parent. So it takes
        // one of the `WINDOW` places for unanswered motes only for half a round trip, by when the
        // ping has reached its parent.
        let is_held = phase == Phase::Pinged && latency.poll_interval.is_some();
        if phase != Phase::Blocked && !latency.is_device {
            self.window.insert(mote, now + latency.round_trip / if is_held { 2 } else { 1 });
        }
    }

    /// When to [`poll`](Self::poll) next, if nothing happens before.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let expiry = self.deadlines.first_key_value().map(|(&(deadline, _), _)| deadline);
        let free_place = self.window.values().copied().min().filter(|_| !self.line.is_empty());
        expiry.into_iter().chain(free_place).min()
    }

    /// Sends a mote `ping` if that is given, and otherwise its oldest command. Returns the new
    /// state of the mote's queue.
    fn send(&mut self, channels: &mut Channels, mote: u16, ping: Option<Order<'_>>) -> Phase {
        let Some(command) = self.queues.get(&mote).and_then(|queue| queue.unsent.front()) else {
            return Phase::Blocked;
        };
        match channels.send_order(mote, ping.unwrap_or(Order::Command(&command.payload))) {
            Err(_) => Phase::Blocked,
            Ok(()) if ping.is_some() => Phase::Pinged,
            Ok(()) => self.take_first(mote).map_or(Phase::Blocked, |it| Phase::Sent(it.id)),
        }
    }

    fn take_first(&mut self, mote: u16) -> Option<Command> {
        let command = self.queues.get_mut(&mote)?.unsent.pop_front()?;
        self.deadlines.remove(&(command.deadline, command.id));
        Some(command)
    }

    fn phase(&self, mote: u16) -> Option<Phase> {
        self.queues.get(&mote).map(|queue| queue.phase)
    }

    /// Sets the state of a mote's queue of commands, or drops the queue if it is empty and awaits
    /// no answer.
    fn set_phase(&mut self, mote: u16, phase: Phase) {
        match self.queues.get_mut(&mote) {
            Some(queue) if phase != Phase::Blocked || !queue.unsent.is_empty() => {
                queue.phase = phase;
            }
            _ => _ = self.queues.remove(&mote),
        }
    }

    fn end(&mut self, outcome: Outcome) {
        self.ended += 1;
        self.outcomes.push_back(outcome);
    }
}
