//! Aggregation: packets that are held back to leave as one.
//!
//! An aggregate keeps a frame that ends in equally long *entries*, a reading each. SDWSN's entries
//! are its records, behind the first packet's headers. Any other format's are whole frames, since
//! nothing is known of what is in them. So each function is written once, for entries.

mod offer;
pub mod value;

use core::iter;

use sof_table::{FlowId, Instant};
use sof_wire::openflow::{Aggregation, Attribute, Port, Reduction};

use crate::memory::{Bounded, Lists};
use offer::Layout;
pub use offer::Offer;

/// The most entries that are kept at once. It bounds the search for a median or a duplicate.
const MAX_ENTRIES: usize = 255;

/// Whether an agent can do what `how` asks.
pub fn is_supported(how: &Aggregation) -> bool {
    let Some(Attribute { cast, .. }) = how.attribute() else { return false };
    // These would cost a mote floating-point or 128-bit arithmetic.
    let has_mean = !cast.is_float() && cast.width() <= size_of::<u32>();
    how.function <= Reduction::DROP_DUPLICATES
        && (how.function != Reduction::MEAN || has_mean)
        && how.count != 0
        && how.wait_ms != 0
}

/// The readings that one flow holds for one destination.
pub struct Aggregate<M: Lists> {
    /// It stays in the table, unchanged, for as long as this exists.
    pub flow: FlowId,
    pub deadline: Instant,
    /// The port of all its packets, or `CONTROLLER` if they differ, which bars no output.
    pub in_port: Port,
    /// How many of its packets have yet to be counted as forwarded or dropped.
    pub packets: u16,
    readings: u16,
    /// Of the readings' [ordinals](value::ordinal), for a mean.
    sum: u64,
    layout: Layout,
    frame: M::Frame,
}

impl<M: Lists> Aggregate<M> {
    /// An aggregate that is ready to [take](Self::take) `offer`, if that fits one at all.
    pub fn new(offer: &Offer<'_>, flow: FlowId, in_port: Port, deadline: Instant) -> Option<Self> {
        let Offer { layout, head, .. } = *offer;
        let frame = M::Frame::EMPTY;
        let mut new =
            Self { flow, deadline, in_port, packets: 0, readings: 0, sum: 0, layout, frame };
        new.frame.append(head)?;
        new.has_room_for(offer.entries.len()).then_some(new)
    }

    /// Whether `offer`, from the same flow, belongs here.
    pub fn suits(&self, offer: &Offer<'_>) -> bool {
        self.layout == offer.layout && self.frame.starts_with(offer.destination)
    }

    pub fn can_take(&self, offer: &Offer<'_>, count: u16) -> bool {
        offer.readings <= count.saturating_sub(self.readings)
            && self.has_room_for(offer.entries.len())
    }

    pub fn is_complete(&self, count: u16) -> bool {
        self.readings >= count || !self.has_room_for(self.layout.entry_len.into())
    }

    /// Whether entries of so many bytes fit.
    fn has_room_for(&self, length: usize) -> bool {
        let (head_len, entry_len) = (self.layout.head_len(), usize::from(self.layout.entry_len));
        let needed = match self.layout.function {
            Reduction::MIN | Reduction::MAX | Reduction::MEAN => head_len + entry_len,
            _ => self.frame.len() + length,
        };
        needed <= M::Frame::LIMIT.min(head_len + entry_len * self.layout.max_entries())
    }

    /// Takes readings for which there is room, and returns `false` if all were duplicates.
    #[inline(never)]
    pub fn take(&mut self, offer: &Offer<'_>, in_port: Port) -> bool {
        let layout = self.layout;
        let mut is_news = false;
        for entry in layout.split(offer.entries) {
            let value = layout.ordinal(entry);
            self.readings += 1;
            self.sum = self.sum.wrapping_add(value);
            let (below, equal) = self.place_of(value);
            let is_kept = match layout.function {
                Reduction::MIN => below + equal == 0,
                Reduction::MAX => below != 0 || self.readings == 1,
                Reduction::MEAN => self.readings == 1,
                Reduction::DROP_DUPLICATES if equal != 0 => continue,
                _ => true,
            };
            is_news = true;
            if is_kept {
                if matches!(layout.function, Reduction::MIN | Reduction::MAX) {
                    self.frame.resize(layout.head_len(), 0);
                }
                self.frame.append(entry);
            }
        }
        offer.raise_ttl(&mut self.frame);
        if is_news && in_port != self.in_port {
            self.in_port = Port::CONTROLLER;
        }
        is_news
    }

    /// Ends it, and gives the frames that stand for its packets. There are several only where
    /// packets without records have been rid of duplicates.
    pub fn finish(&mut self) -> impl Iterator<Item = &[u8]> {
        let layout = self.layout;
        match layout.function {
            Reduction::MEAN => {
                let entry = self.frame.get_mut(layout.head_len()..).unwrap_or_default();
                value::write(layout.attribute, entry, value::mean(self.sum, self.readings));
            }
            Reduction::MEDIAN => self.keep_median(),
            _ => {}
        }
        let length =
            if layout.has_records() { offer::seal(&mut self.frame) } else { layout.entry_len };
        Layout { entry_len: length, ..layout }.split(&self.frame)
    }

    /// Counting for each value those below it needs neither memory nor the code of a sort.
    #[inline(never)]
    fn keep_median(&mut self) {
        let middle = usize::from(self.readings.saturating_sub(1) / 2);
        let is_median = |value| {
            let (below, equal) = self.place_of(value);
            (below..below + equal).contains(&middle)
        };
        let index = self.values().position(is_median).unwrap_or(0);
        let (head_len, entry_len) = (self.layout.head_len(), usize::from(self.layout.entry_len));
        let entries = self.frame.get_mut(head_len..).unwrap_or_default();
        if let Some((before, median)) = entries.split_at_mut_checked(index * entry_len) {
            iter::zip(before, median).for_each(|(to, from)| *to = *from);
        }
        self.frame.resize(head_len + entry_len, 0);
    }

    /// How many of the entries are below `value`, and how many are equal to it.
    #[inline(never)]
    fn place_of(&self, value: u64) -> (usize, usize) {
        self.values().fold((0, 0), |(below, equal), other| {
            (below + usize::from(other < value), equal + usize::from(other == value))
        })
    }

    fn values(&self) -> impl Iterator<Item = u64> {
        let entries = self.frame.get(self.layout.head_len()..).unwrap_or_default();
        self.layout.split(entries).map(|entry| self.layout.ordinal(entry))
    }
}
