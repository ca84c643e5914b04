//! `join` and `dedup`. [`JoinWorker::write_tables`] lists their stages. Those that find the pairs
//! follow it here, and those that write them are in [`results`].

mod results;

use super::containment::{ContainmentSearch, TwoSides};
use super::planning::{FirstPass, Planning, Sketched};
use super::read::{Fetcher, Input, RecordIndex};
use super::results::kept::Gaps;
use super::results::{Tables, member_rows};
use super::resume::{Matches, Resume, WorkDir};
use super::rows::{ExactDuplicate, Label, Member, Partitioner};
use super::search::{Found, Goal, NoStoredBuckets, Scope, Search, Sketches, too_many_pairs};
use super::{Observer, Outcome, components};
use crate::error::Result;
use crate::exec::spill::Rows;
use crate::exec::{Runtime, WorkerContext, execute};
use crate::io::Corpus;
use crate::io::output::Destination;
use crate::metric::Metric;
use crate::plan::{Hashing, PlanConstraints};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Task {
    /// Pairs and clusters. The run fails if there are more than `max_pairs`.
    Pairs,
    Clusters,
    Dedup {
        strict: bool,
    },
}

pub struct Join<'a> {
    pub task: Task,
    pub corpus: &'a Corpus,
    /// Whether the corpus has two sides, and only pairs across them count.
    pub against: bool,
    /// With the opening plan. The summary has the one that was used in the end.
    pub hashing: &'a Hashing,
    pub constraints: PlanConstraints,
    pub to: &'a Destination,
    pub max_pairs: u64,
    /// How many of its best pairs each record of the first side keeps.
    pub top: Option<usize>,
    pub audit: Option<usize>,
    pub excerpts: bool,
    pub work_dir: Option<WorkDir>,
}

/// One worker's part in a join.
struct JoinWorker<'a> {
    join: &'a Join<'a>,
    ctx: &'a WorkerContext<'a>,
    input: &'a Input<'a>,
    planning: &'a Planning<'a>,
    search: Search<'a>,
    tables: Tables<'a>,
    observer: Observer<'a>,
    resume: Resume<'a>,
}

/// What the first pass leaves.
struct Records<'a> {
    index: RecordIndex<'a>,
    duplicates: Rows<ExactDuplicate>,
    /// The pairs that exact duplicates make among themselves.
    duplicate_pairs: u64,
}

/// The similar items, with their components and the records that they stand for.
struct Graph {
    found: Found,
    labels: Rows<Label>,
    members: Rows<Member>,
}

impl Join<'_> {
    pub fn run(&self, runtime: &mut Runtime) -> Result<Outcome> {
        let assignment = self.corpus.assign(runtime.peers());
        let planning = &Planning::new(self.hashing, self.constraints, &mut runtime.layout)?;
        execute(runtime, |ctx| {
            let input = &Input::agreed(ctx, self.corpus, &assignment, self.hashing)?;
            let partitioner = Partitioner::Readers(&assignment);
            let search = Search::new(ctx, self.hashing, partitioner, self.scope(), self.goal());
            let tables = Tables { ctx, to: self.to };
            let observer = Observer::new(ctx, &self.hashing.criterion);
            let resume = Resume::start(input, self.hashing, self.work_dir.as_ref(), &tables)?;
            JoinWorker { join: self, ctx, input, planning, search, tables, observer, resume }.run()
        })
    }

    fn scope(&self) -> Scope<'_> {
        if self.against { Scope::Across(self.corpus.boundary()) } else { Scope::All }
    }

    fn goal(&self) -> Goal {
        match self.task {
            Task::Pairs => Goal::Pairs(self.max_pairs),
            Task::Clusters if self.against => Goal::Pairs(u64::MAX),
            Task::Dedup { .. } if self.against => Goal::Pairs(self.max_pairs),
            Task::Clusters | Task::Dedup { .. } => Goal::Links,
        }
    }

    fn is_containment(&self) -> bool {
        self.hashing.criterion.metric == Metric::Containment
    }

    /// Whether the search itself decides what goes, and makes a cluster of each record that stays.
    fn removes_contained(&self) -> bool {
        self.is_containment() && matches!(self.task, Task::Dedup { .. }) && !self.against
    }

    fn wants_excerpts(&self) -> bool {
        self.excerpts && self.to.takes_all()
    }

    /// The score of two records with one item. Across two sides they are no pair.
    fn duplicate_score(&self) -> Option<f64> {
        (!self.against).then_some(self.hashing.criterion.score_at(0.0))
    }

    fn check_pair_count(&self, pairs: u64) -> Result<u64> {
        match pairs > self.max_pairs {
            true => Err(too_many_pairs(format!("{pairs} or more"), self.max_pairs)),
            false => Ok(pairs),
        }
    }
}

impl<'a> JoinWorker<'a> {
    fn run(mut self) -> Result<Outcome> {
        let gaps = match self.resume.load_tables(&mut self.observer)? {
            Some(gaps) => gaps,
            None => self.write_tables()?,
        };
        self.resume.finish(gaps, &mut self.observer)?;
        self.observer.finish(&self.tables)
    }

