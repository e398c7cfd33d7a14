//! The controller against real motes, and the policies against topologies.

mod balanced;
mod controller;
mod field;
mod hub;
mod mini_flow;
mod network;
mod options;
mod sd_ear;
mod topology;
mod trees;
