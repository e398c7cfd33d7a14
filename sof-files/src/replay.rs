//! Replays a capture through a switch agent loaded from a flow file, and counts what each flow
//! matches. The capture's timestamps drive the agent's clock.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::time::Duration;

use sof_agent::{
    Arrival, Config, ConnectionId, Departure, HeapAgent, PacketCounts, PacketFormat, PortSpec,
    Transport,
};
use sof_match::Match;
use sof_match::text::{FlowFile, SyntaxError, Text};
use sof_table::{Counters, Instant};
use sof_wire::ieee802154::{self, FrameType};
use sof_wire::openflow::{
    Action, Body, ErrorCode, FlowCommand, FlowFlags, FlowMod, Hello, Instruction, MatchFields,
    Message, MeterCommand, MeterFlags, MeterId, MeterMod, Port, TableId,
};
use sof_wire::sixlowpan::Contexts;
use sof_wire::{Encode, List};

use crate::capture::{Backlog, Contents, Frame};
use crate::input::{Line, Lines, invalid};
use crate::sixlowpan::{Sniffer, Unread};

/// The most lines of a flow file, besides blank ones and comments.
pub const MAX_LINES: usize = 1 << 20;

/// How many frames are read before the switch gets them.
const BATCH: usize = 64;

/// How to read a capture's packets.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The format of the packets in IEEE 802.15.4 frames. By default a packet is read as SDWSN if
    /// its checksum is valid, and otherwise as ZigBee.
    pub sensor_format: PacketFormat,
    /// The port on which every packet arrives; 1 by default.
    pub in_port: Port,
    /// Whether quenching, which suppresses repeated packet-ins for the same table miss, also
    /// applies to frames that carry no sensor packet.
    pub quench_ethernet: bool,
    /// Which frames the switch gets. By default the first frames of the capture decide.
    pub medium: Option<Medium>,
    /// If set, IEEE 802.15.4 frames carry 6LoWPAN with these contexts, and no sensor packets.
    pub sixlowpan: Option<Contexts>,
}

/// The kind of port on which a capture's packets arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    /// Ethernet frames, and the packets of links that are converted to Ethernet.
    Ethernet,
    /// The packets in IEEE 802.15.4 frames, however the capture holds those.
    Radio,
}

impl Medium {
    /// A radio, if the capture begins with a radio frame, if most frames are radio frames, or if a
    /// sniffer sends any over the network, among whatever else is there.
    fn of(first_frames: &Backlog) -> Self {
        let (mut radio, mut wired) = (0, 0);
        for frame in first_frames.frames() {
            match (frame.is_radio(), frame.ethernet().is_some()) {
                (true, is_wired) if is_wired || wired == 0 => return Self::Radio,
                (true, _) => radio += 1,
                (false, is_wired) => wired += usize::from(is_wired),
            }
        }
        if radio > wired { Self::Radio } else { Self::Ethernet }
    }
}

impl Default for Options {
    fn default() -> Self {
        let sensor_format = PacketFormat::addressed(|packet| {
            PacketFormat::SDWSN.addresses(packet).or_else(|| PacketFormat::ZIGBEE.addresses(packet))
        });
        Self {
            sensor_format,
            in_port: Port(1),
            quench_ethernet: false,
            medium: None,
            sixlowpan: None,
        }
    }
}

/// Why a flow file cannot be used.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FlowFileError {
    /// A line has a syntax error.
    #[error(transparent)]
    Syntax(#[from] SyntaxError),
    /// The switch refuses the flow, group or meter on a line.
    #[error("line {line}: the switch refuses this with {code}")]
    Refused {
        /// The line's number, from 1.
        line: usize,
        /// The error that a controller would get.
        code: ErrorCode,
    },
    /// The file has more than [`MAX_LINES`].
    #[error("line {line}: the file is over the limit of {MAX_LINES} flows and groups")]
    TooLong {
        /// The number, from 1, of the flow file's first line past the limit.
        line: usize,
    },
}

/// The results of a replay.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The flows that the file adds, in its order.
    pub flows: Vec<FlowSummary>,
    /// The number of frames in the capture.
    pub frames: u64,
    /// The number of frames that are malformed or have a wrong checksum.
    pub damaged: u64,
    /// The number of frames without a packet for the switch, such as IEEE 802.15.4
    /// acknowledgements, and fragments that complete no packet.
    pub skipped: u64,
    /// The protocols of the frames that are counted in `damaged` or `skipped`.
    pub unused: Contents,
    /// Which frames the switch got.
    pub medium: Medium,
    /// How many of the `skipped` frames are of the other medium.
    pub of_other_medium: u64,
    /// The number of packets that the capture truncated. Their captured bytes are still matched and
    /// counted.
    pub truncated: u64,
    /// The switch's packet counters. Frames counted in `damaged` or `skipped` never reach the
    /// switch, and so are not in these.
    pub counts: PacketCounts,
    /// How many packets left through each port. A flooded packet counts once, under the reserved
    /// port that the action named.
    pub departures: BTreeMap<Port, u64>,
    /// The lines of the flow file with an action for a header that their match does not ensure. Such
    /// an action does nothing to a packet without it, but a switch refuses it from a controller.
    pub inconsistent_lines: Vec<usize>,
    /// The meters that flows use and the flow file does not declare. They pass every packet.
    pub undeclared_meters: BTreeSet<MeterId>,
    /// What was not read of 6LoWPAN, if the frames were taken as that.
    pub sixlowpan: Option<Unread>,
}

