//! Places, for the schemes that route by geography.

record! {
    /// A place on a flat map, in decimetres from an origin that the network agrees on. It reaches
    /// 3.2 km each way.
    #[derive(Default, Hash)]
    pub struct Position {
        /// Eastward.
        pub x: i16,
        /// Northward.
        pub y: i16,
    }
}
