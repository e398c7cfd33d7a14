//! The stored definitions of flows, groups and meters, without their counters and timers.
//!
//! This is storage only. The caller must first have checked that a change is valid and fits.

use core::mem;

use sof_match::{MatchRef, Packet};
use sof_wire::openflow::{
    GroupDescription, GroupId, GroupType, Instruction, MeterConfig, MeterFlags, MeterId, TableId,
};
use sof_wire::{Encode, List};

use crate::digest;
use crate::entry::{Bookmark, FlowAttributes, FlowId, FlowRef, Rank};
use crate::resource::Resource;
use crate::store::containers::{Map, Pool, Sequence};
use crate::store::order::Order;
use crate::store::reverse_index::{Hint, ReverseIndex};
use crate::store::summary::{PlainHash, Summary};
use crate::store::{Parts, StoredFlows};

type Handle<S> = <<S as Parts>::Pool as Pool>::Handle;

#[derive(Clone)]
pub struct Rules<S: Parts> {
    pub store: S,
    slots: S::Slots<Slot<S>>,
    first_free: Option<FlowId>,
    order: S::Order,
    resources: S::ResourceMap<Resource, Definition<Handle<S>>>,
    pool: S::Pool,
    reverse: S::StoredIndex,
}

#[derive(Clone)]
enum Slot<S: Parts> {
    /// A stored flow. `bytes` holds `match_len` bytes of encoded match, followed by the encoded
    /// instructions.
    Used {
        attributes: FlowAttributes,
        match_len: u16,
        bytes: Handle<S>,
        summary: S::Summary,
    },
    Free {
        next: Option<FlowId>,
    },
}

/// A stored group or meter.
#[derive(Clone)]
struct Definition<H> {
    /// A group's type or a meter's flags.
    type_or_flags: u16,
    /// The group's encoded buckets, or the meter's encoded bands.
    parts: H,
}

impl<S: Parts> Slot<S> {
    /// The flow in this slot, if there is one. Its bytes are in `pool`.
    #[inline]
    fn view<'a>(&'a self, id: FlowId, pool: &'a S::Pool) -> Option<FlowRef<'a>> {
        let Self::Used { attributes, match_len, bytes, .. } = self else { return None };
        let (matches, instructions) = pool.get(bytes).split_at_checked((*match_len).into())?;
        let matches = MatchRef::from_canonical(matches);
        Some(FlowRef { id, attributes, matches, instructions: List::from_encoded(instructions) })
    }
}

impl<H> Definition<H> {
    /// The group that this defines, or `None` if `resource` is a meter.
    #[inline]
    fn as_group<'a>(
        &'a self,
        resource: Resource,
        pool: &'a impl Pool<Handle = H>,
    ) -> Option<GroupDescription<'a>> {
        let Resource::Group(group) = resource else { return None };
        let buckets = List::from_encoded(pool.get(&self.parts));
        Some(GroupDescription { group_type: GroupType(self.type_or_flags as u8), group, buckets })
    }
}

impl<S: Parts> Rules<S> {
    pub const EMPTY: Self = Self {
        store: S::EMPTY,
        slots: Sequence::EMPTY,
        first_free: None,
        order: Order::EMPTY,
        resources: Map::EMPTY,
        pool: Pool::EMPTY,
        reverse: ReverseIndex::EMPTY,
    };

