//! Says in words why a switch refused something, and what became of the other changes.

use std::io::{self, Write};

use anyhow::{anyhow, bail};
use serde::Serialize;
use sof_cli::format::Style;
use sof_match::text::Text;
use sof_net::controller::{Change, ClientError, Outcome};
use sof_wire::openflow::{Body, BundleError, ErrorCode, MessageBuf};

use super::Args;
use super::input::Input;

/// A refused change as `--json` prints it: the switch's error message, plus the input line that the
/// change came from and the cause in words.
#[derive(Serialize)]
struct Refusal<'a> {
    #[serde(flatten)]
    error: &'a MessageBuf,
    line: Option<usize>,
    cause: &'a str,
}

/// Prints each of the `changes` that the switch refused, and why. Unless all were applied, returns
/// an error that says how many were.
pub fn report(
    args: &Args,
    input: &Input,
    changes: &[Change],
    outcome: &Outcome,
) -> anyhow::Result<()> {
    for (index, error) in &outcome.refusals {
        let (change, Body::Error(message)) = (&changes[*index], error.message().body) else {
            continue;
        };
        let (code, line) = (message.code, change.line);
        let place = match (line, change.body()) {
            (Some(line), _) => input.place(line),
            (None, Body::FlowMod(flow)) => format!("`{}`", Text(flow)),
            (None, Body::GroupMod(group)) => format!("`{}`", Text(group)),
            (None, _) => "the packet".into(),
        };
        let (cause, code) = (cause(code), name(code));
        // Write errors are ignored, because `main` exits with success on a broken-pipe error, which
        // would hide the refusal.
        let _ = writeln!(io::stderr(), "sof: {place}: refused: {cause} ({code})");
        if args.json {
            let json = Style::Json(None).show(&Refusal { error, line, cause })?;
            let _ = writeln!(io::stdout(), "{json}");
        }
    }

    let Outcome { applied, unconfirmed, .. } = *outcome;
    let (total, refused) = (changes.len(), outcome.refusals.len());
    if applied == total && outcome.failure.is_none() {
        return Ok(());
    }
    let counts = [
        (refused, "refused"),
        (unconfirmed, "sent but not confirmed"),
        (
            total - applied - refused - unconfirmed,
            if args.bundle { "abandoned" } else { "not sent" },
        ),
    ];
    let others = counts.iter().filter(|(count, _)| *count > 0);
    let others: String = others.map(|(count, fate)| format!(", {count} {fate}")).collect();
    match &outcome.failure {
        Some(failure) => {
            bail!("{}; {applied} of {total} applied{others}", explain(args, failure))
        }
        None => bail!("{}: {applied} of {total} applied{others}", args.switch.address),
    }
}

/// Restates a client's error with the switch's address, and with what the user can do about it.
pub fn explain(args: &Args, error: &ClientError) -> anyhow::Error {
    let address = &args.switch.address;
    let advice = match error {
        ClientError::Refused(code) => {
            let (cause, code) = (cause(*code), name(*code));
            return anyhow!("{address}: the request was refused: {cause} ({code})");
        }
        ClientError::Connect(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
            "; nothing listens there, or that mote has not joined yet"
        }
        ClientError::Handshake(_) if args.tls.is_some() => {
            "; does a switch listen there that trusts us?"
        }
        ClientError::Handshake(_) => "; does an OpenFlow 1.3 switch listen there, without TLS?",
        ClientError::Silent(_) => " (see --timeout)",
        _ => "",
    };
    anyhow!("{address}: {error}{advice}")
}

/// An error code's name. Bundles are the only extension that `sof ctl` uses, so an experimenter's
/// error is taken to be theirs.
fn name(code: ErrorCode) -> String {
    match BundleError(code.code()) {
        error if code == error.into() => format!("bundle_{error}"),
        _ => code.to_string(),
    }
}

