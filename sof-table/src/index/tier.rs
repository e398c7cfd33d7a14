//! A hash table from the slots of one cut to the blocks that hold their flows.

use alloc::vec;
use alloc::vec::Vec;

use super::block::{BlockId, Blocks, LANES};
use super::bytes_of;
use super::cut::Cut;
use super::key::Shape;
use super::row::{Entry, Row};

/// Where the flows of one slot are.
enum Home {
    Nowhere,
    /// In a block that may hold other slots' flows too.
    Shared(BlockId),
    /// In the blocks of this chain, which hold no others.
    Chain(usize),
}

/// A [`Home`] and a bound on the scores there, packed so that many stay in the cache.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Slot {
    /// The high bits of the best score, rounded up. Zero if the slot is empty.
    pub(super) ceiling: u32,
    home: u32,
}

impl Slot {
    const CHAIN: u32 = 1 << 31;
    /// A score has at most 57 bits.
    const DROPPED_BITS: u32 = 26;

    /// Only a slot whose ceiling is above this may hold a better score.
    #[inline(always)]
    pub(super) fn floor_of(score: u64) -> u32 {
        (score >> Self::DROPPED_BITS) as u32
    }

    /// Its only block, unless it is a chain. It must not be empty.
    #[inline(always)]
    pub(super) fn block(self) -> Option<BlockId> {
        (self.home & Self::CHAIN == 0).then_some(BlockId(self.home))
    }

    fn home(self) -> Home {
        match self.block() {
            _ if self.ceiling == 0 => Home::Nowhere,
            Some(block) => Home::Shared(block),
            None => Home::Chain((self.home & !Self::CHAIN) as usize),
        }
    }

    fn ceiling_of(score: u64) -> u32 {
        score.div_ceil(1 << Self::DROPPED_BITS) as u32
    }
}

#[derive(Clone, Debug)]
pub(super) struct Tier {
    pub(super) cut: Cut,
    slots: Vec<Slot>,
    pub(super) blocks: Blocks,
    /// Each lists blocks that are not empty, the best flows first.
    chains: Vec<Vec<BlockId>>,
    /// The block that is offered to slots without one.
    open: BlockId,
    /// No score in the tier is higher. Removals do not lower it.
    pub(super) ceiling: u32,
}

impl Tier {
    /// A tier of as many of `rows` as `cut` takes. The others stay, and stay in order. Where a slot
    /// has no room for all its rows, the first are taken.
    pub(super) fn new(cut: Cut, shape: Shape, rows: &mut Vec<Row>) -> Self {
        let slotted = rows.iter().enumerate().map(|(at, row)| Some((cut.slot_of_row(row)?, at)));
        let mut slotted: Vec<_> = slotted.flatten().collect();
        // Filling slot after slot packs the blocks tightly.
        slotted.sort_unstable();

        let mut blocks = Blocks::new(shape);
        let open = blocks.allocate();
        let slots = vec![Slot::default(); cut.slots()];
        let mut tier = Self { cut, slots, blocks, chains: Vec::new(), open, ceiling: 0 };
        let mut is_taken = vec![false; rows.len()];
        for (slot, at) in slotted {
            is_taken[at] = tier.insert_at(slot, &rows[at]);
        }
        let mut is_taken = is_taken.into_iter();
        rows.retain(|_| is_taken.next() == Some(false));
        tier
    }

    #[inline(always)]
    pub(super) fn slot(&self, slot: u32) -> Slot {
        self.slots[slot as usize]
    }

    /// The blocks of a slot that has no [only block](Slot::block).
    #[inline(always)]
    pub(super) fn chain(&self, slot: Slot) -> &[BlockId] {
        &self.chains[(slot.home & !Slot::CHAIN) as usize]
    }

    /// Adds a flow if it fits the cut and the columns, and its slot has room.
    pub(super) fn insert(&mut self, row: &Row) -> bool {
        self.blocks.shape().covers(row.shape)
            && self.cut.slot_of_row(row).is_some_and(|slot| self.insert_at(slot, row))
    }

