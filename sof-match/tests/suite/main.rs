//! The crate's tests, in one binary so that they link once.

mod canonical;
mod comparisons;
mod generate;
mod outside;
mod packet;
mod paper;
mod refusals;
mod relations;
mod text;
#[cfg(feature = "udp-payload")]
mod udp_payload;
mod wire;
