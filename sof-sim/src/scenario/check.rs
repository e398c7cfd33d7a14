//! Validation that involves several keys of a scenario. Single values are checked as they are
//! parsed, in [`value`](super::value).

use std::time::Duration;

use toml::Spanned;

use super::energy::{Energy, EnergyTable};
use super::schema::{Event, Format, Mode, Receivers, Senders, Traffic};
use super::value::Choice;
use super::{Document, Scenario, SpanError};
use crate::network::packets::MINI_FLOW_LEN;
use crate::network::sampling::MAX_SENSORS;

/// The shortest `every` that traffic may have, since no radio could send more often.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);

const BURSTS_OVERLAP: &str = "a burst must end before the next begins";

impl Scenario {
    pub(super) fn check(&self, document: &Document<'_>) -> Result<(), SpanError> {
        let raw = &self.raw;
        require(&raw.duration, |it| it.micros() > 0, "a run must last some time")?;
        if let Some(warm_up) = &raw.warm_up {
            require(warm_up, |it| it.0 < self.duration(), "the warm-up must end before the run")?;
        }
        if let Some(cycle) = &raw.radio.duty_cycle {
            let rule =
                "a period is from 25ms to 6.5s, and its window is shorter but at least 1.5ms";
            require(cycle, |it| it.to_config().is_some(), rule)?;
        }
        self.check_drivers()?;
        for intervals in raw.motes.beacons.iter().chain(&raw.motes.reports) {
            let rule = "expected whole seconds from 1s to 18h, with `shortest` up to `longest`";
            require(intervals, |it| it.to_config().is_some(), rule)?;
        }
        if let Some(poll) = &raw.motes.poll {
            require(
                poll,
                |it| it.whole_seconds().is_some(),
                "expected whole seconds from 1s to 18h",
            )?;
        }
        if let Some(energy) = &raw.energy {
            let rule = "this table must name exactly one kind of model: `first_order`, or else \
                        `board` and `states`";
            require(energy, EnergyTable::names_one_model, rule)?;
            let rule = "the first-order model needs distances, which a trace does not have";
            let has_distances = self.trace.is_none();
            require(energy, |it| has_distances || matches!(it.model(), Energy::States(_)), rule)?;
        }
        for link in &raw.link {
            self.find(&link.from, *link.from.get_ref())?;
            self.find(&link.to, *link.to.get_ref())?;
            require(&link.to, |to| to != link.from.get_ref(), "a link joins two motes")?;
        }
        raw.traffic.iter().try_for_each(|traffic| self.check_traffic(traffic))?;
        self.check_round_robin()?;
        raw.event.iter().try_for_each(|event| self.check_event(event))?;
        self.check_flows(document)
    }

    fn check_traffic(&self, traffic: &Traffic) -> Result<(), SpanError> {
        self.check_choice(traffic.from.as_ref())?;
        self.check_choice(traffic.to.as_ref())?;
        if let Some(to) = traffic.to.as_ref().filter(|_| traffic.confirmed) {
            let rule = "confirmed readings go to the controller, so `to` can only be \"sink\"";
            require(to, |it| matches!(it, Choice::Word(Receivers::Sink)), rule)?;
        }
        let format = self.raw.motes.format;
        if let Some(to) = traffic.to.as_ref().filter(|_| format == Format::Attributes) {
            let rule =
                "packets in the format \"attributes\" have no address, so `to` names no mote";
            let names_motes =
                |it: &_| matches!(it, Choice::Motes(_) | Choice::Word(Receivers::Any));
            require(to, |it| !names_motes(it), rule)?;
        }
        if let Some(bytes) = traffic.bytes.as_ref().filter(|_| format == Format::MiniFlow) {
            let rule =
                format!("a reading in MINI-FLOW's format has at least {MINI_FLOW_LEN} bytes");
            require(bytes, |it| it.0 >= MINI_FLOW_LEN, &rule)?;
        }
        if let Some(every) = &traffic.every {
            require(every, |it| it.0 >= SHORTEST_INTERVAL, "`every` is at least 1ms")?;
            require(every, |it| it.0 > burst_time(traffic), BURSTS_OVERLAP)?;
        }
        if let Some(ready) = &traffic.ready {
            let rule = "only a sensor with `mode = \"round-robin\"` can be found without data";
            require(ready, |_| traffic.mode() == Mode::RoundRobin, rule)?;
        }
        if let Some(stop) = &traffic.stop {
            require(stop, |&it| it > traffic.start, "traffic must stop after it starts")?;
        }
        Ok(())
    }

    /// Checks the round-robin entries, which take turns with the others of the same mote.
    fn check_round_robin(&self) -> Result<(), SpanError> {
        let mut turns = vec![Vec::new(); self.motes.len()];
        for traffic in &self.raw.traffic {
            let Some(mode) = traffic.mode.as_ref().filter(|_| traffic.mode() == Mode::RoundRobin)
            else {
                continue;
            };
            let refuse = |rule: &str| Err(SpanError::at(mode, rule));
            let Some(every) = &traffic.every else {
                return refuse("a round-robin sensor needs `every`, the time before its turn");
            };
            for (mote, turns) in self.motes.iter().zip(&mut turns) {
                match traffic.from.as_ref().map(Spanned::get_ref) {
                    Some(Choice::Word(Senders::Any)) => {
                        return refuse(
                            "one mote's sensors take turns, so `from` cannot be \"any\"",
                        );
                    }
                    Some(Choice::Motes(list)) if list.iter().all(|it| it.0 != mote.address) => {}
                    Some(Choice::Word(Senders::All)) | None if mote.is_sink => {}
                    _ if turns.len() == MAX_SENSORS => {
                        let address = mote.address;
                        return refuse(&format!(
                            "mote {address} may have {MAX_SENSORS} round-robin sensors at most"
                        ));
                    }
                    _ => turns.push((every, burst_time(traffic))),
                }
            }
        }
        for turns in &turns {
            for (&(_, burst), (next, _)) in turns.iter().zip(turns.iter().cycle().skip(1)) {
                require(next, |it| it.0 > burst, BURSTS_OVERLAP)?;
            }
        }
        Ok(())
    }

    fn check_event(&self, event: &Spanned<Event>) -> Result<(), SpanError> {
        let Event { stop, start, restart, .. } = event.get_ref();
        let mut actions = [stop, start, restart].into_iter().flatten();
        match (actions.next(), actions.next()) {
            (whom @ Some(_), None) => self.check_choice(whom),
            _ => Err(SpanError::at(event, "an event has one of `stop`, `start` and `restart`")),
        }
    }

    pub(super) fn check_choice<W>(
        &self,
        choice: Option<&Spanned<Choice<W>>>,
    ) -> Result<(), SpanError> {
        let Some(choice) = choice else { return Ok(()) };
        choice.get_ref().addresses().iter().try_for_each(|&it| self.find(choice, it).map(drop))
    }
}

/// The time from the first reading of a burst to the last.
fn burst_time(traffic: &Traffic) -> Duration {
    traffic.spacing.0 * (traffic.burst.map_or(1, |it| it.0) - 1).into()
}

fn require<T>(value: &Spanned<T>, holds: impl Fn(&T) -> bool, rule: &str) -> Result<(), SpanError> {
    if holds(value.get_ref()) { Ok(()) } else { Err(SpanError::at(value, rule)) }
}
