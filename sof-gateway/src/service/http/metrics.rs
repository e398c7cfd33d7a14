//! Writes `/metrics`: the gateway's state in Prometheus's text format. A value that is unknown has
//! no sample.

use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{
    DescriptorEncoder, EncodeLabelSet, EncodeMetric, prometheus_text,
};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::snapshot::{Mote, Neighbour, Outlet, Snapshot};

pub fn encode(snapshot: Arc<Snapshot>) -> Result<String, fmt::Error> {
    let (mut registry, mut text) = (Registry::with_prefix("sof"), String::new());
    registry.register_collector(Box::new(snapshot));
    prometheus_text::encode(&mut text, &registry).map(|()| text)
}

impl Collector for Snapshot {
    fn encode(&self, encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let out = &mut Families(encoder);
        self.encode_readings(out)?;
        self.encode_outlets(out)?;
        self.encode_commands(out)?;
        self.encode_traffic(out)?;
        self.encode_datagrams(out)?;
        self.encode_motes(out)?;
        self.encode_links(out)
    }
}

impl Snapshot {
    fn encode_readings(&self, out: &mut Families<'_>) -> fmt::Result {
        let it = &self.totals.readings;
        [
            ("readings_received", "Readings that reached the gateway.", it.received),
            ("readings_repeated", "Repeats of readings, which were discarded.", it.repeated),
            ("readings_refused", "Readings left with their motes by a full queue.", it.refused),
            ("readings_unwanted", "Readings that came with nowhere to go.", it.unwanted),
            ("line_lost_packets", "Packets of readings lost on a sink's line.", it.lost_on_line),
        ]
        .into_iter()
        .try_for_each(|(name, help, count)| out.counters(name, help, [(UNLABELLED, count)]))
    }

    fn encode_outlets(&self, out: &mut Families<'_>) -> fmt::Result {
        let each = |value: fn(&Outlet) -> u64| {
            self.totals.outlets.iter().map(move |it| ([("outlet", it.name.as_str())], value(it)))
        };
        let level = |value| each(value).map(|(labels, level)| (labels, level as f64));
        out.gauges("outlet_up", "Whether lines can be written.", level(|it| it.up.into()))?;
        out.gauges("outlet_queued_lines", "Lines yet to be written.", level(|it| it.queued))?;
        out.counters("outlet_written_lines", "Lines written.", each(|it| it.written))?;
        out.counters("outlet_dropped_readings", "Readings without room.", each(|it| it.dropped))
    }

    fn encode_commands(&self, out: &mut Families<'_>) -> fmt::Result {
        let commands = &self.totals.commands;
        let pending = [(UNLABELLED, commands.pending as f64)];
        let results = commands.results.iter().map(|(&name, &count)| ([("result", name)], count));
        out.gauges("commands_pending", "Commands that have no result yet.", pending)?;
        out.counters("command_results", "Commands that have ended, by result.", results)
    }

    fn encode_traffic(&self, out: &mut Families<'_>) -> fmt::Result {
        let it = &self.totals.traffic;
        let packets = [("up", it.packets_up), ("down", it.packets_down)];
        let messages = [
            ("introduction", it.introductions),
            ("report", it.reports),
            ("phase_report", it.phase_reports),
            ("batch", it.batches),
            ("gate_reply", it.gate_replies),
            ("packet_in", it.packet_ins),
            ("packet_out", it.packet_outs),
            ("sd_ear", it.sd_ear),
            ("other", it.others),
        ];
        for (noun, label, tallies) in
            [("packet", "direction", &packets[..]), ("message", "kind", &messages)]
        {
            out.counters(
                &format!("channel_{noun}s"),
                &format!("The {noun}s on the motes' channels, by {label}."),
                tallies.iter().map(|&(key, tally)| ([(label, key)], tally.count)),
            )?;
            out.counters(
                &format!("channel_{noun}_bytes"),
                &format!("The size of the {noun}s on the motes' channels, by {label}."),
                tallies.iter().map(|&(key, tally)| ([(label, key)], tally.bytes)),
            )?;
        }
        let [count, bytes] = [it.refused.count, it.refused.bytes].map(|it| [(UNLABELLED, it)]);
        out.counters("channel_refused_packets", "Packets from sinks that were refused.", count)?;
        out.counters("channel_refused_bytes", "The size of the refused packets.", bytes)
    }

    fn encode_datagrams(&self, out: &mut Families<'_>) -> fmt::Result {
        let it = &self.totals.datagrams;
        let all = [("up", it.received), ("down", it.sent)];
        let all = all.map(|(direction, count)| ([("direction", direction)], count));
        let refused = it.refused_by_cause().map(|(cause, count)| ([("cause", cause)], count));
        out.counters("datagrams", "The datagrams of devices, by direction.", all)?;
        out.counters("datagrams_refused", "Datagrams that were refused, by cause.", refused)?;
        out.counters(
            "device_moves",
            "Changes of a device's source address.",
            [(UNLABELLED, it.moves)],
        )
    }

