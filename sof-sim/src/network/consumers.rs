//! The firmware of the motes that are consumers: it states their interests while they last.

use sof_radio::Interests;

use super::event_queue::Step;
use super::{Network, Observer};
use crate::scenario::consumers::{Consumer, ConsumerSet};

/// What a consumer's firmware keeps.
pub struct Subscriber {
    /// The consumer's index in the scenario.
    consumer: usize,
    is_asking: bool,
    interests: Interests,
}

impl Network {
    /// Gives the consumers' motes their firmware, and has them polled whenever it starts or stops
    /// asking.
    pub(super) fn schedule_consumers(&mut self) {
        for (nth, consumer) in self.scenario.consumers.iter().enumerate() {
            let Some(index) = consumer.mote.and_then(|it| self.scenario.index_of(it)) else {
                continue;
            };
            let subscriber =
                Subscriber { consumer: nth, is_asking: false, interests: Interests::new() };
            self.stations[index].subscriber = Some(Box::new(subscriber));
            consumer.changes().for_each(|at| self.queue.add(at.as_micros(), Step::Interest, index));
        }
    }

    /// Lets a mote's firmware state its interests, if it has any to state.
    pub(super) fn state_interests(&mut self, index: usize, observer: &mut dyn Observer) {
        let Some(mut subscriber) = self.stations[index].subscriber.take() else { return };
        let consumer = &self.scenario.consumers[subscriber.consumer];
        let is_asking = consumer.is_asking(self.now());
        if std::mem::replace(&mut subscriber.is_asking, is_asking) != is_asking {
            subscriber.interests =
                consumer.of_firmware().ok().filter(|_| is_asking).unwrap_or_default();
        }
        self.with_mote(index, observer, |mote, _, _| {
            mote.state_interests(&mut subscriber.interests)
        });
        self.stations[index].subscriber = Some(subscriber);
    }

    /// The consumers that are on, and want this packet now.
    pub(super) fn askers(&self, packet: &[u8]) -> ConsumerSet {
        self.scenario.consumers_where(|consumer: &Consumer| {
            consumer.is_asking(self.now())
                && consumer.mote.is_none_or(|mote| self.any_mote(mote).is_some())
                && consumer.interests.iter().any(|interest| interest.matches(packet))
        })
    }
}
