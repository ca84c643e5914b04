//! From the inputs of a job to its files, in input order, each with its format known.

mod catalog;
mod directory;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use catalog::Catalog;
use directory::Verdict;

use crate::error::{Error, Result};
use crate::io::format::csv::Given;
use crate::io::format::detect::FormatProbe;
use crate::io::format::file::{InputFile, unpacking_fault};
use crate::io::format::saved_dataset;
use crate::io::input::Origin;
use crate::io::storage::{self, Archive, Listed, StoredFile};
use crate::io::{Input, Locations, ReadOptions};
use crate::net::Broadcast;

/// The inputs of one side of a join (INPUT or `--against`), each with the files that it names.
pub struct Listing<'a> {
    inputs: Vec<(&'a Input, Vec<Listed>)>,
    options: &'a ReadOptions,
}

impl<'a> Listing<'a> {
    pub fn new(
        inputs: &'a [Input],
        options: &'a ReadOptions,
        locations: &Locations,
    ) -> Result<Self> {
        let list = |input: &'a Input| {
            Given::of(options).map_err(Error::usage)?;
            let listed = input.path().map(|path| storage::list(path, locations, &options.control));
            Ok((input, listed.transpose()?.unwrap_or_default()))
        };
        Ok(Self { inputs: inputs.iter().map(list).collect::<Result<_>>()?, options })
    }

    pub fn bytes(&self) -> u64 {
        self.files().map(|file| file.blob.size()).sum()
    }

    fn files(&self) -> impl Iterator<Item = &StoredFile> {
        self.inputs.iter().flat_map(|(_, listed)| listed).flat_map(Listed::files)
    }
}

#[derive(Default)]
pub struct Discovery {
    pub files: Vec<InputFile>,
    /// For each input argument, the range of its entries in `files`.
    pub by_input: Vec<Range<usize>>,
    /// The paths that were found but will not be read, each with the reason.
    left_out: Vec<(PathBuf, &'static str)>,
}

impl Discovery {
    /// Detects the formats of the listed files, and adds the files. Every process of `peers` must
    /// make this call.
    pub fn add(
        &mut self,
        listing: Listing,
        split_bytes: u64,
        peers: Option<&Broadcast>,
    ) -> Result<()> {
        let files = Vec::from_iter(listing.files());
        let catalog = Catalog::gather(&files, listing.options, split_bytes, peers)?;
        for (input, listed) in listing.inputs {
            let first = self.files.len();
            if let Origin::Memory(reader, _) = &input.0 {
                let file = InputFile::without_bytes(input.name().into(), reader.clone());
                self.files.push(InputFile { fault: reader.fault(listing.options), ..file });
            }
            self.add_listed(listed, &catalog)?;
            self.by_input.push(first..self.files.len());
        }
        Ok(())
    }

    fn add_listed(&mut self, listed: Vec<Listed>, catalog: &Catalog) -> Result<()> {
        let mut files = Vec::new();
        for listed in listed {
            if !matches!(listed, Listed::File(_)) {
                self.add_files(std::mem::take(&mut files), catalog)?;
            }
            match listed {
                Listed::File(file) => files.push(file),
                Listed::Directory(path, files) => {
                    self.add_directory(&path, files, false, catalog)?
                }
                Listed::LeftOut(path, what) => self.left_out.push((path, what)),
                Listed::Unreadable(path, fault) => {
                    self.files.push(InputFile::unreadable(path, fault))
                }
            }
        }
        self.add_files(files, catalog)
    }

    /// Adds files that were named one by one or matched by a glob, not found in a directory.
    fn add_files(&mut self, files: Vec<StoredFile>, catalog: &Catalog) -> Result<()> {
        let probes = in_parallel(files, &catalog.options, |file| catalog.probe(file))?;
        self.open(probes, catalog)
    }

