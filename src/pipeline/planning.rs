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

/// The state for choosing a banding, which the workers of a process share.
pub struct Planning<'a> {
    opening: &'a Hashing,
    constraints: PlanConstraints,
    /// The hash functions of the revised plan, if the planner replaces the initial one.
    revised: OnceLock<Box<dyn Sketcher>>,
}

/// What the first pass keeps about the records: their ids and positions, and which are exact
/// copies.
pub struct Records<'a> {
    pub index: RecordIndex<'a>,
    pub collapsed: Collapsed,
    /// How many records contain each shingle. `None` unless the metric is `tfidf`.
    pub holders: Option<ShingleHolders<'a>>,
}

/// What the first pass collects for the search: band keys and signatures under the initial plan,
/// and a sample for revising that plan.
pub struct Opening<'a> {
    sketches: Sketches,
    surveyor: Option<Surveyor<'a>>,
}

impl<'a> Planning<'a> {
    /// If the plan may be revised, reserves memory in `layout` for the hash functions of the
    /// revised plan.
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

    /// Reads every record, calls `each` with it, and groups exact copies. If `boundary` is given,
    /// the planner's sample counts only pairs with one record on each side of it.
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

    /// Chooses the final plan, and returns it with the nodes' band keys and signatures under it.
    /// The records are hashed again if the plan has changed.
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

    /// Returns the hash functions of `plan`, which must be the run's final plan.
    pub fn sketcher(&self, plan: Plan) -> &dyn Sketcher {
        let Hashing { family, seed, sketcher, .. } = self.opening;
        if plan == self.opening.plan {
            return &**sketcher;
        }
        &**self.revised.get_or_init(|| family.sketcher(plan.banding, *seed))
    }

    /// Fails if the hash functions of `plan` do not fit in memory. Only `--rows` can make them
    /// exceed what was reserved, and the excess may take up to an eighth of the workers' memory.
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

/// Reads the corpus and returns the sample statistics that a join would plan from. The banding in
/// `hashing` does not affect them.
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
