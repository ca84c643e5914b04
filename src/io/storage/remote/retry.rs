//! When a request is tried again, and for how long it may stall.

use std::io::{self, ErrorKind};
use std::time::Duration;

const DEFAULT_ATTEMPTS: u64 = 11;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);
const DEFAULT_STALL_SECONDS: u64 = 30;

/// Why one attempt at a request failed. No message holds a secret, or a URL's query.
pub enum Failure {
    /// Throttling, a fault of the server, a lost connection or a stall.
    Transient(String),
    Permanent(io::Error),
}

impl Failure {
    pub fn permanent(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self::Permanent(io::Error::new(kind, message.into()))
    }

    pub fn changed() -> Self {
        Self::permanent(ErrorKind::Other, "it changed during the run; run again when it is still")
    }

    /// For a request that got no answer. Only the root cause is free of the URL.
    pub fn of_transport(error: &(dyn std::error::Error + 'static)) -> Self {
        let causes = std::iter::successors(Some(error), |error| error.source());
        let cause = causes.last().unwrap_or(error).to_string();
        let cause = cause.split(" for url").next().unwrap_or_default();
        match cause.contains("certificate") {
            true => Self::permanent(
                ErrorKind::Other,
                format!("{cause}; if you trust its issuer, name that certificate in SSL_CERT_FILE"),
            ),
            false => Self::Transient(cause.into()),
        }
    }
}

/// Whether a status asks the client to come back later.
pub fn is_transient(status: u16) -> bool {
    matches!(status, 408 | 429 | 500..) && status != 501
}

fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).ok().and_then(|text| text.parse().ok()).unwrap_or(default).max(1)
}

/// Fails `step` if it outlasts the stall timeout, plus the time that a slow link needs for `bytes`.
pub async fn unless_stalled<T>(
    bytes: usize,
    step: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    const SLOW_BYTES_PER_SECOND: usize = 64 << 10;
    let seconds = setting("NEARJOIN_STALL_TIMEOUT", DEFAULT_STALL_SECONDS)
        .saturating_add((bytes / SLOW_BYTES_PER_SECOND) as u64);
    let outcome = tokio::time::timeout(Duration::from_secs(seconds), step).await;
    outcome.unwrap_or_else(|_| Err(Failure::Transient(format!("no answer for {seconds} s"))))
}

/// Counts the failures in a row of one request.
#[derive(Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// Waits for the next attempt, or gives the error if there is to be none. The pause doubles
    /// each time, and is partly random so that workers that were throttled together come back
    /// apart.
    pub async fn after(&mut self, failure: Failure) -> io::Result<()> {
        self.failures += 1;
        match failure {
            Failure::Permanent(error) => return Err(error),
            Failure::Transient(cause)
                if u64::from(self.failures) >= setting("AWS_MAX_ATTEMPTS", DEFAULT_ATTEMPTS) =>
            {
                return Err(io::Error::other(format!(
                    "{cause}, on each of {} attempts; check the server's address and the network",
                    self.failures
                )));
            }
            Failure::Transient(_) => {}
        }
        let pause = FIRST_PAUSE.saturating_mul(2u32.saturating_pow(self.failures - 1));
        tokio::time::sleep(pause.min(LONGEST_PAUSE).mul_f64(rand::random_range(0.5..1.0))).await;
        Ok(())
    }
}

/// Repeats a request that sends `bytes` and has a short answer, until it succeeds or cannot.
pub async fn with_retries<T, F>(bytes: usize, request: impl Fn() -> F) -> io::Result<T>
where
    F: Future<Output = Result<T, Failure>>,
{
    let mut backoff = Backoff::default();
    loop {
        match unless_stalled(bytes, request()).await {
            Ok(answer) => return Ok(answer),
            Err(failure) => backoff.after(failure).await?,
        }
    }
}
