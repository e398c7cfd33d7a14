//! Tests of the agent on a virtual clock, with a transport that records what the agent sends.

mod aggregation;
mod aggregation_model;
mod batches;
mod bundles;
mod connections;
mod every_kind;
mod faults;
mod gate;
mod groups;
mod harness;
mod lean;
mod malformed;
mod pair;
mod pipeline;
mod ports;
mod quenching;
mod replies;
mod rewriting;
mod sdwsn;
#[cfg(feature = "sixlowpan")]
mod sixlowpan;
mod sizes;
mod slices;
mod stock_controllers;
mod traffic;
mod udp_payload;
