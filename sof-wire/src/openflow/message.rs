//! The header, and the 30 types of message.

use super::gate::{BATCH_PREFIX, REPLY_PREFIX};
use super::{
    AsyncConfig, ErrorMessage, Features, FlowMod, FlowRemoved, GateReply, GatedBatch, GroupMod,
    Hello, MeterMod, MultipartReply, MultipartRequest, PacketIn, PacketOut, Port, PortMod,
    PortStatus, Queue, RoleMessage, SwitchConfig, TableMod, VERSION,
};
use crate::codec::tlv::Choice;
use crate::codec::{Checker, Emit, Layout, Reader, View, Writer};
use crate::{DecodeError, Encode, List, Part};

record! {
    /// The eight bytes that start a message of any OpenFlow version (`ofp_header`).
    pub struct Header {
        /// The wire version, which is 4 for OpenFlow 1.3.
        pub version: u8,
        /// The message's type, an `OFPT_*` number.
        pub kind: u8,
        /// The message's length in bytes, including this header.
        pub length: u16,
        /// The transaction id, which a reply repeats.
        pub xid: u32,
    }
}

impl Header {
    /// The header's length, in bytes.
    pub const LEN: usize = 8;

    /// Parses the header in the first eight of `bytes`, and ignores the rest.
    #[inline]
    pub fn parse(bytes: &[u8]) -> Result<Self, DecodeError> {
        Reader::new(bytes, Part::Message).read()
    }

    #[inline]
    const fn has_known_layout(self) -> bool {
        const LAST_COMMON_TO_ALL_VERSIONS: u8 = Body::EchoReply { data: &[] }.kind();

        self.version == VERSION || self.kind <= LAST_COMMON_TO_ALL_VERSIONS
    }
}

/// An OpenFlow message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Message<'a> {
    /// The message's type and contents.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub body: Body<'a>,
    /// The transaction id, which a reply repeats.
    pub xid: u32,
    /// The wire version. In any but [`VERSION`], only hellos, errors and echoes have a known
    /// layout, and other bodies are [`Body::Unknown`].
    pub version: u8,
}

impl<'a> Message<'a> {
    /// The longest message, in bytes, that the header's 16-bit length field can describe.
    pub const MAX_LEN: usize = u16::MAX as usize;

    /// An OpenFlow 1.3 message.
    pub fn new(xid: u32, body: impl Into<Body<'a>>) -> Self {
        Self { body: body.into(), xid, version: VERSION }
    }

    /// Parses `bytes` as exactly one message, validating its structure down to the innermost list.
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        if cfg!(target_os = "none") {
            return Self::parse_any(bytes);
        }
        // A fast path for packet-ins and flow-mods, which are nearly all of a busy connection's
        // messages. Firmware leaves it out to save flash.
        if let Some((xid, packet_in)) = PacketIn::from_message(bytes) {
            return Ok(Self::new(xid, packet_in));
        }
        if let Some((xid, flow_mod)) = FlowMod::from_message(bytes) {
            return Ok(Self::new(xid, flow_mod));
        }
        let message = Self::parse_any(bytes)?;
        // Stating this lets the compiler lead the fast path straight to the caller's code for those
        // two types, with their fields in registers.
        if matches!(message.body, Body::PacketIn(_) | Body::FlowMod(_)) {
            unreachable!("the fast path makes the same checks");
        }
        Ok(message)
    }

    #[cfg_attr(target_os = "none", inline)]
    #[cfg_attr(not(target_os = "none"), inline(never))]
    fn parse_any(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        Reader::new(bytes, Part::Message).check(|bytes, checker| {
            let header =
                Header::view(&mut View::new(checker.part(Part::Message, bytes, Header::LEN)?));
            let message = checker.sized_part(Part::Message, bytes, 2)?;
            checker.within(Part::Message, message, |checker| {
                let body = checker.skip(message, Header::LEN)?;
                if !header.has_known_layout() {
                    return Some(());
                }
                let rest = Body::check_body(header.kind, body, checker)?;
                checker.finish(rest)
            })?;
            let rest = bytes.get(message.len()..)?;
            checker.finish(rest).map(|()| rest)
        })?;
        Ok(Self::of_checked(bytes))
    }

    #[inline]
    pub(super) fn of_checked(checked: &'a [u8]) -> Self {
        let view = &mut View::new(checked);
        let header @ Header { version, kind, xid, .. } = view.get();
        Self { body: view_body(kind, header.has_known_layout(), view.rest()), xid, version }
    }
}

