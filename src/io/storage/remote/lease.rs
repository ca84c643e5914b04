//! A lease is an expiring lock: an S3 object that shows that a process is writing under a prefix,
//! for as long as the process keeps renewing it.
//!
//! Leases need no conditional requests, which some servers lack or ignore. Clock skew does not
//! matter, because a lease's age is the difference between two of the server's own timestamps.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use object_store::ObjectStoreExt;
use serde::{Deserialize, Serialize};

use super::bucket::{Bucket, parse_key};
use super::retry::{Failure, with_retries};
use super::runtime::{Task, block_on};
use crate::lock::lock;
use crate::net::ProcessId;

/// The name prefix of an S3 lease (an expiring lock), and of a lock file in a local directory.
pub const LOCK_PREFIX: &str = ".nearjoin-lock-";
const RENEWALS_PER_TERM: u32 = 6;
/// How long a run that is ending tries to remove its lease.
const RELEASE_PATIENCE: Duration = Duration::from_secs(5);

/// The leases (expiring S3 locks) that this process holds. Global, so that every write can check
/// the leases that cover its key, whichever client it uses.
static HELD: Mutex<Vec<Weak<Held>>> = Mutex::new(Vec::new());

/// The JSON contents of a lease, the S3 object that serves as an expiring lock.
#[derive(Clone, Serialize, Deserialize)]
pub struct Terms {
    pub holder: ProcessId,
    /// How long the lease lasts without being renewed.
    pub term: Duration,
    /// Counts the renewals, so that another process can see that the lease is being renewed.
    pub renewals: u64,
}

/// An expiring lock on an S3 prefix, renewed in the background. Dropping it deletes its S3 object.
pub struct Lease {
    held: Arc<Held>,
    _renewer: Task<()>,
}

struct Held {
    bucket: Bucket,
    prefix: String,
    key: String,
    process: u32,
    state: tokio::sync::Mutex<State>,
}

struct State {
    terms: Terms,
    /// When the lease was last renewed. Wall-clock time, because the monotonic clock stops while a
    /// machine is suspended.
    renewed: SystemTime,
    has_ended: bool,
}

impl Lease {
    pub fn take(bucket: &Bucket, prefix: &str, name: &str, term: Duration) -> io::Result<Self> {
        let terms = Terms { holder: ProcessId::own(), term, renewals: 0 };
        let state = State { terms: terms.clone(), renewed: SystemTime::now(), has_ended: false };
        let held = Arc::new(Held {
            bucket: bucket.clone(),
            prefix: prefix.into(),
            key: format!("{prefix}{name}"),
            process: std::process::id(),
            state: state.into(),
        });
        block_on(with_retries(0, || held.put(&terms)))?;
        let mut all = lock(&HELD);
        all.retain(|earlier| earlier.strong_count() > 0);
        all.push(Arc::downgrade(&held));
        let renewed = held.clone();
        let renewer = Task::spawn(async move {
            loop {
                tokio::time::sleep(term / RENEWALS_PER_TERM).await;
                // Ignore a failed renewal: if the failure persists, the next write reports it.
                renewed.renew_after(Duration::ZERO).await.ok();
            }
        })?;
        Ok(Self { held, _renewer: renewer })
    }

    /// Reads the lease at `key`, with the server's timestamp of its last write. `None` if absent.
    pub fn read(bucket: &Bucket, key: &str) -> io::Result<Option<(Terms, SystemTime)>> {
        let key = &parse_key(key)?;
        let get = block_on(bucket.request(0, |client| async move {
            let answer = client.s3.get(key).await?;
            Ok((answer.meta.last_modified, answer.bytes().await?))
        }));
        match get {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Ok((written, json)) => Ok(Some((serde_json::from_slice(&json)?, written.into()))),
            Err(error) => Err(error),
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Held { bucket, key, state, process, .. } = &*self.held;
        // A forked child inherits a copy of its parent's lease, and must not delete the lease.
        if *process != std::process::id() {
            return;
        }
        let release = async {
            // Wait for any renewal in flight, which could otherwise recreate the deleted lease.
            state.lock().await.has_ended = true;
            bucket.delete(std::slice::from_ref(key)).await
        };
        lock(&HELD).retain(|held| held.as_ptr() != Arc::as_ptr(&self.held));
        block_on(async { tokio::time::timeout(RELEASE_PATIENCE, release).await? }).ok();
    }
}

/// Call before changing `key`. Fails if this process has lost a lease (expiring lock) that covers
/// `key`.
pub async fn confirm(bucket: &Bucket, key: &str) -> Result<(), Failure> {
    let all: Vec<_> = lock(&HELD).iter().filter_map(Weak::upgrade).collect();
    for held in all.iter().filter(|held| {
        held.process == std::process::id()
            && held.bucket.name() == bucket.name()
            && key.strip_prefix(&held.prefix).is_some_and(|name| !name.starts_with(LOCK_PREFIX))
    }) {
        let term = held.state.lock().await.terms.term;
        held.renew_after(term / 2).await?;
    }
    Ok(())
}

impl Held {
    async fn put(&self, terms: &Terms) -> Result<(), Failure> {
        let key = &parse_key(&self.key)?;
        let json = &serde_json::to_vec(terms).map_err(io::Error::other)?;
        let put = self
            .bucket
            .attempt(|client| async move { client.s3.put(key, json.clone().into()).await });
        put.await.map(drop)
    }

    /// Tries once to renew the lease, if it was last renewed at least `age` ago. Fails if it is
    /// lost.
    async fn renew_after(&self, age: Duration) -> Result<(), Failure> {
        let mut state = self.state.lock().await;
        let (now, term) = (SystemTime::now(), state.terms.term);
        let elapsed = now.duration_since(state.renewed).unwrap_or(Duration::MAX);
        if !state.has_ended && elapsed >= age {
            state.terms.renewals += 1;
            let renewal = self.renew(&state.terms, elapsed >= term / 2);
            let stalled = |_| Failure::transient("the lock was not renewed in time");
            let patience = (term / 3).max(Duration::from_secs(2));
            let is_kept = tokio::time::timeout(patience, renewal).await.map_err(stalled)??;
            (state.renewed, state.has_ended) = (now, !is_kept);
        }
        match state.has_ended {
            false => Ok(()),
            true => Err(Failure::permanent(
                ErrorKind::Other,
                "this run was silent for so long that another has taken its place there",
            )),
        }
    }

    /// Renews the lease, and returns whether this process still holds it. If it may have expired,
    /// lists the leases before and after the write. A run that takes over writes its own lease
    /// before removing the expired one, so one of the two listings reveals the takeover.
    async fn renew(&self, terms: &Terms, may_have_expired: bool) -> Result<bool, Failure> {
        let leases = async || {
            let listed = self.bucket.list(&format!("{}{LOCK_PREFIX}", self.prefix), false).await?;
            Ok::<_, Failure>(Vec::from_iter(listed.into_iter().map(|object| object.key)))
        };
        if may_have_expired && !leases().await?.contains(&self.key) {
            return Ok(false);
        }
        self.put(terms).await?;
        // The leases of one run differ only after the last dash.
        let run = self.key.trim_end_matches(|c| c != '-');
        Ok(!may_have_expired || leases().await?.iter().all(|key| key.starts_with(run)))
    }
}
