//! Finds the flow of the highest rank that matches a packet, by trying them in order.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;

use sof_match::{MatchRef, Packet};

#[derive(Clone, Debug, Default)]
pub struct Index(BTreeMap<(u64, u32), Box<[u8]>>);

impl Index {
    pub fn insert(&mut self, id: u32, rank: u64, matches: MatchRef<'_>) {
        self.0.insert((rank, id), matches.as_bytes().into());
    }

    pub fn remove(&mut self, id: u32, rank: u64, _: MatchRef<'_>) {
        self.0.remove(&(rank, id));
    }

    pub fn lookup(&self, packet: &Packet<'_>) -> Option<u32> {
        let mut flows = self.0.iter().rev();
        flows
            .find(|(_, bytes)| MatchRef::from_canonical(bytes).matches(packet))
            .map(|(key, _)| key.1)
    }

    pub fn lookup_batch(&self, packets: &[Packet<'_>], found: &mut [Option<u32>]) {
        packets.iter().zip(found).for_each(|(packet, found)| *found = self.lookup(packet));
    }

    pub fn heap_bytes(&self) -> usize {
        self.0.iter().map(|entry| size_of_val(entry.0) + size_of_val(entry.1) + entry.1.len()).sum()
    }
}
