//! What the flows, groups and meters are, as opposed to what they have done.
//!
//! This is storage only. Whether a change is allowed, and fits, is for a plan to find out first.

use core::mem;

use sof_match::MatchRef;
use sof_wire::openflow::{
    GroupDescription, GroupId, GroupType, Instruction, MeterConfig, MeterFlags, MeterId, TableId,
};
use sof_wire::{Encode, List};

use crate::entry::{Bookmark, FlowId, FlowRef, Rank, Terms};
use crate::resource::Resource;
use crate::store::Parts;
use crate::store::containers::{Map, Pool, Sequence};

type Handle<S> = <<S as Parts>::Pool as Pool>::Handle;

#[derive(Clone)]
#[expect(missing_debug_implementations, reason = "no user can name it")]
pub struct Rules<S: Parts> {
    pub store: S,
    slots: S::Slots<Slot<Handle<S>>>,
    first_free: Option<FlowId>,
    order: S::FlowMap<Bookmark, ()>,
    resources: S::ResourceMap<Resource, Definition<Handle<S>>>,
    pool: S::Pool,
}

#[derive(Clone)]
enum Slot<H> {
    /// `bytes` are the match and then the instructions.
    Used {
        terms: Terms,
        match_len: u16,
        bytes: H,
    },
    Free {
        next: Option<FlowId>,
    },
}

#[derive(Clone)]
struct Definition<H> {
    /// A group's type or a meter's flags.
    variety: u16,
    /// Its buckets or bands.
    parts: H,
}

impl<S: Parts> Rules<S> {
    pub const EMPTY: Self = Self {
        store: S::EMPTY,
        slots: Sequence::EMPTY,
        first_free: None,
        order: Map::EMPTY,
        resources: Map::EMPTY,
        pool: Pool::EMPTY,
    };

