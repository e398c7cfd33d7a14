//! A lifetime that no policy can beat while it delivers the readings.

use super::Network;
use super::radio::{airtime, bits};
use super::station::Station;
use crate::bound::{Consumer, lifetime_bound};
use crate::scenario::form::Energy;

/// What a reading adds to a packet that goes anyway.
const RECORD_BITS: u64 = 64;

/// A mote's frame before its payload.
const FRAME_HEADER_LEN: usize = 9;

impl Network {
    /// Charges a mote for idling and for each reading's own bits, and for nothing else. There is no
    /// bound where motes are switched off, ask to sleep or may drop readings, as each saves energy.
    pub(crate) fn lifetime_bound(&self) -> Option<f64> {
        let form = &self.scenario.form;
        let is_switched = self.switchings.iter().any(|it| it.mote.is_some());
        if is_switched || form.motes.sleep_below.is_some() || !form.flows.is_empty() {
            return None;
        }
        let load = self.sources.steady_load(&self.scenario);
        let padded_bits = load.shortest.map(|length| bits(FRAME_HEADER_LEN + usize::from(length)));
        let reading_bits = padded_bits.unwrap_or(RECORD_BITS) as f64;
        let start = load.start.max(form.motes.boot_within.micros());
        let idle_seconds = (start - form.motes.boot_within.micros()) as f64 / 1e6;

        let costs = self.costs();
        let consumer = |station: &Station| {
            let full =
                station.supply.map_or(f64::INFINITY, |it| it.full().picojoules() as f64 / 1e12);
            Consumer {
                joules: full - costs.idle_watts * idle_seconds,
                idle_watts: costs.idle_watts,
                receive_joules: reading_bits * costs.receive_a_bit,
                senders: Vec::new(),
            }
        };
        let mut consumers: Vec<_> = self.stations.iter().map(consumer).collect();
        for (from, spot) in self.spots.iter().enumerate() {
            for to in spot.links.iter().map(|link| usize::from(link.to)) {
                let ends = spot.position.zip(self.spots[to].position);
                let metres = ends.map_or(0.0, |(here, there)| here.distance(there).min(spot.range));
                consumers[to].senders.push((from, reading_bits * (costs.send_a_bit)(metres)));
            }
        }
        // The controller could pass a reading from any sink to any other for nothing.
        let sinks: Vec<_> =
            self.scenario.sinks().filter_map(|it| self.scenario.index_of(it)).collect();
        for (&from, &to) in sinks.iter().zip(sinks.iter().cycle().skip(1)) {
            consumers[to].senders.push((from, 0.0));
        }
        let bound = start as f64 / 1e6 + lifetime_bound(&consumers, &load.streams);
        bound.is_finite().then_some(bound)
    }

    fn costs(&self) -> Costs {
        match self.scenario.energy() {
            Energy::FirstOrder(model) => Costs {
                idle_watts: 0.0,
                send_a_bit: Box::new(move |metres| model.picojoules_a_bit(metres) / 1e12),
                receive_a_bit: model.picojoules_a_bit(0.0) / 1e12,
            },
            Energy::States(it) => {
                let watts = |milliamperes: f64| milliamperes.max(0.0) * it.volts.0 / 1e3;
                let cycle = self.scenario.form.radio.duty_cycle.as_ref().map(|it| it.get_ref());
                let duty = cycle.map_or(1.0, |it| it.window.0.div_duration_f64(it.period.0));
                let waking = it.cpu_ma.0 - it.low_power_ma.0;
                // A radio that is always on may draw less while it sends than while it listens.
                let least = it.listen_ma.0.min(it.send_ma.0 + waking);
                let listening = if cycle.is_some() { duty * it.listen_ma.0 } else { least };
                let bit_seconds = airtime(0) as f64 / bits(0) as f64 / 1e6;
                let send_a_bit = bit_seconds * watts(it.send_ma.0 + waking - listening);
                // A frame that comes within a receiver's window adds no listening.
                let receiving = if cycle.is_some() { 0.0 } else { it.listen_ma.0 - listening };
                Costs {
                    idle_watts: watts(it.low_power_ma.0 + listening),
                    send_a_bit: Box::new(move |_| send_a_bit),
                    receive_a_bit: bit_seconds * watts(waking + receiving),
                }
            }
        }
    }
}

/// The joules of a bit are those beyond idling.
struct Costs {
    idle_watts: f64,
    send_a_bit: Box<dyn Fn(f64) -> f64>,
    receive_a_bit: f64,
}
