//! Moves the motes' tables to a new shared tree, in an order that cannot loop.
//!
//! - A mote stops sending to a former child at once.
//! - It keeps sending to its former parent, until the [`LoopGuard`] allows the new one.
//! - It starts sending to a new child once that child's table has this mote as its parent.
//!
//! The change always ends. Once the former children are dropped, packets go down only into motes
//! that have moved. So nothing leads back to the highest mote that has yet to move, and it may.

use std::collections::{BTreeMap, BTreeSet};

use super::loop_guard::LoopGuard;
use super::tree::Junction;
use super::{Fit, Outlets, SharedTree};
use crate::ANY_SINK;

/// The flows for consumers in the table that a mote should have.
#[derive(Debug)]
struct Laid {
    /// `None` once nobody asks for readings any more.
    outlets: Option<Outlets>,
    fit: Fit,
    /// Whether the mote has been seen to hold these flows.
    is_installed: bool,
    /// The parent in the flows that the mote was last seen to hold.
    installed_parent: Option<u16>,
}

#[derive(Debug, Default)]
pub struct Distribution {
    /// The tree of the last plan, or `None` if nothing is routed by attribute.
    tree: Option<SharedTree>,
    laid: BTreeMap<u16, Laid>,
    guard: LoopGuard,
    /// The motes that lack a part of their place in the tree, until other motes have moved.
    waiting: BTreeSet<u16>,
    /// Whether a reading for consumers has missed a table. Such readings must then be stopped at
    /// their source, even while nobody asks for any.
    pub has_publishers: bool,
}

impl Distribution {
    pub const fn tree(&self) -> Option<&SharedTree> {
        self.tree.as_ref()
    }

    pub fn junction(&self, mote: u16) -> Option<&Junction> {
        self.tree.as_ref()?.junctions.get(&mote)
    }

    pub fn parent(&self, mote: u16) -> Option<u16> {
        self.junction(mote).map(|junction| junction.parent)
    }

    /// The motes that a path of two-way links joins to the tree.
    pub fn motes(&self) -> impl Iterator<Item = u16> {
        let junctions = self.tree.iter().flat_map(|tree| &tree.junctions);
        junctions.filter(|(_, junction)| junction.is_connected).map(|(&mote, _)| mote)
    }

    pub fn sinks(&self) -> impl Iterator<Item = u16> {
        self.motes().filter(|&mote| self.parent(mote) == Some(ANY_SINK))
    }

    /// Whether a mote has ever been given flows for consumers.
    pub fn has_served(&self, mote: u16) -> bool {
        self.laid.contains_key(&mote)
    }

    /// Where the table that a mote should have sends readings, and how well that fitted.
    pub fn outlets(&self, mote: u16) -> Option<(&Outlets, Fit)> {
        self.laid.get(&mote).and_then(|laid| Some((laid.outlets.as_ref()?, laid.fit)))
    }

    /// Whether a mote holds the flows for all of its place in the tree.
    pub fn is_installed(&self, mote: u16) -> bool {
        !self.waiting.contains(&mote) && self.laid.get(&mote).is_some_and(|laid| laid.is_installed)
    }

    /// Adopts a new tree, and returns the motes whose tables must be built again.
    pub fn set_tree(&mut self, tree: Option<SharedTree>) -> BTreeSet<u16> {
        let old = core::mem::replace(&mut self.tree, tree);
        let mut changed = core::mem::take(&mut self.waiting);
        match (&old, &self.tree) {
            (Some(old), Some(new)) if old.interests == new.interests => {
                let moved =
                    new.junctions.iter().filter(|(mote, it)| old.junctions.get(mote) != Some(it));
                changed.extend(moved.map(|(mote, _)| mote));
            }
            (_, Some(new)) => changed.extend(new.junctions.keys()),
            (Some(_), None) => changed.extend(self.laid.keys()),
            (None, None) => return changed,
        }
        // The controller passes readings from any sink to the others.
        self.guard.settle(ANY_SINK, self.sinks().collect());
        changed
    }

    /// Where a mote sends readings once the whole tree is in place.
    pub fn final_outlets(&self, mote: u16, is_leaf: bool) -> Option<Outlets> {
        let tree = self.tree.as_ref()?;
        let Junction { parent, own, above, below, .. } = tree.junctions.get(&mote)?.clone();
        let interests = tree.interests.clone();
        Some(Outlets { interests, is_leaf, own, parent: Some(parent), above, below })
    }

    /// Cuts a mote's [final outlets](Self::final_outlets) down to those that are safe now.
    /// `has_foreign_table` says whether a mote holds flows that the controller does not know, or is
    /// `None` for a mote without a session.
    pub fn restrict(
        &mut self,
        mote: u16,
        wanted: &Outlets,
        has_foreign_table: impl Fn(u16) -> Option<bool>,
    ) -> Outlets {
        let is_unknown =
            |it| it != ANY_SINK && has_foreign_table(it).unwrap_or(!self.guard.knows(it));
        let allows = |to| self.guard.allows(mote, to, is_unknown);
        let mut outlets = wanted.clone();
        if wanted.next_hop_up().is_some_and(|parent| !allows(parent)) {
            outlets.parent = self.outlets(mote).and_then(|(old, _)| old.next_hop_up());
        }
        let has_moved =
            |child| self.laid.get(&child).is_some_and(|it| it.installed_parent == Some(mote));
        outlets.below.retain(|&(child, _)| has_moved(child) && allows(child));
        if outlets != *wanted {
            self.waiting.insert(mote);
        }
        outlets
    }

    /// Notes the outlets of the table that a mote should have from now on.
    pub fn note_wanted(&mut self, mote: u16, outlets: Option<Outlets>, fit: Fit) {
        let old = self.laid.get(&mote);
        if old.is_none() && outlets.is_none() {
            return;
        }
        self.guard.add(mote, outlets.iter().flat_map(Outlets::next_hops));
        let is_installed = old.is_some_and(|old| old.is_installed && old.outlets == outlets);
        let installed_parent = old.and_then(|old| old.installed_parent);
        self.laid.insert(mote, Laid { outlets, fit, is_installed, installed_parent });
    }

    /// Notes that a mote holds the table that it should have. Returns whether that may let others
    /// move.
    pub fn note_installed(&mut self, mote: u16) -> bool {
        let Some(laid) = self.laid.get_mut(&mote).filter(|laid| !laid.is_installed) else {
            return false;
        };
        laid.is_installed = true;
        laid.installed_parent = laid.outlets.as_ref().and_then(|outlets| outlets.parent);
        self.guard.settle(mote, laid.outlets.iter().flat_map(Outlets::next_hops).collect());
        !self.waiting.is_empty()
    }

    /// Notes that a mote may not hold its flows: it has restarted, or changed its own table.
    pub fn note_doubtful(&mut self, mote: u16) {
        if let Some(laid) = self.laid.get_mut(&mote) {
            laid.is_installed = false;
        }
    }
}

#[cfg(test)]
mod tests;
