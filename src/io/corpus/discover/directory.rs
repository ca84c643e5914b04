//! Decides which files of a directory or an archive are input. Either all the files read hold
//! records, or each is one document: the two kinds are never mixed.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::io::ReadOptions;
use crate::io::format::detect::{FormatProbe, format_by_name};
use crate::io::storage::StoredFile;
use crate::setting::INPUT_FORMAT;

#[derive(Default)]
pub struct Verdict {
    pub read: Vec<FormatProbe>,
    pub left_out: Vec<(PathBuf, &'static str)>,
    /// The reason, if nothing in the directory or archive can be read.
    pub fault: Option<String>,
}

/// Fails if the directory holds a Delta or Iceberg table. Those keep the files of earlier versions,
/// whose rows would all count as duplicates.
pub fn refuse_table_formats(directory: &Path, files: &[StoredFile]) -> Result<()> {
    let table_of = |file: &StoredFile| {
        let (folder, name) = (file.path.parent()?, file.path.file_name()?.to_str()?);
        let is_iceberg = folder.ends_with("metadata")
            && name.contains(".metadata.json")
            && name.trim_start_matches('v').starts_with(|first: char| first.is_ascii_digit());
        match folder.ends_with("_delta_log") {
            true => Some("a Delta"),
            false => is_iceberg.then_some("an Iceberg"),
        }
    };
    files.iter().find_map(table_of).map_or(Ok(()), |table| {
        Err(Error::input(format!(
            "{} holds {table} table, so some of its files may no longer be part of it; \
             export the table as Parquet, or name its present files",
            directory.display()
        )))
    })
}

fn is_notice(probe: &FormatProbe) -> bool {
    let name = probe.file.path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    ["readme", "license", "licence", "copying", "notice"]
        .iter()
        .any(|notice| name.starts_with(notice))
}

pub fn judge(
    path: &Path,
    mut probes: Vec<FormatProbe>,
    is_archive: bool,
    options: &ReadOptions,
) -> Result<Verdict> {
    let is_text = |probe: &FormatProbe| {
        !(probe.holds_records() || probe.is_binary || probe.archive.is_some())
    };
    let has_documents = probes.iter().any(|probe| is_text(probe) && !is_notice(probe));
    // More than four files named like README or LICENSE are probably a corpus of licences.
    let has_only_notices =
        !has_documents && probes.iter().filter(|probe| is_text(probe)).count() <= 4;
    if has_documents {
        probes
            .iter_mut()
            .filter(|probe| probe.is_by_content)
            .for_each(FormatProbe::take_as_document);
    }
    let mut verdict = Verdict::default();
    verdict.leave_out(&mut probes, "an archive or a sheet", |probe| {
        has_documents && probe.is_archive_or_sheet()
    });
    verdict.leave_out(&mut probes, "an archive within an archive", |probe| {
        is_archive && probe.archive.is_some()
    });

    let holds_records = |probe: &FormatProbe| probe.holds_records() || probe.archive.is_some();
    let records =
        probes.iter().find(|probe| holds_records(probe)).map(|probe| probe.file.path.clone());
    if let Some(records) = records {
        // A format that the user names applies to every file, so then only a file's name shows
        // whether it holds records.
        let is_document = |probe: &FormatProbe| match options.format {
            Some(_) => probe.archive.is_none() && format_by_name(&probe.file.path).is_none(),
            None => !holds_records(probe),
        };
        verdict.leave_out(&mut probes, "a notice", |probe| is_document(probe) && is_notice(probe));
        if let Some(other) = probes.iter().find(|probe| !holds_records(probe)) {
            return Err(Error::input(format!(
                "{} mixes files of records, like {}, with others, like {}; name the files \
                 you mean, or add {INPUT_FORMAT}=files to read each as one document",
                path.display(),
                records.display(),
                other.file.path.display()
            )));
        }
    } else if let Some(binary) =
        probes.iter().find(|probe| probe.is_binary && has_only_notices && options.format.is_none())
    {
        let binary = binary.file.path.display();
        verdict.fault = Some(format!(
            "it holds nothing to read but files in a format that nearjoin does not know, like \
             {binary}; convert them"
        ));
        return Ok(verdict);
    }
    verdict.leave_out(&mut probes, "not text", |probe| probe.is_binary);
    if probes.is_empty() {
        let kind = if is_archive { "archive" } else { "directory" };
        verdict.fault = Some(format!("the {kind} holds nothing to read; check the path"));
    }
    Ok(Verdict { read: probes, ..verdict })
}

impl Verdict {
    fn leave_out(
        &mut self,
        probes: &mut Vec<FormatProbe>,
        what: &'static str,
        is_it: impl Fn(&FormatProbe) -> bool,
    ) {
        self.left_out.extend(
            probes.extract_if(.., |probe| is_it(probe)).map(|probe| (probe.file.path, what)),
        );
    }
}
