//! `sof ctl`: reads its arguments and input completely, then connects and carries out the verb.

mod args;
mod input;
mod monitor;
mod packet_out;
mod print;
mod refusal;
mod timeout;

use std::io::{self, Write};

use anyhow::{Context, anyhow};
use sof_match::{Addresses, ether_type};
use sof_net::controller::{Change, Client, ClientError, Contents};
use sof_wire::openflow::{Body, Field, FlowFilter, FlowMod, GroupId, MeterId, Port, RequestBody};

pub use self::args::Args;
use self::args::Verb;
use self::input::{Input, Syntax};
use self::packet_out::Packet;
use self::print::Printer;
use crate::service::{self, Log, TlsFiles};

pub fn run(args: Args) -> anyhow::Result<()> {
    if let Err(problem) = args.check() {
        let problem = format!("{problem}\n\nFor more information, try 'sof ctl --help'.\n");
        clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, problem).exit();
    }
    let input = Input::read(&args)?;
    let task = Task::parse(&args, &input)?;
    let tls = args.tls.clone().map(TlsFiles::load).transpose()?;
    service::run(Log { is_verbose: false, has_times: false }, async {
        let client = timeout::connect(&args.switch.address, tls.as_ref(), args.timeout).await;
        let client = client.map_err(|error| refusal::explain(&args, &error))?;
        let session = Session { client, args: &args, input: &input };
        session.run(task).await.map_err(|error| match error.downcast_ref() {
            Some(error) => refusal::explain(&args, error),
            None => error,
        })
    })
}

/// What a verb does, with its parsed input.
enum Task {
    Show,
    Apply(Vec<Change>),
    ReplaceFlows(Vec<Change>),
    ReplaceGroups(Vec<Change>),
    /// Prints the flows that a filter selects. The filter is held as a flow-mod that would delete
    /// those flows, and is never sent as one.
    DumpFlows(Change),
    DumpAggregate(Change),
    DumpGroups(GroupId),
    DumpGroupStats(GroupId),
    DumpMeters,
    DumpPorts(Port),
    DumpTables,
    Monitor,
    PacketOut(Packet),
}

impl Task {
    /// The flows and groups that the user wrote.
    fn lines(&self) -> &[Change] {
        match self {
            Self::Apply(lines) | Self::ReplaceFlows(lines) | Self::ReplaceGroups(lines) => lines,
            Self::DumpFlows(filter) | Self::DumpAggregate(filter) => std::slice::from_ref(filter),
            _ => &[],
        }
    }

    fn parse(args: &Args, input: &Input) -> anyhow::Result<Self> {
        let apply = |syntax| input.changes(syntax).map(Self::Apply);
        let is_for_all = args.argument.is_none();
        Ok(match args.verb {
            Verb::Show => Self::Show,
            Verb::AddFlow | Verb::AddFlows => apply(Syntax::FLOW_FILE)?,
            Verb::ModFlows if args.strict => apply(Syntax::flows("modify_strict "))?,
            Verb::ModFlows => apply(Syntax::flows("modify "))?,
            Verb::DelFlows if is_for_all => {
                Self::Apply(vec![Change::new(FlowMod::DELETE_ALL, None)?])
            }
            Verb::DelFlows if args.strict => apply(Syntax::flows("delete_strict "))?,
            Verb::DelFlows => apply(Syntax::SELECTION)?,
            Verb::ReplaceFlows => Self::ReplaceFlows(input.additions(Syntax::FLOW_FILE)?),
            Verb::DumpFlows => Self::DumpFlows(input.filter()?),
            Verb::DumpAggregate => Self::DumpAggregate(input.filter()?),
            Verb::AddGroup | Verb::AddGroups => apply(Syntax::groups(""))?,
            Verb::ModGroup => apply(Syntax::groups("modify "))?,
            Verb::DelGroups if is_for_all => {
                Self::Apply(input.with_text("group_id=all").changes(Syntax::groups("delete "))?)
            }
            Verb::DelGroups => apply(Syntax::groups("delete "))?,
            Verb::ReplaceGroups => Self::ReplaceGroups(input.additions(Syntax::groups(""))?),
            Verb::DumpGroups => Self::DumpGroups(input.group()?),
            Verb::DumpGroupStats => Self::DumpGroupStats(input.group()?),
            Verb::AddMeter => apply(Syntax::meters(""))?,
            Verb::ModMeter => apply(Syntax::meters("modify "))?,
            Verb::DelMeters if is_for_all => {
                Self::Apply(input.with_text("meter=all").changes(Syntax::meters("delete "))?)
            }
            Verb::DelMeters => apply(Syntax::meters("delete "))?,
            Verb::DumpMeters => Self::DumpMeters,
            Verb::DumpPorts if is_for_all => Self::DumpPorts(Port::ANY),
            Verb::DumpPorts => Self::DumpPorts(input::port(&input.text)?),
            Verb::DumpTables => Self::DumpTables,
            Verb::Monitor => Self::Monitor,
            Verb::PacketOut => Self::PacketOut(Packet::parse(&args.packet, input)?),
        })
    }
}

