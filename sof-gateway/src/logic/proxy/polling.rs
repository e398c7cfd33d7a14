//! Decides for each request for statistics whether it waits for the mote, and when the others are
//! answered from the counters last fetched. [`StatisticsBudget`] has the reasons.
//!
//! [`StatisticsBudget`]: crate::logic::statistics_budget::StatisticsBudget

use std::collections::BTreeSet;
use std::time::Duration;

use sof_table::Instant;
use sof_wire::openflow::{
    Body, ErrorCode, FlowFilter, GroupId, MatchFields, Message, MessageBuf, MultipartRequest, Port,
    RequestBody,
};
use tracing::warn;

use super::request::{Kind, Request};
use super::statistics::{self, flows_in, group_statistics_in, ports_in};
use super::transaction::encode;
use super::{Proxy, Shared};
use crate::logic::statistics_budget::{Account, Subject};

/// A connection that asks for the same kind of counters again within this time is polling.
const POLLING_WITHIN: Duration = Duration::from_secs(60);

/// How long a poll waits for counters that are being fetched.
const POLL_WAIT: Duration = Duration::from_millis(500);

#[derive(Debug, Default)]
pub struct Polling {
    /// The counters that the budget has allowed the gateway to fetch for polls.
    granted: BTreeSet<Subject>,
    /// When the first poll that waits for a fetch stops waiting.
    pub deadline: Option<Instant>,
    /// When the counters of all flows were last fetched.
    pub flows_fetched: Option<Instant>,
    /// Whether the last one-off request found its budget spent, which has been logged.
    is_throttled: bool,
}

/// A request to the mote for counters.
#[derive(Debug)]
pub struct Fetch {
    pub account: Account,
    subject: Subject,
    /// The encoded request with an xid of 0, by which it is compared with controllers' requests.
    question: Vec<u8>,
}

impl Proxy {
    /// Decides whether a new request for statistics is a poll, and if so asks for a refresh.
    pub(super) fn classify(&mut self, now: Instant, request: &mut Request, shared: &mut Shared) {
        let (budget, mote) = (&mut shared.statistics, self.controllers.mote());
        let Some(((subject, _), sender)) = self.question_for(request).zip(request.sender) else {
            request.is_poll = true;
            return;
        };
        let last = self.habits.entry(sender).or_default().last_asked[subject as usize].replace(now);
        if budget.is_unlimited() {
            return;
        }
        let is_repeat = last.is_some_and(|last| now < last + POLLING_WITHIN);
        if is_repeat {
            // A controller that has given up waiting and asks again was polling from the start.
            self.backlog.hurry(|it| it.sender == Some(sender) && it.arrival + POLL_WAIT <= now);
        }
        request.is_poll = is_repeat || budget.is_sweeping(now);
        if !request.is_poll {
            request.is_poll = !budget.affords_one_off(now);
            if request.is_poll && !self.polling.is_throttled {
                warn!("mote {mote} shows old counters: too many have been fetched of late");
            }
            self.polling.is_throttled = request.is_poll;
        }
        let table = self.backlog.wanted().table();
        let has_counters = match subject {
            Subject::Flows => !table.is_empty(),
            Subject::Groups => table.used().groups > 0,
            Subject::Ports => true,
        };
        if request.is_poll && has_counters && self.lost.is_none() && !self.is_fetching(subject) {
            budget.request_refresh(mote, subject);
        }
    }

    /// Lets the proxy fetch some counters for polls.
    pub fn grant_refresh(&mut self, subject: Subject) {
        self.polling.granted.insert(subject);
    }

    /// Whether any request for statistics waits for the mote, however long that takes.
    pub fn is_waited_for(&self) -> bool {
        self.backlog.iter().any(|it| it.kind == Kind::Statistics && !it.is_poll)
    }

    /// Turns all waiting requests for statistics into polls.
    pub fn hurry(&mut self) {
        self.backlog.hurry(|_| true);
    }

    fn is_fetching(&self, subject: Subject) -> bool {
        self.fetch().is_some_and(|fetch| fetch.subject == subject)
            || self.polling.granted.contains(&subject) && self.lost.is_none()
    }

