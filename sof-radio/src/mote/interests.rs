//! A consumer's side of routing by attribute: the readings that firmware asks the controller for.
//!
//! The list belongs to the firmware and not to the [`Mote`], so that firmware without interests
//! needs neither memory nor code for them.

use core::fmt;

use sof_wire::bare::Buffer;
use sof_wire::openflow::Comparison;
use sof_wire::{Encode, List};

use super::{Mote, MoteAgent, Role};
use crate::channel::Token;
use crate::channel::extension::{INTERESTS, read_interests};

/// The destination address of a reading that is for whoever has [asked for it](Interests).
///
/// A packet without addresses needs no such mark.
pub const CONSUMERS: u16 = 0xffff;

/// The readings that a mote asks for. Each interest is a list of comparisons that must all hold, and
/// a reading comes once to [`Application::receive`](super::Application::receive) if it satisfies any
/// interest.
///
/// ```
/// use sof_radio::{Interests, LeanAgent, Mote, Reading};
///
/// const ZONE: Reading<u16> = Reading::at(4);
/// const TEMPERATURE: Reading<i16> = Reading::at(6);
///
/// let mut interests = Interests::new();
/// interests.add(&[ZONE.equal_to(7), TEMPERATURE.greater_than(30)])?;
///
/// /// Call this before each `Mote::poll`, as `Firmware::work` is.
/// fn work(mote: &mut Mote<LeanAgent>, interests: &mut Interests) {
///     mote.state_interests(interests);
/// }
/// # Ok::<(), sof_radio::InterestError>(())
/// ```
pub struct Interests {
    /// The payload of the record that states the interests.
    record: Buffer<{ Self::MAX_LEN }>,
    /// The session in which `record` was sent, or `None` if it has changed since.
    stated_in: Option<Token>,
}

/// Why an interest was not [added](Interests::add).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum InterestError {
    /// The interest has more than [`Interests::MAX_COMPARISONS`].
    #[error("an interest has at most 8 comparisons")]
    TooLong,
    /// The interests together would take more than [`Interests::MAX_LEN`] bytes.
    #[error("there is no room for another interest")]
    NoRoom,
}

impl Interests {
    /// The most comparisons in one interest. So many fit a lean agent's match, whatever their types.
    pub const MAX_COMPARISONS: usize = 8;

    /// The bytes for all of a mote's interests. Each takes 1, and for each comparison 3 and the size
    /// of its attribute.
    pub const MAX_LEN: usize = 128;

    /// No interests.
    pub const fn new() -> Self {
        Self { record: Buffer::new(), stated_in: None }
    }

    /// Asks for the readings for which all these comparisons hold. An empty list asks for every
    /// reading. Adding an interest again changes nothing.
    pub fn add(&mut self, comparisons: &[Comparison]) -> Result<(), InterestError> {
        if comparisons.len() > Self::MAX_COMPARISONS {
            return Err(InterestError::TooLong);
        }
        if self.position(comparisons).is_some() {
            return Ok(());
        }
        let added = self.record.fill(|room| {
            let (length, rest) = room.split_first_mut()?;
            *length = List::new(comparisons).encode(rest).ok()?.len() as u8;
            Some(1 + usize::from(*length))
        });
        added.ok_or(InterestError::NoRoom)?;
        self.stated_in = None;
        Ok(())
    }

    /// Withdraws the interest that was added with these comparisons, and returns whether there was
    /// one. Its readings keep coming until the controller has changed the mote's flows.
    pub fn remove(&mut self, comparisons: &[Comparison]) -> bool {
        let Some(at) = self.position(comparisons) else { return false };
        self.record.remove(at, 1 + List::new(comparisons).encoded_len());
        self.stated_in = None;
        true
    }

    /// Withdraws every interest.
    pub const fn clear(&mut self) {
        if !self.record.is_empty() {
            *self = Self::new();
        }
    }

    fn lists(&self) -> impl Iterator<Item = List<'_, Comparison>> {
        read_interests(&self.record).flatten()
    }

    /// The offset in `record` of the interest with these comparisons.
    fn position(&self, comparisons: &[Comparison]) -> Option<usize> {
        let mut at = 0;
        for list in self.lists() {
            if list == List::new(comparisons) {
                return Some(at);
            }
            at += 1 + list.encoded_len();
        }
        None
    }
}

impl Default for Interests {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Interests {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.lists()).finish()
    }
}

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent,
    R: Role<NEIGHBOURS, BUFFER>,
{
    /// Tells the controller which readings this mote wants, unless it has been told the same in this
    /// session. Returns whether it has now been sent them: `false` while the mote has not joined, or
    /// its control channel is busy.
    ///
    /// Call this before each [`poll`](Self::poll). The interests are then stated again whenever they
    /// change, and after a restart of either end.
    pub fn state_interests(&mut self, interests: &mut Interests) -> bool {
        // A session's first record must be the introduction, which states the mote's limits.
        // `connection` is set once `poll` has queued it.
        let Some(session) = self.connection.and(self.node.channel.session()) else { return false };
        if interests.stated_in != Some(session) {
            self.node.sleep.wake_if_forced();
            let Some(outbox) = self.node.queue_body(INTERESTS, &[], interests.record.len()) else {
                return false;
            };
            outbox.put(&interests.record);
            interests.stated_in = Some(session);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use proptest::prelude::*;
    use proptest::sample::select;
    use sof_wire::openflow::{Attribute, Cast, Operator};

    use super::*;

    fn comparison() -> impl Strategy<Value = Comparison> {
        (any::<u16>(), select(Cast::ALL), select(Operator::ALL), any::<u64>()).prop_map(
            |(offset, cast, operator, bits)| {
                Comparison::new(Attribute { offset, cast }, operator, bits)
            },
        )
    }

    proptest! {
        #[test]
        fn the_record_reads_back_as_the_interests_that_were_added_and_not_removed(
            choices in prop::collection::vec(prop::collection::vec(comparison(), 0..10), 8),
            steps in prop::collection::vec((0..8usize, any::<bool>()), 0..24),
        ) {
            let (mut interests, mut model) = (Interests::new(), Vec::<Vec<_>>::new());
            for (choice, is_added) in steps {
                let (interest, size) = (&choices[choice], |it: &Vec<_>| 1 + List::new(it).encoded_len());
                if !is_added {
                    prop_assert_eq!(interests.remove(interest), model.contains(interest));
                    model.retain(|it| it != interest);
                } else if interest.len() > Interests::MAX_COMPARISONS {
                    prop_assert_eq!(interests.add(interest), Err(InterestError::TooLong));
                } else if model.contains(interest) {
                    prop_assert_eq!(interests.add(interest), Ok(()));
                } else if model.iter().chain([interest]).map(size).sum::<usize>() > Interests::MAX_LEN {
                    prop_assert_eq!(interests.add(interest), Err(InterestError::NoRoom));
                } else {
                    prop_assert_eq!(interests.add(interest), Ok(()));
                    model.push(interest.clone());
                }
                let read = read_interests(&interests.record).map(|list| list.map(Vec::from_iter));
                prop_assert_eq!(read.collect::<Option<Vec<_>>>(), Some(model.clone()));
            }
        }
    }

    #[test]
    fn a_record_that_is_cut_short_is_malformed() {
        let record = [5, 0, 4, 0x20, 0, 7];
        assert!(read_interests(&record).all(|list| list.is_some()));
        for length in 1..record.len() {
            assert_eq!(Vec::from_iter(read_interests(&record[..length])), [None]);
        }
    }
}