/// The meaning of an error code. Codes that only a faulty client would get are described only by
/// their OpenFlow error type, the category above the code.
fn cause(code: ErrorCode) -> &'static str {
    use ErrorCode as E;

    match code {
        E::FLOW_MOD_EPERM | E::GROUP_MOD_EPERM => {
            "changes are not permitted; a gateway's --policy may own the table"
        }
        E::REQUEST_EPERM | E::ACTION_EPERM | E::INSTRUCTION_EPERM | E::MATCH_EPERM => {
            "the switch does not permit this"
        }
        E::REQUEST_IS_SLAVE => "this connection may only read",
        E::REQUEST_BAD_TYPE | E::REQUEST_BAD_MULTIPART => "the switch does not support the request",
        E::REQUEST_BAD_EXPERIMENTER | E::REQUEST_BAD_EXP_TYPE => "the switch has no bundles",
        E::REQUEST_BAD_LEN => "the message is too long for the switch, or malformed",
        E::REQUEST_BAD_PORT => "the switch has no such port",
        E::REQUEST_BAD_PACKET => "the switch cannot send this packet; it may be too long",
        E::REQUEST_BUFFER_EMPTY | E::REQUEST_BUFFER_UNKNOWN => {
            "the buffered packet is gone, or the mote did not acknowledge the packet"
        }
        E::REQUEST_MULTIPART_BUFFER_OVERFLOW => "an entry is too large for the switch to list",
        E::REQUEST_BAD_TABLE_ID | E::FLOW_MOD_BAD_TABLE_ID => "the switch has no such table",
        E::FLOW_MOD_TABLE_FULL => "the flow table is full",
        E::FLOW_MOD_OVERLAP => "the flow overlaps another of the same priority",
        E::FLOW_MOD_BAD_TIMEOUT => "the switch does not support this timeout",
        E::FLOW_MOD_BAD_FLAGS => "the switch does not support these flags",
        E::MATCH_BAD_FIELD => "the switch does not support a field of the match",
        E::MATCH_BAD_MASK | E::MATCH_BAD_DL_ADDR_MASK | E::MATCH_BAD_NW_ADDR_MASK => {
            "the switch does not support a mask of the match"
        }
        E::MATCH_BAD_VALUE => "the switch does not support a value of the match",
        E::MATCH_BAD_PREREQ => "a field of the match lacks its prerequisite",
        E::MATCH_BAD_LEN => "the match is too long for the switch, or malformed",
        E::ACTION_BAD_TYPE | E::ACTION_BAD_EXPERIMENTER | E::ACTION_BAD_EXP_TYPE => {
            "the switch does not support one of the actions"
        }
        E::ACTION_BAD_OUT_PORT => "an action outputs to a port that the switch cannot use",
        E::ACTION_BAD_OUT_GROUP => "an action names a group that does not exist",
        E::ACTION_BAD_QUEUE => "an action names a queue that does not exist",
        E::ACTION_BAD_ARGUMENT | E::ACTION_BAD_SET_ARGUMENT => "an action's argument is invalid",
        E::ACTION_BAD_SET_TYPE => "the switch cannot set that field",
        E::ACTION_TOO_MANY => "there are too many actions",
        E::ACTION_MATCH_INCONSISTENT => "an action needs a header that the match does not ensure",
        E::ACTION_UNSUPPORTED_ORDER => "the switch cannot apply the actions in this order",
        E::INSTRUCTION_BAD_TABLE_ID => "goto_table must name a later table that the switch has",
        E::METER_MOD_UNKNOWN_METER | E::METER_MOD_INVALID_METER => "the meter does not exist",
        E::METER_MOD_METER_EXISTS => "the meter exists already",
        E::GROUP_MOD_GROUP_EXISTS => "the group exists already",
        E::GROUP_MOD_UNKNOWN_GROUP => "the group does not exist",
        E::GROUP_MOD_INVALID_GROUP => {
            "the group's number is reserved, or its buckets do not suit its type"
        }
        E::GROUP_MOD_OUT_OF_GROUPS => "the group table is full",
        E::GROUP_MOD_OUT_OF_BUCKETS => "there is no room for the group's buckets",
        E::GROUP_MOD_LOOP => "the groups would form a loop",
        E::GROUP_MOD_CHAINED_GROUP => "another group uses this group",
        E::GROUP_MOD_CHAINING_UNSUPPORTED => "the switch does not support this chain of groups",
        E::GROUP_MOD_WEIGHT_UNSUPPORTED => "the switch does not support these weights",
        E::GROUP_MOD_WATCH_UNSUPPORTED | E::GROUP_MOD_BAD_WATCH => {
            "a bucket cannot watch that port or group"
        }
        E::GROUP_MOD_BAD_TYPE => "the switch does not support this type of group",
        _ if code == BundleError::MSG_TOO_MANY.into() => "the bundle is too large for the switch",
        _ if code == BundleError::MSG_UNSUP.into() => "the switch cannot have this in a bundle",
        _ if code == BundleError::TIMEOUT.into() => "the bundle has timed out",
        _ if code.kind() == E::ACTION_BAD_TYPE.kind() => "the switch does not accept an action",
        _ if code.kind() == E::INSTRUCTION_UNSUP_INST.kind() => {
            "the switch does not support one of the instructions"
        }
        _ if code.kind() == E::MATCH_BAD_TYPE.kind() => "the switch does not accept the match",
        _ if code.kind() == E::FLOW_MOD_UNKNOWN.kind() => "the switch does not accept the flow",
        _ if code.kind() == E::GROUP_MOD_BAD_TYPE.kind() => "the switch does not accept the group",
        _ => "the switch does not accept the message",
    }
}