    /// What the mote must be asked in order to answer `request`, or `None` if it keeps no such
    /// counters. A lean agent has no aggregate statistics, so the gateway adds up the flows'.
    fn question_for<'r>(&self, request: &'r Request) -> Option<(Subject, RequestBody<'r>)> {
        let firmware = &self.controllers.outbox.firmware;
        match statistics::asked_in(request)? {
            RequestBody::Flow(mut filter) | RequestBody::Aggregate(mut filter) => {
                // The mote cannot select flows by their plain form.
                if self.controllers.shows_plain_fields {
                    filter.match_fields = MatchFields::ANY;
                }
                Some((Subject::Flows, RequestBody::Flow(filter)))
            }
            group @ RequestBody::Group { .. } if !firmware.is_lean() => {
                Some((Subject::Groups, group))
            }
            RequestBody::Port { .. } if firmware.counted_ports > 0 => {
                Some((Subject::Ports, everything(Subject::Ports)))
            }
            _ => None,
        }
    }

    /// The fetch that a one-off request needs.
    pub(super) fn fetch_for(&self, request: &Request) -> Option<Fetch> {
        let (subject, question) = self.question_for(request)?;
        Some(Fetch::new(Account::OneOff, subject, question))
    }

    /// The next fetch that has been granted for polls. Changes go first, since a large table takes
    /// long to list.
    pub(super) fn next_refresh(&mut self) -> Option<Fetch> {
        if self.polling.granted.is_empty() || self.backlog.iter().any(|it| it.kind == Kind::Change)
        {
            return None;
        }
        let subject = self.polling.granted.pop_first()?;
        Some(Fetch::new(Account::Polls(subject), subject, everything(subject)))
    }

    /// Answers the polls that need wait no longer. Returns whether there were any.
    pub(super) fn answer_polls(&mut self, now: Instant) -> bool {
        let deadline = |proxy: &Self, poll: &Request| {
            let (subject, _) = proxy.question_for(poll)?;
            Some(poll.arrival + POLL_WAIT).filter(|&end| now < end && proxy.is_fetching(subject))
        };
        let mut has_answered = false;
        while let Some(index) =
            self.backlog.find_answerable(|it| it.is_poll && deadline(self, it).is_none())
            && let Some(poll) = self.backlog.remove(index)
        {
            self.reply(now, &poll, None);
            has_answered = true;
        }
        let polls = self.backlog.iter().filter(|it| it.is_poll);
        self.polling.deadline = polls.filter_map(|poll| deadline(self, poll)).min();
        has_answered
    }

    /// Takes the mote's answer to a fetch: keeps its counters, and passes it on to all the requests
    /// that ask the same.
    pub(super) fn conclude_fetch(
        &mut self,
        now: Instant,
        fetch: &Fetch,
        parts: &[MessageBuf],
        end: Result<(), ErrorCode>,
    ) {
        match fetch.subject {
            Subject::Flows => self.backlog.counters().note_flow_counters(flows_in(parts)),
            Subject::Groups => {
                self.backlog.counters().note_group_counters(group_statistics_in(parts));
            }
            Subject::Ports if end.is_ok() => {
                self.controllers.outbox.port_counters =
                    ports_in(parts).map(|it| (it.port, it)).collect();
            }
            Subject::Ports => {}
        }
        if end.is_ok() && fetch.question == Fetch::encode(everything(Subject::Flows)) {
            self.polling.flows_fetched = Some(now);
            // Flows that the mote no longer has must not come back in the answer to the next poll.
            if !self.has_policy && flows_in(parts).count() < self.table().len() {
                self.recheck.want();
            }
        }
        let asks_the_same = |proxy: &Self, request: &Request| {
            (end.is_ok() || !request.is_poll)
                && proxy.fetch_for(request).is_some_and(|it| it.question == fetch.question)
        };
        while let Some(index) = self.backlog.find_answerable(|it| asks_the_same(self, it))
            && let Some(request) = self.backlog.remove(index)
        {
            self.reply(now, &request, Some(end.map(|()| parts)));
        }
    }
}

impl Fetch {
    fn new(account: Account, subject: Subject, question: RequestBody<'_>) -> Self {
        Self { account, subject, question: Self::encode(question) }
    }

    fn encode(question: RequestBody<'_>) -> Vec<u8> {
        encode(0, Body::from(MultipartRequest::new(question)))
    }

    /// The encoded request for the mote.
    pub fn message(&self, xid: u32) -> Vec<u8> {
        Message::parse(&self.question).map(|it| encode(xid, it.body)).unwrap_or_default()
    }
}

/// The request for all of a mote's counters of one kind.
const fn everything(subject: Subject) -> RequestBody<'static> {
    match subject {
        Subject::Flows => RequestBody::Flow(FlowFilter::ALL),
        Subject::Groups => RequestBody::Group { group: GroupId::ALL },
        Subject::Ports => RequestBody::Port { port: Port::ANY },
    }
}
