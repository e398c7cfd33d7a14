//! Today's crates beside the release's, in one process and on the same bytes. It prints Markdown
//! tables, and fails if the two versions end with different tables or forward different bytes.

mod changes;
mod lookups;
mod packets;

// What is timed is written once, and compiled against each version's crates.
mod today {
    include!("version.rs");
    include!("lookup_version.rs");
    include!("switch_version.rs");
}
mod release {
    use {
        release_agent as sof_agent, release_match as sof_match, release_table as sof_table,
        release_wire as sof_wire,
    };

    include!("version.rs");
    include!("lookup_version.rs");
    include!("switch_version.rs");
}

fn main() -> anyhow::Result<()> {
    changes::report()?;
    lookups::report()?;
    packets::report()
}
