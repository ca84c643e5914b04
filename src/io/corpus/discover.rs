//! From the inputs of a job to its files, in input order, each with its format known.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::io::format::detect::{FormatProbe, format_by_name};
use crate::io::format::file::InputFile;
use crate::io::input::Origin;
use crate::io::storage::{self, Listed, StoredFile};
use crate::io::{Input, Locations, ReadOptions};
use crate::setting::INPUT_FORMAT;

#[derive(Default)]
pub struct Discovery {
    pub files: Vec<InputFile>,
    /// What lies in a directory but is not read, and why.
    left_out: Vec<(PathBuf, &'static str)>,
}

fn is_notice(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    ["readme", "license", "licence", "copying", "notice"]
        .iter()
        .any(|notice| name.starts_with(notice))
}

impl Discovery {
    pub fn add(
        &mut self,
        input: &Input,
        options: &ReadOptions,
        locations: &Locations,
    ) -> Result<()> {
        let argument = match &input.0 {
            Origin::Path(argument) => argument,
            Origin::Memory(reader, _) => {
                let file = InputFile::without_bytes(input.name().into(), reader.clone());
                self.files.push(InputFile { fault: reader.fault(options), ..file });
                return Ok(());
            }
        };
        for listed in storage::list(argument, locations, &options.control)? {
            match listed {
                Listed::File(file) => {
                    self.files.push(FormatProbe::new(file, options).open(options))
                }
                Listed::Directory(path, files) => self.add_directory(&path, files, options)?,
                Listed::LeftOut(path, what) => self.left_out.push((path, what)),
                Listed::Unreadable(path, fault) => {
                    self.files.push(InputFile::unreadable(path, fault))
                }
            }
            options.control.check()?;
        }
        Ok(())
    }

    /// A directory holds files of records or else documents, and never both.
    fn add_directory(
        &mut self,
        path: &Path,
        files: Vec<StoredFile>,
        options: &ReadOptions,
    ) -> Result<()> {
        let probe = |file| options.control.check().map(|()| FormatProbe::new(file, options));
        let mut probes = files.into_iter().map(probe).collect::<Result<Vec<_>>>()?;
        let records =
            probes.iter().find(|probe| probe.holds_records()).map(|probe| probe.file.path.clone());
        // A format that the user names is taken for every file, so there only a name tells of records.
        let is_document = |probe: &FormatProbe| match options.format {
            Some(_) => format_by_name(&probe.file.path).is_none(),
            None => !probe.holds_records(),
        };
        probes.retain(|probe| {
            let what = match &records {
                Some(_) if is_document(probe) && is_notice(&probe.file.path) => "a notice",
                None if probe.is_binary => "not text",
                _ => return true,
            };
            self.left_out.push((probe.file.path.clone(), what));
            false
        });
        if let (Some(records), Some(other)) =
            (records, probes.iter().find(|probe| !probe.holds_records()))
        {
            return Err(Error::input(format!(
                "{} mixes files of records, like {}, with others, like {}; name the files \
                 you mean, or add {INPUT_FORMAT}=files to read each as one document",
                path.display(),
                records.display(),
                other.file.path.display()
            )));
        }
        if probes.is_empty() {
            let fault = "the directory holds nothing to read; check the path";
            self.files.push(InputFile::unreadable(path.into(), fault.into()));
        }
        for probe in probes {
            options.control.check()?;
            self.files.push(probe.open(options));
        }
        Ok(())
    }

    /// Names the first few files that were left out.
    pub fn warning(&self) -> Option<String> {
        const SHOWN: usize = 5;
        let shown = self
            .left_out
            .iter()
            .take(SHOWN)
            .map(|(path, what)| format!("{} ({what})", path.display()));
        let shown = shown.collect::<Vec<_>>().join(", ");
        match self.left_out.len() {
            0 => None,
            ..=SHOWN => Some(format!("left out {shown}")),
            count => Some(format!("left out {shown} and {} more", count - SHOWN)),
        }
    }
}
