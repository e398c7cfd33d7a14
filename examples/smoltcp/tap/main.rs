//! Runs the switch on Linux, over a TAP interface. `docs/6lowpan.md` has the commands.

#[cfg(target_os = "linux")]
mod board;
#[cfg(all(test, target_os = "linux"))]
mod tests;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    match std::env::args().nth(1) {
        #[cfg(target_os = "linux")]
        Some(tap) => Ok(board::run(&tap)?),
        _ => Err("usage, on Linux: tap INTERFACE".into()),
    }
}
