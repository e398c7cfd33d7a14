//! The IPv6 packets of 6LoWPAN. One can span several radio frames, so this is no [`Codec`](super::Codec).

use std::fmt::{self, Display, Formatter};
use std::net::Ipv6Addr;

use anyhow::{Context, anyhow, bail, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use sof_files::sixlowpan::{Sniffed, starts_packet};
use sof_match::Packet;
use sof_wire::Encode;
use sof_wire::ieee802154::{Address, FCS_LEN, Frame, FrameBuf, MAX_LEN};
use sof_wire::openflow::{Field, Port};
use sof_wire::sixlowpan::{Compressed, Contexts, Link};

use super::outline::Excerpt;
use super::{Style, air};

const IPV6_HEADER_LEN: usize = 40;

/// Each extension header's bit in OpenFlow's `ipv6_exthdr`, in the order in which the headers come.
const EXTENSIONS: &[(u32, &str)] = &[
    (6, "hop_by_hop"),
    (5, "routing"),
    (4, "fragment"),
    (2, "authentication"),
    (1, "esp"),
    (3, "destination_options"),
];

/// The IPv6 header's fields, apart from the version and the length.
#[derive(Serialize)]
struct Header {
    source: Ipv6Addr,
    destination: Ipv6Addr,
    traffic_class: u8,
    flow_label: u32,
    next_header: u8,
    hop_limit: u8,
}

impl Header {
    fn read(packet: &[u8]) -> Option<Self> {
        let (&[a, b, c, d, _, _, next_header, hop_limit], rest) = packet.split_first_chunk()?;
        let (&source, rest) = rest.split_first_chunk::<16>()?;
        let word = u32::from_be_bytes([a, b, c, d]);
        Some(Self {
            source: source.into(),
            destination: (*rest.first_chunk::<16>()?).into(),
            traffic_class: (word >> 20) as u8,
            flow_label: word & 0xf_ffff,
            next_header,
            hop_limit,
        })
    }

    fn with_payload(&self, payload: &[u8]) -> anyhow::Result<Vec<u8>> {
        ensure!(self.flow_label >> 20 == 0, "`flow_label` has more than 20 bits");
        let word = 6 << 28 | u32::from(self.traffic_class) << 20 | self.flow_label;
        let length = u16::try_from(payload.len()).context("`payload` is too long")?;
        let addresses = [self.source.octets(), self.destination.octets()];
        let start = [&word.to_be_bytes()[..], &length.to_be_bytes()].concat();
        Ok([&start, &[self.next_header, self.hop_limit][..], addresses.as_flattened(), payload]
            .concat())
    }
}

/// What the payload of an IPv6 packet holds, as flows see it.
#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Transport {
    Udp { source: u16, destination: u16, payload: String },
    Tcp { source: u16, destination: u16 },
    Icmpv6 { r#type: u8, code: u8 },
}

impl Transport {
    fn of(packet: &Packet<'_>) -> Option<Self> {
        let pair = |one, other| Some((packet.field(one)? as u16, packet.field(other)? as u16));
        if let Some((source, destination)) = pair(Field::UdpSrc, Field::UdpDst) {
            Some(Self::Udp { source, destination, payload: hex(packet.reading_bytes()) })
        } else if let Some((source, destination)) = pair(Field::TcpSrc, Field::TcpDst) {
            Some(Self::Tcp { source, destination })
        } else {
            let (kind, code) = pair(Field::Icmpv6Type, Field::Icmpv6Code)?;
            Some(Self::Icmpv6 { r#type: kind as u8, code: code as u8 })
        }
    }

    /// The same for an IPv6 packet without an Ethernet header, as JSON.
    fn json_of(ipv6: &[u8]) -> Value {
        let ethernet = [&[0; 12], &sof_match::ether_type::IPV6.to_be_bytes()[..], ipv6].concat();
        json!(Packet::ethernet(Port(1), &ethernet).as_ref().and_then(Self::of))
    }
}

#[derive(Serialize)]
struct Line<'a> {
    r#type: &'static str,
    link: Value,
    #[serde(flatten)]
    header: Header,
    payload: String,
    #[serde(flatten)]
    transport: Option<Transport>,
    frames: u16,
    #[serde(skip_serializing_if = "<[u8]>::is_empty")]
    unknown_contexts: &'a [u8],
}

/// Whether `frame` plainly carries 6LoWPAN. A mote's packets can start with the same bytes.
pub fn is_recognised(frame: &Frame<'_>) -> bool {
    starts_packet(frame) && air::Packet::of(frame).is_none()
}

/// Formats a packet, whose last frame is `frame`.
pub fn show(sniffed: &Sniffed<'_>, frame: &Frame<'_>, style: Style) -> anyhow::Result<String> {
    let (ipv6, Link { source, destination }) = (sniffed.packet.ipv6(), sniffed.packet.link);
    let header = Header::read(ipv6).context("the IPv6 header is cut short")?;
    let fields =
        Packet::ethernet(Port(1), sniffed.packet.ethernet).context("no Ethernet header")?;
    let Style::Json(_) = style else { return Ok(Text { sniffed, header, fields }.to_string()) };
    let pan = frame.destination_pan.or(frame.source_pan);
    style.show(&Line {
        r#type: "ipv6",
        link: json!({ "pan": pan, "source": source, "destination": destination }),
        header,
        payload: hex(&ipv6[IPV6_HEADER_LEN..]),
        transport: Transport::of(&fields),
        frames: sniffed.packet.frames,
        unknown_contexts: &sniffed.unknown_contexts,
    })
}

struct Text<'a> {
    sniffed: &'a Sniffed<'a>,
    header: Header,
    fields: Packet<'a>,
}

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { sniffed: Sniffed { packet, unknown_contexts, .. }, header, fields } = self;
        f.write_str("6lowpan")?;
        packet.link.source.map_or(Ok(()), |address| write!(f, " src={address}"))?;
        packet.link.destination.map_or(Ok(()), |address| write!(f, " dst={address}"))?;
        if packet.frames > 1 {
            write!(f, " frames={}", packet.frames)?;
        }
        unknown_contexts.iter().try_for_each(|id| write!(f, " unknown_context={id}"))?;

        let Header { source, destination, traffic_class, flow_label, hop_limit, .. } = *header;
        write!(f, " | ipv6 src={source} dst={destination} hop_limit={hop_limit}")?;
        for (name, value) in [("traffic_class", traffic_class.into()), ("flow_label", flow_label)] {
            if value != 0 {
                write!(f, " {name}={value:#x}")?;
            }
        }
        let extensions = fields.field(Field::Ipv6Exthdr).unwrap_or(0);
        let mut present = EXTENSIONS.iter().filter(|(bit, _)| extensions >> bit & 1 != 0);
        present.try_for_each(|(_, name)| write!(f, " {name}"))?;

        let segment = fields.layers().transport().and_then(|at| packet.ethernet.get(at..));
        let payload = match (Transport::of(fields), segment) {
            (Some(Transport::Udp { source, destination, .. }), _) => {
                write!(f, " | udp src={source} dst={destination}")?;
                fields.reading_bytes()
            }
            (Some(Transport::Tcp { source, destination }), Some(segment)) => {
                write!(f, " | tcp src={source} dst={destination}")?;
                segment.get(4 * usize::from(segment[12] >> 4)..).unwrap_or_default()
            }
            (Some(Transport::Icmpv6 { r#type, code }), Some(message)) => {
                write!(f, " | icmpv6{} type={type} code={code}", icmpv6_name(r#type, code))?;
                &message[4..]
            }
            _ => {
                write!(f, " next_header={}", header.next_header)?;
                &packet.ipv6()[IPV6_HEADER_LEN..]
            }
        };
        if payload.is_empty() { Ok(()) } else { write!(f, " payload={}", Excerpt::of(payload)) }
    }
}

/// A space and the name of an ICMPv6 message that is common on such networks, or nothing.
const fn icmpv6_name(kind: u8, code: u8) -> &'static str {
    match (kind, code) {
        (128, _) => " echo_request",
        (129, _) => " echo_reply",
        (133, _) => " router_solicitation",
        (134, _) => " router_advertisement",
        (135, _) => " neighbour_solicitation",
        (136, _) => " neighbour_advertisement",
        (155, 0) => " rpl_dis",
        (155, 1) => " rpl_dio",
        (155, 2) => " rpl_dao",
        (155, 3) => " rpl_dao_ack",
        _ => "",
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The keys of a JSON object that have not been read yet. Unlike a derived reader's, its errors name
/// the key.
struct Fields(Map<String, Value>);

impl Fields {
    fn take<T: DeserializeOwned>(&mut self, key: &str) -> anyhow::Result<T> {
        let value = self.0.remove(key).with_context(|| format!("`{key}` is missing"))?;
        serde_json::from_value(value).map_err(|error| anyhow!("`{key}`: {error}"))
    }

    fn take_or<T: DeserializeOwned>(&mut self, key: &str, default: T) -> anyhow::Result<T> {
        if self.0.contains_key(key) { self.take(key) } else { Ok(default) }
    }
}

/// Turns packets from JSON into radio frames, and numbers those as a sender would.
#[derive(Default)]
pub struct Encoder {
    sequence: u8,
    tag: u16,
}

impl Encoder {
    /// The frames of one packet, each with its FCS. They need no context.
    pub fn encode(&mut self, json: Value) -> anyhow::Result<Vec<Vec<u8>>> {
        let mut json = Fields(serde_json::from_value(json)?);
        ensure!(json.take_or("type", "ipv6".to_owned())? == "ipv6", "`type` must be `ipv6`");
        let mut link = Fields(json.take("link")?);
        let pan: u16 = link.take("pan")?;
        let (source, destination): (Value, Value) =
            (link.take("source")?, link.take("destination")?);
        let header = Header {
            source: json.take("source")?,
            destination: json.take("destination")?,
            traffic_class: json.take_or("traffic_class", 0)?,
            flow_label: json.take_or("flow_label", 0)?,
            next_header: json.take("next_header")?,
            hop_limit: json.take("hop_limit")?,
        };
        let payload = json.take_or("payload", String::new())?;
        let readings = ["udp", "tcp", "icmpv6"].map(|key| (key, json.0.remove(key)));
        // These two only say how the packet was captured.
        json.0.retain(|key, _| key != "frames" && key != "unknown_contexts");
        if let Some(key) = json.0.keys().chain(link.0.keys()).next() {
            bail!("unknown key `{key}`");
        }

        // The reader of radio frames knows how addresses and bytes are written.
        let pan_key = if destination.is_null() { "source_pan" } else { "destination_pan" };
        let carrier: FrameBuf = serde_json::from_value(json!({
            "type": "data",
            "sequence": 0,
            pan_key: pan,
            "source": source,
            "destination": destination,
            "payload": payload,
        }))?;
        let carrier = Frame::parse_with_fcs(carrier.as_bytes())?;
        let ipv6 = header.with_payload(carrier.payload)?;
        let actual = Transport::json_of(&ipv6);
        for (key, stated) in readings {
            ensure!(
                stated.is_none_or(|stated| stated == actual[key]),
                "`{key}` is only a reading of `payload` and differs from it; change `payload` and \
                 leave `{key}` out",
            );
        }
        self.frames(&ipv6, Frame { payload: &[], ..carrier })
    }

    /// Compresses the packet `ipv6` into frames with the addresses of `empty`.
    fn frames(&mut self, ipv6: &[u8], empty: Frame<'_>) -> anyhow::Result<Vec<Vec<u8>>> {
        let link = Link { source: empty.source, destination: empty.destination };
        let mut compressed = Compressed::new(ipv6, link, &Contexts::NONE, self.tag)?;
        self.tag = self.tag.wrapping_add(1);
        let ack_request = link.destination != Some(Address::BROADCAST);
        let (mut room, mut frames) = (vec![0; MAX_LEN - FCS_LEN - empty.encoded_len()], Vec::new());
        while let Some(payload) = compressed.next_payload(&mut room)? {
            let frame = Frame { ack_request, sequence: Some(self.sequence), payload, ..empty };
            self.sequence = self.sequence.wrapping_add(1);
            frames.push(frame.encode_with_fcs(&mut [0; MAX_LEN])?.to_vec());
        }
        Ok(frames)
    }
}
