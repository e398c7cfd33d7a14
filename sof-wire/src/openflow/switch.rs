//! The switch as a whole: identity, configuration, and each controller's standing.

use crate::Name;

record! {
    /// A switch's identity and capabilities.
    pub struct Features {
        /// The switch's unique number.
        pub datapath_id: u64,
        /// How many packets it can keep for the controller.
        pub buffers: u32,
        /// How many flow tables it has.
        pub tables: u8,
        /// Zero on the main connection.
        pub auxiliary_id: u8 [pad 2],
        /// What it can do.
        pub capabilities: Capabilities,
        /// Unused in OpenFlow 1.3.
        pub reserved: u32,
    }
}

flags! {
    /// What a switch can do.
    pub struct Capabilities(u32) {
        /// Flow statistics.
        FLOW_STATS = 0,
        /// Table statistics.
        TABLE_STATS = 1,
        /// Port statistics.
        PORT_STATS = 2,
        /// Group statistics.
        GROUP_STATS = 3,
        /// Reassembly of IP fragments.
        IP_REASM = 5,
        /// Queue statistics.
        QUEUE_STATS = 6,
        /// Blocking of ports that would loop.
        PORT_BLOCKED = 8,
    }
}

record! {
    /// A switch's configuration.
    pub struct SwitchConfig {
        /// What to do with IP fragments.
        pub flags: ConfigFlags,
        /// How much of a packet to send in a packet-in that no output action caused.
        pub miss_send_len: u16,
    }
}

flags! {
    /// What to do with IP fragments. With no flag they go through the tables.
    pub struct ConfigFlags(u16) {
        /// Drop them.
        FRAG_DROP = 0,
        /// Reassemble them.
        FRAG_REASM = 1,
    }
}

record! {
    /// A switch's description, for people.
    pub struct Description<'a> {
        /// Who made it.
        pub manufacturer: Name<'a, 256>,
        /// What it runs on.
        pub hardware: Name<'a, 256>,
        /// What it runs.
        pub software: Name<'a, 256>,
        /// Its serial number.
        pub serial_number: Name<'a, 32>,
        /// What or where this one is.
        pub datapath: Name<'a, 256>,
    }
}

record! {
    /// A role request or its reply.
    pub struct RoleMessage {
        /// The role wanted, or held.
        pub role: Role [pad 4],
        /// The number of the election, by which a switch knows a stale request.
        pub generation_id: u64,
    }
}

number! {
    /// A controller's standing with a switch.
    pub struct Role(u32) {
        /// Only asks for the present role.
        NO_CHANGE = 0,
        /// Full access, shared with others.
        EQUAL = 1,
        /// Full access; an earlier master becomes a slave.
        MASTER = 2,
        /// May only read.
        SLAVE = 3,
    }
}

record! {
    /// Which events a connection receives.
    ///
    /// In each pair the first mask is for a master or equal and the second for a slave. Bit n of a
    /// mask lets through the events whose reason is n.
    pub struct AsyncConfig {
        /// Packet-ins.
        pub packet_in_mask: [u32; 2],
        /// Port status.
        pub port_status_mask: [u32; 2],
        /// Flow-removed.
        pub flow_removed_mask: [u32; 2],
    }
}
