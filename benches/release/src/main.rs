//! Today's crates beside the release's, in one process and on the same bytes. It prints Markdown
//! tables, and fails if the two versions end with different tables.

mod changes;

// What is timed is written once, and compiled against each version's crates.
mod today {
    include!("version.rs");
}
mod release {
    use {release_table as sof_table, release_wire as sof_wire};

    include!("version.rs");
}

fn main() -> anyhow::Result<()> {
    changes::report()
}
