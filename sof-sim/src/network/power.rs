//! Motes starting, stopping and running out of energy.

use fastrand::Rng;
use sof_wire::sd_ear::Message;

use super::agenda::{Micros, Step};
use super::supply::{Supply, Times};
use super::{Event, Network, Observer};
use crate::scenario::Switching;
use crate::scenario::value::Share;

/// A mote's idea of its energy is at most so old when it is polled.
const GAUGE_INTERVAL: Micros = 1_000_000;

/// An answer takes some seconds, and a denial is not worth asking about again at once.
const SLEEP_REQUEST_INTERVAL: Micros = 60_000_000;

impl Network {
    pub(super) fn plan_switchings(&mut self, random: &mut Rng) {
        for (index, station) in self.stations.iter().enumerate() {
            let boot = random.u64(..=self.scenario.form.motes.boot_within.micros());
            let first = self.switchings.iter().find(|it| it.mote == Some(station.address));
            // One whose first event starts it, or comes before its boot, is left to its events.
            if first.is_none_or(|first| !first.is_on && boot < first.at.as_micros()) {
                self.agenda.add(boot, Step::Boot, index);
            }
        }
        for (index, switching) in self.switchings.iter().enumerate() {
            self.agenda.add(switching.at.as_micros(), Step::Switching, index);
        }
    }

    pub(super) fn switch(&mut self, switching: Switching, observer: &mut Observer<'_>) {
        match switching.mote.and_then(|address| self.scenario.index_of(address)) {
            Some(index) if switching.is_on => self.boot(index, observer),
            Some(index) => self.halt(index),
            None => {}
        }
    }

    pub(super) fn boot(&mut self, index: usize, observer: &mut Observer<'_>) {
        let station = &mut self.stations[index];
        if station.mote.is_none() && !station.supply.as_ref().is_some_and(Supply::is_empty) {
            station.boot(self.now, &self.scenario, self.security);
            self.receivers[index].switch_on(self.now);
            self.watch_battery(index, observer);
            self.poll(index, observer);
        }
    }

    /// A frame that it was sending reaches nobody, though it stays in the way until its end.
    fn halt(&mut self, index: usize) {
        if let Some(mote) = &self.stations[index].mote {
            self.earlier_drops = self.earlier_drops.and_those_of(mote);
            self.receivers[index].switch_off(self.now, &self.stations[index]);
            self.stations[index].halt(self.now);
            for link in &self.spots[index].links {
                self.receivers[usize::from(link.to)].has_heard(index as u16);
            }
        }
    }

    /// Ends a mote whose battery is empty, or else looks again before it can be.
    pub(super) fn watch_battery(&mut self, index: usize, observer: &mut Observer<'_>) {
        match self.gauge(index).map(|supply| (supply.is_empty(), supply.safe_time())) {
            Some((true, _)) => {
                self.halt(index);
                self.has_death = true;
                observer(self.now(), Event::Death { mote: self.stations[index].address });
            }
            Some((false, safe_time)) => {
                self.stations[index].gauge_due = self.now.saturating_add(safe_time);
                self.agenda.add(self.stations[index].gauge_due, Step::Gauge, index);
            }
            None => {}
        }
    }

    pub(super) fn refresh_gauge(&mut self, index: usize) {
        if self.now - self.stations[index].gauged >= GAUGE_INTERVAL {
            self.gauge(index);
            self.ask_to_sleep(index);
        }
    }

    /// Sends SD-EAR's request, if the battery is as low as the scenario says.
    fn ask_to_sleep(&mut self, index: usize) -> Option<()> {
        let (Share(low), station) =
            (self.scenario.form.motes.sleep_below?, &mut self.stations[index]);
        let (supply, mote) = (station.supply?, station.mote.as_mut()?);
        if (supply.battery().picojoules() as f64) < low * supply.full().picojoules() as f64
            && station.next_sleep_request <= self.now
            && !mote.is_asleep(station.clock.read(self.now))
            && mote.send_sd_ear(Message::SleepRequest { node: station.address }).is_ok()
        {
            station.next_sleep_request = self.now + SLEEP_REQUEST_INTERVAL;
        }
        Some(())
    }

    /// Brings a battery up to date, and tells its mote.
    fn gauge(&mut self, index: usize) -> Option<&Supply> {
        let times = self.times(index);
        let station = &mut self.stations[index];
        station.gauged = self.now;
        let supply = station.supply.as_mut()?;
        supply.pay_for(times);
        if let Some(mote) = &mut station.mote {
            mote.set_energy(supply.battery().millijoules());
        }
        Some(supply)
    }

    /// Looks without touching, so that measuring cannot change a run.
    pub(super) fn times(&self, index: usize) -> Times {
        let station = &self.stations[index];
        let running = if station.mote.is_some() { self.now - station.booted } else { 0 };
        Times {
            powered: station.times.powered + running,
            radio: self.receivers[index].clone().time_on(self.now, station),
            ..station.times
        }
    }
}
