//! The order of a table's flows: a sorted set of their positions.

use crate::entry::{Bookmark, FlowId, Rank};

pub trait Order: Clone {
    const EMPTY: Self;

    /// Adds a position, which must not be there yet.
    fn insert(&mut self, place: Bookmark);

    fn remove(&mut self, place: Bookmark);

    /// The positions from `first` on, in ascending order.
    fn starting_at(&self, first: Bookmark) -> impl Iterator<Item = Bookmark> + Clone;

    /// The first flow that has the sort key `rank`, if any. The order may remember the place, so as
    /// not to search for it again.
    fn seek(&mut self, rank: Rank) -> Option<FlowId> {
        let next = self.starting_at(Bookmark::before_rank(rank)).next();
        next.filter(|place| place.rank == rank).map(|place| place.id)
    }
}
