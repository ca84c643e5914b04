//! Querying a store that `nearjoin update` has made.

use std::fmt;
use std::path::Path;

use super::{Value, content_of};
use crate::error::{Error, Result};
use crate::store::{Index, Location, Match, Question, ReadBudget, Searcher, Snapshot};

/// The most bytes that an open store uses for cached and prefetched blocks.
const MEMORY: usize = 512 << 20;

/// One generation of a store, open for queries from any number of threads.
///
/// Updates may go on meanwhile. Open the store again to see them.
///
/// ```
/// let store = nearjoin::Store::open("tests/fixtures/store-1")?;
/// let matches = store.query("The harbour ferry leaves at nine, and calls at every island on its way north.")?;
/// assert_eq!((&*matches[0].id, matches[0].score), ("ferry", 1.0));
/// # Ok::<(), nearjoin::Error>(())
/// ```
///
/// Every query fails if its value does not suit the store's metric, or if it meets a damaged block.
pub struct Store(Index);

impl Store {
    /// Opens the store in a directory or at an `s3://` URL. Reads its manifest, but no records.
    ///
    /// # Errors
    /// If there is no store there, if it is damaged, or if its format is newer than this release.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let store = Snapshot::open(&Location::new(path.as_ref()), ReadBudget::new(MEMORY, 8))?;
        let index = Index::new(store)?;
        index.warm().map(|()| Self(index))
    }

    /// Returns the stored records within the store's threshold or radius of `value`, best first.
    pub fn query(&self, value: impl Into<Value>) -> Result<Vec<Match>> {
        self.ask(Question::Within { top: usize::MAX }, &value.into())
    }

    /// Returns a stored record whose distance from `value` is at most (1 + `epsilon`) times that of
    /// the nearest record. The store's threshold or radius does not limit the search.
    pub fn nearest(&self, value: impl Into<Value>, epsilon: f64) -> Result<Option<Match>> {
        if epsilon.is_nan() || epsilon < 0.0 {
            return Err(Error::usage("epsilon must be 0 or more"));
        }
        Ok(self.ask(Question::Nearest { epsilon, top: 1 }, &value.into())?.pop())
    }

    fn ask(&self, question: Question, value: &Value) -> Result<Vec<Match>> {
        let Self(index) = self;
        index.store.manifest.settings.check_bare_query()?;
        let content = content_of(
            value,
            index.hashing.criterion.shape(),
            index.store.manifest.settings.dimension,
        )?;
        Ok(Searcher::new(index)
            .answer(question, &[index.hashing.family.encoder().item(content)])?
            .concat())
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.0.store.location().path).finish()
    }
}
