//! Divides the next step of a segment merge into tasks. It reads no part file, and assumes that
//! each file's rows are spread evenly over its key range.

use super::Task;
use crate::error::Result;
use crate::store::files::{Location, Part, Segment, Table};

pub struct Step {
    pub table: Table,
    /// The most rows to rewrite.
    pub rows: f64,
    /// The number of bytes that one task should write.
    pub part_bytes: u64,
    /// The smallest part file, in bytes, that may be reused unchanged. A smaller one is rewritten
    /// with its neighbours, even if its keys overlap no other file.
    pub least_moved: u64,
    pub drops_deletions: bool,
}

/// The part files of one input segment that are still to be merged, in descending key order.
struct Input<'a> {
    from: u64,
    parts: Vec<&'a Part>,
}

impl Step {
    /// Returns the tasks, the first key left for a later step (`None` if the merge ends), and the
    /// estimated number of rows that the tasks rewrite.
    pub fn plan(
        &self,
        store: &Location,
        inputs: &[Segment],
    ) -> Result<(Vec<Task>, Option<u64>, u64)> {
        let mut left = Vec::new();
        for segment in inputs {
            let parts = segment.parts(store)?.into_iter().rev();
            let parts = parts.filter(|part| part.tree(self.table).is_some()).collect();
            left.push(Input { from: segment.from, parts });
        }
        let (mut tasks, mut rows, mut next) = (Vec::new(), 0.0, Some(0));
        // The estimated output bytes of the last task, or `None` if that task cannot be extended.
        let mut filled = None::<f64>;
        while let Some((start, end, parts)) = next.and_then(|key| next_stretch(&mut left, key)) {
            if let [part] = parts[..]
                && (part.first, part.last) == (start, end)
                && self.moves(part)
            {
                tasks.push(Task::Move(part.clone()));
                (filled, next) = (None, end.checked_add(1));
                continue;
            } else if self.rows - rows < 0.5 {
                return Ok((tasks, Some(start), rows as u64));
            }
            let (its_rows, its_bytes) = parts.iter().fold((0.0, 0.0), |(rows, bytes), part| {
                let share = width(start, end) / width(part.first, part.last);
                let size = part.size_of(self.table);
                (rows + share * size.0 as f64, bytes + share * size.1 as f64)
            });
            let room = self.part_bytes as f64 - filled.unwrap_or(0.0);
            let share = ((self.rows - rows) / its_rows).min(room / its_bytes).min(1.0);
            let keys = if share < 1.0 { (share * width(start, end)) as u64 } else { u64::MAX };
            let stop = start + keys.min(end - start);
            match (filled, tasks.last_mut()) {
                (Some(_), Some(Task::Rewrite(keys))) => *keys = *keys.start()..=stop,
                _ => tasks.push(Task::Rewrite(start..=stop)),
            }
            let share = width(start, stop) / width(start, end);
            rows += share * its_rows;
            let bytes = filled.unwrap_or(0.0) + share * its_bytes;
            filled = (bytes + 1.0 < self.part_bytes as f64).then_some(bytes);
            next = stop.checked_add(1);
        }
        Ok((tasks, None, rows as u64))
    }

    fn moves(&self, part: &Part) -> bool {
        let has_deletions = part.trees.iter().any(|tree| tree.deletions > 0);
        part.bytes >= self.least_moved && !(self.drops_deletions && has_deletions)
    }
}

fn width(first: u64, last: u64) -> f64 {
    (last - first) as f64 + 1.0
}

/// Finds the next key range, from `key` on, that one fixed set of part files covers. Returns the
/// range's first and last keys, and those files.
fn next_stretch<'a>(inputs: &mut [Input<'a>], key: u64) -> Option<(u64, u64, Vec<&'a Part>)> {
    let mut heads = Vec::new();
    for Input { from, parts } in inputs {
        while parts.pop_if(|part| part.last < key).is_some() {}
        heads.extend(parts.last().map(|&part| (part.first.max(*from).max(key), part)));
    }
    let start = heads.iter().map(|&(first, _)| first).min()?;
    let ends =
        heads.iter().map(|&(first, part)| if first == start { part.last } else { first - 1 });
    let parts = heads.iter().filter(|&&(first, _)| first == start).map(|&(_, part)| part);
    Some((start, ends.min()?, parts.collect()))
}
