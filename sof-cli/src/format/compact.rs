//! The compact form, shown as the OpenFlow that it stands for.

use anyhow::anyhow;
pub use sof_host::scan::Compact;
use sof_host::scan::OpenFlow;
use sof_wire::compact;
use sof_wire::ieee802154::Frame;
use sof_wire::openflow::Message;

use super::{Codec, Style};

impl Codec for Compact {
    fn decode(&self, frame: &[u8], style: Style) -> anyhow::Result<String> {
        let mut buffer = [0; Message::MAX_LEN];
        let message = compact::expand(compact::split_frame(frame)?.0, &mut buffer)?;
        let shown = OpenFlow::default().decode(message, style);
        shown.map_err(|error| anyhow!("after expanding, {error}"))
    }

    /// On the air, compact messages travel only in the segments of a channel.
    fn decode_radio(&self, _frame: &Frame<'_>, _style: Style) -> anyhow::Result<Option<String>> {
        Ok(None)
    }

    fn encode(&self, json: serde_json::Value) -> anyhow::Result<Vec<u8>> {
        let message = OpenFlow::default().encode(json)?;
        let mut buffer = vec![0; message.len() + compact::MAX_PREFIX_LEN];
        Ok(compact::compress_frame(&message, &mut buffer)?.to_vec())
    }
}
