//! Splitting a long reply into parts of whole entries.

use core::slice;

use sof_wire::openflow::{
    FlowStats, GroupDescription, GroupStats, MeterConfig, MeterStats, MultipartFlags,
    MultipartReply, PortDescription, PortStats, ReplyBody, TableFeatures, TableStats,
};
use sof_wire::{Encode, List};

use super::Request;
use crate::connection::Cursor;
use crate::memory::{Bounded, Lists};

/// An entry of a reply's list.
pub trait Entry: Encode {
    fn alone(&self) -> ReplyBody<'_>;

    /// The body whose entries of this type are `encoded`.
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

pub struct Pager<'p, 'r, M: Lists> {
    request: &'p mut Request<'r>,
    many: fn(&[u8]) -> ReplyBody<'_>,
    part: M::Part,
    /// A reply pauses only after it has sent something, so that it always gets further.
    has_sent: bool,
}

impl<'p, 'r, M: Lists> Pager<'p, 'r, M> {
    /// Sends the entries that `fill` pushes. If that is paused, it gives where to go on.
    pub fn send<E: Entry>(
        request: &'p mut Request<'r>,
        fill: impl FnOnce(&mut Self) -> Result<(), Cursor>,
    ) -> Option<Cursor> {
        let mut pager = Self { request, many: E::many, part: Bounded::EMPTY, has_sent: false };
        let pause = fill(&mut pager).err();
        if pause.is_none() {
            pager.flush(MultipartFlags::empty());
        }
        pause
    }

    /// Takes an entry, or gives back its `place` to pause there.
    pub fn push(&mut self, place: Cursor, entry: &dyn Entry) -> Result<(), Cursor> {
        if self.gather(entry).is_some() {
            return Ok(());
        }
        if !self.part.is_empty() {
            self.flush(MultipartFlags::MORE);
        }
        if self.has_sent && self.request.transport.is_congested(self.request.connection) {
            return Err(place);
        }
        if self.gather(entry).is_none() {
            self.request
                .reply(MultipartReply { flags: MultipartFlags::MORE, body: entry.alone() }.into());
            self.has_sent = true;
        }
        Ok(())
    }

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
