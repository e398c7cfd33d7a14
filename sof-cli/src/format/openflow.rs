//! OpenFlow, with its matches, actions, flows and groups in the text syntax.

use std::fmt::{Display, Write};

use anyhow::ensure;
use serde_json::Value;
pub use sof_files::scan::OpenFlow;
use sof_match::text::Text;
use sof_wire::ieee802154::Frame;
use sof_wire::openflow::{
    Body, BundleError, BundleMessage, ErrorCode, ErrorMessage, FlowFilter, GateOutcome, GateReply,
    MatchFields, Message, MessageBuf, MultipartReply, MultipartRequest, ReplyBody, RequestBody,
    VERSION,
};

use super::other_versions::{message_name, version_name};
use super::outline::{Excerpt, Outline};
use super::{Codec, Style};

impl Codec for OpenFlow {
    fn decode(&self, message: &[u8], style: Style) -> anyhow::Result<String> {
        let message = Message::parse(message)?;
        match style {
            Style::Text => text(&message),
            Style::Json(_) => match name_of_undecoded(&message) {
                Some(name) => style.show(&Named { name, message }),
                None => style.show(&message),
            },
        }
    }

    fn caveat(&self, message: &[u8]) -> Option<String> {
        let version = version_name(*message.first().filter(|&&version| version != VERSION)?)?;
        matches!(Message::parse(message).ok()?.body, Body::Unknown { .. }).then(|| {
            format!(
                "this is OpenFlow {version}, whose messages are named but their bodies not decoded"
            )
        })
    }

    fn decode_radio(&self, _frame: &Frame<'_>, _style: Style) -> anyhow::Result<Option<String>> {
        Ok(None)
    }

    fn encode(&self, mut json: Value) -> anyhow::Result<Vec<u8>> {
        let is_unknown = json["type"] == "unknown";
        let stated = json.as_object_mut().filter(|_| is_unknown).and_then(|it| it.remove("name"));
        let bytes: Vec<u8> = serde_json::from_value::<MessageBuf>(json)?.into();
        ensure!(
            stated.is_none_or(|stated| stated.as_str() == message_name(bytes[0], bytes[1])),
            "`name` is only a reading of `kind` and differs from it; change `kind` and leave `name` out",
        );
        Ok(bytes)
    }
}

/// A message of another version of OpenFlow, which has a name although its body is only bytes.
#[derive(serde::Serialize)]
struct Named<'a> {
    #[serde(flatten)]
    message: Message<'a>,
    name: &'static str,
}

