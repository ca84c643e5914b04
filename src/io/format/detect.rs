//! Works out what a file holds, in two steps. A *probe* reads its first bytes to choose a codec
//! and a format, which is enough to decide whether it belongs in the input. Opening it then lets
//! that format read its header.
//!
//! The format is the first of these that applies: the one that the user names, or the one that the
//! file's magic number, extension or content suggests.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use super::document::Document;
use super::file::InputFile;
use super::framer::BOM;
use super::json::JsonLines;
use super::lines::Lines;
use super::npz::Npz;
use super::xlsx::Xlsx;
use super::{FORMATS, FileReader, Format, Opened};
use crate::io::ReadOptions;
use crate::io::codec::{Charset, codec_named, codec_of};
use crate::io::record::partition;
use crate::io::storage::{Archive, StoredFile};
use crate::setting::{ENCODING, INPUT_FORMAT};

pub const HEAD: u64 = 4 << 10;
/// The bytes to read from the start of a file to cover a table's title, header and first rows.
pub const LONG_HEAD: u64 = 256 << 10;

#[derive(Clone)]
pub struct FormatProbe {
    pub file: InputFile,
    pub(super) format: &'static dyn Format,
    /// A reader that opens the file lazily.
    /// Set if another process has opened the file without error.
    pub(super) deferred: Option<Arc<dyn FileReader>>,
    pub archive: Option<Archive>,
    /// Whether the file would be read as one text document, but has zero bytes and so is not text.
    pub is_binary: bool,
    /// Whether the format was guessed from the content alone, so the file may be a plain document.
    pub is_by_content: bool,
}

/// A file's extension in lower case, ignoring compression: `csv` for `a.CSV.gz`.
pub fn extension_of(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_string_lossy().to_lowercase();
    let mut extensions = name.rsplit('.').take(name.matches('.').count());
    extensions.find(|extension| codec_named(extension).is_none()).map(String::from)
}

pub fn format_by_name(path: &Path) -> Option<&'static dyn Format> {
    let extension = extension_of(path)?;
    FORMATS.iter().copied().find(|format| format.extensions().contains(&&*extension))
}

pub fn format_by_magic(head: &[u8]) -> Option<&'static dyn Format> {
    FORMATS.iter().copied().find(|format| format.has_magic(head))
}

/// Returns `head` without any leading byte order mark and white space.
pub fn significant(head: &[u8]) -> &[u8] {
    head.strip_prefix(BOM).unwrap_or(head).trim_ascii_start()
}

pub fn first_sign(head: &[u8]) -> Option<u8> {
    significant(head).first().copied()
}

/// The format of a pipe that matched none: JSON Lines if it starts with `{`, or else lines.
pub fn format_of_pipe(head: &[u8]) -> &'static dyn Format {
    if first_sign(head) == Some(b'{') { &JsonLines } else { &Lines }
}

pub fn is(format: &dyn Format, other: &dyn Format) -> bool {
    format.names() == other.names()
}

impl FormatProbe {
    pub fn new(file: StoredFile, options: &ReadOptions) -> Self {
        let mut probe = Self::unread(file);
        probe.file.fault = probe.detect(options).err();
        probe
    }

    /// Guesses the format from the file's name alone, without reading the file.
    pub(super) fn unread(file: StoredFile) -> Self {
        let (format, file) =
            (format_by_name(&file.path).unwrap_or(&Document), InputFile::new(file));
        Self { file, format, deferred: None, archive: None, is_binary: false, is_by_content: false }
    }

    /// Whether the file holds records, rather than being one document.
    pub fn holds_records(&self) -> bool {
        !is(self.format, &Document)
    }

    /// Whether the file is an archive or a spreadsheet. Those often lie among documents without
    /// being meant as input.
    pub fn is_archive_or_sheet(&self) -> bool {
        self.archive.is_some() || is(self.format, &Xlsx)
    }

    pub fn take_as_document(&mut self) {
        (self.format, self.deferred, self.is_by_content) = (&Document, None, false);
    }