/// Declares `from_message`, a fast path that bypasses [`Message`] for the most frequent types.
macro_rules! from_message {
    ($($body:ident = $kind:literal,)*) => {$(
        impl<'a> $body<'a> {
            /// The transaction id and the body, if `bytes` are exactly one well-formed message of
            /// this type. `None` if they are malformed or of another type; [`Message::parse`] tells
            /// which.
            ///
            /// This validates as much as [`Message::parse`], but is faster, since it builds no
            /// [`Body`].
            #[inline(always)]
            pub fn from_message(bytes: &'a [u8]) -> Option<(u32, Self)> {
                parse_as($kind, bytes)
            }
        }
    )*};
}

from_message! {
    PacketIn = 10,
    FlowMod = 14,
}

#[inline(always)]
fn parse_as<'a, T: Layout<'a>>(wanted: u8, bytes: &'a [u8]) -> Option<(u32, T)> {
    let (header, body) = bytes.split_at_checked(Header::LEN)?;
    let Header { version, kind, length, xid } = View::new(header).get();
    // The checker's error is never read, so the compiler removes the code that records it.
    let mut checker = Checker::NEW;
    if (version, kind, length.into()) == (VERSION, wanted, bytes.len())
        && T::check(body, &mut checker)?.is_empty()
    {
        return Some((xid, View::new(body).get()));
    }
    None
}

// Not inlined, or the compiler would assemble every variant of `Body` in registers and store the
// result at the end, instead of writing each variant straight to memory.
#[inline(never)]
fn view_body(kind: u8, has_known_layout: bool, data: &[u8]) -> Body<'_> {
    if has_known_layout {
        Body::view_body(kind, &mut View::new(data))
    } else {
        Body::Unknown { kind, data }
    }
}

impl Emit for Message<'_> {
    fn emit(&self, writer: &mut Writer<'_>) {
        let start = writer.position();
        let Self { body, xid, version } = *self;
        Header { version, kind: body.kind(), length: 0, xid }.emit(writer);
        body.emit_body(writer);
        writer.patch_length(start + 2, start);
    }
}

impl Encode for Message<'_> {}

