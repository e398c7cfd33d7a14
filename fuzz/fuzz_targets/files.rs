//! Fuzzes the readers of raw streams, hex text and captures that `sof decode` and `sof replay` use.
//!
//! Only well-formed messages may come out, all output must be safe to print on a terminal, and
//! every frame must be counted once.

#![no_main]

use sof_cli::format::Style;
use sof_files::capture::{Capture, Fcs};
use sof_files::replay::{Options, replay};
use sof_files::scan::{Content, Scanner};
use sof_fuzz::files::{assert_printable, codec_for, input};

const FLOWS: &str = "
    priority=3,tcp,actions=dec_ttl,set_field:1->tcp_dst,output:2
    priority=2,sof_dst=0,cav=u8@8>1,idle_timeout=1,actions=output:3
    priority=0,actions=controller";

fn decode(file: &[u8]) -> std::io::Result<()> {
    let codec = codec_for(file);
    let mut scanner = Scanner::new(input(file)?, &*codec)?;
    // The length picks `--fcs` too. Most lengths leave it out.
    if let Some(&fcs) = [Fcs::Check, Fcs::Ignore, Fcs::None, Fcs::Ti].get(file.len() % 13) {
        scanner.set_fcs(fcs);
    }
    for finding in &mut scanner {
        let content = finding?.content;
        for style in [Style::Text, Style::Json(None)] {
            let shown = match &content {
                Content::Message(message) => {
                    assert_eq!(codec.check(message), Ok(()));
                    codec.decode(message, style).map(Some)
                }
                Content::Radio(captured) => match captured.radio().unwrap() {
                    Ok(frame) => codec.decode_radio(&frame, style),
                    Err(error) => match captured.multipurpose().unwrap_or(Err(error)) {
                        Ok(frame) => codec.decode_multipurpose(&frame, style),
                        Err(error) => Err(error.into()),
                    },
                },
                Content::Flaw(flaw) => Ok(Some(flaw.to_string())),
            };
            shown.map_or_else(assert_printable, |shown| shown.iter().for_each(assert_printable));
        }
    }
    assert_printable(format_args!("in {}", scanner.contents()));
    Ok(())
}

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    decode(file).unwrap_or_else(assert_printable);

    if let Ok(capture) = input(file).and_then(Capture::new) {
        let summary = replay(FLOWS, capture.flatten(), Options::default()).unwrap();
        assert_eq!(summary.frames, summary.damaged + summary.skipped + summary.counts.received);
    }
});
