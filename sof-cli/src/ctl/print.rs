//! Prints a switch's messages: as JSON, one message a line, or as text, one entry a line.

use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};

use serde::Serialize;
use serde_json::Value;
use sof_cli::format::{Format, Style};
use sof_match::text::Text;
use sof_match::{Packet, ether_type};
use sof_net::controller::Contents;
use sof_wire::List;
use sof_wire::openflow::{
    Body, Features, Field, FlowCommand, FlowFlags, FlowMod, FlowStats, GroupId, Message,
    MessageBuf, MultipartReply, PacketIn, Port, ReplyBody,
};

use super::Args;

/// Writes to standard output. Each public method flushes what it has written.
pub struct Printer {
    output: BufWriter<StdoutLock<'static>>,
    is_json: bool,
    /// Whether flows print with their durations and counters.
    has_stats: bool,
}

impl Printer {
    pub fn new(args: &Args) -> Self {
        let output = BufWriter::new(io::stdout().lock());
        Self { output, is_json: args.json, has_stats: !args.no_stats }
    }

    pub fn features(&mut self, features: Features) -> anyhow::Result<()> {
        if self.is_json {
            self.json(&Message::new(0, features))?;
        } else {
            self.entry(&features)?;
        }
        Ok(self.output.flush()?)
    }

    /// Prints the parts of multipart replies.
    pub fn replies(&mut self, replies: &[MessageBuf]) -> anyhow::Result<()> {
        for reply in replies.iter().map(MessageBuf::message) {
            match reply.body {
                Body::MultipartReply(MultipartReply { body, .. }) if !self.is_json => {
                    self.entries(body)?;
                }
                _ => self.json(&reply)?,
            }
        }
        Ok(self.output.flush()?)
    }

    /// Prints the group `wanted`, or all for [`GroupId::ALL`]. As text, they come in an order in
    /// which they can be added.
    pub fn groups(&mut self, replies: &[MessageBuf], wanted: GroupId) -> anyhow::Result<()> {
        if self.is_json && wanted == GroupId::ALL {
            return self.replies(replies);
        }
        let mut groups = Contents::of(replies).groups;
        groups.retain(|group| wanted == GroupId::ALL || group.group == wanted);
        if self.is_json {
            let body = ReplyBody::GroupDescription { groups: List::new(&groups) };
            self.json(&Message::new(0, MultipartReply::new(body)))?;
        } else {
            groups.into_iter().try_for_each(|group| self.line(Text(group)))?;
        }
        Ok(self.output.flush()?)
    }

    /// Prints a packet-in, flow-removed or port-status message.
    pub fn notification(&mut self, message: &MessageBuf) -> anyhow::Result<()> {
        match message.message().body {
            _ if self.is_json => self.json(message)?,
            Body::PacketIn(packet_in) => self.packet_in(&packet_in)?,
            _ => self.line(Format::Openflow.codec(&[]).decode(message.as_bytes(), Style::Text)?)?,
        }
        Ok(self.output.flush()?)
    }

    /// Prints all of the packet's bytes, and below them its decoding if it is an SDWSN packet.
    fn packet_in(&mut self, packet_in: &PacketIn<'_>) -> anyhow::Result<()> {
        let PacketIn { reason, table, cookie, total_len, match_fields, data, .. } = *packet_in;
        let digits: String = data.iter().map(|byte| format!("{byte:02x}")).collect();
        self.line(format_args!(
            "packet_in reason={reason} table={table} cookie={cookie:#x} total_len={total_len} {} \
             data={digits}",
            Text(match_fields)
        ))?;
        let sensor = Packet::ethernet(Port::ANY, data)
            .filter(|it| it.field(Field::EthType) == Some(ether_type::SENSOR_ADDRESSED.into()))
            .and_then(|packet| packet.sensor_bytes());
        match sensor.and_then(|bytes| Format::Sdwsn.codec(&[]).decode(bytes, Style::Text).ok()) {
            Some(text) => text.lines().try_for_each(|line| self.line(format_args!("  {line}"))),
            None => Ok(()),
        }
    }

    fn entries(&mut self, body: ReplyBody<'_>) -> anyhow::Result<()> {
        match body {
            ReplyBody::Flow { flows } => flows.iter().try_for_each(|flow| {
                // These say how a flow was added, and could keep the dump from loading again.
                let flags = flow.flags - FlowFlags::CHECK_OVERLAP - FlowFlags::RESET_COUNTS;
                self.flow(FlowStats { flags, ..flow })
            }),
            ReplyBody::Group { groups } => groups.iter().try_for_each(|it| self.entry(&it)),
            ReplyBody::MeterConfig { meters } => {
                meters.iter().try_for_each(|it| self.line(Text(it)))
            }
            ReplyBody::Port { ports } => ports.iter().try_for_each(|it| self.entry(&it)),
            ReplyBody::PortDescription { ports } => ports.iter().try_for_each(|it| self.entry(&it)),
            ReplyBody::Table { tables } => tables
                .iter()
                .filter(|it| {
                    it.table.0 == 0
                        || it.active_count > 0
                        || (1..u64::MAX).contains(&it.lookup_count)
                })
                .try_for_each(|it| self.entry(&it)),
            ReplyBody::Description(description) => self.entry(&description),
            ReplyBody::Aggregate(sums) => self.entry(&sums),
            other => self.entry(&other),
        }
    }

    fn flow(&mut self, flow: FlowStats<'_>) -> anyhow::Result<()> {
        if self.has_stats {
            return self.line(Text(flow));
        }
        let FlowStats { table, priority, cookie, idle_timeout, hard_timeout, flags, .. } = flow;
        self.line(Text(FlowMod {
            table,
            priority,
            cookie,
            idle_timeout,
            hard_timeout,
            flags,
            match_fields: flow.match_fields,
            instructions: flow.instructions,
            ..FlowMod::new(FlowCommand::ADD)
        }))
    }

    /// Prints an entry's fields as `key=value`. A counter of all ones is left out, since by that a
    /// switch says that it does not keep the counter.
    fn entry(&mut self, entry: &impl Serialize) -> anyhow::Result<()> {
        let mut fields = serde_json::to_value(entry)?;
        if let Value::Object(fields) = &mut fields {
            fields.retain(|key, value| key == "datapath_id" || *value != u64::MAX);
            fields.shift_remove("reserved");
        }
        self.line(Style::Text.show(&fields)?)
    }

    fn json(&mut self, message: &impl Serialize) -> anyhow::Result<()> {
        self.line(Style::Json(None).show(message)?)
    }

    fn line(&mut self, text: impl Display) -> anyhow::Result<()> {
        Ok(writeln!(self.output, "{text}")?)
    }
}
