//! Connected components of a small graph, by differential dataflow's label propagation.

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::algorithms::graphs::propagate::propagate;
use differential_dataflow::input::Input;

use super::WorkerContext;
use crate::error::Result;
use crate::text::mix;

impl WorkerContext<'_> {
    /// Takes this worker's share of the edges, each in both directions, and gives some of the
    /// nodes with their labels. Over all workers each node comes once.
    pub fn propagate_labels(&self, edges: Vec<(u64, u64)>) -> Result<Vec<(u64, u64)>> {
        let found = Rc::new(RefCell::new(Vec::new()));
        let sink = found.clone();
        let probe = self.timely.borrow_mut().dataflow::<u32, _, _>(|scope| {
            let edges = scope.new_collection_from(edges).1;
            let own_labels = edges.clone().map(|(node, _)| (node, (mix(node), node)));
            propagate(edges, own_labels)
                .consolidate()
                .inspect(move |&((node, (_, label)), ..)| sink.borrow_mut().push((node, label)))
                .probe()
                .0
        });
        self.wait(|| probe.done())?;
        Ok(found.take())
    }
}
