//! sof's agent, device and mote as a static library for C.
//!
//! cbindgen makes `include/sof.h` from this crate, so public items have their C names, and their
//! comments are the header's. `cbindgen.toml` has the rules that every call shares, and
//! `docs/c.md` is the guide.
//!
//! Exported functions check their arguments with `pointers`, and borrow their object with `storage`.
//! The rest of them is safe code.

#![no_std]
#![deny(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]
#![expect(non_camel_case_types, reason = "public items have their C names")]
#![expect(clippy::missing_safety_doc, reason = "the header states one contract for all functions")]

pub mod agent;
pub mod capacity;
pub mod common;
pub mod device;
pub mod flow;
pub mod format;
pub mod mote;
mod pointers;
pub mod result;
pub mod security;
mod storage;

unsafe extern "C" {
    /// Yours to define. The library calls it on finding a bug of its own, which no argument or
    /// packet should cause. Log that and reset: if the function returns, the library spins for ever.
    pub safe fn sof_panic();
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    sof_panic();
    loop {
        core::hint::spin_loop();
    }
}
