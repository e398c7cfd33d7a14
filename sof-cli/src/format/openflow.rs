//! OpenFlow, with its matches, actions, flows and groups in the text syntax.

use std::fmt::{Display, Write};

pub use sof_files::scan::OpenFlow;
use sof_match::text::Text;
use sof_wire::ieee802154::Frame;
use sof_wire::openflow::{
    Body, BundleError, BundleMessage, ErrorCode, ErrorMessage, FlowFilter, MatchFields, Message,
    MessageBuf, MultipartReply, MultipartRequest, ReplyBody, RequestBody, VERSION,
};

use super::outline::{Excerpt, Outline};
use super::{Codec, Style};

impl Codec for OpenFlow {
    fn decode(&self, message: &[u8], style: Style) -> anyhow::Result<String> {
        let message = Message::parse(message)?;
        match style {
            Style::Text => text(&message),
            Style::Json(_) => style.show(&message),
        }
    }

    fn decode_radio(&self, _frame: &Frame<'_>, _style: Style) -> anyhow::Result<Option<String>> {
        Ok(None)
    }

    fn encode(&self, json: serde_json::Value) -> anyhow::Result<Vec<u8>> {
        Ok(serde_json::from_value::<MessageBuf>(json)?.into())
    }
}

fn text(message: &Message<'_>) -> anyhow::Result<String> {
    let xid = message.xid;
    let outline = || {
        let outline = Outline::of(message);
        outline.map(|all| if message.version == VERSION { all.without("version") } else { all })
    };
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
