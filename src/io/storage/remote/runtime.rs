//! The threads on which requests run, so that workers need not be asynchronous themselves.

use std::io;
use std::sync::Mutex;

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::JoinHandle;

use crate::lock::lock;

/// One such thread moves about a gigabyte a second, which feeds several workers.
const CORES_PER_THREAD: usize = 4;

/// The runtime starts with the first request. Threads do not survive a fork, as Python's
/// `multiprocessing` makes, so a process with another id starts its own.
fn handle() -> io::Result<Handle> {
    static RUNTIME: Mutex<Option<(u32, &Runtime)>> = Mutex::new(None);
    let (mut started, process) = (lock(&RUNTIME), std::process::id());
    if let Some((_, runtime)) = started.filter(|&(owner, _)| owner == process) {
        return Ok(runtime.handle().clone());
    }
    // This fails only if the program around the library has chosen its own cryptography.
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

/// Runs many requests, some at a time, and gives their outcomes in order.
pub async fn concurrently<T>(
    requests: impl Iterator<Item = impl Future<Output = io::Result<T>>>,
) -> io::Result<Vec<T>> {
    stream::iter(requests).buffered(32).try_collect().await
}

/// A request that runs in the background, until it ends or this is dropped.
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
