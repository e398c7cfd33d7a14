//! The directed graph of radio links, from the motes' reports. It gives each switch its ports, and
//! says where a controller's probe for links arrives.
//!
//! A mote reports whom it hears. So a link from A to B is known from B's report alone, and A may
//! not know of it: if the link works one way only, or B is a leaf.

use std::collections::{BTreeMap, BTreeSet};

use sof_control::hub::Report;

#[derive(Debug, Default)]
pub struct Links {
    motes: BTreeMap<u16, Receiver>,
    /// Every reported link, as its sender and its receiver.
    by_sender: BTreeSet<(u16, u16)>,
}

/// What one mote has last reported.
#[derive(Debug, Default)]
struct Receiver {
    senders: BTreeSet<u16>,
    /// The `senders` that have stopped hearing this mote since its report. The mote may be dead, so
    /// their links to it count as broken until it reports them again.
    doubted: BTreeSet<u16>,
    /// Whether the mote is a leaf. Its one sender is its parent, which hears it without saying so.
    is_leaf: bool,
    has_session: bool,
}

impl Links {
    /// Takes a mote's report, and returns the motes whose neighbours may have changed.
    pub fn update(&mut self, mote: u16, report: &Report, is_leaf: bool) -> Vec<u16> {
        let senders =
            report.links.iter().map(|link| link.sender).filter(|&it| it != mote).collect();
        let new = Receiver { senders, doubted: BTreeSet::new(), is_leaf, has_session: true };
        let old = self.replace(mote, new);
        let senders = self.motes.get(&mote).map(|it| it.senders.clone()).unwrap_or_default();
        let changed: Vec<_> = old.senders.symmetric_difference(&senders).copied().collect();
        for other in &changed {
            if let Some(receiver) = self.motes.get_mut(other).filter(|it| !it.is_leaf) {
                if senders.contains(other) {
                    receiver.doubted.remove(&mote);
                } else if receiver.senders.contains(&mote) {
                    receiver.doubted.insert(mote);
                }
            }
        }
        changed.into_iter().chain(old.doubted).chain([mote]).collect()
    }

    /// Records that a mote's session has ended. Its links carry no probes until its next report.
    pub fn end_session(&mut self, mote: u16) {
        if let Some(receiver) = self.motes.get_mut(&mote) {
            receiver.has_session = false;
        }
    }

    /// Forgets the report of a mote that is gone, and returns the motes that it had heard.
    pub fn remove(&mut self, mote: u16) -> BTreeSet<u16> {
        let old = self.replace(mote, Receiver::default());
        self.motes.remove(&mote);
        old.senders
    }

    fn replace(&mut self, mote: u16, new: Receiver) -> Receiver {
        let old = self.motes.remove(&mote).unwrap_or_default();
        old.senders.iter().for_each(|&sender| _ = self.by_sender.remove(&(sender, mote)));
        self.by_sender.extend(new.senders.iter().map(|&sender| (sender, mote)));
        self.motes.insert(mote, new);
        old
    }

    /// The nodes to which `mote` has a port: those that it hears, and those that hear it.
    pub fn neighbours(&self, mote: u16) -> impl Iterator<Item = u16> {
        let heard = self.motes.get(&mote).into_iter().flat_map(|it| &it.senders).copied();
        heard.chain(self.hearers(mote))
    }

    /// The motes that hear `mote`, by their last reports.
    pub fn hearers(&self, mote: u16) -> impl Iterator<Item = u16> {
        let links = self.by_sender.range((mote, u16::MIN)..=(mote, u16::MAX));
        links.map(|&(_, receiver)| receiver).filter(move |receiver| {
            self.motes.get(receiver).is_some_and(|it| !it.doubted.contains(&mote))
        })
    }

    /// Whether a packet that `sender` outputs to its port for `receiver` arrives there.
    pub fn works(&self, sender: u16, receiver: u16) -> bool {
        let present = |mote| self.motes.get(&mote).filter(|it| it.has_session);
        present(sender).zip(present(receiver)).is_some_and(|(from, to)| match from.is_leaf {
            // A leaf sends every packet to its parent.
            true => from.senders.contains(&receiver),
            false => to.senders.contains(&sender) && !to.doubted.contains(&sender),
        })
    }
}

#[cfg(test)]
mod tests {
    use sof_wire::directed::Link;

    use super::*;

    fn report(links: &mut Links, mote: u16, senders: &[u16]) -> Vec<u16> {
        let heard = senders.iter().map(|&sender| Link { sender, loss: 0, rssi: -60 }).collect();
        links.update(mote, &Report::new(1, 1, None, heard), false)
    }

    fn ports(links: &Links, mote: u16) -> Vec<u16> {
        BTreeSet::from_iter(links.neighbours(mote)).into_iter().collect()
    }

    #[test]
    fn a_one_way_link_gives_both_ends_a_port_and_works_one_way() {
        let links = &mut Links::default();
        report(links, 2, &[]);
        assert_eq!(report(links, 3, &[2]), [2, 3]);
        assert_eq!((ports(links, 2), ports(links, 3)), (vec![3], vec![2]));
        assert_eq!((links.works(2, 3), links.works(3, 2)), (true, false));
    }

    #[test]
    fn a_link_to_a_mote_that_has_fallen_silent_is_broken_until_either_end_reports_it() {
        for (mote, sender) in [(2, 3), (3, 2)] {
            let links = &mut Links::default();
            report(links, 2, &[3]);
            report(links, 3, &[2]);
            report(links, 2, &[]);
            assert_eq!((ports(links, 2), links.works(2, 3)), (vec![], false));

            assert!(report(links, mote, &[sender]).contains(&2));
            assert_eq!((ports(links, 2), links.works(2, 3)), (vec![3], true));
            assert_eq!(links.works(3, 2), mote == 2);
        }
    }

    #[test]
    fn a_mote_without_a_session_has_no_working_link_and_one_that_is_gone_leaves_nothing() {
        let links = &mut Links::default();
        report(links, 2, &[3]);
        report(links, 3, &[2]);
        links.end_session(3);
        assert_eq!((links.works(2, 3), links.works(3, 2)), (false, false));
        [2, 3].into_iter().for_each(|mote| _ = links.remove(mote));
        assert!(links.motes.is_empty() && links.by_sender.is_empty());
    }
}
