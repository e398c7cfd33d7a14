//! A layer: the flows that have been chosen for one subtable, on their way into its filters.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;

use crate::lookup::entry::Entry;
use crate::lookup::filter::{FILTER_CAPACITY, Filter};
use crate::lookup::heap_size::bytes_of;
use crate::lookup::subtable::Slot;
use crate::lookup::tuple::Tuple;

/// The flows to which a filter is filled with whole slots. The rest is room for new flows.
const PACKED: usize = FILTER_CAPACITY - 31;

/// The flows of a future subtable, by hash slot.
#[derive(Clone, Debug)]
pub(super) struct Layer {
    /// The number of flows in each hash slot.
    loads: Vec<u16>,
    flows: Vec<(u32, Entry)>,
}

impl Layer {
    pub(super) fn new(tuple: &Tuple) -> Self {
        Self { loads: vec![0; tuple.slots()], flows: Vec::new() }
    }

    pub(super) const fn len(&self) -> usize {
        self.flows.len()
    }

    /// Whether `slot` does not fill a filter yet, and the filters will not be too many to name.
    pub(super) fn has_room(&self, slot: usize) -> bool {
        usize::from(self.loads[slot]) < FILTER_CAPACITY
            && self.flows.len() < Slot::MAX_FILTERS * (PACKED / 2 - 1)
    }

    pub(super) fn add(&mut self, slot: usize, flow: Entry) {
        self.loads[slot] += 1;
        self.flows.push((slot as u32, flow));
    }

    /// Bin packing: merges the flows of whole hash slots into groups that each fit one filter. Each
    /// group gets the largest remaining slot, and then the smallest ones while they fit.
    pub(super) fn pack(self) -> PackedLayer {
        let mut by_load = vec![Vec::new(); FILTER_CAPACITY + 1];
        for (slot, &load) in self.loads.iter().enumerate().filter(|&(_, &load)| load > 0) {
            by_load[usize::from(load)].push(slot as u32);
        }
        let slots = by_load.iter().flatten().map(|&slot| slot as usize);
        let mut slots = slots.map(|slot| (slot, usize::from(self.loads[slot]))).peekable();
        let (mut group_of_slot, mut groups) = (vec![0_u16; self.loads.len()], Vec::new());
        while let Some((slot, mut load)) = slots.next_back() {
            group_of_slot[slot] = groups.len() as u16;
            while let Some((slot, more)) = slots.next_if(|&(_, more)| load + more <= PACKED) {
                (group_of_slot[slot], load) = (groups.len() as u16, load + more);
            }
            groups.push(Vec::with_capacity(load));
        }
        let mut slots: Box<[_]> = vec![Slot::default(); self.loads.len()].into();
        for (slot, flow) in self.flows {
            let group = usize::from(group_of_slot[slot as usize]);
            slots[slot as usize].add(flow, group);
            groups[group].push(flow);
        }
        PackedLayer { slots, groups, filters: Vec::new() }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        bytes_of(&self.loads) + bytes_of(&self.flows)
    }
}

/// The flows of a future subtable, by filter.
#[derive(Clone, Debug)]
pub(super) struct PackedLayer {
    pub(super) slots: Box<[Slot]>,
    /// The flows of each filter.
    pub(super) groups: Vec<Vec<Entry>>,
    /// The filters that have been built so far, for the first `groups`.
    pub(super) filters: Vec<Filter>,
}

impl PackedLayer {
    pub(super) fn heap_bytes(&self) -> usize {
        let filters = self.filters.iter().map(Filter::heap_bytes).sum::<usize>();
        size_of_val(&*self.slots) + self.groups.iter().map(bytes_of).sum::<usize>() + filters
    }
}
