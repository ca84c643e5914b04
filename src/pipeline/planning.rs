//! The first pass of a join, and the plan that comes of it.
//!
//! The pass hashes with an [opening](crate::plan::opening) plan, while it counts the corpus and
//! draws a sample. If those show that another plan is cheaper, the keys are dropped before they
//! make a single pair, and the records are hashed again.

use std::sync::OnceLock;

use super::read::{
    Collapsed, Collapser, Fetcher, Input, RecordIndex, Scan, ScanOutput, ScannedRecord,
    ShingleHolders, Survey, Surveyor,
};
use super::resume::WorkDir;
use super::rows::RecordId;
use super::search::Sketches;
use crate::error::{Error, Result};
use crate::exec::{Layout, Runtime, execute};
use crate::io::Corpus;
use crate::metric::Sketcher;
use crate::plan::{Hashing, Plan, PlanConstraints, Planner, most_planned_bytes, opening};
use crate::setting::MEMORY;

/// What the workers of a process share.
pub struct Planning<'a> {
    opening: &'a Hashing,
    constraints: PlanConstraints,
    /// The hash functions of the plan that replaces the opening one.
    revised: OnceLock<Box<dyn Sketcher>>,
}

/// What the first pass leaves of the records.
pub struct Records<'a> {
    pub index: RecordIndex<'a>,
    pub collapsed: Collapsed,
    /// Under `tfidf`.
    pub holders: Option<ShingleHolders<'a>>,
}

/// What the first pass leaves for the search: sketches by the opening plan, and a sample.
pub struct Opening<'a> {
    sketches: Sketches,
    surveyor: Option<Surveyor<'a>>,
}

impl<'a> Planning<'a> {
    /// Sets aside the memory for hash functions that are not yet known.
    pub fn new(
        opening: &'a Hashing,
        constraints: PlanConstraints,
        layout: &mut Layout,
    ) -> Result<Self> {
        let planning = Self { opening, constraints, revised: OnceLock::new() };
        if planning.is_open() {
            layout.set_aside(most_planned_bytes(&*opening.family))?;
        }
        Ok(planning)
    }

    fn is_open(&self) -> bool {
        opening::is_open(&*self.opening.family, self.constraints, self.opening.plan)
    }

    /// Reads every record, shows it to `each`, and collapses exact copies. Given a `boundary`, only
    /// pairs across it count.
    pub fn first_pass(
        &self,
        input: &'a Input<'a>,
        boundary: Option<RecordId>,
        work_dir: Option<&'a WorkDir>,
        mut each: impl FnMut(&ScannedRecord) -> Result<()>,
    ) -> Result<(Records<'a>, Opening<'a>)> {
        let (flow, hashing) = (input.flow, self.opening);
        let mut surveyor = self.is_open().then(|| Surveyor::new(flow, &*hashing.family, boundary));
        let mut collapser = Collapser::new(input);
        let mut sketches = Sketches::of(&flow.pool, hashing.plan.banding);
        let output = work_dir.map_or(ScanOutput::Keys, ScanOutput::SavedKeys);
        let index = Scan { input, hashing, output }.run(&mut |seen| {
            each(&seen)?;
            collapser.push(&seen)?;
            surveyor.as_mut().map_or(Ok(()), |surveyor| surveyor.offer(&seen))?;
            seen.fingerprint.map_or(Ok(()), |_| sketches.push(seen.record.node(), seen.sketch))
        })?;
        let collapsed = collapser.finish(&index)?;
        Ok((Records { index, collapsed, holders: None }, Opening { sketches, surveyor }))
    }

    /// Settles on a plan, and gives the sketches of the nodes by that plan.
    pub fn settle(
        &self,
        input: &Input,
        records: &Records,
        first: Opening,
    ) -> Result<(Plan, Sketches)> {
        let (Hashing { criterion, family, .. }, opening) = (self.opening, self.opening.plan);
        let (Records { index, collapsed, .. }, Opening { mut sketches, surveyor }) =
            (records, first);
        let fetcher = Fetcher { input, index, family: &**family };
        let count = index.total(|counts| counts.documents - counts.empty);
        let plan = match (opening::by_count(&**family, self.constraints, opening, count), surveyor)
        {
            (None, Some(surveyor)) => {
                let profile = surveyor.finish(&fetcher, criterion, collapsed)?.profile;
                Planner::of_profile(criterion, &**family, profile, false)
                    .revise(self.constraints, opening)?
            }
            (plan, _) => plan.unwrap_or(opening),
        };
        // Without bands there is nothing to hash again.
        if plan == opening || plan.banding.is_exhaustive() && opening.banding.is_exhaustive() {
            let mut duplicates = collapsed.duplicates.lookup();
            sketches.retain(|node| {
                Ok(duplicates.head(node.record())?.is_none_or(|copy| copy.node == node))
            })?;
            return Ok((plan, sketches));
        }
        drop(sketches);
        self.check_memory(plan, input.flow.layout)?;
        let nodes = index.nodes(&collapsed.duplicates)?.read();
        Ok((plan, fetcher.sketches(nodes, plan.banding, self.sketcher(plan))?))
    }

    /// The hash functions of the plan that the run has settled on.
    pub fn sketcher(&self, plan: Plan) -> &dyn Sketcher {
        let Hashing { family, seed, sketcher, .. } = self.opening;
        if plan == self.opening.plan {
            return &**sketcher;
        }
        &**self.revised.get_or_init(|| family.sketcher(plan.banding, *seed))
    }

    /// Only `--rows` can force more hash functions than were allowed for. Workers can spare some.
    fn check_memory(&self, plan: Plan, layout: &Layout) -> Result<()> {
        let family = &*self.opening.family;
        let bytes = plan.banding.hashes() * family.costs(1.0).bytes_per_hash;
        let share = 8 * bytes.saturating_sub(most_planned_bytes(family)) / layout.workers;
        if share <= layout.share {
            return Ok(());
        }
        Err(Error::usage(format!(
            "the hash functions are too large for this memory; give {MEMORY} {} or more",
            layout.memory_for(share)
        )))
    }
}

/// The survey that a join of the corpus would make. Only the family of `hashing` matters.
pub fn survey(runtime: &mut Runtime, corpus: &Corpus, hashing: &Hashing) -> Result<Survey> {
    let assignment = corpus.assign(runtime.peers());
    execute(runtime, |ctx| {
        let (input, family) =
            (&Input::agreed(ctx, corpus, &assignment, hashing)?, &*hashing.family);
        let mut surveyor = Surveyor::new(input.flow, family, None);
        let mut collapser = Collapser::new(input);
        let index = Scan { input, hashing, output: ScanOutput::Nothing }
            .run(&mut |seen| collapser.push(&seen).and_then(|()| surveyor.offer(&seen)))?;
        let collapsed = collapser.finish(&index)?;
        surveyor.finish(&Fetcher { input, index: &index, family }, &hashing.criterion, &collapsed)
    })
}
