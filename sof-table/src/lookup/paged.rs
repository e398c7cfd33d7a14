//! An array indexed by flow id, which grows without moving its items.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::array;

use super::heap_size::bytes_of;
use crate::FlowId;

const PAGE: usize = 32;

/// An item for each flow id, in pages that are allocated when one of their items is first written.
/// Unlike a `Vec`, it never pauses to copy all items, and ids without items cost almost nothing.
#[derive(Clone, Debug)]
pub(super) struct Paged<T>(Vec<Option<Box<[T; PAGE]>>>);

impl<T: Default> Paged<T> {
    pub(super) const EMPTY: Self = Self(Vec::new());

    #[inline(always)]
    pub(super) fn get(&self, id: FlowId) -> Option<&T> {
        Some(&self.0.get(id.index() / PAGE)?.as_ref()?[id.index() % PAGE])
    }

    #[inline]
    pub(super) fn get_or_default(&mut self, id: FlowId) -> &mut T {
        let page = id.index() / PAGE;
        if self.0.len() <= page {
            self.0.resize_with(page + 1, || None);
        }
        let new = || Box::new(array::from_fn(|_| T::default()));
        &mut self.0[page].get_or_insert_with(new)[id.index() % PAGE]
    }

    pub(super) fn items(&self) -> impl Iterator<Item = &T> {
        self.0.iter().flatten().flat_map(|page| page.iter())
    }

    pub(super) fn heap_bytes(&self) -> usize {
        bytes_of(&self.0) + self.0.iter().flatten().count() * size_of::<[T; PAGE]>()
    }
}
