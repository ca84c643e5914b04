//! From files, directories and globs to the list of sources, in input order.

use std::path::{Component, Path, PathBuf};

use walkdir::WalkDir;

use crate::error::{Error, Result};
use crate::io::format::detect::{Glance, format_by_name, glance};
use crate::io::format::file::InputFile;
use crate::io::{InputFormat, ReadOptions, Spools};

pub struct Discovery<'a> {
    pub options: &'a ReadOptions,
    pub spools: &'a Spools,
    pub sources: Vec<InputFile>,
    /// What lies in a directory but is not read, and why.
    pub left_out: Vec<(PathBuf, &'static str)>,
}

fn is_ignored(name: &std::ffi::OsStr) -> bool {
    const MARKERS: [&str; 6] =
        ["_SUCCESS", "_metadata", "_common_metadata", "_temporary", "_delta_log", "__MACOSX"];
    let name = name.to_string_lossy();
    let is_marker = MARKERS.contains(&&*name)
        || name.starts_with("_committed_")
        || name.starts_with("_started_");
    name.starts_with('.') || is_marker
}

fn is_notice(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    ["readme", "license", "licence", "copying", "notice"]
        .iter()
        .any(|notice| name.starts_with(notice))
}

fn sort_by_bytes(paths: &mut [PathBuf]) {
    paths.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
}

impl Discovery<'_> {
    pub fn add(&mut self, argument: &Path) -> Result<()> {
        if let Some(spool) = self.spools.get(argument) {
            let source = InputFile { spool: Some(spool), ..InputFile::new(argument.into(), 1) };
            self.add_file(source);
            return Ok(());
        }
        let is_pattern =
            |part: &Component| part.as_os_str().to_string_lossy().contains(['*', '?', '[']);
        let fixed = argument.components().take_while(|part| !is_pattern(part)).count();
        if argument.symlink_metadata().is_ok() || fixed == argument.components().count() {
            return self.add_path(argument, usize::from(!argument.is_dir()));
        }
        let options =
            glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let found = glob::glob_with(&argument.to_string_lossy(), options).into_iter().flatten();
        let mut paths: Vec<_> =
            found.map(|path| path.unwrap_or_else(|fault| fault.path().into())).collect();
        paths.retain(|path| !path.file_name().is_some_and(is_ignored));
        // `**` gives a directory and also what is in it.
        paths.sort();
        paths.dedup_by(|inner, outer| inner.starts_with(outer));
        sort_by_bytes(&mut paths);
        if paths.is_empty() {
            self.add_fault(argument, "no file matches; check the pattern");
        }
        let here = argument.starts_with(".");
        paths.into_iter().try_for_each(|path| {
            let path =
                if here && !path.starts_with(".") { Path::new(".").join(path) } else { path };
            self.add_path(&path, path.components().count().saturating_sub(fixed))
        })
    }

    fn add_fault(&mut self, path: &Path, fault: &str) {
        self.sources
            .push(InputFile { fault: Some(fault.into()), ..InputFile::new(path.into(), 1) });
    }

    fn add_file(&mut self, source: InputFile) {
        self.sources.push(glance(source, self.options).study(self.options));
    }

    fn add_path(&mut self, path: &Path, depth: usize) -> Result<()> {
        if !path.is_dir() {
            self.add_file(InputFile::new(path.into(), depth));
            return Ok(());
        }
        let above = path.components().count() - depth;
        let source = |file: PathBuf| InputFile {
            depth: file.components().count() - above,
            ..InputFile::new(file, 0)
        };
        let mut files: Vec<Glance> =
            self.walk(path).into_iter().map(|file| glance(source(file), self.options)).collect();
        let holds_records = |file: &Glance| file.format != InputFormat::Files;
        let records =
            files.iter().find(|file| holds_records(file)).map(|file| file.source.path.clone());
        // `--input-format` is taken for every file, so there only a name can tell of records.
        let is_document = |file: &Glance| match self.options.format {
            Some(_) => format_by_name(&file.source.path).is_none(),
            None => !holds_records(file),
        };
        files.retain(|file| {
            let reason = match &records {
                Some(_) if is_document(file) && is_notice(&file.source.path) => "a notice",
                None if file.binary => "not text",
                _ => return true,
            };
            self.left_out.push((file.source.path.clone(), reason));
            false
        });
        if let (Some(records), Some(other)) =
            (records, files.iter().find(|file| !holds_records(file)))
        {
            return Err(Error::failed(format!(
                "{} mixes files of records, like {}, with others, like {}; name the files \
                 you mean, or add --input-format files to read each as one document",
                path.display(),
                records.display(),
                other.source.path.display()
            )));
        }
        if files.is_empty() {
            self.add_fault(path, "the directory holds nothing to read; check the path");
        }
        self.sources.extend(files.into_iter().map(|file| file.study(self.options)));
        Ok(())
    }

    fn walk(&mut self, directory: &Path) -> Vec<PathBuf> {
        let entries = WalkDir::new(directory).follow_links(true).into_iter();
        let mut files = Vec::new();
        for entry in
            entries.filter_entry(|entry| entry.depth() == 0 || !is_ignored(entry.file_name()))
        {
            match entry {
                Ok(entry) if entry.file_type().is_dir() => {}
                Ok(entry) if entry.file_type().is_file() => files.push(entry.into_path()),
                Ok(entry) => self.left_out.push((entry.into_path(), "not a regular file")),
                Err(fault) => {
                    let path = fault.path().unwrap_or(directory);
                    match fault.io_error() {
                        _ if path.file_name().is_some_and(is_ignored) => {}
                        None => self.left_out.push((path.into(), "a link that loops")),
                        Some(_) if path.is_symlink() && !path.exists() => {
                            self.left_out.push((path.into(), "a link to nothing"))
                        }
                        Some(cause) => self.add_fault(
                            path,
                            &format!("cannot list it: {cause}; check its permissions"),
                        ),
                    }
                }
            }
        }
        sort_by_bytes(&mut files);
        files
    }
}
