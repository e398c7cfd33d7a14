//! The event queue of the discrete-event simulation: pending steps in order of time.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

/// A time since the start of the run, or a duration, in microseconds of true time (as opposed to a
/// mote's drifting clock).
pub type Micros = u64;

pub const NEVER: Micros = Micros::MAX;

/// The kinds of scheduled event. Steps due in the same microsecond run in the order of the
/// variants, so a frame ends before the next one starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    FrameEnds,
    SensingEnds,
    AckWaitEnds,
    FrameStarts,
    /// A call of the driver layer to its radio begins or ends.
    DriverCall,
    /// A mote's timer expires.
    Wake,
    BatteryCheck,
    Boot,
    PowerEvent,
    /// A mote starts or stops asking for readings.
    Interest,
    LinkChange,
    /// A packet from the controller reaches a sink.
    LinePacket,
    /// A traffic source makes a reading.
    Traffic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub at: Micros,
    pub step: Step,
    /// The index of what the step concerns: a mote, a scheduled start or stop (`PowerEvent`), or a
    /// traffic source.
    pub index: u32,
}

impl Ord for Entry {
    /// Orders by time, step and index. As one number they compare without branches, which the
    /// processor could not predict in a heap.
    fn cmp(&self, other: &Self) -> Ordering {
        let key = |it: &Self| {
            u128::from(it.at) << 64 | u128::from((it.step as u64) << 32 | u64::from(it.index))
        };
        key(self).cmp(&key(other))
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// A step that is due within this time goes on the heap of near steps.
const NEAR: Micros = 10_000;

/// A priority queue of steps, kept in two heaps. Most steps belong to a radio and are due within
/// milliseconds. Their own heap stays small, however many motes have a timer running.
#[derive(Default)]
pub struct EventQueue {
    near: BinaryHeap<Reverse<Entry>>,
    far: BinaryHeap<Reverse<Entry>>,
    /// The time of the last step that was taken.
    now: Micros,
}

impl EventQueue {
    /// Schedules a step, unless `at` is [`NEVER`].
    pub fn add(&mut self, at: Micros, step: Step, index: usize) {
        let heap = if at < self.now + NEAR { &mut self.near } else { &mut self.far };
        if at != NEVER {
            heap.push(Reverse(Entry { at, step, index: index as u32 }));
        }
    }

    pub fn next_time(&self) -> Option<Micros> {
        self.near.peek().max(self.far.peek()).map(|Reverse(entry)| entry.at)
    }

    /// Removes and returns the earliest step, if it is due at or before `until`.
    pub fn take_due(&mut self, until: Micros) -> Option<Entry> {
        let heap = if self.near.peek() > self.far.peek() { &mut self.near } else { &mut self.far };
        self.now = heap.peek().filter(|Reverse(entry)| entry.at <= until)?.0.at;
        heap.pop().map(|Reverse(entry)| entry)
    }
}
