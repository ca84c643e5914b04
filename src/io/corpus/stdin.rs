//! Standard input, answered record by record instead of copied first.

use std::io::{self, BufRead, BufReader};

use crate::error::{Error, IoContext, Result};
use crate::io::codec::Compression;
use crate::io::format::Parser;
use crate::io::format::chunk::{Chunk, Chunks, ReadFailure};
use crate::io::format::detect::format_of_stream;
use crate::io::format::file::{InputFile, Kind, WHOLE};
use crate::io::format::framer::{Framer, LineCutter};
use crate::io::{InputFormat, ReadOptions, Record, Spools};

/// A pipe may have given only a byte or two so far, so these marks are as short as they can be.
fn is_wrapped_or_binary(head: &[u8]) -> bool {
    match head {
        // gzip, `.npy`, UTF-16 and zstd.
        [0x1f | 0x93 | 0xfe | 0xff, ..] | [0x28, 0xb5, ..] => true,
        [b'P', b'A', b'R', b'1', 0x15, ..] => true,
        _ => Compression::of(head) != Compression::None,
    }
}

/// Shows the records of standard input as they arrive, with their positions, and `None` whenever
/// more must be waited for. Input that is not plain lines is copied instead, and the copy is given.
pub fn arriving(
    options: &ReadOptions,
    temp_dir: &std::path::Path,
    mut each: impl FnMut(Option<(String, Result<Record<'_>, String>)>) -> Result<()>,
) -> Result<Option<Spools>> {
    let mut input = BufReader::new(io::stdin());
    let mut source = InputFile::new("-".into(), 1);
    let head = input.fill_buf().cannot("read", &source.path)?;
    let is_plain = !is_wrapped_or_binary(head)
        && options.encoding.is_none_or(|encoding| encoding.is_ascii_compatible());
    source.kind = match options.format.unwrap_or(format_of_stream(head)) {
        InputFormat::Jsonl if is_plain => Kind::JsonLines,
        InputFormat::Lines if is_plain => Kind::Lines,
        _ => {
            let mut spools = Spools::default();
            return spools.add(&source.path, Ok(input), temp_dir).map(|()| Some(spools));
        }
    };
    let skips_blanks = matches!(source.kind, Kind::JsonLines);
    let mut framer = Framer::new(
        Box::new(input),
        Box::new(LineCutter { skips_blanks, ending: b'\n' }),
        &options.limits,
        WHOLE,
        0,
    );
    framer.eager = true;
    let (mut parser, mut chunk, wanted) =
        (Parser::new(&source, options), Chunk::default(), options.wanted());
    // No later record can be waited for, so the first must show that the fields are the right ones.
    let mut seen: Vec<_> = wanted.iter().map(|field| !(field.required && skips_blanks)).collect();
    while framer
        .next(&mut chunk)
        .map_err(|ReadFailure(_, reason)| Error::failed(format!("standard input: {reason}")))?
    {
        for frame in &chunk.frames {
            let present =
                seen.contains(&false).then(|| parser.survey(&chunk, frame, &mut seen)).flatten();
            let record = match (present, seen.iter().rposition(|&seen| !seen)) {
                (Some(present), Some(missing)) => {
                    Err(crate::io::options::lacks(&wanted, missing, &present))
                }
                _ => parser.parse(&chunk, frame),
            };
            each(Some((source.position(frame.place.line), record)))?;
        }
        each(None)?;
    }
    Ok(None)
}
