//! The agent on a virtual clock, with a recorded transport.

mod aggregation;
mod aggregation_model;
mod connections;
mod faults;
mod gate;
mod groups;
mod hostile;
mod lean;
mod pipeline;
mod ports;
mod quenching;
mod replies;
mod rewriting;
mod rig;
mod sdwsn;
mod traffic;
mod twins;
