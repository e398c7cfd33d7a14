//! The benchmarks' public input data, in the folder that the environment variable `SOF_CORPUS`
//! names.

use std::io::Read;
use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use sof_files::classbench::RuleSet;
use sof_files::input::{Input, Lines};

/// The path of a file or folder in the corpus.
pub fn path(name: &str) -> Result<PathBuf> {
    let corpus = env::var_os("SOF_CORPUS").context("SOF_CORPUS must name the corpus's folder")?;
    let path = PathBuf::from(corpus).join(name);
    ensure!(path.exists(), "{} is missing", path.display());
    Ok(path)
}

/// Reads a whole file of the corpus, and decompresses it if necessary.
pub fn read(name: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    Input::open(path(name)?)?.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Every ClassBench rule set of the corpus with its file name, sorted by size class and then by
/// name.
pub fn classbench_sets() -> Result<Vec<(String, RuleSet)>> {
    sets_in("classbench")
}

/// The rule sets in the corpus's folder `classbench-large`, which is optional.
pub fn large_classbench_sets() -> Result<Vec<(String, RuleSet)>> {
    const FOLDER: &str = "classbench-large";

    if let Err(error) = path(FOLDER) {
        eprintln!("{error}, so no large set is measured");
        return Ok(Vec::new());
    }
    sets_in(FOLDER)
}

fn sets_in(folder: &str) -> Result<Vec<(String, RuleSet)>> {
    let mut sets = Vec::new();
    for file in fs::read_dir(path(folder)?)? {
        let file = file?;
        let name = file.file_name().to_string_lossy().trim_end_matches(".gz").to_owned();
        let set = Input::open(file.path()).and_then(Lines::new).and_then(RuleSet::read);
        sets.push((name.clone(), set.context(name)?));
    }
    sets.sort_by_key(|(name, set)| (set.rules().len().next_power_of_two(), name.clone()));
    Ok(sets)
}
