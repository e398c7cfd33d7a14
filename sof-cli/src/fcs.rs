//! The `--fcs` option of the commands that read radio frames.

use sof_files::capture::{self, FcsGuess};

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Fcs {
    /// A frame check sequence; a frame with a wrong one is damaged
    Check,
    /// Something in its place, such as zeros or the channel
    Ignore,
    /// Part of the payload, since the frames have no FCS
    None,
    /// The signal strength and checksum flag of a Texas Instruments radio
    Ti,
}

impl From<Fcs> for capture::Fcs {
    fn from(fcs: Fcs) -> Self {
        match fcs {
            Fcs::Check => Self::Check,
            Fcs::Ignore => Self::Ignore,
            Fcs::None => Self::None,
            Fcs::Ti => Self::Ti,
        }
    }
}

/// The note that tells the user of a guess.
pub fn note(guess: FcsGuess) -> String {
    format!("note: {guess}; --fcs overrules this guess")
}
