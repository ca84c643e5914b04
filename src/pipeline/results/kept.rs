//! Writes each input file again, less the records that went. One worker writes each file.

use std::io;
use std::ops::Range;

use super::removal::RemovedRecord;
use crate::error::{IoContext, Result};
use crate::exec::spill::{Sorted, row};
use crate::io::output::{Destination, Sink};
use crate::pipeline::read::{Input, RecordIndex, RecordMeta};

row! {
    struct Gap { file, start, end };
    /// The good records of a file that one worker read, and how many of those go.
    struct Count { file, worker, good, gone };
}

pub fn write(
    input: &Input,
    record_index: &RecordIndex,
    mut gone: Sorted<RemovedRecord>,
    to: &Destination,
) -> Result<()> {
    let Some(directory) = to.directory() else { return Ok(()) };
    let Input { ctx, corpus, .. } = *input;
    ctx.begin("write");
    let (mut gaps, mut counts) = (ctx.shuffle(), ctx.shuffle());
    let mut leave_gap = |file: usize, line: RecordMeta| {
        let Range { start, end } = corpus.gap(file, line.place());
        gaps.send(file % ctx.peers, Gap { file: file as u64, start, end }, &[])
    };
    let (mut good, mut bad) = (record_index.good.read(), record_index.bad.read());
    while let Some(file) = good.peek()?.map(|line| corpus.file_of(line.record)) {
        let mut count = Count { file: file as u64, worker: ctx.index as u64, good: 0, gone: 0 };
        while let Some((line, _)) = good.next_if(|line| corpus.file_of(line.record) == file)? {
            count.good += 1;
            if gone.next_if(|gone| gone.record == line.record)?.is_some() {
                count.gone += 1;
                leave_gap(file, line)?;
            }
        }
        counts.send(file % ctx.peers, count, &[])?;
    }
    while let Some((line, _)) = bad.next()? {
        leave_gap(corpus.file_of(line.record), line)?;
    }
    let (mut gaps, mut counts) = (gaps.finish()?, counts.finish()?);

    let names = corpus.kept_names();
    let own: Vec<_> = corpus.own_files().filter(|file| file % ctx.peers == ctx.index).collect();
    let own_names: Vec<_> = own.iter().map(|&file| names[file].clone()).collect();
    let root = directory.claim_kept(&own_names)?;
    for (&file, name) in own.iter().zip(&own_names) {
        let (mut good, mut gone, path) = (0, 0, root.join(name));
        while let Some((count, _)) = counts.next_if(|count| count.file == file as u64)? {
            (good, gone) = (good + count.good, gone + count.gone);
        }
        while gaps.next_if(|gap| gap.file < file as u64)?.is_some() {}
        let mut next_gap = || {
            let gap = gaps.next_if(|gap| gap.file == file as u64).map_err(io::Error::other)?;
            Ok(gap.map(|(gap, _)| gap.start..gap.end))
        };
        let written = corpus
            .write_kept(file, (good, gone), &mut next_gap, || Sink::create(&path))
            .and_then(|sink| sink.map_or(Ok(()), |mut sink| sink.finish()));
        written.cannot(&format!("copy {} to", corpus.file_name(file)), &path)?;
        ctx.tick()?;
    }
    directory.sync_kept(own_names.iter().map(|name| name.as_path()))?;
    ctx.barrier()
}