/// A connected switch, and the command line to carry out on it.
struct Session<'a> {
    client: Client,
    args: &'a Args,
    input: &'a Input,
}

impl Session<'_> {
    async fn run(mut self, task: Task) -> anyhow::Result<()> {
        let mut printer = Printer::new(self.args);
        self.note_unaddressed(task.lines());
        let request = match &task {
            Task::Apply(changes) => return self.apply(changes).await,
            Task::ReplaceFlows(wanted) | Task::ReplaceGroups(wanted) => {
                return self.replace(wanted, matches!(task, Task::ReplaceFlows(_))).await;
            }
            Task::PacketOut(packet) => {
                return self.apply(&[packet.packet_out(self.client.switch().id())?]).await;
            }
            Task::Monitor => return monitor::run(self.client, self.args).await,
            Task::Show => {
                let mut replies = self.client.request(RequestBody::Description).await?;
                replies.extend(self.client.request(RequestBody::PortDescription).await?);
                printer.features(self.client.switch().features())?;
                return printer.replies(&replies);
            }
            Task::DumpGroups(group) => {
                let replies = self.client.request(RequestBody::GroupDescription).await?;
                return printer.groups(&replies, *group);
            }
            Task::DumpFlows(selection) => RequestBody::Flow(filter(selection)),
            Task::DumpAggregate(selection) => RequestBody::Aggregate(filter(selection)),
            Task::DumpGroupStats(group) => RequestBody::Group { group: *group },
            Task::DumpMeters => RequestBody::MeterConfig { meter: MeterId::ALL },
            Task::DumpPorts(port) => RequestBody::Port { port: *port },
            Task::DumpTables => RequestBody::Table,
        };
        printer.replies(&self.client.request(request).await?)
    }

    /// If the switch is a mote or a device, warns of the first flow for sensor packets without
    /// addresses, which never matches there unless the firmware has chosen such a format. A flow
    /// gets such a match when it compares an attribute and names no address.
    fn note_unaddressed(&self, changes: &[Change]) {
        let is_unaddressed = |change: &&Change| {
            let Body::FlowMod(flow) = change.body() else { return false };
            let eth_type = flow.match_fields.get(Field::EthType);
            eth_type.is_some_and(|it| it.value_bits() == ether_type::SENSOR_UNADDRESSED.into())
        };
        if self.client.switch().ports().any(|port| Addresses::of_mac(port.address).is_some())
            && let Some(line) = changes.iter().find(is_unaddressed).and_then(|change| change.line)
        {
            let _ = writeln!(
                io::stderr(),
                "sof: {}: note: this is for packets without addresses (eth_type=0x0808); if this \
                 node's packets have addresses, as they do by default, add sof_dst=257 or eth_type=0x0802",
                self.input.place(line)
            );
        }
    }

    async fn apply(&mut self, changes: &[Change]) -> anyhow::Result<()> {
        let outcome = match self.args.bundle {
            true => self.client.apply_bundle(changes).await,
            false => self.client.apply(changes).await,
        };
        refusal::report(self.args, self.input, changes, &outcome)
    }

    /// Replaces the switch's flows (if `is_for_flows`) or its groups with those that `wanted` adds.
    async fn replace(&mut self, wanted: &[Change], is_for_flows: bool) -> anyhow::Result<()> {
        let mut replies = match self.client.request(RequestBody::GroupDescription).await {
            // A switch that does not support groups may refuse to list them.
            Err(ClientError::Refused(_)) if is_for_flows => Vec::new(),
            replies => replies?,
        };
        let changes = if is_for_flows {
            replies.extend(self.client.request(RequestBody::Flow(FlowFilter::ALL)).await?);
            Contents::of(&replies).replace_flows(wanted)
        } else {
            Contents::of(&replies).replace_groups(wanted)
        };
        let changes = changes.map_err(|error| anyhow!("{error}; nothing was changed"));
        self.apply(&changes.with_context(|| self.input.name.clone())?).await
    }
}

/// The statistics filter for the flows that the flow-mod in `delete` selects.
fn filter(delete: &Change) -> FlowFilter<'_> {
    let Body::FlowMod(flow) = delete.body() else { return FlowFilter::ALL };
    let FlowMod { table, out_port, out_group, cookie, cookie_mask, match_fields, .. } = flow;
    FlowFilter { table, out_port, out_group, cookie, cookie_mask, match_fields }
}
