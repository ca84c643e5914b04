//! The threads on which requests run, so that workers need not be asynchronous themselves.

use std::io;
use std::sync::Mutex;

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::JoinHandle;

use crate::lock::lock;

/// One HTTP thread is started per this many cores. It moves about 1 GB/s, enough for several
/// workers.
const CORES_PER_THREAD: usize = 4;

/// Returns the Tokio runtime, starting it on first use. Threads do not survive a fork, as by
/// Python's `multiprocessing`, so a forked process starts its own runtime.
fn handle() -> io::Result<Handle> {
    static RUNTIME: Mutex<Option<(u32, &Runtime)>> = Mutex::new(None);
    let (mut started, process) = (lock(&RUNTIME), std::process::id());
    if let Some((_, runtime)) = started.filter(|&(owner, _)| owner == process) {
        return Ok(runtime.handle().clone());
    }
    // Installing fails only if the host program has already chosen a TLS provider, which is fine.
    #[expect(
        deprecated,
        reason = "it lacks post-quantum key exchange, but is much the smaller to build"
    )]
    rustls::crypto::ring::default_provider().install_default().ok();
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let runtime = Builder::new_multi_thread()
        .worker_threads(cores.div_ceil(CORES_PER_THREAD).max(2))
        .thread_name("nearjoin-http")
        .enable_all()
        .build()?;
    Ok(started.insert((process, Box::leak(Box::new(runtime)))).1.handle().clone())
}

/// Runs `request` to its end, blocking this thread.
pub fn block_on<T>(request: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    handle()?.block_on(request)
}

/// Runs the requests, 32 at a time, and returns their results in order, or the first error.
pub async fn concurrently<T>(
    requests: impl Iterator<Item = impl Future<Output = io::Result<T>>>,
) -> io::Result<Vec<T>> {
    stream::iter(requests).buffered(32).try_collect().await
}

/// A request that runs in the background. Dropping the `Task` cancels it.
pub struct Task<T>(JoinHandle<io::Result<T>>);

impl<T: Send + 'static> Task<T> {
    pub fn spawn(
        request: impl Future<Output = io::Result<T>> + Send + 'static,
    ) -> io::Result<Self> {
        Ok(Self(handle()?.spawn(request)))
    }

    pub fn wait(mut self) -> io::Result<T> {
        block_on(async { (&mut self.0).await? })
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}
