//! Works out what a file holds, from its name and its first bytes.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8};

use crate::io::codec::{Compression, FileCursor, head};
use crate::io::format::chunk::Chunk;
use crate::io::format::csv::Dialect;
use crate::io::format::file::{InputFile, Kind, WHOLE, modified};
use crate::io::format::framer::BOM;
use crate::io::format::matrix::Matrix;
use crate::io::format::parquet::{self, ParquetFile};
use crate::io::format::{Parser, npy};
use crate::io::options::lacks;
use crate::io::{InputFormat, ReadOptions};
use crate::metric::Shape;

const HEAD: u64 = 4 << 10;
/// Enough for a CSV's title, header and first rows.
const LONG_HEAD: u64 = 256 << 10;

/// A file that has been glanced at.
pub struct Glance {
    pub source: InputFile,
    pub format: InputFormat,
    /// Whether it would be read as one document, but holds no text.
    pub binary: bool,
    is_array: bool,
}

pub(in crate::io) fn format_by_name(path: &Path) -> Option<InputFormat> {
    let name = path.file_name()?.to_string_lossy().to_lowercase();
    let extension = name
        .rsplit('.')
        .take(name.matches('.').count())
        .find(|part| !["gz", "gzip", "zst", "zstd"].contains(part))?;
    Some(match extension {
        "jsonl" | "ndjson" | "jsonlines" | "json" => InputFormat::Json,
        "csv" | "tsv" => InputFormat::Csv,
        "parquet" | "pq" => InputFormat::Parquet,
        "npy" => InputFormat::Npy,
        "fvecs" => InputFormat::Fvecs,
        _ => return None,
    })
}

fn first_sign(head: &[u8]) -> Option<u8> {
    head.strip_prefix(BOM).unwrap_or(head).trim_ascii_start().first().copied()
}

/// The format of a stream, which has no name to go by.
pub fn format_of_stream(head: &[u8]) -> InputFormat {
    if first_sign(head) == Some(b'{') { InputFormat::Jsonl } else { InputFormat::Lines }
}

impl InputFile {
    fn head(&self, file: &Arc<File>, most: u64, options: &ReadOptions) -> Vec<u8> {
        let stream = self.wrapping.unwrap(FileCursor::new(file.clone(), 0), options.limits.bytes());
        stream.map(|stream| head(stream, most)).unwrap_or_default()
    }
}

pub fn glance(mut source: InputFile, options: &ReadOptions) -> Glance {
    let opened = source.spool.clone().map_or_else(|| File::open(&source.path).map(Arc::new), Ok);
    let (file, metadata) = match opened.and_then(|file| Ok((file.clone(), file.metadata()?))) {
        Ok(opened) => opened,
        Err(cause) => {
            source.fault =
                Some(format!("cannot open it: {cause}; check the path and its permissions"));
            let format = format_by_name(&source.path).unwrap_or(InputFormat::Files);
            return Glance { source, format, binary: false, is_array: false };
        }
    };
    (source.size, source.modified) = (metadata.len(), modified(&metadata));
    let mut head = source.head(&file, HEAD, options);
    source.wrapping.compression = Compression::of(&head);
    source.unpacked = source.wrapping.compression.unpacked_size(&file, source.size, &head);
    if !source.wrapping.is_bare() {
        head = source.head(&file, HEAD, options);
    }
    let by_magic = match &head {
        // A text may well start with those four letters, but not with the byte after them.
        _ if head.starts_with(parquet::MAGIC) && head.get(4) == Some(&0x15) => {
            Some(InputFormat::Parquet)
        }
        _ if head.starts_with(npy::MAGIC) => Some(InputFormat::Npy),
        _ => None,
    };
    let format = options.format.or(by_magic).or(format_by_name(&source.path));
    if !matches!(format, Some(InputFormat::Parquet | InputFormat::Npy | InputFormat::Fvecs)) {
        // In an array, the second byte of a character could pass for a backslash or a bracket.
        let frames_as_ascii = |named: &&'static Encoding| {
            named.is_single_byte() || named.is_ascii_compatible() && first_sign(&head) != Some(b'[')
        };
        let named = options.encoding.filter(|named| !frames_as_ascii(named));
        let encoding = Encoding::for_bom(&head).map(|(marked, _)| marked).or(named);
        source.wrapping.encoding = encoding.filter(|&encoding| encoding != UTF_8);
        if source.wrapping.encoding.is_some() {
            head = source.head(&file, HEAD, options);
        }
    }
    let unnamed = if source.spool.is_some() { format_of_stream(&head) } else { InputFormat::Files };
    let format = format.unwrap_or(unnamed);
    let has_only_returns = |head: &[u8]| head.contains(&b'\r') && !head.contains(&b'\n');
    if format != InputFormat::Files
        && has_only_returns(&head)
        && has_only_returns(&source.head(&file, LONG_HEAD, options))
    {
        source.line_ending = b'\r';
    }
    let binary = format == InputFormat::Files && head.contains(&0);
    Glance { source, format, binary, is_array: first_sign(&head) == Some(b'[') }
}

