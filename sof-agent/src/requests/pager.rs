//! Splitting a long multipart reply into several messages (parts), each of which holds only whole
//! entries, such as one flow's statistics.

use core::slice;

use sof_wire::openflow::{
    FlowStats, GroupDescription, GroupStats, MeterConfig, MeterStats, MultipartFlags,
    MultipartReply, PortDescription, PortStats, ReplyBody, TableFeatures, TableStats,
};
use sof_wire::{Encode, List};

use super::Request;
use crate::connection::Cursor;
use crate::memory::{Bounded, Lists};

/// An item in a multipart reply's list, such as one flow's statistics.
pub trait Entry: Encode {
    /// A reply body that holds only this entry.
    fn alone(&self) -> ReplyBody<'_>;

    /// A reply body that holds the already `encoded` entries of this type.
    fn many(encoded: &[u8]) -> ReplyBody<'_>
    where
        Self: Sized;
}

macro_rules! entries {
    ($($entry:ty => $variant:ident { $list:ident },)*) => {$(
        impl Entry for $entry {
            fn alone(&self) -> ReplyBody<'_> {
                ReplyBody::$variant { $list: List::new(slice::from_ref(self)) }
            }

            fn many(encoded: &[u8]) -> ReplyBody<'_> {
                ReplyBody::$variant { $list: List::from_encoded(encoded) }
            }
        }
    )*};
}

entries! {
    FlowStats<'_> => Flow { flows },
    TableStats => Table { tables },
    PortStats => Port { ports },
    GroupStats<'_> => Group { groups },
    GroupDescription<'_> => GroupDescription { groups },
    MeterStats<'_> => Meter { meters },
    MeterConfig<'_> => MeterConfig { meters },
    TableFeatures<'_> => TableFeatures { tables },
    PortDescription<'_> => PortDescription { ports },
}

/// Collects a multipart reply's entries into parts, and sends each part when it is full.
pub struct Pager<'p, 'r, M: Lists> {
    request: &'p mut Request<'r>,
    many: fn(&[u8]) -> ReplyBody<'_>,
    part: M::Part,
    /// Whether this call has sent a part of the multipart reply. Congestion pauses the reply only
    /// after that, so that every call makes progress.
    has_sent: bool,
    /// Whether the next entry is known to be the reply's last. If that goes in a part of its own,
    /// it then ends the reply, which otherwise takes another, empty part.
    pub is_at_last: bool,
}

impl<'p, 'r, M: Lists> Pager<'p, 'r, M> {
    /// Sends the entries that `fill` pushes. Returns where to resume if the reply was paused.
    pub fn send<E: Entry>(
        request: &'p mut Request<'r>,
        fill: impl FnOnce(&mut Self) -> Result<(), Cursor>,
    ) -> Option<Cursor> {
        let mut pager = Self {
            request,
            many: E::many,
            part: Bounded::EMPTY,
            has_sent: false,
            is_at_last: false,
        };
        let pause = fill(&mut pager).err();
        if pause.is_none() && !(pager.is_at_last && pager.part.is_empty()) {
            pager.flush(MultipartFlags::empty());
        }
        pause
    }

    /// Adds an entry to the reply. If the connection is congested, returns the entry's `position`
    /// as the error, so that the reply can resume there.
    pub fn push(&mut self, position: Cursor, entry: &dyn Entry) -> Result<(), Cursor> {
        if self.gather(entry).is_some() {
            return Ok(());
        }
        if !self.part.is_empty() {
            self.flush(MultipartFlags::MORE);
        }
        if self.has_sent && self.request.transport.is_congested(self.request.connection) {
            return Err(position);
        }
        if self.gather(entry).is_none() {
            let mut part = MultipartReply::new(entry.alone());
            part.flags.set(MultipartFlags::MORE, !self.is_at_last);
            self.request.reply(part.into());
            self.has_sent = true;
        }
        Ok(())
    }

    /// Sends the entries gathered so far, and returns `position` as the error, so that the reply
    /// resumes there.
    pub fn pause(&mut self, position: Cursor) -> Result<(), Cursor> {
        if !self.part.is_empty() {
            self.flush(MultipartFlags::MORE);
        }
        Err(position)
    }

    /// Appends an entry to the next message (part) of the multipart reply, or returns `None` if it
    /// does not fit.
    fn gather(&mut self, entry: &dyn Entry) -> Option<()> {
        if M::Part::LIMIT == 0 {
            return None;
        }
        let start = self.part.len();
        self.part.resize(start + entry.encoded_len(), 0)?;
        entry.encode(self.part.get_mut(start..)?).ok().map(drop)
    }

    fn flush(&mut self, flags: MultipartFlags) {
        self.request.reply(MultipartReply { flags, body: (self.many)(&self.part) }.into());
        self.part.resize(0, 0);
        self.has_sent = true;
    }
}
