//! Tests of whole motes on a simulated medium without collisions. Each test plays the controller.

mod candidates;
mod control;
mod discovery;
mod duty_cycle;
mod formats;
mod forwarding;
mod generator;
mod network;
mod processing;
mod sleep;