    fn encode_motes(&self, out: &mut Families<'_>) -> fmt::Result {
        let joined = self.motes.iter().filter(|mote| mote.joined).count();
        let states = [("joined", joined), ("away", self.motes.len() - joined)];
        let states = states.map(|(state, count)| ([("state", state)], count as f64));
        out.gauges("motes", "Motes that the gateway knows, by state.", states)?;

        let mut gauge = |name, help, value: fn(&Mote) -> Option<f64>| {
            let sample = |mote: &Mote| Some(([("mote", mote.address)], value(mote)?));
            out.gauges(name, help, self.motes.iter().filter_map(sample))
        };
        gauge("mote_joined", "Whether the mote has a session.", |it| Some(it.joined.into()))?;
        gauge("mote_device", "Whether it is a device on a link of its own.", |it| {
            Some(it.endpoint.is_some().into())
        })?;
        gauge("mote_parent", "The address of the next hop.", |it| it.parent.map(f64::from))?;
        gauge("mote_hops", "Hops to a sink.", |it| it.hops.map(f64::from))?;
        gauge("mote_poll_seconds", "Time between the polls of a leaf.", |it| it.poll_s)?;
        gauge("mote_energy_joules", "Energy left in the battery.", |it| it.energy_j)?;
        gauge("mote_battery_ratio", "The share of the battery that is left.", |it| it.battery)?;
        gauge("mote_silence_seconds", "Time since it was last heard.", |it| Some(it.last_seen_s))?;
        gauge("mote_counters_age_seconds", "Time since its flows' counters were fetched.", |it| {
            it.counters_age_s
        })?;
        gauge("mote_flows", "Flows in its table.", |it| Some(it.text.flows.len() as f64))?;
        gauge("mote_missing_flows", "The user's flows and groups that it lacks.", |it| {
            Some(it.missing_flows as f64)
        })?;
        gauge("mote_table_settled", "Whether it has the table that the gateway wants.", |it| {
            it.table.map(|state| (state == "settled").into())
        })?;

        let readings = self.motes.iter().map(|mote| ([("mote", mote.address)], mote.readings));
        out.counters("mote_readings", "Readings that came from the mote.", readings)?;
        let losses = self.motes.iter().flat_map(|mote| {
            mote.losses.into_iter().flatten().map(|(cause, count)| {
                (([("mote", mote.address)], [("cause", cause)]), count.into())
            })
        });
        out.counters("mote_losses", "Packets that the mote has dropped, by cause.", losses)?;
        let withheld = self.motes.iter().flat_map(|mote| {
            let labelled = |(cause, count)| (([("mote", mote.address)], [("cause", cause)]), count);
            mote.withheld.map(labelled)
        });
        out.counters("mote_withheld", "Packet-outs that the gateway dropped, by cause.", withheld)
    }

    /// Writes the metrics of each radio link. Those of a mote that is not connected to the gateway
    /// are left out, since its last report of them is out of date.
    fn encode_links(&self, out: &mut Families<'_>) -> fmt::Result {
        let each = |value: fn(&Neighbour) -> f64| {
            self.motes.iter().filter(|mote| mote.joined).flat_map(move |mote| {
                (mote.neighbours.iter())
                    .map(move |it| ([("mote", mote.address), ("neighbour", it.address)], value(it)))
            })
        };
        let (losses, signals) = (each(|it| it.loss), each(|it| it.rssi_dbm.into()));
        out.gauges("link_loss_ratio", "The share of the neighbour's frames that is lost.", losses)?;
        out.gauges("link_rssi_dbm", "The neighbour's signal strength at the mote.", signals)
    }
}

const UNLABELLED: [(&str, &str); 0] = [];

/// Writes metric families, each from its name, its help text, and its samples with their labels.
struct Families<'a>(DescriptorEncoder<'a>);

impl Families<'_> {
    /// Writes a family of counters, to whose name the encoder appends `_total`.
    fn counters<L: EncodeLabelSet>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (L, u64)>,
    ) -> fmt::Result {
        self.family(name, help, samples.into_iter().map(|(at, it)| (at, ConstCounter::new(it))))
    }

    fn gauges<L: EncodeLabelSet>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (L, f64)>,
    ) -> fmt::Result {
        self.family(name, help, samples.into_iter().map(|(at, it)| (at, ConstGauge::new(it))))
    }

    fn family<L: EncodeLabelSet, M: EncodeMetric>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl Iterator<Item = (L, M)>,
    ) -> fmt::Result {
        let mut samples = samples.peekable();
        let Some((_, first)) = samples.peek() else { return Ok(()) };
        let mut encoder = self.0.encode_descriptor(name, help, None, first.metric_type())?;
        samples.try_for_each(|(labels, metric)| metric.encode(encoder.encode_family(&labels)?))
    }
}
