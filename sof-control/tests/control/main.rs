//! Tests of the controller with real mote stacks, and of the policies on synthetic topologies.

mod application;
mod balanced;
mod controller;
mod field;
mod hub;
mod leaves;
mod mini_flow;
mod misses;
mod network;
mod options;
mod own_format;
mod sd_ear;
mod topology;
mod trees;
