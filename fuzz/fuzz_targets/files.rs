//! Raw streams, hex text and captures give only sound messages, and errors that are safe to print.

#![no_main]

use std::io::Cursor;

use sof_fuzz::input::Input;
use sof_fuzz::scan::{Compact, Content, Framing, Ieee802154, OpenFlow, Scanner};

fn scan(bytes: &[u8], framing: &dyn Framing) -> std::io::Result<()> {
    for finding in Scanner::new(Input::new(Cursor::new(bytes.to_vec()))?, framing)? {
        match finding?.content {
            Content::Message(message) => assert_eq!(framing.check(&message), Ok(())),
            Content::Radio(frame) => assert!(frame.radio().is_some()),
            Content::Flaw(flaw) => assert!(!flaw.to_string().contains(char::is_control)),
        }
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The length chooses, so that an input is a file as it stands.
    let scanned = match bytes.len() % 8 {
        0 => scan(bytes, &Compact::default()),
        1 => scan(bytes, &Ieee802154::default()),
        _ => scan(bytes, &OpenFlow::default()),
    };
    assert!(!scanned.is_err_and(|error| error.to_string().contains(char::is_control)));
});
