//! `join`, `dedup` and `match`: the plan that a job resolves to, and the stages that carry it out.

mod best;
mod stages;
mod top;

use super::components::connected_components;
use super::planning::Planning;
use super::read::Input;
use super::removal::Rule;
use super::results::kept::Gaps;
use super::results::{Tables, members};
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
    /// The encoder, the measure and the opening banding. The summary has the banding used in the end.
    pub hashing: &'a Hashing,
    /// What a revised banding must keep to.
    pub constraints: PlanConstraints,
    /// Under `tfidf`, the weights of the fields of each side.
    pub field_weights: Option<[Vec<f64>; 2]>,
    /// A shingle that more records hold is left out of their sets.
    pub most_holders: Option<MostHolders>,
    pub scope: Scope<'a>,
    pub goal: Goal,
    pub outputs: Outputs<'a>,
    pub work_dir: Option<WorkDir>,
}

pub struct Outputs<'a> {
    pub to: &'a Destination,
    pub pairs: Option<PairsTable>,
    /// For a `match`.
    pub labels: Option<&'a Labels>,
    /// For a `dedup`.
    pub removal: Option<Rule>,
    /// The size of the sample.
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

/// One worker's part in a join. Its methods are the stages.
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
            // Labels bear on the tables, but not on the search.
            let labels = self.outputs.labels.map(Labels::identity).unwrap_or_default();
            resume.result(&labels, &mut observer, |observer| join.graph(&resume, observer))?;
            observer.finish(join.tables)
        })
    }
}

impl Join<'_> {
    /// Writes the result tables. For `dedup`, returns the byte ranges to omit from `kept/`.
    fn graph(&self, resume: &Resume, observer: &mut Observer) -> Result<Option<Gaps>> {
        let flow = self.input.flow;

        // Shard the records, hash them, and let one node stand for all exact copies.
        let statistics = self.statistics(observer)?;
        let (records, first_pass) = self.scan(statistics, observer)?;

        // Exchange by band key, join the candidates back to their items, and verify them.
        let mut matches =
            resume.stage("matches", observer, || self.search(&records, first_pass))?;
        if let Goal::Best(wanted) = self.plan.goal {
            return self.write_best(&records, &matches, wanted, observer).map(|()| None);
        }
        let search = self.search_by(matches.plan);

        // Connect the matching nodes, and turn nodes back into named records.
        let labels = connected_components(flow, &matches.found.edges)?;
        let labels = self.split_by_keeper(&search, &records, &mut matches.found, labels)?;
        let members = members(flow, &records, &labels)?;

        self.write_pairs(&search, &records, (&labels, &members), &matches.found, observer)?;
        let clusters = self.write_clusters(&labels, &members, &matches.found, observer)?;
        let graph = (&labels, &members, &clusters);
        let removed = self.write_removed(&search, &records, &mut matches.found, graph, observer)?;
        self.tables.rejected(&records.index, observer)?;

        self.audit(&search, &records, &matches.found, graph, removed.as_ref(), observer)?;
        self.shared_text(&records, &matches.found, removed.as_ref(), observer)?;
        self.report(&records, &matches, &members, observer)?;
        self.gaps(&records, removed)
    }
}
