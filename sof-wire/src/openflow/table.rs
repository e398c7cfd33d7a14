//! Flow tables: numbers, counters and features.

use super::{Experimenter, OxmHeader};
use crate::{List, Name};

number! {
    /// A flow table's number. A packet starts in table 0.
    #[derive(Default)]
    pub struct TableId(u8) {
        /// In a delete or a request, every table.
        ALL = 0xff,
    }
}

record! {
    /// A change to a table's settings.
    pub struct TableMod {
        /// The table, or [`TableId::ALL`].
        pub table: TableId [pad 3],
        /// Bits to which OpenFlow 1.3 gives no meaning.
        pub config: u32,
    }
}

record! {
    /// A table's counters.
    pub struct TableStats {
        /// The table.
        pub table: TableId [pad 3],
        /// How many flows it has.
        pub active_count: u32,
        /// The packets looked up in it.
        pub lookup_count: u64,
        /// Those that matched a flow.
        pub matched_count: u64,
    }
}

record! {
    /// What a table can do.
    pub struct TableFeatures<'a> as Entry, length at 0 [pad 2] {
        /// The table.
        pub table: TableId [pad 5],
        /// Its name.
        pub name: Name<'a, 32>,
        /// The metadata bits that it can match.
        pub metadata_match: u64,
        /// The metadata bits that it can write.
        pub metadata_write: u64,
        /// As in [`TableMod`].
        pub config: u32,
        /// How many flows it can hold.
        pub max_entries: u32,
        /// What its flows may contain.
        pub properties: List<'a, TableProperty<'a>>,
    }
}

record! {
    /// The type of an instruction or action, without its arguments.
    pub struct FeatureId<'a> as Property, length at 2 {
        /// The type number.
        pub kind: u16 [pad 2],
        /// For an extension, its experimenter id and whatever else names it.
        #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
        pub data: &'a [u8],
    }
}

choice! {
    /// One of a table's abilities. An absent `…Miss` property is the same as the plain one.
    pub enum TableProperty<'a>: u16 as Property, OutsideLength {
        /// The instructions that a flow may have.
        0 => Instructions {
            /// Their types.
            instructions: List<'a, FeatureId<'a>>,
        },
        /// The instructions that the table-miss flow may have.
        1 => InstructionsMiss {
            /// Their types.
            instructions: List<'a, FeatureId<'a>>,
        },
        /// The tables that a flow may go on to.
        2 => NextTables {
            /// Their numbers.
            tables: List<'a, TableId>,
        },
        /// The tables that the table-miss flow may go on to.
        3 => NextTablesMiss {
            /// Their numbers.
            tables: List<'a, TableId>,
        },
        /// The actions that a flow may write.
        4 => WriteActions {
            /// Their types.
            actions: List<'a, FeatureId<'a>>,
        },
        /// The actions that the table-miss flow may write.
        5 => WriteActionsMiss {
            /// Their types.
            actions: List<'a, FeatureId<'a>>,
        },
        /// The actions that a flow may apply.
        6 => ApplyActions {
            /// Their types.
            actions: List<'a, FeatureId<'a>>,
        },
        /// The actions that the table-miss flow may apply.
        7 => ApplyActionsMiss {
            /// Their types.
            actions: List<'a, FeatureId<'a>>,
        },
        /// The fields that a flow may match.
        8 => Match {
            /// The fields, with `has_mask` set for those that take a mask.
            fields: List<'a, OxmHeader>,
        },
        /// The fields that a flow may leave out.
        10 => Wildcards {
            /// The fields.
            fields: List<'a, OxmHeader>,
        },
        /// The fields that a flow may set in the action set.
        12 => WriteSetField {
            /// The fields.
            fields: List<'a, OxmHeader>,
        },
        /// The fields that the table-miss flow may set in the action set.
        13 => WriteSetFieldMiss {
            /// The fields.
            fields: List<'a, OxmHeader>,
        },
        /// The fields that a flow may set at once.
        14 => ApplySetField {
            /// The fields.
            fields: List<'a, OxmHeader>,
        },
        /// The fields that the table-miss flow may set at once.
        15 => ApplySetFieldMiss {
            /// The fields.
            fields: List<'a, OxmHeader>,
        },
        /// An extension.
        0xfffe => Experimenter(experimenter: Experimenter<'a>),
        /// An extension for the table-miss flow.
        0xffff => ExperimenterMiss(experimenter: Experimenter<'a>),
    }
}
