//! The test for ports (radio drivers), which tells which rule of the [`Radio`] contract a port
//! breaks.
//!
//! Two boards run it, within range of each other and started within 30 s. They need no wire
//! between them. Each is tested in its [`Turn`] while the other acts as its peer, and each gets a
//! [`Report`] on its own radio. It needs no heap.
//!
//! ```
//! use sof_radio::driver::check::{self, Turn};
//! use sof_radio::driver::{Radio, Settings, SetupError};
//!
//! fn test(radio: &mut impl Radio, address: u16) -> Result<bool, SetupError> {
//!     let turn = if address == 1 { Turn::First } else { Turn::Second };
//!     let report = check::run(radio, Settings::DEFAULT, turn)?;
//!     for finding in report.findings() {
//!         println!("{finding}");
//!     }
//!     Ok(report.is_ok())
//! }
//! ```
//!
//! `sof_sim::port_test` runs the same test without a board. `docs/port-test.md` describes both.

mod acks;
mod board;
mod clock;
mod frames;
mod peer;
pub(crate) mod protocol;
mod receiver;
mod report;
mod rule;
mod sensing;
mod tester;
mod transmitter;

use board::Board;
pub use report::{Finding, Report, Verdict};
pub use rule::Rule;

use super::radio::{Blocking, block_on};
use super::timing::Timing;
use super::{AsyncRadio, Radio, Settings, SetupError};

/// When a board is tested. The two boards must be given different turns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Turn {
    /// The board is tested, and then acts as the other's peer.
    First,
    /// The board acts as the other's peer, and is then tested.
    Second,
}

/// Tests `radio` against a second board with the same `settings`, and leaves it off.
///
/// It returns an error for settings that [`Mote::run`](crate::Mote::run) would refuse for a mote
/// without a duty cycle. Otherwise it returns a report, even if there is no second board, provided
/// that the radio's methods return.
///
/// The test also sends on a second radio channel: five below that of `settings`, or five above for
/// the channels 11 to 15.
pub fn run(radio: &mut impl Radio, settings: Settings, turn: Turn) -> Result<Report, SetupError> {
    block_on(run_async(&mut Blocking(radio), settings, turn))
}

/// Like [`run`], on any executor. To imitate a busy mote, the test often spins for some tens of
/// milliseconds without yielding to other tasks.
pub async fn run_async(
    radio: &mut impl AsyncRadio,
    settings: Settings,
    turn: Turn,
) -> Result<Report, SetupError> {
    Timing::new(&radio.capabilities(), &settings, None)?;
    let (board, mut report) = (&mut Board::new(radio, settings), Report::new());
    let outcome = async {
        // Every wait relies on the clock, so check the clock before anything waits.
        clock::check_steps(board, &mut report)?;
        if turn == Turn::Second {
            peer::serve(board).await?;
        }
        tester::test(board, &mut report).await?;
        if turn == Turn::First {
            peer::serve(board).await?;
        }
        Ok(())
    };
    if let Err(stop) = outcome.await {
        report.note_stop(stop);
    }
    board.switch_off().await;
    Ok(report)
}
