//! The rules that tie one part of a scenario to another.

use std::time::Duration;

use sof_agent::{Agent, Config, ConnectionId, Departure, Transport};
use sof_match::ether_type::SENSOR_UNADDRESSED;
use sof_match::text::FlowFile;
use sof_table::Instant;
use sof_wire::openflow::{Field, MatchFields, Message, TableChange};
use toml::Spanned;

use super::form::{Energy, Event, Flows, Traffic};
use super::value::Choice;
use super::{Document, Fault, Scenario};
use crate::network::{Memory, Store};

/// No radio could send more often.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);

impl Scenario {
    pub(super) fn check(&self, document: &Document<'_>) -> Result<(), Fault> {
        let form = &self.form;
        require(&form.duration, |it| it.micros() > 0, "a run must last some time")?;
        if let Some(warm_up) = &form.warm_up {
            require(warm_up, |it| it.0 < self.duration(), "the warm-up must end before the run")?;
        }
        if let Some(cycle) = &form.radio.duty_cycle {
            let rule =
                "a period is from 25ms to 6.5s, and its window is shorter but at least 1.5ms";
            require(cycle, |it| it.of_mote().is_some(), rule)?;
        }
        for intervals in form.motes.beacons.iter().chain(&form.motes.reports) {
            let rule = "expected whole seconds from 1s to 18h, with `shortest` up to `longest`";
            require(intervals, |it| it.of_mote().is_some(), rule)?;
        }
        if let Some(energy) = form.energy.as_ref().filter(|_| self.trace.is_some()) {
            let rule = "the first-order model needs distances, which a trace does not have";
            require(energy, |it| matches!(it, Energy::States(_)), rule)?;
        }
        for link in &form.link {
            self.find(&link.from, *link.from.get_ref())?;
            self.find(&link.to, *link.to.get_ref())?;
            require(&link.to, |to| to != link.from.get_ref(), "a link joins two motes")?;
        }
        form.traffic.iter().try_for_each(|traffic| self.check_traffic(traffic))?;
        form.event.iter().try_for_each(|event| self.check_event(event))?;
        form.flows.iter().try_for_each(|flows| self.check_flows(flows, document))
    }

    fn check_traffic(&self, traffic: &Traffic) -> Result<(), Fault> {
        self.check_choice(traffic.from.as_ref())?;
        self.check_choice(traffic.to.as_ref())?;
        if let Some(every) = &traffic.every {
            require(every, |it| it.0 >= SHORTEST_INTERVAL, "`every` is at least 1ms")?;
            let burst = traffic.spacing.0 * (traffic.burst.map_or(1, |it| it.0) - 1).into();
            require(every, |it| it.0 > burst, "a burst must end before the next begins")?;
        }
        if let Some(stop) = &traffic.stop {
            require(stop, |&it| it > traffic.start, "traffic must stop after it starts")?;
        }
        Ok(())
    }

    fn check_event(&self, event: &Spanned<Event>) -> Result<(), Fault> {
        let Event { stop, start, restart, .. } = event.get_ref();
        let mut actions = [stop, start, restart].into_iter().flatten();
        match (actions.next(), actions.next()) {
            (whom @ Some(_), None) => self.check_choice(whom),
            _ => Err(Fault::at(event, "an event has one of `stop`, `start` and `restart`")),
        }
    }

    /// Tries the flows on an agent like a mote's.
    fn check_flows(&self, flows: &Flows, document: &Document<'_>) -> Result<(), Fault> {
        self.check_choice(flows.on.as_ref())?;
        let (mut file, mut buffer) =
            (FlowFile::new(flows.text.get_ref()), vec![0; Message::MAX_LEN]);
        let (now, mut agent) =
            (Instant::ZERO, Box::new(Agent::<Store, Memory>::new(Config::new(1))));
        while let Some(change) = file.next_change(&mut buffer) {
            let applied = match change {
                Ok(TableChange::FlowMod(it)) if is_unaddressed(it.match_fields) => {
                    let message = "this matches only packets without addresses, which no mote \
                                   sends: add `sof_dst` or `eth_type=0x0802`";
                    return Err(document.fault_within(&flows.text, file.line(), message));
                }
                Ok(TableChange::FlowMod(it)) => agent.flow_mod(now, &it, &mut Nowhere),
                Ok(TableChange::GroupMod(it)) => agent.group_mod(now, &it, &mut Nowhere),
                Ok(_) => Ok(()),
                Err(error) => {
                    // Its own count of lines starts at the string.
                    let message = error.to_string();
                    let message = message.split_once(", ").map_or(&*message, |(_, rest)| rest);
                    return Err(document.fault_within(&flows.text, error.line(), message));
                }
            };
            if let Err(code) = applied {
                let message = format!("a mote refuses this with {code}");
                return Err(document.fault_within(&flows.text, file.line(), &message));
            }
        }
        Ok(())
    }

    fn check_choice<W>(&self, choice: Option<&Spanned<Choice<W>>>) -> Result<(), Fault> {
        let Some(choice) = choice else { return Ok(()) };
        choice.get_ref().addresses().iter().try_for_each(|&it| self.find(choice, it).map(drop))
    }
}

/// The text syntax implies this type for a comparison that stands without an address.
fn is_unaddressed(fields: MatchFields<'_>) -> bool {
    fields.get(Field::EthType).is_some_and(|it| it.value == SENSOR_UNADDRESSED.to_be_bytes())
}

struct Nowhere;

impl Transport for Nowhere {
    fn send_packet(&mut self, _: Departure<'_>) -> bool {
        false
    }

    fn send_message(&mut self, _: ConnectionId, _: &Message<'_>) {}
}

fn require<T>(value: &Spanned<T>, holds: impl Fn(&T) -> bool, rule: &str) -> Result<(), Fault> {
    if holds(value.get_ref()) { Ok(()) } else { Err(Fault::at(value, rule)) }
}
