//! Merges segments, so that a store's size and the cost of a look-up stay bounded.
//!
//! A merge reads its input segments in key order, and each update advances it by a bounded step.
//! Until it ends, its output segment holds the keys already merged, and its inputs hold the rest.

mod step;

use std::ops::{Range, RangeInclusive};

use step::Step;

use super::reader::ROWS_PER_TICK;
use super::{
    NewFiles, Part, PartList, Segment, Sizes, Snapshot, Stack, Table, TableReader, keys_of_range,
};
use crate::error::Result;

/// A segment is merged with all newer ones once it has no more than this many times their rows.
const RATIO: u64 = 4;
/// In an update, a merge rewrites this many times the rows added to its table. At that rate it ends
/// well before the rows that arrive meanwhile are due to be merged with its output.
const PACE: u64 = 8;
/// One update merges at most `1 / MOST_SHARE` of the rows of a large table.
const MOST_SHARE: u64 = 4;

/// How far to merge a store's segments.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    /// Advance each merge that is due, in proportion to the rows that the update has added.
    Step,
    /// Merge each table into one segment, dropping its deletion markers.
    All,
    /// Merge each table into one segment, and rewrite even the files that could be reused
    /// unchanged.
    Rewrite,
}

/// The segment merges of one update. Every worker makes the same plan, and runs a share of its
/// tasks.
pub struct Compaction {
    merges: Vec<Merge>,
    /// Each task, with the index of its merge in `merges`. A merge's tasks are in key order.
    tasks: Vec<(usize, Task)>,
}

struct Merge {
    stack: usize,
    /// The indices of the segments to merge. The output is the segment just before them.
    inputs: Range<usize>,
    part_bytes: u64,
    /// The first key left for a later update to merge, or `None` if this update finishes the merge.
    rest: Option<u64>,
}

enum Task {
    Rewrite(RangeInclusive<u64>),
    /// Reuses a part file unchanged in the output, because its keys overlap no other input file.
    Move(Part),
}

/// Returns how many of the newest segments should be merged into one. `segments` is oldest first.
fn segments_to_merge(segments: &[Segment]) -> usize {
    let (mut newer, mut count) = (0, 0);
    for (index, segment) in segments.iter().rev().enumerate() {
        if index > 0 && segment.rows() <= RATIO * newer {
            count = index + 1;
        }
        newer += segment.rows();
    }
    count
}

/// Starts the merges that are due, by inserting an empty output segment before their inputs. Skips
/// segments that are already being merged.
fn start_merges(segments: &mut Vec<Segment>) {
    let mut start = 0;
    while start < segments.len() {
        let idle = segments[start..].iter().take_while(|segment| segment.inputs == 0).count();
        if let inputs @ 1.. = segments_to_merge(&segments[start..start + idle]) {
            segments.insert(start + idle - inputs, Segment { inputs, ..Segment::default() });
            start += 1;
        }
        start += idle;
        start += segments.get(start).map_or(0, |output| 1 + output.inputs);
    }
}

/// Starts one merge of all the segments, which replaces any merges under way.
fn start_merge_of_all(segments: &mut Vec<Segment>) {
    segments.iter_mut().for_each(|segment| segment.inputs = 0);
    segments.insert(0, Segment { inputs: segments.len(), ..Segment::default() });
}

impl Compaction {
    /// Plans this update's merge tasks, and records newly started merges in the manifest. `added`
    /// is the number of rows that the update added to each table's stack of segments.
    pub fn plan(store: &mut Snapshot, added: &[u64], extent: Extent, sizes: Sizes) -> Result<Self> {
        for Stack { segments, .. } in &mut store.manifest.stacks {
            match extent {
                Extent::Step => start_merges(segments),
                _ if segments.len() < if extent == Extent::All { 2 } else { 1 } => {}
                Extent::All | Extent::Rewrite => start_merge_of_all(segments),
            }
        }
        let mut compaction = Self { merges: Vec::new(), tasks: Vec::new() };
        for (stack, Stack { table, segments }) in store.manifest.stacks.iter().enumerate() {
            let total = |size: fn(&Segment) -> u64| segments.iter().map(size).sum::<u64>();
            let is_small = total(Segment::bytes) <= sizes.largest_part;
            let mut allowed = if is_small { u64::MAX } else { total(Segment::rows) / MOST_SHARE };
            for (output, segment) in segments.iter().enumerate().rev().filter(|it| it.1.inputs > 0)
            {
                let inputs = output + 1..output + 1 + segment.inputs;
                let bytes = segments[inputs.clone()].iter().map(Segment::bytes).sum();
                let part_bytes = sizes.part_bytes(bytes);
                let (tasks, rest) = if let Some(table) = *table {
                    let paced = (PACE * added[stack]).min(allowed).max(sizes.least_step);
                    let step = Step {
                        table,
                        rows: if extent == Extent::Step { paced as f64 } else { f64::INFINITY },
                        part_bytes,
                        least_moved: if extent == Extent::Rewrite {
                            u64::MAX
                        } else {
                            sizes.largest_part / 4
                        },
                        drops_deletions: output == 0,
                    };
                    let (tasks, rest, rows) =
                        step.plan(store.location(), &segments[inputs.clone()])?;
                    allowed = allowed.saturating_sub(rows);
                    (tasks, rest)
                } else {
                    // Store formats 1 and 2 cannot record an unfinished merge, so merge all keys
                    // now.
                    let parts = sizes.legacy_parts_for(bytes);
                    (
                        (0..parts).map(|part| Task::Rewrite(keys_of_range(part, parts))).collect(),
                        None,
                    )
                };
                let merge = compaction.merges.len();
                compaction.tasks.extend(tasks.into_iter().map(|task| (merge, task)));
                compaction.merges.push(Merge { stack, inputs, part_bytes, rest });
            }
        }
        Ok(compaction)
    }

