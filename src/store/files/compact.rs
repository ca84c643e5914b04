//! Merges segments, so that a store's size and the cost of a look-up stay bounded.
//!
//! A merge goes through its inputs in the order of their keys, and each update advances it by a
//! bounded step. Meanwhile its output has the keys that it has passed, and its inputs the rest.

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
/// Each merge advances by this many times the rows that the update added to its table. So it ends
/// well before what arrives meanwhile is due to be merged with its output.
const PACE: u64 = 8;
/// One update merges no more than one part in so many of a large table.
const MOST_SHARE: u64 = 4;

/// How much to merge.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    /// A step of each merge that is due, in proportion to the rows that the update has added.
    Step,
    /// Every table into one segment without deletions.
    All,
    /// The same, and every part is written anew.
    Rewrite,
}

/// The merging that one update does. Every worker plans the same, and runs a share of the tasks.
pub struct Compaction {
    merges: Vec<Merge>,
    /// With the place of each one's merge. Those of a merge are in the order of their keys.
    tasks: Vec<(usize, Task)>,
}

struct Merge {
    stack: usize,
    /// The output is the segment before these.
    inputs: Range<usize>,
    part_bytes: u64,
    /// The first key that is left for a later update.
    rest: Option<u64>,
}

enum Task {
    Rewrite(RangeInclusive<u64>),
    /// A part that overlaps no other, and passes to the output as it is.
    Move(Part),
}

/// How many of the newest segments are due to become one. They come oldest first.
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

/// Puts an empty output before each run of segments that is due to be merged, and is not yet.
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

/// Starts one merge of all the segments, which takes over those that are under way.
fn start_merge_of_all(segments: &mut Vec<Segment>) {
    segments.iter_mut().for_each(|segment| segment.inputs = 0);
    segments.insert(0, Segment { inputs: segments.len(), ..Segment::default() });
}

impl Compaction {
    /// Notes in the manifest the merges that start now. `added` has the rows that each stack has
    /// gained in this update.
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
                    // Formats 1 and 2 cannot describe a merge that is under way.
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

    /// Runs one worker's share of the tasks. Gives lists of parts, each with the place of its merge.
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

    /// Puts what all workers have written in the place of what they have merged.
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
    /// Writes what the inputs hold under `keys`. Deletions matter only while older segments remain.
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
                // The task's size was estimated as though keys were spread evenly.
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