impl Glance {
    /// Reads the file's header, and checks that its records have the fields that are wanted.
    pub fn study(mut self, options: &ReadOptions) -> InputFile {
        if self.source.fault.is_none() {
            self.source.fault = self.classify(options).unwrap_or_else(Some);
        }
        self.source
    }

    /// Fails where the file is unreadable.
    /// Gives a fault where its records are readable but useless.
    fn classify(&mut self, options: &ReadOptions) -> Result<Option<String>, String> {
        let source = &mut self.source;
        let file = || source.file().map_err(|cause| cause.to_string());
        let long_head = || Ok::<_, String>(source.head(&file()?, LONG_HEAD, options));
        let matrix = |matrix: Matrix| match matrix.by_column && !source.wrapping.is_bare() {
            true => Err("a compressed array must be in C order; decompress it first".to_owned()),
            false => Ok((matrix.misfit(options.shape), Kind::Matrix(Box::new(matrix)))),
        };
        let (fault, kind) = match self.format {
            InputFormat::Files if self.binary => {
                return Err("it is not text, nor a format that nearjoin knows; \
                     unpack it, or name its --input-format or --encoding"
                    .into());
            }
            InputFormat::Files => (None, Kind::Document),
            _ if source.size == 0 => (None, Kind::JsonLines),
            InputFormat::Lines => (None, Kind::Lines),
            InputFormat::Json | InputFormat::Jsonl if self.is_array => {
                (None, Kind::JsonArray { by_row: false })
            }
            InputFormat::Json | InputFormat::Jsonl => (None, Kind::JsonLines),
            InputFormat::Csv => {
                let (dialect, fault) =
                    Dialect::detect(&long_head()?, &options.wanted(), options.encoding);
                // Where not even a header came out of an archive, reading it as lines says why.
                (
                    fault,
                    if dialect.names.is_empty() {
                        Kind::JsonLines
                    } else {
                        Kind::Csv(Box::new(dialect))
                    },
                )
            }
            InputFormat::Parquet if !source.wrapping.is_bare() => {
                return Err(
                    "a Parquet file cannot be read through gzip or zstd; decompress it first"
                        .into(),
                );
            }
            InputFormat::Parquet => {
                let (table, fault) = ParquetFile::describe(file()?, &options.wanted())?;
                (fault, Kind::Parquet(Box::new(table)))
            }
            InputFormat::Npy => matrix(npy::parse(&long_head()?)?)?,
            InputFormat::Fvecs => matrix(Matrix::fvecs(&long_head()?)?)?,
        };
        source.kind = kind;
        Ok(match source.kind {
            Kind::JsonLines | Kind::JsonArray { .. } => survey(source, options),
            Kind::Document if options.shape != Shape::Text && source.size > 1 << 20 => {
                Some("it would be read as one vector; name its format with --input-format".into())
            }
            _ => fault,
        })
    }
}

/// Reads JSON records until each required field has been seen, which is nearly always at the first.
fn survey(source: &mut InputFile, options: &ReadOptions) -> Option<String> {
    let mut chunks = source.chunks(WHOLE, 0, &options.limits).ok()?;
    let mut chunk = Chunk::default();
    let mut more = chunks.next(&mut chunk).ok()?;
    if let Kind::JsonArray { by_row } = &mut source.kind {
        // Records longer than a chunk leave only the line of the first to go by.
        let lines: Vec<_> = chunk.frames.iter().take(2).map(|frame| frame.place.line).collect();
        *by_row = matches!(lines[..], [a, b] if a == b) || lines == [0] && chunk.lines == 0;
    }
    let wanted = options.wanted();
    let mut seen: Vec<_> = wanted.iter().map(|field| !field.required).collect();
    let (mut parser, mut present) = (Parser::new(source, options), None::<Vec<String>>);
    while more {
        for frame in &chunk.frames {
            let Some(names) = parser.survey(&chunk, frame, &mut seen) else {
                // Unless it is skipped, this record's own fault is the one to tell.
                options.skip_bad.then_some(())?;
                continue;
            };
            seen.contains(&false).then_some(())?;
            let present = present.get_or_insert_default();
            for name in names {
                if present.len() < 50 && !present.contains(&name) {
                    present.push(name);
                }
            }
        }
        more = chunks.next(&mut chunk).ok()?;
    }
    Some(lacks(&wanted, seen.iter().rposition(|&seen| !seen)?, &present?))
}
