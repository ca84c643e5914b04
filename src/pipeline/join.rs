//! `join`, `dedup` and `match`: the plan that a job resolves to, and the stages that carry it out.

mod best;
mod connected;
mod find;
mod top;

use super::planning::Planning;
use super::read::Input;
use super::removal::Rule;
use super::results::Tables;
use super::results::kept::Gaps;
use super::resume::{Resume, WorkDir};
use super::search::{Goal, Scope};
use super::{Observer, Outcome};
use crate::error::Result;
use crate::exec::{Runtime, execute};
use crate::io::Corpus;
use crate::io::output::Destination;
use crate::metric::MostHolders;
use crate::plan::{Hashing, PlanConstraints};
use crate::review::Labels;

/// All that the stages need to know of a job. They never look at the job itself.
pub struct JoinPlan<'a> {
    pub corpus: &'a Corpus,
    /// The encoder, the metric and the initial banding. The planner may revise the banding; the
    /// summary has the final one.
    pub hashing: &'a Hashing,
    /// The limits that the planner must respect if it revises the banding.
    pub constraints: PlanConstraints,
    /// Under `tfidf`, the weights of the fields of each side.
    pub field_weights: Option<[Vec<f64>; 2]>,
    /// For `--ignore-common`: a shingle that occurs in more records than this is left out of every
    /// set.
    pub most_holders: Option<MostHolders>,
    pub scope: Scope<'a>,
    pub goal: Goal,
    pub outputs: Outputs<'a>,
    pub work_dir: Option<WorkDir>,
}

pub struct Outputs<'a> {
    pub to: &'a Destination,
    pub pairs: Option<PairsTable>,
    /// For a `match`: the pairs that a person has labelled.
    pub labels: Option<&'a Labels>,
    /// The rule by which `dedup` chooses the records to remove. `None` for other commands.
    pub removal: Option<Rule>,
    /// How many records `--audit` compares with all the others.
    pub audit: Option<usize>,
    /// Whether the report quotes texts.
    pub excerpts: bool,
}

#[derive(Clone, Copy)]
pub struct PairsTable {
    /// The run fails if there are more pairs than this.
    pub most: u64,
    /// How many of its best pairs each record of the first side keeps.
    pub top: Option<usize>,
}

/// One worker's state during a join. Its methods are the stages.
struct Join<'a> {
    plan: &'a JoinPlan<'a>,
    input: &'a Input<'a>,
    planning: &'a Planning<'a>,
    tables: Tables<'a>,
}

impl JoinPlan<'_> {
    pub fn run(&self, runtime: &mut Runtime) -> Result<Outcome> {
        let assignment = self.corpus.assign(runtime.peers());
        let planning = &Planning::new(self.hashing, self.constraints, &mut runtime.layout)?;
        execute(runtime, |ctx| {
            let input = &Input::agreed(ctx, self.corpus, &assignment, self.hashing)?;
            let join =
                Join { plan: self, input, planning, tables: Tables { ctx, to: self.outputs.to } };
            let mut observer = Observer::new(input.flow, &self.hashing.criterion);
            let settings = format!("{} {}", self.hashing.identity(), self.outputs.excerpts);
            let resume = Resume::start(input, &settings, self.work_dir.as_ref(), join.tables)?;
            // A person's labels affect the result tables but not the search, so only the tables'
            // checkpoint depends on them.
            let labels = self.outputs.labels.map(Labels::identity).unwrap_or_default();
            resume.result(&labels, &mut observer, |observer| join.graph(&resume, observer))?;
            observer.finish(join.tables)
        })
    }
}

impl Join<'_> {
    /// Writes the result tables. For `dedup`, returns the byte ranges to omit from `kept/`.
    fn graph(&self, resume: &Resume, observer: &mut Observer) -> Result<Option<Gaps>> {
        // Shard the records, hash them, and let one node stand for all exact copies.
        let statistics = self.statistics(observer)?;
        let (records, first_pass) = self.scan(statistics, observer)?;

        // Exchange by band key, join the candidates back to their items, and verify them.
        let matches = resume.stage("matches", observer, || self.search(&records, first_pass))?;
        observer.summary.plan = Some(matches.plan);
        if let Goal::Best(wanted) = self.plan.goal {
            return self.write_best(&records, &matches, wanted, observer).map(|()| None);
        }

        // Connect the matching nodes, and turn nodes back into named records.
        let mut connected = self.connect(&records, matches)?;
        connected.write_pairs(observer)?;
        let clusters = connected.write_clusters(observer)?;
        let removed = connected.write_removed(&clusters, observer)?;
        self.tables.rejected(&records.index, observer)?;

        // Check the result, and gather what the report shows.
        connected.audit(removed.as_ref(), observer)?;
        connected.note_shared_text(removed.as_ref(), observer)?;
        connected.report(observer)?;
        connected.gaps(removed)
    }
}