    fn add_directory(
        &mut self,
        path: &Path,
        files: Vec<StoredFile>,
        is_archive: bool,
        catalog: &Catalog,
    ) -> Result<()> {
        directory::refuse_table_formats(path, &files)?;
        let parts = saved_dataset::take_apart(files);
        self.left_out.extend(parts.caches.into_iter().map(|file| (file.path, "a dataset's cache")));
        let probes = in_parallel(parts.others, &catalog.options, |file| catalog.probe(file))?;
        let Verdict { read, left_out, fault } =
            directory::judge(path, probes, is_archive, &catalog.options)?;
        self.left_out.extend(left_out);
        self.files.extend(fault.map(|fault| InputFile::unreadable(path.into(), fault)));
        self.open(read, catalog)?;
        self.files.extend(parts.descriptions);
        Ok(())
    }

    fn open(&mut self, probes: Vec<FormatProbe>, catalog: &Catalog) -> Result<()> {
        let options = &*catalog.options;
        let opened = in_parallel(probes, options, |probe| match probe.archive {
            Some(archive) => (probe.file, Some(archive)),
            None => (probe.open(options), None),
        })?;
        for (file, archive) in opened {
            match (archive, &file.fault) {
                (Some(archive), _) => self.add_archive(archive, &file, catalog)?,
                (_, Some(fault)) if file.stops_run => {
                    return Err(Error::limit(format!("{}: {fault}", file.path.display())));
                }
                _ => self.files.push(file),
            }
        }
        Ok(())
    }

    fn add_archive(&mut self, archive: Archive, file: &InputFile, catalog: &Catalog) -> Result<()> {
        let options = &*catalog.options;
        let members = file.seekable(options).and_then(|blob| {
            let whole = StoredFile { path: file.path.clone(), depth: file.depth, blob };
            let members = archive.members(&whole, &options.scratch, &options.control);
            members.map_err(|cause| unpacking_fault("archive", &cause))
        });
        options.control.check()?;
        match members {
            Ok(members) => {
                self.left_out.extend(members.left_out);
                self.add_directory(&file.path, members.files, true, catalog)?;
            }
            Err(fault) => self.files.push(InputFile::unreadable(file.path.clone(), fault)),
        }
        Ok(())
    }

    /// Returns warnings that name the first few files that are skipped, wholly or in part.
    pub fn warnings(&self) -> Vec<String> {
        let first_few = |mut all: Vec<String>, between: &str| {
            const SHOWN: usize = 5;
            let more = all.split_off(all.len().min(SHOWN)).len();
            let more = if more > 0 { format!(" and {more} more") } else { String::new() };
            (!all.is_empty()).then(|| all.join(between) + &more)
        };
        let whole = self.left_out.iter().map(|(path, what)| format!("{} ({what})", path.display()));
        let whole = first_few(whole.collect(), ", ").map(|names| format!("left out {names}"));
        let in_part = |file: &InputFile| {
            file.reader.warning().map(|warning| format!("{}: {warning}", file.path.display()))
        };
        let in_part = first_few(self.files.iter().filter_map(in_part).collect(), "\n");
        whole.into_iter().chain(in_part).collect()
    }
}

/// Maps the items on as many threads as there are workers, and keeps their order.
fn in_parallel<T: Send, U: Send>(
    items: Vec<T>,
    options: &ReadOptions,
    map: impl Fn(T) -> U + Sync,
) -> Result<Vec<U>> {
    let threads = options.limits.workers().min(items.len());
    let mut results: Vec<Option<U>> = items.iter().map(|_| None).collect();
    let tasks = Mutex::new(items.into_iter().zip(&mut results));
    let work = || {
        let next = || tasks.lock().ok()?.next().filter(|_| options.control.check().is_ok());
        std::iter::from_fn(next).for_each(|(item, result)| *result = Some(map(item)));
    };
    std::thread::scope(|scope| {
        for _ in 1..threads {
            scope.spawn(work);
        }
        work();
    });
    drop(tasks);
    options.control.check()?;
    results
        .into_iter()
        .collect::<Option<_>>()
        .ok_or_else(|| Error::internal("a file was not looked at"))
}