    /// Does all but write `kept/`, and gives what a `dedup` is to leave out of that.
    fn write_tables(&mut self) -> Result<Option<Gaps>> {
        let mut sides = self.preview()?;
        let (records, sketches, saved) = self.read(sides.as_mut())?;
        let (graph, texts) = match self.join.is_containment() {
            true => (self.find_contained(&records, sides)?, None),
            false => {
                let matches = saved.map_or_else(|| self.find_similar(&records, sketches), Ok)?;
                (self.connect(&records, matches.found, None)?, matches.texts)
            }
        };
        self.write_pairs(&records, &graph)?;
        let clusters = self.write_clusters(&graph)?;
        let gaps = self.write_removed(&records, &graph, &clusters)?;
        self.audit(&records, &graph)?;
        self.tables.rejected(self.join.corpus, &records.index, &mut self.observer)?;
        self.describe_records(&records, texts.as_ref())?;
        self.resume.save_tables(&self.observer, gaps.as_ref()).map(|()| gaps)
    }

    /// Containment reads the other side first, so that one pass over the corpus is enough.
    fn preview(&mut self) -> Result<Option<TwoSides<'a>>> {
        let Self { join, input, .. } = *self;
        let is_wanted = join.is_containment() && join.against;
        is_wanted.then(|| TwoSides::new(input, join.hashing, &mut self.observer)).transpose()
    }

    /// Reads every record, settles the plan, and sketches the earliest record with each item.
    /// It sketches none where the matches have been saved, and gives those.
    fn read(
        &mut self,
        mut sides: Option<&mut TwoSides<'a>>,
    ) -> Result<(Records<'a>, Sketches, Option<Matches>)> {
        let Self { join, input, planning, .. } = *self;
        // A saved split has no drafts, which `sides` needs.
        let work_dir = join.work_dir.as_ref().filter(|_| sides.is_none());
        let mut pass = planning.first_pass(input, join.against, work_dir, |seen| {
            sides.as_mut().map_or(Ok(()), |sides| sides.push(seen))
        })?;
        self.observer.input(&pass.index);
        self.observer.warn(pass.collapsed.warning.take());
        let duplicate_pairs = match join.task == Task::Pairs && !join.against {
            true => join.check_pair_count(pass.collapsed.pairs)?,
            false => 0,
        };
        let saved = self.resume.load_matches(join.wants_excerpts(), &mut self.observer)?;
        let Sketched { plan, sketcher, sketches } = match &saved {
            Some(saved) => planning.without_sketches(input, &mut pass, saved.plan),
            None => planning.sketches(input, &mut pass)?,
        };
        (self.search.banding, self.search.sketcher) = (plan.banding, sketcher);
        self.observer.summary.plan = Some(plan);
        let FirstPass { index, collapsed, .. } = pass;
        Ok((Records { index, duplicates: collapsed.duplicates, duplicate_pairs }, sketches, saved))
    }

    /// Finds the similar items. This reads the input again, and so also gives the excerpts that the
    /// report could not fetch later.
    fn find_similar(&mut self, records: &Records, sketches: Sketches) -> Result<Matches> {
        let wants_excerpts = self.join.wants_excerpts();
        let mut texts = None;
        let found = self.search.run(sketches, &mut NoStoredBuckets, |wanted| {
            let duplicates = wants_excerpts.then_some(&records.duplicates);
            let (items, excerpts) = self.fetcher(records).items(wanted, duplicates)?;
            texts = wants_excerpts.then_some(excerpts);
            Ok(items)
        })?;
        let plan = self.observer.summary.plan.unwrap_or(self.join.hashing.plan);
        let matches = Matches { plan, found, texts };
        let needs_items = matches!(self.join.task, Task::Dedup { .. }) && !self.join.against;
        self.resume.save_matches(&matches, &records.duplicates, needs_items).map(|()| matches)
    }

    fn find_contained(&mut self, records: &Records, sides: Option<TwoSides>) -> Result<Graph> {
        let fetcher = &Fetcher {
            input: self.input,
            record_index: &records.index,
            family: self.search.family,
        };
        let (search, criterion, duplicates) =
            (&self.search, &self.join.hashing.criterion, &records.duplicates);
        let search = ContainmentSearch { search, criterion, fetcher, duplicates };
        let (found, labels) = match self.join.removes_contained() {
            true => search.removals().map(|(found, labels)| (found, Some(labels)))?,
            false => (search.pairs(sides)?, None),
        };
        self.connect(records, found, labels)
    }

    /// Labels the components, unless the search has, and names the records in them.
    fn connect(
        &mut self,
        records: &Records,
        found: Found,
        labels: Option<Rows<Label>>,
    ) -> Result<Graph> {
        self.observer.matches(&found.edges, found.comparisons)?;
        let Search { ctx, partitioner, .. } = self.search;
        let labels =
            labels.map_or_else(|| components::label(ctx, partitioner, found.edges.read()), Ok)?;
        let members = member_rows(ctx, partitioner, &records.index, &records.duplicates, &labels)?;
        if let Some(score) = self.join.duplicate_score() {
            self.observer.exact_duplicates(&members, score)?;
        }
        Ok(Graph { found, labels, members })
    }

    fn fetcher<'r>(&'r self, records: &'r Records) -> Fetcher<'r> {
        Fetcher { input: self.input, record_index: &records.index, family: self.search.family }
    }
}