    pub fn is_empty(&self) -> bool {
        self.merges.is_empty()
    }

    /// Runs one worker's share of the tasks. Returns the lists of output files, each with the index
    /// of its merge.
    pub fn run(
        &self,
        store: &Snapshot,
        files: &NewFiles,
        (worker, workers): (usize, usize),
        tick: &dyn Fn() -> Result<()>,
    ) -> Result<Vec<(usize, PartList)>> {
        let (mut lists, mut first) = (Vec::new(), 0);
        for tasks in self.tasks.chunk_by(|a, b| a.0 == b.0) {
            // Each worker takes adjacent tasks, and small merges start at different workers.
            let (merge, turn) = (tasks[0].0, (worker + workers - tasks[0].0 % workers) % workers);
            let share = |turn: usize| (turn * tasks.len()).div_ceil(workers);
            let mut parts = Vec::new();
            for (at, (_, task)) in tasks.iter().enumerate().take(share(turn + 1)).skip(share(turn))
            {
                match task {
                    Task::Move(part) => parts.push(part.clone()),
                    Task::Rewrite(keys) => parts.extend(self.merges[merge].rewrite(
                        store,
                        files,
                        first + at,
                        keys,
                        tick,
                    )?),
                }
            }
            lists.extend(files.list(parts)?.into_iter().map(|list| (merge, list)));
            first += tasks.len();
        }
        Ok(lists)
    }

    /// Updates `stacks`: adds the files that all workers wrote (`lists`) to each merge's output
    /// segment, and removes the merged keys from its inputs.
    pub fn apply(self, stacks: &mut [Stack], mut lists: Vec<(usize, PartList)>) {
        lists.sort_by_key(|(merge, list)| (*merge, list.first));
        let mut lists = lists.into_iter().peekable();
        // The newer merges of a stack come first, so removing their inputs shifts no other merge.
        for (at, Merge { stack, inputs, rest, .. }) in self.merges.into_iter().enumerate() {
            let (segments, output) = (&mut stacks[stack].segments, inputs.start - 1);
            let written = std::iter::from_fn(|| lists.next_if(|(merge, _)| *merge == at));
            segments[output].extend(written.map(|(_, list)| list));
            if let Some(from) = rest {
                segments[inputs].iter_mut().for_each(|input| input.cut(from));
                continue;
            }
            segments[output].inputs = 0;
            segments.drain(inputs);
            if segments[output].lists.is_empty() {
                segments.remove(output);
            }
        }
    }
}

impl Merge {
    /// Merges the input segments' rows in the range `keys` into new part files. Deletion markers
    /// are kept only if an older segment remains for them to apply to.
    fn rewrite(
        &self,
        store: &Snapshot,
        files: &NewFiles,
        task: usize,
        keys: &RangeInclusive<u64>,
        tick: &dyn Fn() -> Result<()>,
    ) -> Result<Vec<Part>> {
        let Stack { table, segments } = &store.manifest.stacks[self.stack];
        let kind = table.map_or("merged".into(), |table| format!("{}.merged", table.name()));
        let (mut builder, mut parts) = (files.part(&kind, task)?, Vec::new());
        for table in Table::ALL.into_iter().filter(|&other| table.is_none_or(|it| it == other)) {
            let (mut rows, mut last) =
                (TableReader::new(store, table, &segments[self.inputs.clone()]), 0);
            rows.seek(keys.clone())?;
            for row in 0.. {
                let Some((key, sub, value)) = rows.next_written()? else { break };
                // Start another file if this one grows too large: the task's size is an estimate
                // that assumes evenly spread keys.
                let is_new_key = std::mem::replace(&mut last, key) != key;
                if is_new_key && builder.bytes() >= 2 * self.part_bytes && !files.is_legacy {
                    let next = files.part(&kind, format!("{task}.{}", parts.len() + 1))?;
                    parts.extend(std::mem::replace(&mut builder, next).finish(keys.clone())?);
                }
                if value.is_some() || self.inputs.start > 1 {
                    builder.push(table, key, sub, value)?;
                }
                if row % ROWS_PER_TICK == 0 {
                    tick()?;
                }
            }
        }
        parts.extend(builder.finish(keys.clone())?);
        Ok(parts)
    }
}