choice! {
    /// The contents of a [`Message`], selected by its type number.
    pub enum Body<'a>: u8 {
        /// Opens a connection and negotiates the version. Both ends send one (`OFPT_HELLO`).
        0 => Hello(hello: Hello<'a>),
        /// Reports a failed request (`OFPT_ERROR`).
        1 => Error(error: ErrorMessage<'a>),
        /// Asks whether the peer is alive (`OFPT_ECHO_REQUEST`).
        2 => EchoRequest {
            /// Bytes for the reply to repeat.
            #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
            data: &'a [u8],
        },
        /// Answers an echo request (`OFPT_ECHO_REPLY`).
        3 => EchoReply {
            /// The bytes of the echo request, repeated.
            #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
            data: &'a [u8],
        },
        /// Changes the flows and groups atomically, if they have the expected checksum (digest). An
        /// experimenter message of sof's.
        4 if BATCH_PREFIX => GatedBatch(batch: GatedBatch<'a>),
        /// Says whether an atomic batch of table changes (a gated batch) was applied. An
        /// experimenter message of sof's.
        4 if REPLY_PREFIX => GateReply(reply: GateReply),
        /// Any other vendor extension (`OFPT_EXPERIMENTER`).
        4 => Experimenter(experimenter: Experimenter<'a>),
        /// Asks for the switch's identity and capabilities (`OFPT_FEATURES_REQUEST`).
        5 => FeaturesRequest,
        /// Answers a features request (`OFPT_FEATURES_REPLY`).
        6 => FeaturesReply(features: Features),
        /// Asks for the switch's configuration (`OFPT_GET_CONFIG_REQUEST`).
        7 => GetConfigRequest,
        /// Answers a get-config request (`OFPT_GET_CONFIG_REPLY`).
        8 => GetConfigReply(config: SwitchConfig),
        /// Configures the switch (`OFPT_SET_CONFIG`).
        9 => SetConfig(config: SwitchConfig),
        /// Hands a packet to the controller (`OFPT_PACKET_IN`).
        10 => PacketIn(packet_in: PacketIn<'a>),
        /// Reports that a flow has expired or been deleted (`OFPT_FLOW_REMOVED`).
        11 => FlowRemoved(removed: FlowRemoved<'a>),
        /// Reports that a port was added, removed or changed (`OFPT_PORT_STATUS`).
        12 => PortStatus(status: PortStatus<'a>),
        /// Sends a packet from the controller (`OFPT_PACKET_OUT`).
        13 => PacketOut(packet_out: PacketOut<'a>),
        /// Adds, modifies or deletes flows (`OFPT_FLOW_MOD`).
        14 => FlowMod(flow_mod: FlowMod<'a>),
        /// Adds, modifies or deletes a group (`OFPT_GROUP_MOD`).
        15 => GroupMod(group_mod: GroupMod<'a>),
        /// Configures a port (`OFPT_PORT_MOD`).
        16 => PortMod(port_mod: PortMod),
        /// Configures a table (`OFPT_TABLE_MOD`).
        17 => TableMod(table_mod: TableMod),
        /// Asks for statistics or descriptions (`OFPT_MULTIPART_REQUEST`).
        18 => MultipartRequest(request: MultipartRequest<'a>),
        /// One part of the answer to a multipart request (`OFPT_MULTIPART_REPLY`).
        19 => MultipartReply(reply: MultipartReply<'a>),
        /// Asks for a reply once all earlier messages have taken effect (`OFPT_BARRIER_REQUEST`).
        20 => BarrierRequest,
        /// Answers a barrier request (`OFPT_BARRIER_REPLY`).
        21 => BarrierReply,
        /// Asks for a port's queues (`OFPT_QUEUE_GET_CONFIG_REQUEST`).
        22 => QueueGetConfigRequest {
            /// The port whose queues are wanted, or [`Port::ANY`] for all ports.
            port: Port [pad 4],
        },
        /// Answers a queue request (`OFPT_QUEUE_GET_CONFIG_REPLY`).
        23 => QueueGetConfigReply {
            /// The port that the request named.
            port: Port [pad 4],
            /// The queues configured on that port.
            queues: List<'a, Queue<'a>>,
        },
        /// Queries or changes the controller's role (`OFPT_ROLE_REQUEST`).
        24 => RoleRequest(role: RoleMessage),
        /// Answers a role request (`OFPT_ROLE_REPLY`).
        25 => RoleReply(role: RoleMessage),
        /// Asks which events this connection receives (`OFPT_GET_ASYNC_REQUEST`).
        26 => GetAsyncRequest,
        /// Answers a get-async request (`OFPT_GET_ASYNC_REPLY`).
        27 => GetAsyncReply(config: AsyncConfig),
        /// Chooses which events this connection receives (`OFPT_SET_ASYNC`).
        28 => SetAsync(config: AsyncConfig),
        /// Adds, modifies or deletes a meter (`OFPT_METER_MOD`).
        29 => MeterMod(meter_mod: MeterMod<'a>),
    }
}

/// Implements `From` for each struct that is the body of exactly one type of message, so that
/// [`Message::new`] can take the struct directly.
macro_rules! into_body {
    ($($variant:ident($type:ty),)*) => {$(
        impl<'a> From<$type> for Body<'a> {
            fn from(body: $type) -> Self {
                Self::$variant(body)
            }
        }
    )*};
}

into_body! {
    Hello(Hello<'a>),
    Error(ErrorMessage<'a>),
    GatedBatch(GatedBatch<'a>),
    GateReply(GateReply),
    Experimenter(Experimenter<'a>),
    FeaturesReply(Features),
    PacketIn(PacketIn<'a>),
    FlowRemoved(FlowRemoved<'a>),
    PortStatus(PortStatus<'a>),
    PacketOut(PacketOut<'a>),
    FlowMod(FlowMod<'a>),
    GroupMod(GroupMod<'a>),
    PortMod(PortMod),
    TableMod(TableMod),
    MultipartRequest(MultipartRequest<'a>),
    MultipartReply(MultipartReply<'a>),
    MeterMod(MeterMod<'a>),
}

record! {
    /// A vendor extension's message, multipart body or table property, with its contents unparsed.
    pub struct Experimenter<'a> {
        /// The experimenter id of the organization that defined the extension.
        pub experimenter: u32,
        /// The type of the contents, as that organization numbers them (`exp_type`).
        pub subtype: u32,
        /// The unparsed contents.
        #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
        pub data: &'a [u8],
    }
}