/// What one flow matched.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FlowSummary {
    /// The flow's line in the flow file, counted from 1.
    pub line: usize,
    /// The flow as sof prints it, which may differ from its spelling in the flow file.
    pub text: String,
    /// The packets and bytes that the flow matched: zero if a later line of the flow file replaced
    /// the flow.
    pub counters: Counters,
    /// Whether the flow timed out, or a later line of the flow file deleted or replaced it.
    pub is_removed: bool,
}

/// Reads a flow file into a string, and fails as soon as it has more than [`MAX_LINES`].
pub fn read_flows(lines: Lines) -> io::Result<String> {
    let (mut flows, mut count) = (String::new(), 0);
    for line in lines.at_most(Lines::MAX_TEXT_LEN as u64) {
        let Line { number, text } = line?;
        count += usize::from(has_code(&text));
        if count > MAX_LINES {
            return Err(invalid(FlowFileError::TooLong { line: number }));
        }
        flows.extend([&text, "\n"]);
    }
    Ok(flows)
}

fn has_code(line: &str) -> bool {
    !matches!(line.trim_start().bytes().next(), None | Some(b'#'))
}

/// Installs `flows`, a flow file's text, in a new switch at the time of the first frame, and passes
/// all `frames` through the switch.
///
/// A controller is connected, but never answers. The clock stops at the last frame, and any packets
/// that aggregate actions still hold are then sent.
pub fn replay(
    flows: &str,
    frames: impl Iterator<Item = Frame>,
    options: Options,
) -> Result<Summary, FlowFileError> {
    let (mut frames, mut first_frames) = (frames.fuse(), Backlog::default());
    while !first_frames.is_full()
        && let Some(frame) = frames.next()
    {
        first_frames.push(frame);
    }
    let medium = options.medium.unwrap_or_else(|| Medium::of(&first_frames));
    let is_radio = medium == Medium::Radio;
    let mut frames = first_frames.chain(frames).peekable();
    let start = frames.peek().map(|first| first.time).unwrap_or_default();
    let mut sniffer = options.sixlowpan.filter(|_| is_radio).map(Sniffer::new);
    let has_sensor_packets = is_radio && sniffer.is_none();
    let format = if has_sensor_packets { options.sensor_format } else { PacketFormat::ETHERNET };
    let mut switch = Switch::new(format, options);
    switch.load(flows)?;

    let (mut now, mut total, mut damaged, mut skipped) = (Instant::ZERO, 0, 0, 0);
    let (mut truncated, mut of_other_medium, mut unused) = (0, 0, Contents::default());
    while frames.peek().is_some() {
        let batch: Vec<_> = frames.by_ref().take(BATCH).collect();
        let mut packets = Vec::with_capacity(batch.len());
        for frame in &batch {
            total += 1;
            now = now.max(Instant::ZERO + frame.time.saturating_sub(start));
            let packet = match &mut sniffer {
                Some(sniffer) => ipv6_packet(frame, now, sniffer),
                None if is_radio => sensor_packet(frame, format),
                None => Ok(frame.ethernet()),
            };
            if !matches!(packet, Ok(Some(_))) {
                unused.add(frame);
                let is_known = frame.is_radio() || frame.ethernet().is_some();
                of_other_medium += u64::from(is_known && frame.is_radio() != is_radio);
            }
            match packet {
                Ok(Some(packet)) => {
                    truncated += u64::from(frame.is_truncated());
                    packets.push((now, packet));
                }
                Ok(None) => skipped += 1,
                Err(Damaged) => damaged += 1,
            }
        }
        let port = options.in_port;
        let arrivals = packets.iter().map(|(time, packet)| Arrival { time: *time, port, packet });
        switch.receive(&arrivals.collect::<Vec<_>>());
    }
    switch.run_timers(now);

    let Switch { mut agent, mut recorder, .. } = switch;
    agent.flush(now, &mut recorder);
    for flow in agent.table().flows() {
        let stats = agent.table().stats(now, &flow);
        let counters = Counters { packets: stats.packet_count, bytes: stats.byte_count };
        recorder.record_final(
            flow_key(stats.table, stats.priority, stats.match_fields),
            counters,
            false,
        );
    }
    let Recorder { flows, departures, inconsistent_lines, undeclared_meters, .. } = recorder;
    Ok(Summary {
        flows,
        frames: total,
        damaged,
        skipped,
        unused,
        medium,
        of_other_medium,
        truncated,
        counts: agent.counts(),
        departures,
        inconsistent_lines,
        undeclared_meters,
        sixlowpan: sniffer.map(Sniffer::finish),
    })
}

