//! The bundles that controllers have opened, and not yet committed or discarded.

use alloc::vec::Vec;
use core::time::Duration;

use sof_table::Instant;
use sof_wire::openflow::{BundleAdd, BundleCommand, BundleControl, BundleError, BundleFlags};

use super::{Bundle, Received};
use crate::memory::{Bounded, Lists};
use crate::{ConnectionId, Transport};

/// The most bundles that one connection may have open.
const MAX_PER_CONNECTION: usize = 16;

/// How much of a request an error quotes, in bytes.
const QUOTED_LEN: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Open,
    Closed,
    /// A request did not fit, and the others have been dropped. The bundle stays, so that a
    /// controller that does not wait for errors cannot open it anew and commit only its last part.
    Overflowed,
    /// The bundle was idle for too long, and its requests have been dropped. It stays for the same
    /// reason, until its id is opened or committed, or its place is needed.
    TimedOut,
}

pub struct OpenBundle {
    connection: ConnectionId,
    id: u32,
    flags: BundleFlags,
    state: State,
    /// The start of the message that opened the bundle, for the error if it times out.
    opened_by: Vec<u8>,
    /// The messages that added requests, back to back.
    additions: Vec<u8>,
    deadline: Instant,
}

pub struct OpenBundles<M: Lists> {
    bundles: M::Bundles<OpenBundle>,
    /// The most bytes of additions in all bundles together.
    max_bytes: usize,
    idle_timeout: Duration,
}

impl<M: Lists> OpenBundles<M> {
    pub const ARE_SUPPORTED: bool = <M::Bundles<OpenBundle>>::LIMIT != 0;

    pub const NONE: Self = Self {
        bundles: Bounded::EMPTY,
        max_bytes: 128 << 20,
        idle_timeout: Duration::from_secs(10),
    };

    pub const fn limit(&mut self, max_bytes: usize, idle_timeout: Duration) {
        (self.max_bytes, self.idle_timeout) = (max_bytes, idle_timeout);
    }

    /// Opens, closes or discards a bundle. For a commit, removes the bundle and returns it. A
    /// refused request drops the bundle that it names.
    pub(super) fn control(
        &mut self,
        now: Instant,
        received: Received<'_>,
        control: BundleControl,
    ) -> Result<Option<Bundle>, BundleError> {
        use BundleCommand as Command;

        let BundleControl { bundle: id, command, flags } = control;
        if ![Command::OPEN, Command::CLOSE, Command::COMMIT, Command::DISCARD].contains(&command) {
            return Err(BundleError::BAD_TYPE);
        }
        let bundle = self.take(received.connection, id).filter(|it| it.state != State::TimedOut);
        let (bundle, state) = match (command, bundle) {
            (Command::OPEN, None) => (self.open(received, id, flags)?, State::Open),
            (Command::OPEN, Some(_)) | (_, None) => return Err(BundleError::BAD_ID),
            (Command::DISCARD, Some(_)) => return Ok(None),
            (_, Some(bundle)) if bundle.state == State::Overflowed => {
                return Err(BundleError::MSG_TOO_MANY);
            }
            (Command::CLOSE, Some(bundle)) if bundle.state == State::Closed => {
                return Err(BundleError::BUNDLE_CLOSED);
            }
            (_, Some(bundle)) if bundle.flags != flags => return Err(BundleError::BAD_FLAGS),
            (Command::CLOSE, Some(bundle)) => (bundle, State::Closed),
            (_, Some(bundle)) => return Ok(Some(Bundle::new(received, control, bundle.additions))),
        };
        self.keep(now, OpenBundle { state, ..bundle }).map(|()| None)
    }

    /// Appends the message `received`, whose contents are `add`, to its bundle, and opens that if
    /// need be.
    pub(super) fn add(
        &mut self,
        now: Instant,
        received: Received<'_>,
        add: &BundleAdd<'_>,
    ) -> Result<(), BundleError> {
        let held: usize = self.bundles.iter().map(|bundle| bundle.additions.len()).sum();
        let mut bundle = match self.take(received.connection, add.bundle) {
            None => self.open(received, add.bundle, add.flags)?,
            Some(bundle) if bundle.state == State::TimedOut => {
                return self.keep(now, bundle).and(Err(BundleError::BAD_ID));
            }
            Some(bundle) if bundle.state == State::Closed => {
                return Err(BundleError::BUNDLE_CLOSED);
            }
            Some(bundle) if bundle.flags != add.flags => return Err(BundleError::BAD_FLAGS),
            Some(bundle) => bundle,
        };
        let fits = bundle.state == State::Open && held + received.bytes.len() <= self.max_bytes;
        if fits {
            bundle.additions.extend_from_slice(received.bytes);
        } else {
            (bundle.state, bundle.additions) = (State::Overflowed, Vec::new());
        }
        self.keep(now, bundle)?;
        if fits { Ok(()) } else { Err(BundleError::MSG_TOO_MANY) }
    }

    /// A new bundle, if its connection may have another.
    fn open(
        &mut self,
        Received { connection, bytes }: Received<'_>,
        id: u32,
        flags: BundleFlags,
    ) -> Result<OpenBundle, BundleError> {
        let others = self.bundles.iter().filter(|bundle| bundle.connection == connection);
        if others.count() >= MAX_PER_CONNECTION {
            let is_spent =
                |it: &OpenBundle| it.connection == connection && it.state == State::TimedOut;
            let spent = self.bundles.iter().position(is_spent);
            self.bundles.remove(spent.ok_or(BundleError::OUT_OF_BUNDLES)?);
        }
        Ok(OpenBundle {
            connection,
            id,
            flags,
            state: State::Open,
            opened_by: bytes.get(..QUOTED_LEN).unwrap_or(bytes).into(),
            additions: Vec::new(),
            deadline: Instant::ZERO,
        })
    }

    fn take(&mut self, connection: ConnectionId, id: u32) -> Option<OpenBundle> {
        let at = self.bundles.iter().rposition(|it| (it.connection, it.id) == (connection, id))?;
        self.bundles.remove(at)
    }

    /// Stores a bundle, and restarts its idle timeout.
    fn keep(&mut self, now: Instant, bundle: OpenBundle) -> Result<(), BundleError> {
        let deadline = now + self.idle_timeout;
        self.bundles.push(OpenBundle { deadline, ..bundle }).ok_or(BundleError::OUT_OF_BUNDLES)
    }

    /// Drops the bundles of a connection that has ended.
    pub fn forget(&mut self, connection: ConnectionId) {
        self.bundles.retain(|bundle| bundle.connection != connection);
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.bundles.iter().filter(|it| it.state != State::TimedOut).map(|it| it.deadline).min()
    }

    /// Drops the bundles that have been idle for too long, and tells their controllers.
    pub fn expire(&mut self, now: Instant, transport: &mut dyn Transport) {
        for bundle in self.bundles.iter_mut() {
            if bundle.deadline <= now && bundle.state != State::TimedOut {
                let opening = Received { connection: bundle.connection, bytes: &bundle.opened_by };
                opening.refuse(BundleError::TIMEOUT, transport);
                (bundle.state, bundle.additions) = (State::TimedOut, Vec::new());
            }
        }
    }
}
