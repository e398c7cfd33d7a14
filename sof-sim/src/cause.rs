//! The causes for which a reading is lost.

use crate::LossCause;

/// Defines each cause with the key and the label of its metric. `docs/simulation.md` explains them.
macro_rules! causes {
    ($($name:ident: $key:literal, $label:literal;)*) => {
        /// Why a reading was lost: what happened to its last copy in the network.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Cause {
            $($name),*
        }

        impl Cause {
            /// The key and label of each cause's metric, indexed by the cause.
            pub const METRICS: &[(&str, &str)] =
                &[$((concat!("lost.", $key), concat!("lost: ", $label))),*];
        }
    };
}

causes! {
    Unacknowledged: "unacknowledged", "unacknowledged";
    Unheard: "unheard", "sent unheard";
    StrayAck: "stray_ack", "to a stray ack";
    Ignored: "ignored", "ignored by next hop";
    QueueFull: "queue_full", "transmit queue full";
    Looping: "looping", "in a loop";
    FloodLimit: "flood_limit", "limit on floods";
    NotForwarded: "not_forwarded", "no flow forwards";
    QuenchFull: "quench_full", "quench queue full";
    Merged: "merged", "merged by a flow";
    WrongDestination: "wrong_destination", "wrong destination";
    MissedConsumer: "missed_consumer", "missed a consumer";
    NoRoute: "no_route", "no route in time";
    SessionEnded: "session_ended", "session ended";
    ControllerStopped: "controller_stopped", "controller stopped";
    BacklogFull: "backlog_full", "backlog full";
    PowerOff: "power_off", "power off";
    Overdue: "overdue", "overdue";
    Unexplained: "unexplained", "unexplained";
}

impl From<LossCause> for Cause {
    fn from(cause: LossCause) -> Self {
        match cause {
            LossCause::QueueFull => Self::BacklogFull,
            LossCause::PowerOff => Self::PowerOff,
        }
    }
}
