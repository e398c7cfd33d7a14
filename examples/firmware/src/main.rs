//! A mote's firmware, with a script in the place of its radio and its controller.
//!
//! It has neither `std` nor an allocator, so it links only while the core crates need neither. It
//! exits with 0 if the mote does what the script expects.

#![no_std]
#![no_main]

mod mote;
mod script;

use core::ffi::c_int;

// A microcontroller has a reset vector and a watchdog for these two.
#[link(name = "c")]
unsafe extern "C" {
    safe fn abort() -> !;
}

#[unsafe(no_mangle)]
extern "C" fn main() -> c_int {
    c_int::from(script::run().is_none())
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    abort()
}
