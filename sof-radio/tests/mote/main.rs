//! Real motes on a medium without collisions, under a controller that tests speak for.

mod candidates;
mod control;
mod discovery;
mod duty_cycle;
mod forwarding;
mod network;
mod sleep;
