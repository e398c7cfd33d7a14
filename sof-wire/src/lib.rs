//! Zero-copy codecs for OpenFlow 1.3 and sensor networks.