    fn detect(&mut self, options: &ReadOptions) -> Result<(), String> {
        let (file, limits) = (&mut self.file, &options.limits);
        let mut head = file.head(HEAD, limits)?;
        if let Some(codec) = codec_of(&head) {
            let stated =
                file.blob.open().ok().and_then(|reader| codec.stated_size(&*reader, &head));
            let plausible = file.size()..100 * file.size();
            file.unpacked =
                stated.filter(|stated| plausible.contains(stated)).unwrap_or(4 * file.size());
            file.wrapping.codec = Some(codec);
            head = file.head(HEAD, limits)?;
            if let Some(window) = head.is_empty().then(|| file.excessive_window(limits)).flatten() {
                file.stops_run = true;
                return Err(format!("its compression window {}", limits.remedy(window)));
            }
        }
        let mut known = options
            .format
            .or_else(|| format_by_magic(&head))
            .or_else(|| format_by_name(&file.path));
        if let Some(archive) = Archive::of(&file.path, &head) {
            let is_it = |it: &&dyn Format| {
                known.is_some_and(|known| is(known, *it)) || it.fits(file, &head, options)
            };
            let Some(zipped) = [&Xlsx as &dyn Format, &Npz].into_iter().find(is_it) else {
                (self.format, self.archive) = (&Document, Some(archive));
                return Ok(());
            };
            known = options.format.or(Some(zipped));
        }
        if known.is_none_or(|format| format.is_text())
            && let Some(charset) = Charset::detect(&head, options.encoding)
        {
            file.wrapping.charset = Some(charset);
            head = file.head(HEAD, limits)?;
        }
        let has_only_returns = |head: &[u8]| head.contains(&b'\r') && !head.contains(&b'\n');
        if has_only_returns(&head) && has_only_returns(&file.head(LONG_HEAD, limits)?) {
            file.line_ending = b'\r';
        }
        let fits = |format: &&dyn Format| format.fits(file, &head, options);
        let by_content = known.is_none().then(|| FORMATS.iter().copied().find(fits)).flatten();
        let otherwise = if file.blob.is_pipe() { format_of_pipe(&head) } else { &Document };
        (self.format, self.is_by_content) =
            (known.or(by_content).unwrap_or(otherwise), by_content.is_some());
        self.is_binary = !self.holds_records() && head.contains(&0);
        Ok(())
    }

    /// Reads the file's header, and checks that its records have the required fields.
    pub fn open(mut self, options: &ReadOptions) -> InputFile {
        if self.file.fault.is_none() {
            self.file.partition = partition::values(&self.file.path, options).into();
            match self.open_reader(&less_supplied(options, &self.file.partition)) {
                Ok(Opened { reader, fault, stops_run }) => {
                    self.file = InputFile { reader, fault, stops_run, ..self.file }
                }
                Err(fault) => self.file.fault = Some(fault),
            }
        }
        self.file
    }

    fn open_reader(&self, options: &ReadOptions) -> Result<Opened, String> {
        if let Some(reader) = self.deferred.clone() {
            return Ok(Opened { reader, fault: None, stops_run: false });
        } else if self.is_binary {
            return Err(format!(
                "it is not text, nor a format that nearjoin knows; \
                 convert it, or name its {INPUT_FORMAT} or {ENCODING}"
            ));
        }
        // An empty file has no header to read, and no records in any format.
        let format =
            if self.holds_records() && self.file.size() == 0 { &JsonLines } else { self.format };
        format.open(&self.file, options)
    }
}

/// Returns `options` with the fields marked that the file's directory names supply, as in
/// `lang=en/`. The file itself need not have those fields.
fn less_supplied<'a>(options: &'a ReadOptions, values: &[Option<String>]) -> Cow<'a, ReadOptions> {
    let supplied: Vec<_> = (0..values.len()).filter(|&field| values[field].is_some()).collect();
    match supplied.is_empty() {
        true => Cow::Borrowed(options),
        false => Cow::Owned(ReadOptions { supplied, ..options.clone() }),
    }
}