    #[inline]
    pub fn flow(&self, id: FlowId) -> Option<FlowRef<'_>> {
        self.slots.get(id.index())?.view(id, &self.pool)
    }

    /// The highest-ranking flow of `table` that matches `packet`, if any.
    #[inline]
    pub fn lookup(&self, table: TableId, packet: &Packet<'_>) -> Option<FlowRef<'_>> {
        let id = self.store.lookup(self, table, packet)?;
        // The store finds only flows that exist. If the result does not depend on that, a caller
        // that needs only the id does not wait for the flow to be fetched from memory.
        self.flow(id).or(cfg!(feature = "alloc").then(|| FlowRef::placeholder(id)))
    }

    pub fn places_from(&self, first: Bookmark) -> impl Iterator<Item = Bookmark> + Clone {
        self.order.starting_at(first)
    }

    /// Like [`places_from`](Self::places_from), but may leave out flows that do not fit `hint`.
    pub fn places_for(&self, hint: Hint, first: Bookmark) -> impl Iterator<Item = Bookmark> {
        self.reverse.narrow_flows(self, hint, first, self.places_from(first))
    }

    /// The number of flows in one flow table.
    pub fn len_of(&self, table: TableId) -> usize {
        self.reverse.flows_in(table).unwrap_or_else(|| self.flows_of(table).count())
    }

    pub fn flows_from(&self, first: Bookmark) -> impl Iterator<Item = FlowRef<'_>> + Clone {
        self.places_from(first).filter_map(|place| self.flow(place.id))
    }

    pub fn flows_of(&self, table: TableId) -> impl Iterator<Item = FlowRef<'_>> + Clone {
        self.flows_from(Bookmark::before(table, u16::MAX))
            .take_while(move |flow| flow.table() == table)
    }

    /// The first flow that has the sort key `rank`, if any. Adding or removing a flow with that key
    /// is faster afterwards.
    #[inline]
    pub fn seek(&mut self, rank: Rank) -> Option<FlowId> {
        self.order.seek(rank)
    }

    /// Finds the flow with exactly this match, in the flow table and at the priority that the sort
    /// key `rank` names.
    pub fn find(&self, rank: Rank, matches: MatchRef<'_>) -> Option<FlowRef<'_>> {
        self.places_from(Bookmark::before_rank(rank))
            .take_while(|place| place.rank == rank)
            .filter_map(|place| self.flow(place.id))
            .find(|flow| flow.matches == matches)
    }

    /// The hash of a flow that uses no group or meter, if that is known.
    #[inline]
    pub fn plain_hash(&self, id: FlowId) -> PlainHash {
        match self.slots.get(id.index())? {
            Slot::Used { summary, .. } => summary.plain_hash(),
            Slot::Free { .. } => None,
        }
    }

    /// The hash of a stored flow, for the table's checksum (digest).
    #[inline]
    pub fn hash_of(&self, flow: &FlowRef<'_>) -> u32 {
        self.plain_hash(flow.id).map_or_else(|| digest::of_flow::<S>(flow), u32::from)
    }

    pub fn insert_flow(&mut self, flow: &FlowRef<'_>, hash: PlainHash) -> FlowId {
        let FlowRef { attributes: &attributes, matches, instructions, .. } = *flow;
        let bytes = encoding(instructions, |rest| self.pool.store(matches.as_bytes(), rest));
        let (match_len, summary) = (matches.as_bytes().len() as u16, Summary::new(hash));
        let used = Slot::Used { attributes, match_len, bytes, summary };
        let id = self.first_free.unwrap_or(FlowId(self.slots.len() as u32));
        match self.slots.get_mut(id.index()) {
            Some(slot) => {
                if let Slot::Free { next } = mem::replace(slot, used) {
                    self.first_free = next;
                }
            }
            None => self.slots.push(used),
        }
        self.order.insert(Bookmark { rank: attributes.rank, id });
        self.reverse.add_flow(&FlowRef { id, ..*flow }, hash.is_none());
        self.store.index(id, attributes.rank, matches);
        id
    }

    /// Replaces a flow's instructions and attributes (cookie, timeouts and flags). The sort key in
    /// `attributes` must be unchanged, since the flow keeps its place in the table.
    pub fn rewrite_flow(
        &mut self,
        id: FlowId,
        attributes: FlowAttributes,
        instructions: List<'_, Instruction<'_>>,
        hash: PlainHash,
    ) {
        self.update_reverse(id, ReverseIndex::remove_flow);
        let Some(Slot::Used { match_len, bytes, .. }) = self.slots.get_mut(id.index()) else {
            return;
        };
        let (match_len, old) = (*match_len, mem::take(bytes));
        let bytes = encoding(instructions, |rest| self.rewrite(old, match_len.into(), rest));
        if let Some(slot) = self.slots.get_mut(id.index()) {
            *slot = Slot::Used { attributes, match_len, bytes, summary: Summary::new(hash) };
        }
        self.update_reverse(id, ReverseIndex::add_flow);
    }

    /// Calls `update` with the reverse index and the flow `id`, if both exist.
    #[inline]
    fn update_reverse(
        &mut self,
        id: FlowId,
        update: impl FnOnce(&mut S::StoredIndex, &FlowRef<'_>, bool),
    ) {
        if S::StoredIndex::IS_KEPT
            && let Some(flow) = self.slots.get(id.index()).and_then(|it| it.view(id, &self.pool))
        {
            let may_use_resources = self.plain_hash(id).is_none();
            update(&mut self.reverse, &flow, may_use_resources);
        }
    }

    pub fn remove_flow(&mut self, id: FlowId) {
        self.update_reverse(id, ReverseIndex::remove_flow);
        let Some(slot @ Slot::Used { .. }) = self.slots.get_mut(id.index()) else { return };
        let free = Slot::Free { next: self.first_free.replace(id) };
        if let Slot::Used { attributes, match_len, bytes, .. } = mem::replace(slot, free) {
            let matches = self.pool.get(&bytes).get(..match_len.into()).unwrap_or_default();
            self.store.unindex(id, attributes.rank, MatchRef::from_canonical(matches));
            self.order.remove(Bookmark { rank: attributes.rank, id });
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
        let definitions = self.resources.starting_at(Resource::Group(first));
        definitions.map_while(|(resource, definition)| definition.as_group(resource, &self.pool))
    }

    /// The numbers of the groups that may use `group`, which include all that do.
    pub fn groups_that_may_use(&self, group: GroupId) -> impl Iterator<Item = GroupId> {
        self.reverse.narrow_groups(group, self.groups_from(GroupId(0)).map(|found| found.group))
    }

    pub fn meter(&self, meter: MeterId) -> Option<MeterConfig<'_>> {
        self.meters_from(meter).next().filter(|found| found.meter == meter)
    }

    pub fn meters_from(&self, first: MeterId) -> impl Iterator<Item = MeterConfig<'_>> + Clone {
        self.resources.starting_at(Resource::Meter(first)).map_while(|(resource, definition)| {
            let Resource::Meter(meter) = resource else { return None };
            let bands = List::from_encoded(self.pool.get(&definition.parts));
            Some(MeterConfig {
                flags: MeterFlags::from_bits_retain(definition.type_or_flags),
                meter,
                bands,
            })
        })
    }

    pub fn define(&mut self, resource: Resource, type_or_flags: u16, parts: &dyn Encode) {
        self.undefine(resource);
        let parts = self.pool.store(&[], parts);
        let definition = Definition { type_or_flags, parts };
        if let Some(group) = definition.as_group(resource, &self.pool) {
            self.reverse.add_group(&group);
        }
        self.resources.insert(resource, definition);
    }

    pub fn undefine(&mut self, resource: Resource) {
        if let Some(definition) = self.resources.remove(resource) {
            if let Some(group) = definition.as_group(resource, &self.pool) {
                self.reverse.remove_group(&group);
            }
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

#[cfg(feature = "alloc")]
impl Rules<crate::Indexed> {
    /// The bytes of heap memory, apart from the pool's.
    pub fn heap_bytes(&self) -> usize {
        use crate::store::heap_size::{of_b_tree, of_vec};

        let indexes = self.store.heap_bytes() + self.order.heap_bytes() + self.reverse.heap_bytes();
        let resources =
            of_b_tree::<(Resource, Definition<Handle<crate::Indexed>>)>(self.resources.len());
        indexes + of_vec(&self.slots) + resources
    }
}

impl<S: Parts> StoredFlows for Rules<S> {
    #[inline]
    fn get(&self, id: FlowId) -> Option<FlowRef<'_>> {
        self.flow(id)
    }

    #[inline]
    fn in_table(&self, table: TableId) -> impl Iterator<Item = FlowRef<'_>> {
        self.flows_of(table)
    }
}

/// Calls `store` with a flow's instructions in the form that is fastest to store: their bytes if
/// they are already encoded (a [`FlowRef`]'s bytes are canonical), and otherwise their values.
fn encoding<T>(instructions: List<'_, Instruction<'_>>, store: impl FnOnce(&dyn Encode) -> T) -> T {
    // Without the `alloc` feature, as on a mote, callers always pass decoded instructions. Testing
    // the feature here lets the compiler drop the unused code that copies encoded bytes.
    let bytes = instructions.as_encoded().filter(|_| cfg!(feature = "alloc"));
    store(bytes.as_ref().map_or(&instructions, |bytes| bytes))
}
