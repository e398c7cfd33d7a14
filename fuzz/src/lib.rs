//! What the fuzz targets share.

pub mod files;
pub mod forger;
pub mod laws;
pub mod scenarios;
pub mod script;
