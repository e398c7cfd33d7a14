//! Finds the flows that have a given cookie, with a hash table whose chains run through an array.
//!
//! Every flow has a cookie, so every add and delete pays for this index. Chains that are linked
//! both ways make that a few stores, however many flows share a cookie or a hash. They also make
//! a keyed hash needless: cookies that are chosen to collide cost a scan of the table, and no more.

use alloc::vec::Vec;
use core::iter;

use super::heap_size::of_vec;
use crate::FlowId;

/// The flow id that ends a chain.
const END: u32 = u32::MAX;

/// The `previous` link of a flow id that is not in use.
const UNUSED: u32 = u32::MAX - 1;

/// The most flows for each chain, on average, before the number of chains doubles.
const MAX_LOAD: usize = 2;

#[derive(Clone, Debug)]
pub struct CookieChains {
    /// The chains, indexed by the low bits of a cookie's hash. Their number is a power of two.
    chains: Vec<Chain>,
    /// Each flow's place in its chain, indexed by flow id.
    links: Vec<Link>,
    /// The number of flows in all chains.
    len: usize,
}

#[derive(Clone, Copy, Debug)]
struct Chain {
    first: u32,
    len: u32,
}

#[derive(Clone, Copy, Debug)]
struct Link {
    hash: u32,
    previous: u32,
    next: u32,
}

impl CookieChains {
    pub const EMPTY: Self = Self { chains: Vec::new(), links: Vec::new(), len: 0 };

    #[inline]
    pub fn insert(&mut self, id: FlowId, cookie: u64) {
        if self.len == MAX_LOAD * self.chains.len() {
            self.grow();
        }
        if self.links.len() <= id.index() {
            self.links.resize(id.index() + 1, Link { hash: 0, previous: UNUSED, next: END });
        }
        self.link(id.0, hash_of(cookie));
        self.len += 1;
    }

    /// Removes a flow, which must have been inserted.
    #[inline]
    pub fn remove(&mut self, id: FlowId) {
        let Link { hash, previous, next } = self.links[id.index()];
        self.links[id.index()].previous = UNUSED;
        let at = self.chain_of(hash);
        self.chains[at].len -= 1;
        match previous {
            END => self.chains[at].first = next,
            _ => self.links[previous as usize].next = next,
        }
        if next != END {
            self.links[next as usize].previous = previous;
        }
        self.len -= 1;
    }

    /// The flows that may have `cookie`, in no order. `None` if they are more than one in 32 of all
    /// flows, when a scan of the table in order is about as fast as sorting them.
    pub fn find_if_rare(&self, cookie: u64) -> Option<impl Iterator<Item = FlowId>> {
        let hash = hash_of(cookie);
        let chain = self.chains.get(self.chain_of(hash))?;
        let unless_end = |id| Some(id).filter(|&id| id != END);
        let ids = iter::successors(unless_end(chain.first), move |&id| {
            unless_end(self.links[id as usize].next)
        });
        let found = ids.filter(move |&id| self.links[id as usize].hash == hash).map(FlowId);
        (chain.len as usize <= (self.len / 32).max(16)).then_some(found)
    }

    pub fn heap_bytes(&self) -> usize {
        of_vec(&self.chains) + of_vec(&self.links)
    }

    const fn chain_of(&self, hash: u32) -> usize {
        hash as usize & self.chains.len().wrapping_sub(1)
    }

    /// Puts a flow at the start of the chain for `hash`.
    #[inline]
    fn link(&mut self, id: u32, hash: u32) {
        let at = self.chain_of(hash);
        let Chain { first: next, len } = self.chains[at];
        self.chains[at] = Chain { first: id, len: len + 1 };
        self.links[id as usize] = Link { hash, previous: END, next };
        if next != END {
            self.links[next as usize].previous = id;
        }
    }

    #[cold]
    fn grow(&mut self) {
        self.chains = alloc::vec![Chain { first: END, len: 0 }; (2 * self.chains.len()).max(1)];
        for id in 0..self.links.len() {
            let Link { hash, previous, .. } = self.links[id];
            if previous != UNUSED {
                self.link(id as u32, hash);
            }
        }
    }
}

/// Fibonacci hashing, folded so that every bit of the cookie reaches the low bits of the hash.
#[inline]
const fn hash_of(cookie: u64) -> u32 {
    let product = cookie as u128 * 0x9e37_79b9_7f4a_7c15;
    let folded = product as u64 ^ (product >> 64) as u64;
    (folded ^ folded >> 32) as u32
}
