//! Reverse indexes: from a cookie, a group or a meter to the flows and groups that have or use it.
//!
//! With them, a request that names one of these visits only what it concerns. They only narrow a
//! search, so the caller still tests each result, and a store may do without them.

use sof_wire::openflow::{GroupDescription, GroupId, TableId};

use super::StoredFlows;
use crate::entry::{Bookmark, FlowRef};
use crate::resource::Resource;

/// What all the flows that a request concerns have in common, as far as a reverse index can use it.
#[derive(Clone, Copy, Debug)]
pub struct Hint {
    /// The flows have exactly this cookie.
    pub cookie: Option<u64>,
    /// The flows use this group or meter.
    pub resource: Option<Resource>,
}

impl Hint {
    /// Any flow may be concerned.
    pub const NONE: Self = Self { cookie: None, resource: None };

    pub const fn users_of(resource: Resource) -> Self {
        Self { cookie: None, resource: Some(resource) }
    }
}

/// The default methods keep nothing, and leave every search as wide as it was.
pub trait ReverseIndex: Clone {
    const EMPTY: Self;
    /// Whether this index keeps anything.
    const IS_KEPT: bool = true;

    /// Adds a flow. Its instructions are read only if it may use groups or meters.
    fn add_flow(&mut self, _: &FlowRef<'_>, _may_use_resources: bool) {}

    /// Forgets a flow, which must be as it was when it was added.
    fn remove_flow(&mut self, _: &FlowRef<'_>, _may_use_resources: bool) {}

    fn add_group(&mut self, _: &GroupDescription<'_>) {}

    /// Forgets a group, which must be as it was when it was added.
    fn remove_group(&mut self, _: &GroupDescription<'_>) {}

    /// Narrows `all`, the positions of all flows from `first` on, to those that may fit `hint`. The
    /// order stays.
    fn narrow_flows(
        &self,
        _flows: &impl StoredFlows,
        _hint: Hint,
        _first: Bookmark,
        all: impl Iterator<Item = Bookmark> + Clone,
    ) -> impl Iterator<Item = Bookmark> {
        all
    }

    /// Narrows `all`, the numbers of all groups, to those that may use `group`.
    fn narrow_groups(
        &self,
        _group: GroupId,
        all: impl Iterator<Item = GroupId>,
    ) -> impl Iterator<Item = GroupId> {
        all
    }

    /// The number of flows in one flow table, if this index counts them.
    fn flows_in(&self, _: TableId) -> Option<usize> {
        None
    }
}

/// No index. This is for motes, which scan their few flows instead.
impl ReverseIndex for () {
    const EMPTY: Self = ();
    const IS_KEPT: bool = false;
}

#[cfg(feature = "alloc")]
pub use heap::{DraftIndex, StoredIndex};

#[cfg(feature = "alloc")]
mod heap {
    use alloc::collections::BTreeSet;
    use alloc::vec::Vec;

    use super::{Bookmark, FlowRef, GroupDescription, GroupId, Hint, Resource, TableId};
    use super::{ReverseIndex, StoredFlows};
    use crate::resource::{used_by_flow, used_by_group};
    use crate::store::cookie_chains::CookieChains;
    use crate::store::heap_size::{of_b_tree, of_vec};

    /// The index of the flows and groups that a table holds.
    #[derive(Clone, Debug)]
    pub struct StoredIndex {
        cookies: CookieChains,
        users: Users,
        /// The number of flows in each flow table, indexed by table id.
        counts: Vec<u32>,
    }

    impl StoredIndex {
        pub fn heap_bytes(&self) -> usize {
            let users = of_b_tree::<(Resource, Bookmark)>(self.users.flows.len())
                + of_b_tree::<(GroupId, GroupId)>(self.users.groups.len());
            self.cookies.heap_bytes() + users + of_vec(&self.counts)
        }
    }

    impl ReverseIndex for StoredIndex {
        const EMPTY: Self =
            Self { cookies: CookieChains::EMPTY, users: Users::NONE, counts: Vec::new() };

        #[inline]
        fn add_flow(&mut self, flow: &FlowRef<'_>, may_use_resources: bool) {
            let table = usize::from(flow.table().0);
            match self.counts.get_mut(table) {
                Some(count) => *count += 1,
                None => {
                    self.counts.resize(table, 0);
                    self.counts.push(1);
                }
            }
            self.cookies.insert(flow.id, flow.cookie());
            if may_use_resources {
                self.users.add_flow(flow);
            }
        }

        #[inline]
        fn remove_flow(&mut self, flow: &FlowRef<'_>, may_use_resources: bool) {
            if let Some(count) = self.counts.get_mut(usize::from(flow.table().0)) {
                *count -= 1;
            }
            self.cookies.remove(flow.id);
            if may_use_resources {
                self.users.remove_flow(flow);
            }
        }

        fn add_group(&mut self, group: &GroupDescription<'_>) {
            self.users.add_group(group);
        }

        fn remove_group(&mut self, group: &GroupDescription<'_>) {
            self.users.remove_group(group);
        }

        fn narrow_flows(
            &self,
            flows: &impl StoredFlows,
            hint: Hint,
            first: Bookmark,
            all: impl Iterator<Item = Bookmark> + Clone,
        ) -> impl Iterator<Item = Bookmark> {
            let with_cookie = hint.cookie.and_then(|cookie| self.cookies.find_if_rare(cookie));
            let sorted = with_cookie.map(|ids| {
                let places = ids.filter_map(|id| Some(flows.get(id)?.bookmark()));
                let mut places = Vec::from_iter(places.filter(|&place| place >= first));
                places.sort_unstable();
                places.into_iter()
            });
            either(sorted, self.users.narrow_flows(hint, first, read_ahead(flows, all)))
        }

        fn narrow_groups(
            &self,
            group: GroupId,
            _: impl Iterator<Item = GroupId>,
        ) -> impl Iterator<Item = GroupId> {
            paired_with(&self.users.groups, group, GroupId(0))
        }

        fn flows_in(&self, table: TableId) -> Option<usize> {
            Some(self.counts.get(usize::from(table.0)).map_or(0, |&count| count as usize))
        }
    }

    /// The index of the flows and groups that a transaction has added or modified, but not yet
    /// committed (its drafts).
    #[derive(Clone, Debug)]
    pub struct DraftIndex {
        cookies: BTreeSet<(u64, Bookmark)>,
        users: Users,
    }

    impl ReverseIndex for DraftIndex {
        const EMPTY: Self = Self { cookies: BTreeSet::new(), users: Users::NONE };

        fn add_flow(&mut self, flow: &FlowRef<'_>, _: bool) {
            self.cookies.insert((flow.cookie(), flow.bookmark()));
            self.users.add_flow(flow);
        }

        fn remove_flow(&mut self, flow: &FlowRef<'_>, _: bool) {
            if self.cookies.remove(&(flow.cookie(), flow.bookmark())) {
                self.users.remove_flow(flow);
            }
        }

        fn add_group(&mut self, group: &GroupDescription<'_>) {
            self.users.add_group(group);
        }

        fn remove_group(&mut self, group: &GroupDescription<'_>) {
            self.users.remove_group(group);
        }

        fn narrow_flows(
            &self,
            _: &impl StoredFlows,
            hint: Hint,
            first: Bookmark,
            all: impl Iterator<Item = Bookmark> + Clone,
        ) -> impl Iterator<Item = Bookmark> {
            let with_cookie = hint.cookie.map(|cookie| paired_with(&self.cookies, cookie, first));
            either(with_cookie, self.users.narrow_flows(hint, first, all))
        }

        fn narrow_groups(
            &self,
            group: GroupId,
            _: impl Iterator<Item = GroupId>,
        ) -> impl Iterator<Item = GroupId> {
            paired_with(&self.users.groups, group, GroupId(0))
        }
    }

    /// The users of each group and meter, as sorted pairs of what is used and its user.
    #[derive(Clone, Debug)]
    struct Users {
        flows: BTreeSet<(Resource, Bookmark)>,
        groups: BTreeSet<(GroupId, GroupId)>,
    }

    impl Users {
        const NONE: Self = Self { flows: BTreeSet::new(), groups: BTreeSet::new() };

        fn add_flow(&mut self, flow: &FlowRef<'_>) {
            self.flows.extend(used_by_flow(flow.instructions).map(|used| (used, flow.bookmark())));
        }

        fn remove_flow(&mut self, flow: &FlowRef<'_>) {
            for used in used_by_flow(flow.instructions) {
                self.flows.remove(&(used, flow.bookmark()));
            }
        }

        fn add_group(&mut self, group: &GroupDescription<'_>) {
            self.groups.extend(used_by_group(group.buckets).map(|used| (used, group.group)));
        }

        fn remove_group(&mut self, group: &GroupDescription<'_>) {
            for used in used_by_group(group.buckets) {
                self.groups.remove(&(used, group.group));
            }
        }

        fn narrow_flows(
            &self,
            hint: Hint,
            first: Bookmark,
            all: impl Iterator<Item = Bookmark>,
        ) -> impl Iterator<Item = Bookmark> {
            either(hint.resource.map(|used| paired_with(&self.flows, used, first)), all)
        }
    }

    /// The values from `first` on that `pairs` has for `key`, in ascending order.
    fn paired_with<K: Ord + Copy, V: Ord + Copy>(
        pairs: &BTreeSet<(K, V)>,
        key: K,
        first: V,
    ) -> impl Iterator<Item = V> {
        pairs
            .range((key, first)..)
            .map_while(move |&(found, value)| (found == key).then_some(value))
    }

    /// Yields `places`. In a long scan it also reads the next few flows now and then, so that their
    /// cache misses overlap instead of following each other.
    fn read_ahead(
        flows: &impl StoredFlows,
        mut places: impl Iterator<Item = Bookmark> + Clone,
    ) -> impl Iterator<Item = Bookmark> {
        const AHEAD: usize = 32;

        (1..).map_while(move |count: usize| {
            if count.is_multiple_of(AHEAD) {
                let ahead = places.clone().take(AHEAD).filter_map(|place| flows.get(place.id));
                let first_bytes = ahead.filter_map(|flow| flow.matches.as_bytes().first().copied());
                core::hint::black_box(first_bytes.fold(0, u8::wrapping_add));
            }
            places.next()
        })
    }

    /// The items of `preferred` if there is one, and otherwise those of `fallback`.
    fn either<T>(
        mut preferred: Option<impl Iterator<Item = T>>,
        mut fallback: impl Iterator<Item = T>,
    ) -> impl Iterator<Item = T> {
        core::iter::from_fn(move || match &mut preferred {
            Some(preferred) => preferred.next(),
            None => fallback.next(),
        })
    }
}