fn name_of_undecoded(message: &Message<'_>) -> Option<&'static str> {
    let Body::Unknown { kind, .. } = message.body else { return None };
    message_name(message.version, kind)
}

/// The generic text of a message, with its version unless that is 1.3.
fn outline(message: &Message<'_>) -> serde_json::Result<Outline> {
    const VERSION_1_0: u8 = 1;
    /// OpenFlow 1.1 renumbered the types of errors from this one on.
    const FIRST_RENUMBERED: u16 = 3;

    let outline = Outline::of(message)?;
    let outline = match version_name(message.version) {
        _ if message.version == VERSION => return Ok(outline.without("version")),
        Some(version) => outline.with("version", version),
        None => outline,
    };
    Ok(match (name_of_undecoded(message), message.body) {
        (Some(name), _) => outline.without("kind").with("type", name),
        (_, Body::Error(ErrorMessage { code, .. }))
            if message.version == VERSION_1_0 && code.kind() >= FIRST_RENUMBERED =>
        {
            outline.with("code", format!("{}:{}", code.kind(), code.code()))
        }
        _ => outline,
    })
}

fn text(message: &Message<'_>) -> anyhow::Result<String> {
    let xid = message.xid;
    let outline = || outline(message);
    let with_match = |fields: MatchFields<'_>| -> anyhow::Result<String> {
        let outline = outline()?.without("match_fields");
        Ok(format!("{outline} {}", Text(fields)).trim_end().to_owned())
    };
    if let Some(Ok(bundle)) = BundleMessage::of(&message.body) {
        return bundle_text(xid, bundle);
    }
    Ok(match message.body {
        Body::FlowMod(flow) => format!("flow_mod xid={xid} {}", Text(flow)),
        Body::GroupMod(group) => format!("group_mod xid={xid} {}", Text(group)),
        Body::Error(error) => match BundleError::of(&error) {
            Some((code, data)) => {
                let quoting = ErrorMessage::quoting(ErrorCode::REQUEST_BAD_EXP_TYPE, data);
                format!("error xid={xid} code=bundle_{code}{}", explanation(quoting))
            }
            None => format!("{}{}", outline()?.without("data"), explanation(error)),
        },
        Body::PacketIn(packet) => with_match(packet.match_fields)?,
        Body::FlowRemoved(flow) => with_match(flow.match_fields)?,
        Body::PacketOut(packet) => {
            format!("{} actions={}", outline()?.without("actions"), Text(packet.actions))
        }
        Body::GatedBatch(batch) => list(outline()?.without("changes"), batch.changes)?,
        // Without a failure both fields are zero, which as an error would read `hello_incompatible`.
        Body::GateReply(GateReply { outcome, failed_change: 0, error: ErrorCode(0), .. })
            if outcome != GateOutcome::FAILED =>
        {
            outline()?.without("failed_change").without("error").to_string()
        }
        Body::MultipartRequest(MultipartRequest {
            body:
                RequestBody::Flow(FlowFilter { match_fields, .. })
                | RequestBody::Aggregate(FlowFilter { match_fields, .. }),
            ..
        }) => with_match(match_fields)?,
        Body::MultipartReply(MultipartReply { body: ReplyBody::Flow { flows }, .. }) => {
            list(outline()?.without("flows"), flows)?
        }
        Body::MultipartReply(MultipartReply {
            body: ReplyBody::GroupDescription { groups },
            ..
        }) => list(outline()?.without("groups"), groups)?,
        _ => outline()?.to_string(),
    })
}

fn bundle_text(xid: u32, message: BundleMessage<'_>) -> anyhow::Result<String> {
    let add = match message {
        BundleMessage::Control(control) => {
            return Ok(format!("bundle_control xid={xid} {}", Outline::of(&control)?));
        }
        BundleMessage::Add(add) => add,
    };
    // Expand only what cannot itself hold a message, since those could nest thousands deep.
    let request = add.request().and_then(|(_, bytes)| Message::parse(bytes).ok());
    let outline = Outline::of(&add)?;
    Ok(match request.filter(|it| !matches!(it.body, Body::Error(_) | Body::Experimenter(_))) {
        Some(request) => {
            let request = text(&request)?.replace('\n', "\n  ");
            format!("bundle_add xid={xid} {}\n  {request}", outline.without("data"))
        }
        None => format!("bundle_add xid={xid} {outline}"),
    })
}

fn list<T>(head: Outline, entries: impl IntoIterator<Item = T>) -> anyhow::Result<String>
where
    Text<T>: Display,
{
    let mut text = head.to_string();
    for entry in entries {
        write!(text, "\n  {}", Text(entry))?;
    }
    Ok(text)
}

/// Formats an error message's data, which is text after a failed hello, and otherwise usually the
/// start of the failed request.
fn explanation(error: ErrorMessage<'_>) -> String {
    if error.data.is_empty() {
        return String::new();
    }
    if error.code.kind() == ErrorCode::HELLO_INCOMPATIBLE.kind() {
        return format!(" \"{}\"", error.data.escape_ascii());
    }
    let Some(header) = error.quoted_header() else {
        return format!(" data={}", Excerpt::of(error.data));
    };
    // Do not expand a quoted error, since errors could nest thousands deep and overflow the stack.
    let request = Message::parse(error.data).ok().filter(|it| !matches!(it.body, Body::Error(_)));
    match request.and_then(|request| text(&request).ok()) {
        Some(request) => format!("\n  for {}", request.replace('\n', "\n  ")),
        None => format!(
            "\n  for a message of type {} and {} bytes, xid={} data={}",
            header.kind,
            header.length,
            header.xid,
            Excerpt::of(error.data),
        ),
    }
}
