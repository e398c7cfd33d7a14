//! Bundles (ONF extension 230): a controller adds requests one by one, and then commits them, which
//! applies all of them or none.
//!
//! The errors, and what becomes of a bundle after each, are those of Open vSwitch. Only an agent on
//! the heap has bundles. Any other refuses them as an unknown experimenter's messages.

mod commit;
mod open;

use core::time::Duration;

use sof_match::Match;
use sof_table::{Instant, Store, TableError};
use sof_wire::openflow::{
    Body, BufferId, BundleAdd, BundleCommand, BundleControl, BundleError, BundleFlags,
    BundleMessage, ErrorCode, ErrorMessage, Header, Message, Role, TableChange, VERSION,
};

pub use self::commit::Bundle;
pub use self::open::OpenBundles;
use crate::requests::check;
use crate::{Agent, ConnectionId, Memory, Transport};

/// A controller's message about a bundle.
#[derive(Clone, Copy)]
struct Received<'a> {
    connection: ConnectionId,
    /// The whole message, or at least as much of its start as an error quotes.
    bytes: &'a [u8],
}

impl Received<'_> {
    fn xid(self) -> u32 {
        Header::parse(self.bytes).map_or(0, |header| header.xid)
    }

    fn reply(self, body: Body<'_>, transport: &mut dyn Transport) {
        transport.send_message(self.connection, &Message::new(self.xid(), body));
    }

    /// Sends the reply that tells the controller that its request `control` has succeeded.
    fn confirm(self, control: BundleControl, transport: &mut dyn Transport) {
        let command = BundleCommand(control.command.0 + 1);
        let reply = BundleControl { command, flags: BundleFlags::empty(), ..control };
        if let Ok(body) = BundleMessage::Control(reply).to_body(&mut [0; 8]) {
            self.reply(body, transport);
        }
    }

    /// Sends an error, which may be a [`BundleError`] or one of OpenFlow's own.
    fn refuse(self, code: impl Into<ErrorCode>, transport: &mut dyn Transport) {
        let (code, buffer) = (code.into(), &mut [0; _]);
        let error = match BundleError(code.code()) {
            error if code == error.into() => error.quoting(self.bytes, buffer),
            _ => ErrorMessage::quoting(code, self.bytes),
        };
        self.reply(error.into(), transport);
    }
}

impl<S: Store, M: Memory> Agent<S, M> {
    /// Whether a message is about a bundle, and this type of agent has bundles.
    pub(crate) fn is_for_bundles(body: &Body<'_>) -> bool {
        OpenBundles::<M>::ARE_SUPPORTED && BundleMessage::of(body).is_some()
    }

    pub(crate) fn handle_bundle_message(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        bytes: &[u8],
        transport: &mut dyn Transport,
    ) {
        if let Some(bundle) = self.take_bundle(now, connection, bytes, transport) {
            self.commit(now, &bundle, transport);
        }
    }

    /// Handles a bundle's message from a connection whose hello has arrived, as
    /// [`handle_message`](Self::handle_message) does, but leaves a commit's work to the caller: the
    /// bundle is returned unapplied, and the commit unanswered. This is for a gateway, whose real
    /// switch is elsewhere. Any other message is ignored.
    #[doc(hidden)]
    pub fn take_bundle(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        bytes: &[u8],
        transport: &mut dyn Transport,
    ) -> Option<Bundle> {
        let message = BundleMessage::of(&Message::parse(bytes).ok()?.body)?;
        let role = self.hear(now, connection)?;
        let (received, bundles) =
            (Received { connection, bytes }, &mut self.switch.connections.bundles);
        bundles.expire(now, transport);
        let result = match message {
            Err(error) => Err(error.into()),
            _ if role == Role::SLAVE => Err(ErrorCode::REQUEST_IS_SLAVE),
            Ok(BundleMessage::Add(add)) => check_addition::<M>(&add, received.xid())
                .and_then(|()| Ok(bundles.add(now, received, &add)?)),
            Ok(BundleMessage::Control(control)) => match bundles.control(now, received, control) {
                Ok(Some(committed)) => return Some(committed),
                Ok(None) => {
                    received.confirm(control, transport);
                    Ok(())
                }
                Err(error) => Err(error.into()),
            },
        };
        if let Err(code) = result {
            received.refuse(code, transport);
        }
        None
    }

    /// Sets how many bytes of requests the open bundles of all connections may hold together, and
    /// after how long an idle bundle is dropped. The defaults are 128 MiB and 10 s.
    #[doc(hidden)]
    pub const fn limit_bundles(&mut self, bytes: usize, idle: Duration) {
        self.switch.connections.bundles.limit(bytes, idle);
    }
}

/// Checks the request that `add` carries, as far as that does not depend on the switch's state,
/// which may yet change before the commit.
fn check_addition<M: Memory>(add: &BundleAdd<'_>, xid: u32) -> Result<(), ErrorCode> {
    let (header, bytes) = add.request().ok_or(BundleError::MSG_BAD_LEN)?;
    if header.version != VERSION {
        return Err(ErrorCode::REQUEST_BAD_VERSION);
    }
    if header.xid != xid {
        return Err(BundleError::MSG_BAD_XID.into());
    }
    let request = Message::parse(bytes)?.body;
    check::consistency::<M>(&request)?;
    match request {
        Body::FlowMod(flow_mod) => {
            Match::any().read_wire(&flow_mod.match_fields).map_err(TableError::from)?;
            check::change::<M>(&TableChange::FlowMod(flow_mod))
        }
        Body::GroupMod(group_mod) => check::group_mod(&group_mod),
        Body::PacketOut(packet_out) if packet_out.buffer != BufferId::NONE => {
            Err(ErrorCode::REQUEST_BUFFER_UNKNOWN)
        }
        Body::PacketOut(packet_out) => {
            check::packet_out(&packet_out, |_| true)?;
            check::frame(packet_out.data)
        }
        Body::PortMod(_) => Ok(()),
        _ => Err(BundleError::MSG_UNSUP.into()),
    }
}
