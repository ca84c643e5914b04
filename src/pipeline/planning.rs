//! The first pass of a join, and the plan that comes of it.
//!
//! The pass hashes with an [opening](crate::plan::opening) plan, while it counts the corpus and
//! draws a sample. If those show that another plan is cheaper, the keys are dropped before they
//! make a single pair, and the records are hashed again.

use std::sync::OnceLock;

use super::read::{
    Collapsed, Collapser, Fetcher, Input, RecordIndex, Scan, ScanOutput, ScannedRecord, Survey,
    Surveyor,
};
use super::resume::WorkDir;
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

pub struct FirstPass<'a> {
    pub index: RecordIndex<'a>,
    pub collapsed: Collapsed,
    sketches: Sketches,
    surveyor: Option<Surveyor<'a>>,
}

/// The sketches of the earliest record with each item, and how they were made.
pub struct Sketched<'a> {
    pub plan: Plan,
    pub sketcher: &'a dyn Sketcher,
    pub sketches: Sketches,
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

    /// Reads every record, and shows it to `each`. Given `against`, only pairs across the two sides count.
    pub fn first_pass(
        &self,
        input: &'a Input<'a>,
        against: bool,
        work_dir: Option<&'a WorkDir>,
        mut each: impl FnMut(&ScannedRecord) -> Result<()>,
    ) -> Result<FirstPass<'a>> {
        let boundary = against.then(|| input.corpus.boundary());
        let hashing = self.opening;
        let mut surveyor =
            self.is_open().then(|| Surveyor::new(input.ctx, &*hashing.family, boundary));
        let mut collapser = Collapser::new(input);
        let mut sketches = Sketches::of(&input.ctx.pool, hashing.plan.banding);
        let output = work_dir.map_or(ScanOutput::Keys, ScanOutput::KeptKeys);
        let index = Scan { input, hashing, output }.run(|seen| {
            each(&seen)?;
            collapser.push(&seen)?;
            surveyor.as_mut().map_or(Ok(()), |surveyor| surveyor.offer(&seen))?;
            seen.fingerprint.map_or(Ok(()), |_| sketches.push(seen.record, seen.keys))
        })?;
        let collapsed = collapser.finish(&index)?;
        Ok(FirstPass { index, collapsed, sketches, surveyor })
    }

    /// Settles on a plan, and gives the sketches for it.
    pub fn sketches(&self, input: &Input, pass: &mut FirstPass) -> Result<Sketched<'_>> {
        let (Hashing { criterion, family, seed, .. }, opening) = (self.opening, self.opening.plan);
        let fetcher = Fetcher { input, record_index: &pass.index, family: &**family };
        let records = pass.index.total(|counts| counts.documents - counts.empty);
        let by_count = opening::by_count(&**family, self.constraints, opening, records);
        let plan = match (by_count, pass.surveyor.take()) {
            (None, Some(surveyor)) => {
                let profile = surveyor.finish(&fetcher, criterion, &pass.collapsed)?.profile;
                Planner::of_profile(criterion, &**family, profile, false)
                    .revise(self.constraints, opening)?
            }
            (plan, _) => plan.unwrap_or(opening),
        };
        let duplicates = &pass.collapsed.duplicates;
        let mut sketches = std::mem::replace(&mut pass.sketches, Sketches::new(&input.ctx.pool, 1));
        if plan == opening {
            let mut duplicates = duplicates.lookup();
            sketches.retain(|record| {
                Ok(duplicates.find(record)?.is_none_or(|(row, _)| row.node == record))
            })?;
            return Ok(Sketched { plan, sketcher: &*self.opening.sketcher, sketches });
        }
        drop(sketches);
        self.check_memory(plan, input.ctx.layout)?;
        let sketcher = &**self.revised.get_or_init(|| family.sketcher(plan.banding, *seed));
        Ok(Sketched {
            plan,
            sketcher,
            sketches: fetcher.sketches(duplicates, plan.banding, sketcher)?,
        })
    }

    /// For a run whose search was done before, with this plan.
    pub fn without_sketches(
        &self,
        input: &Input,
        pass: &mut FirstPass,
        plan: Plan,
    ) -> Sketched<'_> {
        let (Hashing { family, seed, sketcher, .. }, none) =
            (self.opening, || Sketches::new(&input.ctx.pool, 1));
        pass.sketches = none();
        let revised = || &**self.revised.get_or_init(|| family.sketcher(plan.banding, *seed));
        Sketched {
            plan,
            sketcher: if plan == self.opening.plan { &**sketcher } else { revised() },
            sketches: none(),
        }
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
        let mut surveyor = Surveyor::new(ctx, family, None);
        let mut collapser = Collapser::new(input);
        let index = Scan { input, hashing, output: ScanOutput::Nothing }
            .run(|seen| collapser.push(&seen).and_then(|()| surveyor.offer(&seen)))?;
        let collapsed = collapser.finish(&index)?;
        surveyor.finish(
            &Fetcher { input, record_index: &index, family },
            &hashing.criterion,
            &collapsed,
        )
    })
}
