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

/// A file with a name that others use too. Its mark tells nearjoin's from theirs.
struct Marked {
    name: &'static str,
    mark: &'static str,
}

const SUMMARY: Marked = Marked { name: "summary.json", mark: r#""written_by": "nearjoin"# };
const REPORT: Marked = Marked { name: "report.html", mark: "<!-- written by nearjoin -->" };

/// How far into a file its mark is looked for.
const MARKED_BYTES: u64 = 1 << 20;

/// The name of the folder itself.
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

    /// The directories that are written and cleared. A subdirectory may be a link to somewhere
    /// else.
    pub fn places(&self) -> Vec<PathBuf> {
        subdirectories().chain([ROOT.into()]).map(|name| self.folder.path(&name)).collect()
    }

    /// Refuses inputs that a result would be written into, or that lie within one.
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

    /// Whether a result may be written here. Changes nothing.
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

    /// The first half of clearing, which changes nothing.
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

    /// The second half.
    pub fn remove(&self, earlier: &EarlierResult) -> Result<()> {
        self.folder.create_directory(ROOT.as_ref())?;
        if earlier.has_summary {
            self.folder.remove(&[SUMMARY.name.into()])?;
        }
        // No crash may leave a summary beside half a result.
        self.folder.sync(&[ROOT.into()])?;
        self.folder.remove(&earlier.files)?;
        earlier.kept.remove(&*self.folder)?;
        if !earlier.is_empty() {
            subdirectories().try_for_each(|directory| self.folder.remove_if_empty(&directory))?;
        }
        self.prepare_drafts()
    }

    /// The writer of one part.
    /// Some worker must ask for `even_if_empty`, for an empty table to exist.
    pub fn table(&self, table: ResultTable, part: usize, even_if_empty: bool) -> TableWriter {
        let (columns, name) = (self.schema.columns(table), self.part_name(table, part));
        TableWriter::part(columns, self.format, self.folder.path(&name), even_if_empty)
            .into(self.sink(name))
    }

    /// Makes one worker's part of every table durable. The disk works on them meanwhile.
    pub fn sync_parts(&self, part: usize) -> Result<()> {
        self.folder.sync(&self.part_names(part))
    }

    /// Reserves `names` under the directory that it returns, and makes their parents.
    pub fn claim_kept(&self, names: &[PathBuf]) -> Result<PathBuf> {
        journal::claim(&*self.folder, names)?;
        Ok(self.folder.path(KEPT.as_ref()))
    }

    /// Whether any file that a run wrote under `kept/` is still there.
    pub fn has_kept_files(&self) -> Result<bool> {
        Journals::read(&*self.folder)?.have_files_in(&*self.folder)
    }

    /// The file for a name that has been claimed.
    pub fn kept(&self, name: &Path) -> Sink {
        self.sink(Self::kept_name(name))
    }

    /// What a kept file is called within the result.
    pub fn kept_name(name: &Path) -> PathBuf {
        Path::new(KEPT).join(name)
    }

    /// Makes durable those of the kept files that exist.
    pub fn sync_kept<'a>(&self, names: impl Iterator<Item = &'a Path>) -> Result<()> {
        journal::sync(&*self.folder, &names.map(Self::kept_name).collect::<Vec<_>>())
    }

    pub fn write_report(&self, html: &str) -> Result<()> {
        self.has(&REPORT)?;
        let text = format!("{html}{}\n", REPORT.mark);
        self.folder.put(REPORT.name.as_ref(), text.as_bytes(), self.if_concluded())
    }

    /// Declares the result whole, so every part of every host must be finished.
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
            // The failure may have come after the file took its name, and a failed run leaves no
            // summary. Where even this fails, the first error is still the one to show.
            if !had_summary && if_taken == IfTaken::Replace {
                self.folder.remove(&[SUMMARY.name.into()]).ok();
            }
        })
    }

    /// Readers guess types from the first part, so a text part without rows stays only where
    /// the whole table has none.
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

    /// Whether nearjoin's file is there. Someone else's is an error.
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

    /// Of one worker's part of every table.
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
