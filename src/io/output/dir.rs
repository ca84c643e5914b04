//! The directory named by `--out`, or the prefix in S3. It holds a whole result exactly when
//! `summary.json` exists.

mod drafts;
mod review;

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use drafts::HeldBack;
use serde::Serialize;
use serde_json::Value;

use super::folder::{Folder, IfTaken, folder_at};
use super::journal::{self, Journals, KEPT};
use super::table::{OutputFormat, ResultTable};
use super::writer::TableWriter;
use super::{Schema, Sink, disk, lines, overlap};
use crate::error::{Error, Result};
use crate::io::storage::remote::is_remote;
use crate::setting::{OUT, OVERWRITE};

/// A result file with a common name, such as `summary.json`. The text `mark` inside the file shows
/// that nearjoin wrote it.
struct Marked {
    name: &'static str,
    mark: &'static str,
}

const SUMMARY: Marked = Marked { name: "summary.json", mark: r#""written_by": "nearjoin"# };
const REPORT: Marked = Marked { name: "report.html", mark: "<!-- written by nearjoin -->" };

/// How many bytes at the start of a file are searched for the text that shows nearjoin wrote it.
const MARKED_BYTES: u64 = 1 << 20;

/// The relative path of the result directory itself.
const ROOT: &str = "";

#[derive(Clone)]
pub struct ResultDir {
    path: PathBuf,
    folder: Arc<dyn Folder>,
    format: OutputFormat,
    schema: Schema,
    held_back: Arc<OnceLock<HeldBack>>,
}

/// What an earlier run wrote in a result directory.
pub struct EarlierResult {
    has_summary: bool,
    files: Vec<PathBuf>,
    kept: Journals,
}

impl EarlierResult {
    pub fn is_empty(&self) -> bool {
        !self.has_summary && self.files.is_empty() && self.kept.is_empty()
    }
}

impl ResultDir {
    pub fn new(path: impl Into<PathBuf>, format: OutputFormat, schema: Schema) -> Self {
        let path = path.into();
        Self { folder: folder_at(&path), path, format, schema, held_back: Arc::default() }
    }

    pub fn absolute(&self) -> PathBuf {
        if is_remote(&self.path) {
            self.folder.path(ROOT.as_ref())
        } else {
            overlap::resolve(&self.path)
        }
    }

    /// Whether the result is known to be whole.
    #[cfg(test)]
    pub fn is_finished(&self) -> bool {
        self.has(&SUMMARY) == Ok(true)
    }

    /// The directories that a run writes to and clears. Subdirectories are listed separately,
    /// because one may be a link to somewhere else.
    pub fn places(&self) -> Vec<PathBuf> {
        subdirectories().chain([ROOT.into()]).map(|name| self.folder.path(&name)).collect()
    }

    /// Fails if an input contains the result directory or lies within it.
    pub fn check_apart_from(&self, inputs: impl Iterator<Item = PathBuf>) -> Result<()> {
        let inputs: Vec<_> =
            inputs.filter(|input| is_remote(input) == is_remote(&self.path)).collect();
        let future_file = self.folder.path(&self.part_name(ResultTable::Clusters, 0));
        overlap::find(&self.places(), &future_file, &inputs).map_or(Ok(()), |input| {
            Err(Error::usage(format!(
                "{OUT}={} overlaps the input {}; choose a directory apart from the inputs",
                self.path.display(),
                input.display()
            )))
        })
    }

    /// Fails if a result may not be written to this directory. Changes nothing.
    pub fn check(&self, overwrite: bool, inputs: &[PathBuf]) -> Result<()> {
        self.check_apart_from(inputs.iter().cloned())?;
        for path in self.path.ancestors().filter(|_| !is_remote(&self.path)) {
            if disk::metadata(path)?.is_some_and(|found| !found.is_dir()) {
                let file = path.display();
                return Err(Error::failed(format!("{file} is a file; {OUT} needs a directory")));
            }
        }
        self.has(&REPORT)?;
        if self.has(&SUMMARY)? && !overwrite {
            return Err(Error::failed(format!(
                "{} holds a finished result; add {OVERWRITE} to replace it, \
                 or choose another {OUT}",
                self.path.display()
            )));
        }
        Ok(())
    }

    /// Makes the directory, and removes what an earlier run wrote there and nothing else.
    /// Hosts may do this at the same time, but none may write until all have done it.
    pub fn clear(&self) -> Result<()> {
        self.remove(&self.earlier_result()?)
    }

    /// Lists what an earlier run wrote here, for [`Self::remove`] to delete. Changes nothing.
    pub fn earlier_result(&self) -> Result<EarlierResult> {
        let mut files = Vec::from_iter(self.has(&REPORT)?.then(|| REPORT.name.into()));
        files.extend(self.unlabelled_review()?);
        let mut listed =
            self.folder.list(ROOT.as_ref(), &|name| name.starts_with(disk::DRAFT_PREFIX))?;
        for table in ResultTable::ALL {
            listed.extend(self.parts(table)?);
        }
        files.extend(listed.into_iter().map(|(name, _)| name));
        Ok(EarlierResult {
            has_summary: self.has(&SUMMARY)?,
            files,
            kept: Journals::read(&*self.folder)?,
        })
    }

    /// Deletes the files of an earlier result, and prepares the directory for a new one.
    pub fn remove(&self, earlier: &EarlierResult) -> Result<()> {
        self.folder.create_directory(ROOT.as_ref())?;
        if earlier.has_summary {
            self.folder.remove(&[SUMMARY.name.into()])?;
        }
        // Make the summary's removal durable first, so that no crash leaves it beside half a
        // result.
        self.folder.sync(&[ROOT.into()])?;
        self.folder.remove(&earlier.files)?;
        earlier.kept.remove(&*self.folder)?;
        if !earlier.is_empty() {
            subdirectories().try_for_each(|directory| self.folder.remove_if_empty(&directory))?;
        }
        self.prepare_drafts()
    }

    /// Returns the writer of one part file of a table. A part with no rows is created only if
    /// `even_if_empty`, so some worker must set that for an empty table to exist.
    pub fn table(&self, table: ResultTable, part: usize, even_if_empty: bool) -> TableWriter {
        let (columns, name) = (self.schema.columns(table), self.part_name(table, part));
        TableWriter::part(columns, self.format, self.folder.path(&name), even_if_empty)
            .into(self.sink(name))
    }

    /// Waits until one worker's part file of every table is on disk. Write-back has begun already.
    pub fn sync_parts(&self, part: usize) -> Result<()> {
        self.folder.sync(&self.part_names(part))
    }

    /// Records `names` as nearjoin's files under `kept/`, creates their parent directories, and
    /// returns the path of `kept/`.
    pub fn claim_kept(&self, names: &[PathBuf]) -> Result<PathBuf> {
        journal::claim(&*self.folder, names)?;
        Ok(self.folder.path(KEPT.as_ref()))
    }

    /// Whether any file that a run wrote under `kept/` is still there.
    pub fn has_kept_files(&self) -> Result<bool> {
        Journals::read(&*self.folder)?.have_files_in(&*self.folder)
    }

    /// Returns the writer of a file under `kept/`. [`Self::claim_kept`] must have reserved `name`.
    pub fn kept(&self, name: &Path) -> Sink {
        self.sink(Self::kept_name(name))
    }

    /// Returns `kept/NAME`, the path of a kept file relative to the result directory.
    pub fn kept_name(name: &Path) -> PathBuf {
        Path::new(KEPT).join(name)
    }

    /// Flushes the named files under `kept/` to disk, skipping any that do not exist.
    pub fn sync_kept<'a>(&self, names: impl Iterator<Item = &'a Path>) -> Result<()> {
        journal::sync(&*self.folder, &names.map(Self::kept_name).collect::<Vec<_>>())
    }

    pub fn write_report(&self, html: &str) -> Result<()> {
        self.has(&REPORT)?;
        let text = format!("{html}{}\n", REPORT.mark);
        self.folder.put(REPORT.name.as_ref(), text.as_bytes(), self.if_concluded())
    }

    /// Writes `summary.json`, which marks the result as complete. Every host must have finished its
    /// files first.
    pub fn write_summary(&self, summary: &impl Serialize) -> Result<()> {
        let Ok(Value::Object(mut fields)) = serde_json::to_value(summary) else {
            return Err(Error::internal("the summary is not a JSON object"));
        };
        let writer = concat!("nearjoin ", env!("CARGO_PKG_VERSION"));
        fields.shift_insert(0, "written_by".into(), writer.into());

        ResultTable::ALL.into_iter().try_for_each(|table| self.remove_needless_parts(table))?;
        self.remove_drafts()?;
        self.folder.sync(&subdirectories().chain([ROOT.into()]).collect::<Vec<_>>())?;
        let (had_summary, if_taken) = (self.has(&SUMMARY)?, self.if_concluded());
        let text = format!("{:#}\n", Value::Object(fields));
        self.folder.put(SUMMARY.name.as_ref(), text.as_bytes(), if_taken).inspect_err(|_| {
            // The write may have failed after the file appeared, and a failed run must leave no
            // summary. If the removal fails too, the write's error is still the one to report.
            if !had_summary && if_taken == IfTaken::Replace {
                self.folder.remove(&[SUMMARY.name.into()]).ok();
            }
        })
    }

    /// Deletes a table's empty JSON Lines or CSV part files, unless the whole table is empty,
    /// because readers guess column types from the first part.
    fn remove_needless_parts(&self, table: ResultTable) -> Result<()> {
        let empty_size = match self.format {
            OutputFormat::Jsonl => 0,
            OutputFormat::Csv => lines::csv_header(&self.schema.columns(table)).len() as u64,
            OutputFormat::Parquet => return Ok(()),
        };
        let parts = self.parts(table)?;
        let has_rows = parts.iter().any(|&(_, size)| size > empty_size);
        let needless = parts.into_iter().filter(|&(_, size)| has_rows && size == empty_size);
        self.folder.remove(&needless.map(|(name, _)| name).collect::<Vec<_>>())
    }

    /// Whether the file exists. Fails if it exists but nearjoin did not write it.
    fn has(&self, file: &Marked) -> Result<bool> {
        match self.folder.read(file.name.as_ref(), MARKED_BYTES)? {
            Some(bytes) if memchr::memmem::find(&bytes, file.mark.as_bytes()).is_none() => {
                Err(journal::in_the_way(&self.folder.path(file.name.as_ref())))
            }
            found => Ok(found.is_some()),
        }
    }

    fn part_name(&self, table: ResultTable, part: usize) -> PathBuf {
        Path::new(table.directory()).join(self.format.part_name(part))
    }

    /// The relative paths of one worker's part file in every table.
    pub fn part_names(&self, part: usize) -> Vec<PathBuf> {
        ResultTable::ALL.into_iter().map(|table| self.part_name(table, part)).collect()
    }

    fn parts(&self, table: ResultTable) -> Result<Vec<(PathBuf, u64)>> {
        self.folder.list(table.directory().as_ref(), &OutputFormat::names_a_part)
    }
}

fn subdirectories() -> impl Iterator<Item = PathBuf> {
    ResultTable::ALL.into_iter().map(ResultTable::directory).chain([KEPT]).map(PathBuf::from)
}
