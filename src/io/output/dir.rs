//! The directory named by `--out`. It holds a whole result exactly when `summary.json` exists.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::Value;

use super::journal::{self, KEPT};
use super::table::{OutputFormat, ResultTable};
use super::writer::TableWriter;
use super::{disk, lines, overlap};
use crate::error::{Error, IoContext, Result};
use crate::io::output::Schema;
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

#[derive(Clone, Debug)]
pub struct ResultDir {
    path: PathBuf,
    format: OutputFormat,
    schema: Schema,
}

impl ResultDir {
    pub fn new(path: impl Into<PathBuf>, format: OutputFormat, schema: Schema) -> Self {
        Self { path: path.into(), format, schema }
    }

    pub fn format(&self) -> OutputFormat {
        self.format
    }

    pub fn absolute(&self) -> PathBuf {
        overlap::resolve(&self.path)
    }

    /// Whether the result is known to be whole.
    #[cfg(test)]
    pub fn is_finished(&self) -> bool {
        disk::exists(&self.path.join(SUMMARY.name)) == Ok(true)
    }

    /// The directories that are written and cleared. A subdirectory may be a link to somewhere else.
    pub fn places(&self) -> Vec<PathBuf> {
        self.subdirectories().chain([self.path.clone()]).collect()
    }

    /// Whether a result may be written here. Changes nothing.
    pub fn check(&self, overwrite: bool, inputs: &[PathBuf]) -> Result<()> {
        let shown = self.path.display();
        let places = self.places();
        if let Some(input) =
            overlap::find(&places, &self.part_path(ResultTable::Clusters, 0), inputs)
        {
            return Err(Error::usage(format!(
                "{OUT}={shown} overlaps the input {}; choose a directory apart from the inputs",
                input.display()
            )));
        }
        for path in self.path.ancestors() {
            if disk::metadata(path)?.is_some_and(|found| !found.is_dir()) {
                let file = path.display();
                return Err(Error::failed(format!("{file} is a file; {OUT} needs a directory")));
            }
        }
        self.refuse_foreign(&SUMMARY)?;
        self.refuse_foreign(&REPORT)?;
        if !overwrite && disk::exists(&self.path.join(SUMMARY.name))? {
            return Err(Error::failed(format!(
                "{shown} holds a finished result; add {OVERWRITE} to replace it, \
                 or choose another {OUT}"
            )));
        }
        Ok(())
    }

    /// Makes the directory, and removes what an earlier run wrote there and nothing else.
    /// Hosts may do this at the same time, but none may write until all have done it.
    pub fn clear(&self) -> Result<()> {
        self.refuse_foreign(&SUMMARY)?;
        self.refuse_foreign(&REPORT)?;
        fs::create_dir_all(&self.path).cannot("create", &self.path)?;
        // No crash may leave a summary beside half a result.
        disk::remove(&self.path.join(SUMMARY.name))?;
        disk::sync(&self.path)?;

        disk::remove(&self.path.join(REPORT.name))?;
        for table in ResultTable::ALL {
            self.parts(table)?.iter().try_for_each(|part| disk::remove(part))?;
        }
        journal::clear(&self.path)?;
        self.subdirectories().try_for_each(|directory| disk::remove_if_empty(&directory))?;
        let drafts = disk::list(&self.path, |name| name.starts_with(disk::DRAFT_PREFIX))?;
        drafts.iter().try_for_each(|draft| disk::remove(draft))
    }

    /// The writer of one part.
    /// Some worker must ask for `even_if_empty`, for an empty table to exist.
    pub fn table(&self, table: ResultTable, part: usize, even_if_empty: bool) -> TableWriter {
        let columns = self.schema.columns(table);
        TableWriter::part(columns, self.format, self.part_path(table, part), even_if_empty)
    }

    /// Makes one worker's part of every table durable. The disk works on them meanwhile.
    pub fn sync_parts(&self, part: usize) -> Result<()> {
        ResultTable::ALL.into_iter().try_for_each(|table| disk::sync(&self.part_path(table, part)))
    }

    /// Reserves `names` under the directory that it returns, and makes their parents.
    pub fn claim_kept(&self, names: &[PathBuf]) -> Result<PathBuf> {
        journal::claim(&self.path, names)?;
        Ok(self.path.join(KEPT))
    }

    /// Makes durable those of the kept files that exist.
    pub fn sync_kept<'a>(&self, names: impl Iterator<Item = &'a Path>) -> Result<()> {
        journal::sync(&self.path, &names.collect::<Vec<_>>())
    }

    pub fn write_report(&self, html: &str) -> Result<()> {
        self.refuse_foreign(&REPORT)?;
        let text = format!("{html}{}\n", REPORT.mark);
        disk::write_atomically(&self.path, REPORT.name, text.as_bytes())
    }

    /// Declares the result whole, so every part of every host must be finished.
    pub fn write_summary(&self, summary: &impl Serialize) -> Result<()> {
        let Ok(Value::Object(mut fields)) = serde_json::to_value(summary) else {
            return Err(Error::failed("cannot write the summary: it is not a JSON object"));
        };
        let writer = concat!("nearjoin ", env!("CARGO_PKG_VERSION"));
        fields.shift_insert(0, "written_by".into(), writer.into());

        ResultTable::ALL.into_iter().try_for_each(|table| self.remove_needless_parts(table))?;
        self.subdirectories().try_for_each(|directory| disk::sync(&directory))?;
        disk::sync(&self.path)?;
        self.refuse_foreign(&SUMMARY)?;
        let text = format!("{:#}\n", Value::Object(fields));
        disk::write_atomically(&self.path, SUMMARY.name, text.as_bytes()).inspect_err(|_| {
            // The failure may have come after the rename, and a failed run leaves no summary.
            // Where even this fails, the first error is still the one to show.
            disk::remove(&self.path.join(SUMMARY.name)).ok();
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
        let (mut empty, mut has_rows) = (Vec::new(), false);
        for part in self.parts(table)? {
            match disk::metadata(&part)?.map(|found| found.len()) {
                Some(size) if size == empty_size => empty.push(part),
                size => has_rows |= size > Some(empty_size),
            }
        }
        empty.iter().filter(|_| has_rows).try_for_each(|part| disk::remove(part))
    }

    fn refuse_foreign(&self, file: &Marked) -> Result<()> {
        let path = self.path.join(file.name);
        let is_ours = || -> io::Result<bool> {
            let mut bytes = Vec::new();
            if path.symlink_metadata()?.is_file() {
                File::open(&path)?.take(MARKED_BYTES).read_to_end(&mut bytes)?;
            }
            Ok(memchr::memmem::find(&bytes, file.mark.as_bytes()).is_some())
        };
        match disk::if_present(disk::retry_stale(is_ours)).cannot("read", &path)? {
            Some(false) => Err(journal::in_the_way(&path)),
            _ => Ok(()),
        }
    }

    fn subdirectories(&self) -> impl Iterator<Item = PathBuf> {
        ResultTable::ALL
            .map(ResultTable::directory)
            .into_iter()
            .chain([KEPT])
            .map(|name| self.path.join(name))
    }

    fn part_path(&self, table: ResultTable, part: usize) -> PathBuf {
        self.path.join(table.directory()).join(self.format.part_name(part))
    }

    fn parts(&self, table: ResultTable) -> Result<Vec<PathBuf>> {
        disk::list(&self.path.join(table.directory()), OutputFormat::names_a_part)
    }
}
