//! The names of OpenFlow's versions, and of the messages of those other than 1.3.

/// The message types of OpenFlow 1.0, by number.
const TYPES_1_0: &str = "hello error echo_request echo_reply vendor features_request features_reply \
    get_config_request get_config_reply set_config packet_in flow_removed port_status packet_out \
    flow_mod port_mod stats_request stats_reply barrier_request barrier_reply \
    queue_get_config_request queue_get_config_reply";

/// The message types of OpenFlow 1.5, by number. Those from 1.1 on have a prefix of this list, apart
/// from the differences in [`message_name`].
const TYPES_1_5: &str = "hello error echo_request echo_reply experimenter features_request \
    features_reply get_config_request get_config_reply set_config packet_in flow_removed \
    port_status packet_out flow_mod group_mod port_mod table_mod multipart_request multipart_reply \
    barrier_request barrier_reply queue_get_config_request queue_get_config_reply role_request \
    role_reply get_async_request get_async_reply set_async meter_mod role_status table_status \
    requestforward bundle_control bundle_add_message controller_status";

/// The version, such as `1.0`, that a header's first byte stands for.
pub fn version_name(version: u8) -> Option<&'static str> {
    ["1.0", "1.1", "1.2", "1.3", "1.4", "1.5"].get(usize::from(version).checked_sub(1)?).copied()
}

/// The name of the message type `kind` in a version other than 1.3, if that version has the type.
pub fn message_name(version: u8, kind: u8) -> Option<&'static str> {
    let names = match (version, kind) {
        (1, _) => TYPES_1_0,
        (2 | 3, 18) => return Some("stats_request"),
        (2 | 3, 19) => return Some("stats_reply"),
        (5 | 6, 22 | 23) => return None,
        (2, ..=23) | (3, ..=25) | (5, ..=34) | (6, _) => TYPES_1_5,
        _ => return None,
    };
    names.split(' ').nth(kind.into())
}