/// A frame is malformed or has a wrong checksum.
struct Damaged;

/// The radio frame that `frame` is or carries. `None` if there is none, or only a multipurpose one.
fn radio_frame(frame: &Frame) -> Result<Option<ieee802154::Frame<'_>>, Damaged> {
    match frame.radio().transpose() {
        Ok(radio) => Ok(radio),
        Err(_) => frame.multipurpose().and_then(Result::ok).map(|_| None).ok_or(Damaged),
    }
}

/// The sensor packet in a radio frame. `None` unless the frame is an unsecured data frame whose
/// payload is in `format`.
fn sensor_packet(frame: &Frame, format: PacketFormat) -> Result<Option<Cow<'_, [u8]>>, Damaged> {
    let data = radio_frame(frame)?.filter(|it| it.frame_type == FrameType::Data && !it.secured);
    Ok(data.map(|data| data.payload).filter(|packet| format.accepts(packet)).map(Cow::Borrowed))
}

/// The IPv6 packet that a radio frame completes, if any, behind an Ethernet header.
fn ipv6_packet(
    frame: &Frame,
    now: Instant,
    sniffer: &mut Sniffer,
) -> Result<Option<Cow<'static, [u8]>>, Damaged> {
    let Some(radio) = radio_frame(frame)? else { return Ok(None) };
    let sniffed = sniffer.read(now, &radio).or(Err(Damaged))?;
    Ok(sniffed.map(|sniffed| sniffed.packet.ethernet.to_vec().into()))
}

struct Switch {
    agent: HeapAgent,
    recorder: Recorder,
    format: PacketFormat,
    /// The shortest timer that a packet can start: that of quenching, or of an aggregate action.
    shortest_timer: Duration,
}

impl Switch {
    fn new(format: PacketFormat, options: Options) -> Self {
        let mut config = Config::new(1);
        // With `radio` set, each neighbour's 16-bit address is also a port number, so flows can
        // output to those ports without anyone adding them.
        config.radio = Some(format);
        config.quenching.ethernet = options.quench_ethernet;
        let (agent, shortest_timer) = (HeapAgent::new(config), config.quenching.timeout);
        let mut switch = Self { agent, recorder: Recorder::default(), format, shortest_timer };
        switch.ensure_port(options.in_port);

        let hello = Message::new(0, Hello::ONLY_1_3).encode_to_vec().unwrap_or_default();
        if let Some(controller) = switch.agent.connect(Instant::ZERO, &mut switch.recorder) {
            switch.agent.handle_message(Instant::ZERO, controller, &hello, &mut switch.recorder);
        }
        switch
    }

