//! What motes have spent, set against the work that they were given.

use core::time::Duration;
use std::collections::BTreeMap;

use sof_table::Instant;

use crate::Topology;
use crate::topology::{Battery, Node};

/// What a mote draws in its first minutes is the price of joining, and no guide to its future.
const JOINING: Duration = Duration::from_secs(180);

/// What a mote is expected to draw: `idle` watts, and so many for each unit of work.
#[derive(Clone, Copy, Debug)]
pub struct Outlook {
    pub joules: f64,
    pub idle: f64,
    pub per_work: f64,
}

impl Outlook {
    pub const MAINS: Self = Self { joules: f64::INFINITY, idle: 0.0, per_work: 0.0 };

    /// One over its lifetime.
    pub fn hazard(&self, work: f64) -> f64 {
        (self.idle + self.per_work * work) / self.joules
    }
}

#[derive(Clone, Debug, Default)]
pub struct Ledger {
    accounts: BTreeMap<u16, Account>,
    updated: Instant,
}

#[derive(Clone, Copy, Debug)]
struct Account {
    battery: Battery,
    /// When it has had its time for joining.
    settled: Instant,
    /// What the present plan gives it.
    work: f64,
    /// Its work times the seconds, since the report of `battery`.
    unbilled: f64,
    /// Sums over its reports, in which the older ones fade.
    seconds: f64,
    joules: f64,
    billed: f64,
}

impl Account {
    /// Sets what a new report shows to have been spent against the work that was done until then.
    fn bill(&mut self, now: Instant, battery: Battery, memory: f64) {
        let span = battery.reported.since(self.battery.reported).as_secs_f64();
        if span == 0.0 {
            return;
        }
        let later = self.work * now.since(battery.reported).as_secs_f64();
        if self.battery.reported >= self.settled {
            let kept = (-span / memory).exp();
            self.seconds = kept * self.seconds + span;
            self.joules = kept * self.joules + (self.battery.left - battery.left).max(0.0);
            self.billed = kept * self.billed + self.unbilled - later;
        }
        (self.battery, self.unbilled) = (battery, later);
    }

    /// Its mean work and watts.
    fn means(&self) -> Option<(f64, f64)> {
        /// Over less than this, a single packet would look like a heavy load.
        const SHORTEST_SPAN: f64 = 30.0;

        (self.seconds >= SHORTEST_SPAN)
            .then(|| (self.billed / self.seconds, self.joules / self.seconds))
    }
}

impl Ledger {
    /// Books the time since the last call, and any new reports. They fade over `memory` seconds.
    pub fn update(&mut self, topology: &Topology, memory: f64) {
        let (now, before) = (topology.now(), self.updated);
        let account = |node: &Node| {
            let battery = node.battery?;
            let new = Account {
                battery,
                settled: now + JOINING,
                work: 0.0,
                unbilled: 0.0,
                seconds: 0.0,
                joules: 0.0,
                billed: 0.0,
            };
            let mut account = self.accounts.get(&node.address).copied().unwrap_or(new);
            account.unbilled += account.work * now.since(before).as_secs_f64();
            account.bill(now, battery, memory);
            Some((node.address, account))
        };
        self.accounts = topology.nodes().iter().filter_map(account).collect();
        self.updated = now;
    }

    pub fn assign(&mut self, mote: u16, work: f64) {
        self.accounts.entry(mote).and_modify(|account| account.work = work);
    }

    /// The price of work is the slope of watts over work across all motes. The rest of a mote's
    /// drain is its own: listening, beacons, relaying the channel, and whatever the model misses.
    pub fn prices(&self) -> Option<Prices> {
        /// However little the slope seems to be, work explains this share of the drain.
        const LEAST_SHARE: f64 = 0.01;

        let means: Vec<_> = self.accounts.values().filter_map(Account::means).collect();
        let mean = |value: &dyn Fn(f64, f64) -> f64| {
            means.iter().map(|&(work, watts)| value(work, watts)).sum::<f64>() / means.len() as f64
        };
        let (mean_work, mean_watts) = (mean(&|work, _| work), mean(&|_, watts| watts));
        let slope = mean(&|work, watts| (work - mean_work) * (watts - mean_watts))
            / mean(&|work, _| (work - mean_work).powi(2));
        let most = mean_watts / mean_work;
        let per_work = slope.max(LEAST_SHARE * most).min(most);
        let idle = mean_watts - per_work * mean_work;
        let misfit = mean(&|work, watts| (watts - idle - per_work * work).powi(2));
        per_work.is_normal().then_some(Prices { idle, per_work, misfit })
    }

    /// Each mote with a battery, with its hazard under the present plan and its joules.
    pub fn hazards(&self) -> impl Iterator<Item = (u16, f64, f64)> {
        let prices = self.prices();
        self.accounts.iter().map(move |(&mote, account)| {
            let outlook = self.outlook(mote, prices);
            (mote, outlook.hazard(account.work), outlook.joules)
        })
    }

    /// Without prices, only the ratios between motes' hazards mean anything. Idling is then taken to
    /// cost as much as sending all motes' readings.
    pub fn outlook(&self, mote: u16, prices: Option<Prices>) -> Outlook {
        /// A mote that is overdue to die is still taken to have this share of what it reported.
        const LEAST_SHARE: f64 = 0.05;
        const MILLIJOULE: f64 = 1e-3;

        let Some(account) = self.accounts.get(&mote) else { return Outlook::MAINS };
        let left = account.battery.left.max(MILLIJOULE);
        let Some(Prices { idle, per_work, .. }) = prices else {
            return Outlook { joules: left, idle: self.accounts.len() as f64, per_work: 1.0 };
        };
        let idle = account.means().map_or(idle, |(work, watts)| (watts - per_work * work).max(0.0));
        let unreported = self.updated.since(account.battery.reported).as_secs_f64();
        let joules = left - idle * unreported - per_work * account.unbilled;
        Outlook { joules: joules.max(LEAST_SHARE * left), idle, per_work }
    }
}

/// What the typical mote draws.
#[derive(Clone, Copy, Debug)]
pub struct Prices {
    idle: f64,
    per_work: f64,
    /// The mean square of the watts that they leave unexplained.
    pub misfit: f64,
}
