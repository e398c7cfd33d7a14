//! Decides when the gateway may use the radio to fetch a mote's counters.
//!
//! A person who dumps a table wants exact counters, and will wait. A controller that polls wants a
//! prompt answer, and asks more often than any radio could bear. So there are two budgets, each a
//! token bucket of packets on the motes' channels:
//!
//! - A *one-off* request waits for the mote. Its bucket is deep, and fills with time.
//! - A *poll* is answered from the counters last fetched, and only queues the mote for a refresh.
//!   Its bucket is shallow, and fills with a share of the channels' other packets. That traffic is
//!   already sized for the network and its batteries, so the same share suits any network.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use sof_table::Instant;
use tracing::info;

/// The packets of a fetch whose answer fits one: request, answer and acknowledgement.
const FETCH_PACKETS: u32 = 3;
/// The packets that each further packet from a mote stands for: itself and its acknowledgement.
const PAIR: u32 = 2;

/// How many packets each kind of poll may save up.
const POLL_BURST: u32 = 12;

/// One-off requests earn a packet in this time, and may save up a fixed number and some more for
/// each mote, which is enough to dump every table once.
const ONE_OFF_INTERVAL: Duration = Duration::from_secs(4);
const ONE_OFF_BURST: u32 = 128;
const ONE_OFF_BURST_PER_MOTE: u32 = 8;

/// If one-off requests wait for more motes than this at once, they are a controller's first round
/// of polls. For the next [`SWEEP_TIME`], every request then counts as a poll.
const MAX_WAITED_FOR: usize = 8;
const SWEEP_TIME: Duration = Duration::from_secs(10);

/// A kind of counters that a mote keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Flows,
    Groups,
    Ports,
}

impl Subject {
    pub const ALL: [Self; 3] = [Self::Flows, Self::Groups, Self::Ports];
}

/// Which budget pays for a fetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Account {
    OneOff,
    Polls(Subject),
}

#[derive(Debug, Default)]
pub struct StatisticsBudget {
    /// The polls' share in per cent, or `None` if every request may wait for its mote.
    share: Option<u32>,
    /// One bucket for each subject, so that long lists of ports cannot crowd out the flows.
    polls: [Polls; Subject::ALL.len()],
    /// When the one-off fetches so far will have been paid for.
    one_offs_paid_until: Instant,
    one_off_burst: u32,
    /// The motes for which one-off requests wait.
    waited_for: BTreeSet<u16>,
    sweep_end: Instant,
}

#[derive(Debug, Default)]
struct Polls {
    /// The packets that the bucket lacks to be full, in [`units`].
    spent: u64,
    /// The motes that wait for a refresh, in their order, and the same as a set.
    queue: VecDeque<u16>,
    queued: BTreeSet<u16>,
}

impl StatisticsBudget {
    pub fn new(share: Option<u32>) -> Self {
        Self { share, ..Self::default() }
    }

    pub const fn share(&self) -> Option<u32> {
        self.share
    }

    pub const fn set_share(&mut self, share: Option<u32>) {
        self.share = share;
    }

    pub const fn is_unlimited(&self) -> bool {
        self.share.is_none()
    }

    pub fn set_motes(&mut self, motes: usize) {
        let motes = u16::try_from(motes).unwrap_or(u16::MAX);
        self.one_off_burst = ONE_OFF_BURST + ONE_OFF_BURST_PER_MOTE * u32::from(motes);
    }

    /// Whether the budget for one-off requests has room for a fetch.
    pub fn affords_one_off(&self, now: Instant) -> bool {
        self.one_offs_paid_until.since(now) < ONE_OFF_INTERVAL * self.one_off_burst
    }

    /// Whether so many motes have lately been asked at once that no request may wait for its mote.
    pub fn is_sweeping(&self, now: Instant) -> bool {
        now < self.sweep_end
    }

    /// Records whether any one-off request waits for `mote`. If that makes too many, returns all
    /// such motes, whose requests now count as polls.
    pub fn note_waiting(&mut self, now: Instant, mote: u16, is_waited_for: bool) -> BTreeSet<u16> {
        if is_waited_for && !self.is_unlimited() {
            self.waited_for.insert(mote);
        } else {
            self.waited_for.remove(&mote);
        }
        if self.waited_for.len() <= MAX_WAITED_FOR {
            return BTreeSet::new();
        }
        info!(
            "{} motes are asked for counters at once, and show recent ones",
            self.waited_for.len()
        );
        self.sweep_end = now + SWEEP_TIME;
        std::mem::take(&mut self.waited_for)
    }

    /// Queues a mote for a refresh, unless it is queued already.
    pub fn request_refresh(&mut self, mote: u16, subject: Subject) {
        let polls = &mut self.polls[subject as usize];
        if self.share != Some(0) && polls.queued.insert(mote) {
            polls.queue.push_back(mote);
        }
    }

    /// The next refresh that the budget allows. Its first packets are charged now.
    pub fn grant_refresh(&mut self) -> Option<(u16, Subject)> {
        Subject::ALL.into_iter().zip(&mut self.polls).find_map(|(subject, polls)| {
            let spent = polls.spent + units(FETCH_PACKETS);
            let mote = (spent <= units(POLL_BURST)).then(|| polls.queue.pop_front())??;
            polls.queued.remove(&mote);
            polls.spent = spent;
            Some((mote, subject))
        })
    }

    /// Charges the first packets of a one-off fetch.
    pub fn begin_one_off(&mut self, now: Instant) {
        self.charge(now, Account::OneOff, FETCH_PACKETS);
    }

    /// Charges a packet of a mote's answer after the first.
    pub fn charge_packet(&mut self, now: Instant, account: Account) {
        self.charge(now, account, PAIR);
    }

    fn charge(&mut self, now: Instant, account: Account, packets: u32) {
        match account {
            Account::Polls(subject) => self.polls[subject as usize].spent += units(packets),
            Account::OneOff => {
                self.one_offs_paid_until =
                    self.one_offs_paid_until.max(now) + ONE_OFF_INTERVAL * packets;
            }
        }
    }

    /// Credits the polls with their share of a mote's packet that is no part of a fetch.
    pub fn note_other_packet(&mut self) {
        let income = units(PAIR) / 100 * u64::from(self.share.unwrap_or(0));
        let takers = self.polls.iter().filter(|polls| polls.spent > 0).count() as u64;
        for polls in &mut self.polls {
            polls.spent = polls.spent.saturating_sub(income / takers.max(1));
        }
    }
}

/// Packets in 600ths, so that any whole percentage of one can be shared by two or three buckets.
fn units(packets: u32) -> u64 {
    600 * u64::from(packets)
}
