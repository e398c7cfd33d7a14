//! The latest draft of a plan, spelled out.
//!
//! Most plans have one draft. With this, its match is put in order once and its instructions are
//! encoded once, for both the digest and the store.

use crate::entry::{Bookmark, FlowRef};

pub trait Memo {
    const BLANK: Self;

    /// Forgets the last flow, and keeps this one if there is room.
    fn keep(&mut self, flow: &FlowRef<'_>);

    /// The flow that it keeps, if that is the one for `place`.
    fn recall(&self, place: Bookmark) -> Option<FlowRef<'_>>;
}

/// For a stack that has no room to spare.
impl Memo for () {
    const BLANK: Self = ();

    fn keep(&mut self, _: &FlowRef<'_>) {}

    fn recall(&self, _: Bookmark) -> Option<FlowRef<'_>> {
        None
    }
}

#[cfg(feature = "alloc")]
pub use latest::LatestDraft;

#[cfg(feature = "alloc")]
mod latest {
    use sof_match::MatchRef;
    use sof_wire::{Encode, List};

    use super::Memo;
    use crate::entry::{Bookmark, FlowId, FlowRef, Terms};

    #[derive(Debug)]
    pub struct LatestDraft {
        kept: Option<Kept>,
        /// The match and then the instructions.
        bytes: [u8; Self::ROOM],
    }

    #[derive(Debug)]
    struct Kept {
        id: FlowId,
        terms: Terms,
        match_len: usize,
        len: usize,
    }

    impl LatestDraft {
        const ROOM: usize = 256;

        fn write(&mut self, flow: &FlowRef<'_>) -> Option<Kept> {
            let match_len = flow.matches.as_bytes().len();
            let (matches, instructions) = self.bytes.split_at_mut_checked(match_len)?;
            matches.copy_from_slice(flow.matches.as_bytes());
            let len = match_len + flow.instructions.encode(instructions).ok()?.len();
            Some(Kept { id: flow.id, terms: *flow.terms, match_len, len })
        }
    }

    impl Memo for LatestDraft {
        const BLANK: Self = Self { kept: None, bytes: [0; Self::ROOM] };

        fn keep(&mut self, flow: &FlowRef<'_>) {
            self.kept = self.write(flow);
        }

        #[inline]
        fn recall(&self, place: Bookmark) -> Option<FlowRef<'_>> {
            let Kept { id, ref terms, match_len, len } = *self.kept.as_ref()?;
            let matches = MatchRef::from_canonical(self.bytes.get(..match_len)?);
            let instructions = List::from_encoded(self.bytes.get(match_len..len)?);
            Some(FlowRef { id, terms, matches, instructions })
                .filter(|flow| flow.bookmark() == place)
        }
    }
}