    /// Gives the agent packets in batches, which end wherever a timer may fall due, so that each
    /// timer runs at its own time.
    fn receive(&mut self, mut arrivals: &[Arrival<'_>]) {
        while let [first, rest @ ..] = arrivals {
            self.run_timers(first.time);
            let started = first.time + self.shortest_timer;
            let due = self.agent.poll_timeout().map_or(started, |due| due.min(started));
            let (batch, later) = arrivals.split_at(1 + rest.partition_point(|it| it.time < due));
            self.agent.handle_packets(batch, &mut self.recorder);
            arrivals = later;
        }
    }

    fn run_timers(&mut self, now: Instant) {
        while let Some(due) = self.agent.poll_timeout().filter(|&due| due <= now) {
            self.agent.handle_timeout(due, &mut self.recorder);
        }
    }

    fn ensure_port(&mut self, port: Port) {
        // Adding fails if the switch already has the port, or if it is a reserved one such as
        // `FLOOD`. Neither needs adding, so the error is ignored.
        let _ = self.agent.add_port(
            Instant::ZERO,
            PortSpec::new(port, self.format),
            &mut self.recorder,
        );
    }

    fn load(&mut self, text: &str) -> Result<(), FlowFileError> {
        let mut statements = (1..).zip(text.lines()).filter(|(_, line)| has_code(line));
        if let Some((line, _)) = statements.nth(MAX_LINES) {
            return Err(FlowFileError::TooLong { line });
        }
        let (mut file, mut buffer) = (FlowFile::new(text), vec![0; Message::MAX_LEN]);
        while let Some(change) = file.next_message(&mut buffer) {
            let line = file.line();
            let (result, actions): (_, Vec<_>) = match change? {
                Body::FlowMod(flow_mod) => (
                    self.flow_mod(line, flow_mod),
                    flow_mod
                        .instructions
                        .iter()
                        .flat_map(|instruction| instruction.actions())
                        .collect(),
                ),
                Body::GroupMod(group_mod) => (
                    self.agent.group_mod(Instant::ZERO, &group_mod, &mut self.recorder),
                    group_mod.buckets.iter().flat_map(|bucket| bucket.actions).collect(),
                ),
                Body::MeterMod(meter_mod) => (self.meter_mod(meter_mod), Vec::new()),
                _ => (Err(ErrorCode::REQUEST_BAD_TYPE), Vec::new()),
            };
            result.map_err(|code| FlowFileError::Refused { line, code })?;
            for action in actions {
                match action {
                    Action::Output { port, .. } => self.ensure_port(port),
                    Action::Aggregate(how) => {
                        let wait = Duration::from_millis(how.wait_ms.into());
                        self.shortest_timer = self.shortest_timer.min(wait);
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Adds a meter without bands, which passes every packet, unless the switch has `meter`.
    fn ensure_meter(&mut self, meter: MeterId) {
        let (command, flags) = (MeterCommand::ADD, MeterFlags::KBPS);
        let open = MeterMod { command, flags, meter, bands: List::EMPTY };
        if self.agent.meter_mod(Instant::ZERO, &open, &mut self.recorder).is_ok() {
            self.recorder.undeclared_meters.insert(meter);
        }
    }

    fn meter_mod(&mut self, mut meter_mod: MeterMod<'_>) -> Result<(), ErrorCode> {
        // A dump of the meters may follow that of the flows which use them.
        let is_assumed = self.recorder.undeclared_meters.remove(&meter_mod.meter);
        if is_assumed && meter_mod.command == MeterCommand::ADD {
            meter_mod.command = MeterCommand::MODIFY;
        }
        self.agent.meter_mod(Instant::ZERO, &meter_mod, &mut self.recorder)
    }

    fn flow_mod(&mut self, line: usize, flow_mod: FlowMod<'_>) -> Result<(), ErrorCode> {
        if let Some(Instruction::Meter { meter }) = flow_mod.instructions.iter().next() {
            self.ensure_meter(meter);
        }
        // Ask for a flow-removed message, or the counters of a flow that expires would be lost.
        let reporting = FlowMod { flags: flow_mod.flags | FlowFlags::SEND_FLOW_REM, ..flow_mod };
        self.agent.flow_mod(Instant::ZERO, &reporting, &mut self.recorder)?;
        if HeapAgent::check_consistency(&flow_mod.into()).is_err() {
            self.recorder.inconsistent_lines.push(line);
        }
        if flow_mod.command == FlowCommand::ADD {
            let Recorder { flows, indices, .. } = &mut self.recorder;
            indices.insert(
                flow_key(flow_mod.table, flow_mod.priority, flow_mod.match_fields),
                flows.len(),
            );
            flows.push(FlowSummary {
                line,
                text: Text(flow_mod).to_string(),
                counters: Counters::ZERO,
                is_removed: true,
            });
        }
        Ok(())
    }
}

/// The key that identifies a flow in a switch: its table, priority and match. The match is in a
/// normal (canonical) form, so that two spellings of it give the same key.
type FlowKey = (TableId, u16, Vec<u8>);

fn flow_key(table: TableId, priority: u16, fields: MatchFields<'_>) -> FlowKey {
    (table, priority, Match::from_wire(fields).unwrap_or_default().as_bytes().to_vec())
}

/// Receives all that the switch sends during a replay (as its transport). It passes nothing on, and
/// records the flows' counters and the packets sent to each port.
#[derive(Default)]
struct Recorder {
    flows: Vec<FlowSummary>,
    /// The index in `flows` of each flow that is still in the table.
    indices: HashMap<FlowKey, usize>,
    departures: BTreeMap<Port, u64>,
    inconsistent_lines: Vec<usize>,
    undeclared_meters: BTreeSet<MeterId>,
}

impl Recorder {
    /// Records a flow's final counters.
    fn record_final(&mut self, flow: FlowKey, counters: Counters, is_removed: bool) {
        if let Some(index) = self.indices.remove(&flow) {
            (self.flows[index].counters, self.flows[index].is_removed) = (counters, is_removed);
        }
    }
}

impl Transport for Recorder {
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        *self.departures.entry(departure.port).or_default() += 1;
        true
    }

    fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
        if let Body::FlowRemoved(removed) = message.body {
            let counters = Counters { packets: removed.packet_count, bytes: removed.byte_count };
            self.record_final(
                flow_key(removed.table, removed.priority, removed.match_fields),
                counters,
                true,
            );
        }
    }
}
