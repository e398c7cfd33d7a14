//! What is to happen, in order of time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Microseconds of true time since the start, or a number of them.
pub type Micros = u64;

pub const NEVER: Micros = Micros::MAX;

/// Within one microsecond they happen in this order, so a frame ends before the next one starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    FrameEnds,
    SensingEnds,
    AckWaitEnds,
    FrameStarts,
    Wake,
    Gauge,
    Boot,
    Switching,
    LinkChange,
    LinePacket,
    Traffic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub at: Micros,
    pub step: Step,
    /// The station, or what else the step concerns.
    pub index: u32,
}

/// Most steps are a radio's and fall due within milliseconds. They have a heap of their own, which
/// stays small however many motes have a timer running.
#[derive(Default)]
pub struct Agenda {
    radios: BinaryHeap<Reverse<Entry>>,
    timers: BinaryHeap<Reverse<Entry>>,
}

impl Agenda {
    pub fn add(&mut self, at: Micros, step: Step, index: usize) {
        let heap = if step < Step::Wake { &mut self.radios } else { &mut self.timers };
        if at != NEVER {
            heap.push(Reverse(Entry { at, step, index: index as u32 }));
        }
    }

    pub fn next_time(&self) -> Option<Micros> {
        self.radios.peek().max(self.timers.peek()).map(|Reverse(entry)| entry.at)
    }

    pub fn take_due(&mut self, until: Micros) -> Option<Entry> {
        let is_radio = self.radios.peek() > self.timers.peek();
        let heap = if is_radio { &mut self.radios } else { &mut self.timers };
        heap.peek().filter(|Reverse(entry)| entry.at <= until)?;
        heap.pop().map(|Reverse(entry)| entry)
    }
}
