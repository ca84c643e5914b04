//! Works out what a file holds, in two steps. A *probe* reads its first bytes to choose a codec
//! and a format, which is enough to decide whether it belongs in the input. Opening it then lets
//! that format read its header.

use std::path::Path;

use super::document::Document;
use super::file::InputFile;
use super::framer::BOM;
use super::json::JsonLines;
use super::lines::Lines;
use super::{FORMATS, Format, Opened};
use crate::io::ReadOptions;
use crate::io::codec::{Charset, codec_of, is_codec_extension};
use crate::io::storage::StoredFile;
use crate::setting::{ENCODING, INPUT_FORMAT};

const HEAD: u64 = 4 << 10;
/// Enough for a table's title, header and first rows.
pub const LONG_HEAD: u64 = 256 << 10;

pub struct FormatProbe {
    pub file: InputFile,
    format: &'static dyn Format,
    /// Whether it would be read as one document, but holds no text.
    pub is_binary: bool,
}

pub fn format_by_name(path: &Path) -> Option<&'static dyn Format> {
    let name = path.file_name()?.to_string_lossy().to_lowercase();
    let mut extensions = name.rsplit('.').take(name.matches('.').count());
    let extension = extensions.find(|extension| !is_codec_extension(extension))?;
    FORMATS.iter().copied().find(|format| format.extensions().contains(&extension))
}

/// The first byte that is neither white space nor a byte order mark.
pub fn first_sign(head: &[u8]) -> Option<u8> {
    head.strip_prefix(BOM).unwrap_or(head).trim_ascii_start().first().copied()
}

/// The format of a pipe, which has no name to go by.
pub fn format_of_pipe(head: &[u8]) -> &'static dyn Format {
    if first_sign(head) == Some(b'{') { &JsonLines } else { &Lines }
}

pub fn is(format: &dyn Format, other: &dyn Format) -> bool {
    format.names() == other.names()
}

impl FormatProbe {
    pub fn new(file: StoredFile, options: &ReadOptions) -> Self {
        let format = format_by_name(&file.path).unwrap_or(&Document);
        let mut probe = Self { file: InputFile::new(file), format, is_binary: false };
        probe.file.fault = probe.detect(options).err();
        probe
    }

    /// Whether it is a file of records, and not one document.
    pub fn holds_records(&self) -> bool {
        !is(self.format, &Document)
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
        }
        let by_magic = || FORMATS.iter().copied().find(|format| format.has_magic(&head));
        let known = options.format.or_else(by_magic).or_else(|| format_by_name(&file.path));
        if known.is_none_or(|format| format.is_text())
            && let Some(charset) = Charset::detect(&head, options.encoding)
        {
            file.wrapping.charset = Some(charset);
            head = file.head(HEAD, limits)?;
        }
        self.format =
            known.unwrap_or(if file.blob.is_pipe() { format_of_pipe(&head) } else { &Document });
        let is_document = is(self.format, &Document);
        let has_only_returns = |head: &[u8]| head.contains(&b'\r') && !head.contains(&b'\n');
        if !is_document
            && has_only_returns(&head)
            && has_only_returns(&file.head(LONG_HEAD, limits)?)
        {
            file.line_ending = b'\r';
        }
        self.is_binary = is_document && head.contains(&0);
        Ok(())
    }

    /// Reads the file's header, and checks that its records have the fields that are wanted.
    pub fn open(mut self, options: &ReadOptions) -> InputFile {
        if self.file.fault.is_none() {
            match self.open_reader(options) {
                Ok(Opened { reader, fault }) => {
                    (self.file.reader, self.file.fault) = (reader, fault)
                }
                Err(fault) => self.file.fault = Some(fault),
            }
        }
        self.file
    }

    fn open_reader(&self, options: &ReadOptions) -> Result<Opened, String> {
        if self.is_binary {
            return Err(format!(
                "it is not text, nor a format that nearjoin knows; \
                        unpack it, or name its {INPUT_FORMAT} or {ENCODING}"
            ));
        }
        // An empty file has no header to read, and no records in any format.
        let format =
            if self.holds_records() && self.file.size() == 0 { &JsonLines } else { self.format };
        format.open(&self.file, options)
    }
}