    /// Removes a flow if it is here, and gives the entry that it had.
    pub(super) fn remove(&mut self, row: &Row) -> Option<Entry> {
        let slot = self.cut.slot_of_row(row)?;
        let home = self.slots[slot].home();
        let (link, block) = match home {
            Home::Nowhere => return None,
            Home::Shared(block) => (0, block),
            Home::Chain(chain) => self.link_for(chain, &row.entry),
        };
        let entries = self.blocks.entries(block);
        let lane = entries.binary_search_by_key(&row.entry.order(), Entry::order).ok()?;
        let entry = entries[lane];
        self.blocks.remove(block, lane);

        let first = match home {
            Home::Chain(chain) => {
                if self.blocks.len(block) == 0 {
                    self.blocks.free(self.chains[chain].remove(link));
                }
                self.chains[chain].first().copied()
            }
            _ => {
                self.offer(block);
                Some(block)
            }
        };
        let best = first.and_then(|block| Some((block, self.lanes_of(slot, block).next()?)));
        let score = best.map_or(0, |(block, lane)| self.blocks.lanes(block)[lane].score);
        self.slots[slot].ceiling = Slot::ceiling_of(score);
        Some(entry)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let chains = bytes_of(&self.chains) + self.chains.iter().map(bytes_of).sum::<usize>();
        bytes_of(&self.slots) + self.blocks.heap_bytes() + chains
    }

    fn insert_at(&mut self, slot: usize, row: &Row) -> bool {
        let Some(block) = self.make_room(slot, &row.entry) else { return false };
        self.blocks.insert(block, slot as u32, row);
        let ceiling = &mut self.slots[slot].ceiling;
        *ceiling = Slot::ceiling_of(row.entry.score).max(*ceiling);
        self.ceiling = self.ceiling.max(*ceiling);
        true
    }

    /// The block of `slot` that `entry` belongs in, with a lane free.
    fn make_room(&mut self, slot: usize, entry: &Entry) -> Option<BlockId> {
        let block = match self.slots[slot].home() {
            Home::Chain(chain) => return self.make_room_in_chain(chain, entry),
            Home::Nowhere => self.block_with_room(1),
            Home::Shared(block) if self.blocks.len(block) < LANES => block,
            Home::Shared(full) => match self.lanes_of(slot, full).count() {
                LANES if self.cut.depth == 1 => return None,
                LANES => {
                    let chain = self.start_chain(slot, full);
                    return self.make_room_in_chain(chain, entry);
                }
                own => {
                    let roomy = self.block_with_room(own + 1);
                    while let Some(lane) = { self.lanes_of(slot, full).next() } {
                        self.blocks.transfer(full, lane, roomy);
                    }
                    self.offer(full);
                    roomy
                }
            },
        };
        self.slots[slot].home = block.0;
        Some(block)
    }

    fn block_with_room(&mut self, lanes: usize) -> BlockId {
        if self.blocks.len(self.open) + lanes > LANES {
            self.open = self.blocks.allocate();
        }
        self.open
    }

    /// Makes a shared block the open one, if it has more room than that.
    fn offer(&mut self, block: BlockId) {
        if self.blocks.len(block) < self.blocks.len(self.open) {
            self.open = block;
        } else if self.blocks.len(block) == 0 && block != self.open {
            self.blocks.free(block);
        }
    }

    fn start_chain(&mut self, slot: usize, block: BlockId) -> usize {
        if self.open == block {
            self.open = self.blocks.allocate();
        }
        self.slots[slot].home = Slot::CHAIN | self.chains.len() as u32;
        self.chains.push(vec![block]);
        self.chains.len() - 1
    }

    fn make_room_in_chain(&mut self, chain: usize, entry: &Entry) -> Option<BlockId> {
        let (link, block) = self.link_for(chain, entry);
        if self.blocks.len(block) < LANES {
            return Some(block);
        }
        if self.chains[chain].len() >= self.cut.depth {
            return None;
        }
        let next = self.blocks.allocate();
        self.chains[chain].insert(link + 1, next);
        // Flows that come in order, as they do from a plan, leave full blocks behind them.
        let comes_after = |lane: usize| self.blocks.lanes(block)[lane].order() < entry.order();
        if comes_after(LANES - 1) {
            return Some(next);
        }
        let target = if comes_after(LANES / 2) { next } else { block };
        (LANES / 2..LANES).rev().for_each(|lane| self.blocks.transfer(block, lane, next));
        Some(target)
    }

    /// The first block of a chain that does not end before `entry`, or else the last.
    fn link_for(&self, chain: usize, entry: &Entry) -> (usize, BlockId) {
        let chain = &self.chains[chain];
        let link = chain[..chain.len() - 1].partition_point(|&block| {
            self.blocks.entries(block).last().is_some_and(|last| last.order() < entry.order())
        });
        (link, chain[link])
    }

    fn lanes_of(&self, slot: usize, block: BlockId) -> impl Iterator<Item = usize> {
        let slots = self.blocks.slots(block).iter().enumerate();
        slots.filter(move |&(_, &each)| each as usize == slot).map(|(lane, _)| lane)
    }
}
