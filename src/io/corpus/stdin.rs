//! Standard input for `query`, answered record by record as it arrives instead of copied first.

use std::io::{self, BufRead, BufReader};
use std::path::Path;

use crate::error::{Error, IoContext, Result};
use crate::io::codec::codec_of;
use crate::io::format::FileReader;
use crate::io::format::chunk::{Chunk, Chunks};
use crate::io::format::csv::could_start_table;
use crate::io::format::detect::{format_by_magic, format_of_pipe, is, significant};
use crate::io::format::extent::Extent;
use crate::io::format::framer::Framer;
use crate::io::format::json::{JsonLines, JsonParser, could_start_records};
use crate::io::format::lines::{LineCutter, Lines};
use crate::io::options::lacks;
use crate::io::record::RecordBuilder;
use crate::io::storage::Archive;
use crate::io::{ReadOptions, Record, Spools};

/// Whether the input's first bytes suggest compression, UTF-16, an archive or a binary format. A
/// pipe may have delivered only a byte or two so far, so the shortest possible prefixes are
/// matched.
fn is_wrapped_or_binary(head: &[u8]) -> bool {
    match head {
        // gzip, `.npy`, xz, UTF-16, Arrow and zstd.
        [0x1f | 0x93 | 0xfd | 0xfe | 0xff, ..] | [0x28, 0xb5, ..] => true,
        _ => {
            codec_of(head).is_some()
                || format_by_magic(head).is_some()
                || Archive::of(Path::new(""), head).is_some()
        }
    }
}

/// Whether the input seems to be a table, or JSON that is not one record to a line.
fn spans_lines(head: &[u8], options: &ReadOptions) -> bool {
    let first =
        significant(head).split(|&byte| byte == b'\n').next().unwrap_or_default().trim_ascii();
    let has_whole_line = head.contains(&b'\n');
    match first {
        b"{" | b"[" => has_whole_line,
        [b'{', ..] => false,
        [b'[', ..] => could_start_records(head),
        _ => could_start_table(head, options),
    }
}

/// Calls `each` with every record of standard input and its position as it arrives, and with `None`
/// before waiting for more, until `each` returns false. Input that is not one plain record per line
/// is instead copied to a temporary file, which is returned.
pub fn arriving(
    options: &ReadOptions,
    temp_dir: &Path,
    mut each: impl FnMut(Option<(String, Result<Record<'_>, String>)>) -> Result<bool>,
) -> Result<Option<Spools>> {
    let (mut input, name) = (BufReader::new(io::stdin()), Path::new("-"));
    let head = input.fill_buf().cannot("read", name)?;
    let is_plain = !is_wrapped_or_binary(head)
        && options.encoding.is_none_or(|encoding| encoding.is_ascii_compatible());
    let format = options.format.unwrap_or(format_of_pipe(head));
    let is_json = is(format, &JsonLines);
    let is_plain = is_plain && (options.format.is_some() || !spans_lines(head, options));
    if !is_plain || !(is_json || is(format, &Lines)) {
        let mut spools = Spools::default();
        return spools.add(name, input, temp_dir).map(|()| Some(spools));
    }
    let cutter = Box::new(LineCutter { skips_blanks: is_json, ending: b'\n' });
    let mut framer = Framer::new(Box::new(input), cutter, &options.limits, Extent::WHOLE, 0);
    framer.eager = true;
    let mut parser = if is_json { JsonLines.parser(options) } else { Lines.parser(options) };
    let (mut builder, mut chunk) = (RecordBuilder::new(options), Chunk::default());
    // A stream cannot wait for later records, so the first record must have the required fields.
    let (mut fields, wanted) = (JsonParser::new(options), options.wanted());
    let mut seen: Vec<_> = wanted.iter().map(|field| !(field.required && is_json)).collect();
    while framer
        .next(&mut chunk)
        .map_err(|failure| Error::input(format!("standard input: {}", failure.1)))?
    {
        for frame in &chunk.frames {
            let present = seen
                .contains(&false)
                .then(|| fields.note_fields(&chunk, frame, &mut seen))
                .flatten();
            let record = match (present, seen.iter().rposition(|&seen| !seen), frame.body.clone()) {
                (Some(present), Some(missing), _) => Err(lacks(&wanted, missing, &present)),
                (.., Err(reason)) => Err(reason.into()),
                (.., Ok(body)) => parser.parse(&chunk, body, &mut builder),
            };
            if !each(Some((format!("-:{}", frame.place.line + 1), record)))? {
                return Ok(None);
            }
        }
        if !each(None)? {
            break;
        }
    }
    Ok(None)
}
