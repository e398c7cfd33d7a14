//! One packet on its way across a hop.

use super::{Sequence, Wake};
use crate::time::{Micros, Timer};

/// Whom a packet is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Everyone,
    /// A neighbour that we hear, whose acknowledgement can therefore reach us.
    TwoWay,
    OneWay,
    /// Whichever of the [candidates](Access::candidates) is awake. The packet itself waits while
    /// they are asked.
    Candidates,
}

/// The sending of one packet.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Job {
    /// `None` once it is over.
    pub(super) target: Option<Target>,
    /// How many attempts have failed.
    pub failures: u8,
    pub(super) deferrals: u8,
    /// Whether another packet waits for a two-way receiver, which can follow in the same waking.
    pub has_more: bool,
    /// The number of the train, once its first copy has left.
    pub(super) train: Option<Sequence>,
    pub receiver: u16,
    /// When the next copy may go.
    pub(super) due: Timer,
    /// The last copy is the first to start after this.
    pub(super) train_end: Timer,
    /// The length of the attempt's train if that is timed for the receiver's waking, or else 0.
    pub(super) timed: Micros,
    /// A two-way receiver's. `None` if it is awake now, or has not shown when it will be.
    pub wake: Option<Wake>,
}

impl Job {
    pub(super) const NONE: Self = Self {
        target: None,
        failures: 0,
        deferrals: 0,
        has_more: false,
        train: None,
        receiver: 0,
        due: Timer::DUE,
        train_end: Timer::DUE,
        timed: 0,
        wake: None,
    };
}

/// What became of a packet.
#[derive(Clone, Copy)]
pub struct Outcome {
    pub target: Target,
    pub has_succeeded: bool,
}