    #[inline]
    pub fn flow(&self, id: FlowId) -> Option<FlowRef<'_>> {
        let Slot::Used { terms, match_len, bytes } = self.slots.get(id.index())? else {
            return None;
        };
        let (matches, instructions) = self.pool.get(bytes).split_at_checked((*match_len).into())?;
        let matches = MatchRef::from_canonical(matches);
        Some(FlowRef { id, terms, matches, instructions: List::from_encoded(instructions) })
    }

    pub fn places_from(&self, first: Bookmark) -> impl Iterator<Item = Bookmark> + Clone {
        self.order.starting_at(first).map(|(place, ())| place)
    }

    pub fn flows_from(&self, first: Bookmark) -> impl Iterator<Item = FlowRef<'_>> + Clone {
        self.places_from(first).filter_map(|place| self.flow(place.id))
    }

    pub fn flows_of(&self, table: TableId) -> impl Iterator<Item = FlowRef<'_>> + Clone {
        self.flows_from(Bookmark::before(table, u16::MAX))
            .take_while(move |flow| flow.table() == table)
    }

    /// The flow with this table, priority and match.
    pub fn find(&self, rank: Rank, matches: MatchRef<'_>) -> Option<FlowRef<'_>> {
        self.flows_from(Bookmark::before_rank(rank))
            .take_while(|flow| flow.terms.rank == rank)
            .find(|flow| flow.matches == matches)
    }

    pub fn insert_flow(&mut self, flow: &FlowRef<'_>) -> FlowId {
        let FlowRef { terms: &terms, matches, instructions, .. } = *flow;
        let bytes = encoding(instructions, |rest| self.pool.store(matches.as_bytes(), rest));
        let used = Slot::Used { terms, match_len: matches.as_bytes().len() as u16, bytes };
        let id = self.first_free.unwrap_or(FlowId(self.slots.len() as u32));
        match self.slots.get_mut(id.index()) {
            Some(slot) => {
                if let Slot::Free { next } = mem::replace(slot, used) {
                    self.first_free = next;
                }
            }
            None => self.slots.push(used),
        }
        self.order.insert(Bookmark { rank: terms.rank, id }, ());
        self.store.index(id, terms.rank, matches);
        id
    }

    /// Gives a flow other terms of the same rank, and other instructions.
    pub fn rewrite_flow(
        &mut self,
        id: FlowId,
        terms: Terms,
        instructions: List<'_, Instruction<'_>>,
    ) {
        let Some(Slot::Used { match_len, bytes, .. }) = self.slots.get_mut(id.index()) else {
            return;
        };
        let (match_len, old) = (*match_len, mem::take(bytes));
        let bytes = encoding(instructions, |rest| self.rewrite(old, match_len.into(), rest));
        if let Some(slot) = self.slots.get_mut(id.index()) {
            *slot = Slot::Used { terms, match_len, bytes };
        }
    }

    pub fn remove_flow(&mut self, id: FlowId) {
        let Some(slot @ Slot::Used { .. }) = self.slots.get_mut(id.index()) else { return };
        let free = Slot::Free { next: self.first_free.replace(id) };
        if let Slot::Used { terms, match_len, bytes } = mem::replace(slot, free) {
            let matches = self.pool.get(&bytes).get(..match_len.into()).unwrap_or_default();
            self.store.unindex(id, terms.rank, MatchRef::from_canonical(matches));
            self.order.remove(Bookmark { rank: terms.rank, id });
            self.release(bytes);
        }
    }

    pub fn group(&self, group: GroupId) -> Option<GroupDescription<'_>> {
        self.groups_from(group).next().filter(|found| found.group == group)
    }

    pub fn groups_from(
        &self,
        first: GroupId,
    ) -> impl Iterator<Item = GroupDescription<'_>> + Clone {
        self.resources.starting_at(Resource::Group(first)).map_while(|(resource, definition)| {
            let Resource::Group(group) = resource else { return None };
            let buckets = List::from_encoded(self.pool.get(&definition.parts));
            Some(GroupDescription {
                group_type: GroupType(definition.variety as u8),
                group,
                buckets,
            })
        })
    }

    pub fn meter(&self, meter: MeterId) -> Option<MeterConfig<'_>> {
        self.meters_from(meter).next().filter(|found| found.meter == meter)
    }

    pub fn meters_from(&self, first: MeterId) -> impl Iterator<Item = MeterConfig<'_>> + Clone {
        self.resources.starting_at(Resource::Meter(first)).map_while(|(resource, definition)| {
            let Resource::Meter(meter) = resource else { return None };
            let bands = List::from_encoded(self.pool.get(&definition.parts));
            Some(MeterConfig {
                flags: MeterFlags::from_bits_retain(definition.variety),
                meter,
                bands,
            })
        })
    }

    pub fn define(&mut self, resource: Resource, variety: u16, parts: &dyn Encode) {
        self.undefine(resource);
        let parts = self.pool.store(&[], parts);
        self.resources.insert(resource, Definition { variety, parts });
    }

    pub fn undefine(&mut self, resource: Resource) {
        if let Some(definition) = self.resources.remove(resource) {
            self.release(definition.parts);
        }
    }

    fn release(&mut self, handle: Handle<S>) {
        self.rewrite(handle, 0, &List::<Instruction<'_>>::EMPTY);
    }

    fn rewrite(&mut self, handle: Handle<S>, kept: usize, rest: &dyn Encode) -> Handle<S> {
        let of_flows = self.slots.iter_mut().filter_map(|slot| match slot {
            Slot::Used { bytes, .. } => Some(bytes),
            Slot::Free { .. } => None,
        });
        let of_resources = self.resources.values_mut().map(|definition| &mut definition.parts);
        self.pool.rewrite(handle, kept, rest, &mut of_flows.chain(of_resources))
    }
}

/// Lends a flow's instructions in the form that is quickest to store. Its bytes are canonical.
fn encoding<T>(instructions: List<'_, Instruction<'_>>, store: impl FnOnce(&dyn Encode) -> T) -> T {
    // On a mote they are always values.
    let bytes = instructions.as_encoded().filter(|_| cfg!(feature = "alloc"));
    store(bytes.as_ref().map_or(&instructions, |bytes| bytes))
}
