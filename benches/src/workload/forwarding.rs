//! Whole switches: the messages that program one, and the packets that it is to forward.

use anyhow::{Result, bail};
use fastrand::Rng;
use sof_match::text::FlowFile;
use sof_wire::openflow::{Body, Hello, Message, TableChange};
use sof_wire::{Encode, zigbee};

const PACKETS: usize = 16_384;

/// A switch with the ports [`IN`](Self::IN) and [`OUT`](Self::OUT), and its traffic.
#[derive(Debug)]
pub struct Forwarding {
    /// What the switch does to a packet.
    pub work: &'static str,
    /// Whether the switch keeps its flows in a fixed table of 16, and not in an indexed one.
    pub is_fixed: bool,
    /// Whether the ports carry ZigBee packets, and not Ethernet frames.
    pub is_zigbee: bool,
    /// How many destinations have a flow of their own.
    pub destinations: u16,
    /// A controller's hello, and then its flow-mods and group-mods.
    pub messages: Vec<Vec<u8>>,
    /// Packets to random destinations.
    pub packets: Vec<Vec<u8>>,
}

impl Forwarding {
    /// The port on which every packet arrives.
    pub const IN: u32 = 1;
    /// The port by which every packet must leave.
    pub const OUT: u32 = 2;

    /// All of these workloads.
    pub fn all() -> Result<Vec<Self>> {
        let routed = |[high, low]: [u8; 2]| {
            let rewrite = "dec_ttl,set_field:02:00:00:00:00:01->eth_dst";
            format!("table=1,ip,ip_dst=10.{high}.{low}.0/24,actions={rewrite},2")
        };
        let translated = |[high, low]: [u8; 2]| {
            let rewrite = format!("set_field:172.16.{high}.{low}->ip_dst,set_field:8053->udp_dst");
            format!("udp,ip_dst=10.{high}.{low}.0/24,actions={rewrite},2")
        };
        let bridged = |[high, low]: [u8; 2]| {
            format!("eth_dst=02:00:00:00:{high:02x}:{low:02x},actions=group:1")
        };
        let trunk = "group_id=1,type=ff,bucket=watch_port:2,\
            push_vlan:0x8100,set_field:4196->vlan_vid,2";
        Ok(vec![
            Self { is_fixed: true, ..Self::reports(16)? },
            Self::reports(16)?,
            Self::reports(1_000)?,
            Self::reports(10_000)?,
            Self::frames("IPv4, routed in two tables", "ip,actions=goto_table:1", routed)?,
            Self::frames("UDP, its address and port translated", "", translated)?,
            Self::frames("Ethernet, tagged in a failover group", trunk, bridged)?,
        ])
    }

    fn reports(destinations: u16) -> Result<Self> {
        let rng = &mut Rng::with_seed(1);
        let report =
            |_| zigbee::Packet::new(rng.u16(..), rng.u16(..destinations), &[0; 20]).encode_to_vec();
        let flows = (0..destinations).map(|mote| format!("sof_dst={mote},actions=2"));
        Ok(Self {
            work: "ZigBee, by its destination",
            is_fixed: false,
            is_zigbee: true,
            destinations,
            messages: messages(flows)?,
            packets: (0..PACKETS).map(report).collect::<Result<_, _>>()?,
        })
    }

    /// UDP frames of 64 bytes. A destination's two bytes are in both their Ethernet address and
    /// their IPv4 network, and `flow` makes its flow of them. The line `first` comes before those.
    fn frames(work: &'static str, first: &str, flow: impl Fn([u8; 2]) -> String) -> Result<Self> {
        let (destinations, rng) = (1_000, &mut Rng::with_seed(1));
        let frame = |_| {
            let [high, low] = rng.u16(..destinations).to_be_bytes();
            let ethernet = [2, 0, 0, 0, high, low, 2, 0, 0, 1, 0, 0, 0x08, 0x00];
            let ipv4 = [0x45, 0, 0, 50, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1];
            let udp = [rng.u8(..), rng.u8(..), 0, 53, 0, 30, 0x12, 0x34];
            [&ethernet[..], &ipv4, &[10, high, low, rng.u8(..)], &udp, &[0; 22]].concat()
        };
        let flows = (0..destinations).map(|destination| flow(destination.to_be_bytes()));
        Ok(Self {
            work,
            is_fixed: false,
            is_zigbee: false,
            destinations,
            messages: messages([first.to_owned()].into_iter().chain(flows))?,
            packets: (0..PACKETS).map(frame).collect(),
        })
    }
}

/// A hello, and the message for each line of a flow file.
fn messages(lines: impl Iterator<Item = String>) -> Result<Vec<Vec<u8>>> {
    let text: String = lines.map(|line| line + "\n").collect();
    let (mut file, buffer) = (FlowFile::new(&text), &mut [0; 512]);
    let mut messages = vec![Message::new(0, Hello::ONLY_1_3).encode_to_vec()?];
    while let Some(change) = file.next_change(buffer) {
        let body: Body<'_> = match change? {
            TableChange::FlowMod(flow_mod) => flow_mod.into(),
            TableChange::GroupMod(group_mod) => group_mod.into(),
            other => bail!("{other:?} is not a change"),
        };
        messages.push(Message::new(0, body).encode_to_vec()?);
    }
    Ok(messages)
}
