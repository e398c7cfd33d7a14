//! The messages that a lean mote reads and writes, for firmware that has no room for the rest.

use super::{Body, Header, Message, MultipartReply, MultipartRequest, ReplyBody};
use crate::codec::tlv::{Kinds, kind_bit};
use crate::codec::{Emit, Reader, Writer};
use crate::{DecodeError, Encode, Part};

const MULTIPART_REQUEST: u8 = 18;

/// Echo request and reply, experimenter, features request, packet-out, flow-mod, group-mod
/// and barrier request.
const READ: Kinds = kinds(&[2, 3, 4, 5, 13, 14, 15, 20]);

/// Flow statistics.
const MULTIPARTS_READ: Kinds = kinds(&[1]);

const fn kinds(numbers: &[u16]) -> Kinds {
    match numbers {
        [] => 0,
        [first, rest @ ..] => kind_bit(*first) | kinds(rest),
    }
}

impl<'a> Message<'a> {
    /// Parses only what a lean mote obeys, so that firmware links no code for other layouts.
    ///
    /// That is an echo, experimenter message, features request, packet-out, flow-mod,
    /// group-mod, barrier request, or request for flow statistics. Any other body, or body of a
    /// multipart request, is `Unknown` and goes unchecked.
    pub fn parse_lean(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let mut message = Self::parse_among::<READ>(bytes)?;
        if let Body::Unknown { kind: MULTIPART_REQUEST, data } = message.body
            && message.version == super::VERSION
        {
            let mut reader = Reader::new(bytes, Part::Message);
            reader.bytes(bytes.len() - data.len())?;
            let mut view = reader.check(|bytes, checker| {
                let rest = MultipartRequest::check_among::<MULTIPARTS_READ>(bytes, checker)?;
                checker.finish(rest).map(|()| rest)
            })?;
            message.body = MultipartRequest::view_among::<MULTIPARTS_READ>(&mut view).into();
        }
        Ok(message)
    }

    /// Encodes only what a lean mote sends, so that firmware links no code for other layouts.
    ///
    /// That is an empty hello, error, echo, gate reply, features reply, packet-in, flow-removed, barrier
    /// reply, or reply with flow statistics. Any other message fails to encode.
    pub fn lean(&self) -> impl Encode {
        Lean(self)
    }
}

struct Lean<'m, 'a>(&'m Message<'a>);

impl Emit for Lean<'_, '_> {
    fn emit(&self, writer: &mut Writer<'_>) {
        let (start, Message { body, xid, version }) = (writer.position(), self.0);
        Header { version: *version, kind: body.kind(), length: 0, xid: *xid }.emit(writer);
        match body {
            Body::Hello(hello) if hello.elements.is_empty() => {}
            Body::Error(error) => error.emit(writer),
            Body::EchoRequest { data } | Body::EchoReply { data } => writer.put(data),
            Body::GateReply(reply) => {
                writer.put(&super::gate::REPLY_PREFIX);
                reply.emit(writer);
            }
            Body::FeaturesReply(features) => features.emit(writer),
            Body::PacketIn(packet_in) => packet_in.emit(writer),
            Body::FlowRemoved(removed) => removed.emit(writer),
            Body::MultipartReply(
                reply @ MultipartReply { body: ReplyBody::Flow { flows }, .. },
            ) => {
                reply.emit_header(writer);
                flows.emit(writer);
            }
            Body::BarrierReply => {}
            _ => writer.require(false, "a lean mote sends no such message"),
        }
        writer.patch_length(start + 2, start);
    }
}

impl Encode for Lean<'_, '_> {}
