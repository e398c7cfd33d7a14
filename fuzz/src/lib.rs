//! What the fuzz targets share.

pub mod laws;
pub mod script;
