//! Follows HTTP redirects, and caches the final URL of each file.
//!
//! A server such as the Hugging Face Hub redirects each request for a file to a signed URL, and
//! limits the rate of requests. A run reads a file in hundreds of ranges, so it reuses the signed
//! URL until that URL fails.

use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;

use reqwest::header::{LOCATION, RANGE};
use reqwest::{Client, Response, Url};
use tokio::sync::Mutex;

use super::http::{lost, refusal};
use super::hub::Hub;
use super::retry::Failure;

const MAX_REDIRECTS: usize = 10;

pub enum Server {
    Plain(Client),
    Hub(Arc<Hub>),
}

impl Server {
    /// Follows redirects from `url`, and returns the final response and its URL. Sends the `range`
    /// header only to URLs for which `with_range` returns true.
    async fn follow(
        &self,
        mut url: Url,
        range: Option<&Range<u64>>,
        with_range: impl Fn(&Url) -> bool,
    ) -> Result<(Response, Url), Failure> {
        for _ in 0..=MAX_REDIRECTS {
            let mut request = match self {
                Self::Plain(client) => client.get(url.clone()),
                Self::Hub(hub) => hub.request(&url),
            };
            if let Some(range) = range.filter(|_| with_range(&url)) {
                request = request.header(RANGE, format!("bytes={}-{}", range.start, range.end - 1));
            }
            let response = request.send().await.map_err(lost)?;
            if let Some(next) = redirect(&url, &response) {
                url = next;
                continue;
            }
            let refusal = match self {
                Self::Plain(_) => refusal(&response),
                Self::Hub(hub) => hub.refusal(&response),
            };
            return refusal.map_or(Ok((response, url)), Err);
        }
        Err(Failure::permanent(ErrorKind::Other, "it redirects without end; check the URL"))
    }

    pub async fn get(&self, url: &Url, range: Option<&Range<u64>>) -> Result<Response, Failure> {
        Ok(self.follow(url.clone(), range, |_| true).await?.0)
    }
}

/// Returns the URL that `response` redirects to, if any. The user name and password of `from` are
/// kept only if the origin is the same.
fn redirect(from: &Url, response: &Response) -> Option<Url> {
    let redirects = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
    let location = response.headers().get(LOCATION).filter(|_| redirects)?;
    let mut to = from.join(str::from_utf8(location.as_bytes()).ok()?).ok()?;
    if to.origin() == from.origin() && to.username().is_empty() && to.password().is_none() {
        to.set_username(from.username()).and_then(|()| to.set_password(from.password())).ok()?;
    }
    matches!(to.scheme(), "http" | "https").then_some(to)
}

/// A file's URL, with the cached URL that its redirects last led to.
pub struct Route {
    pub server: Server,
    pub url: Url,
    /// Locked while following redirects, so that concurrent range requests follow them only once.
    known: Mutex<Known>,
}

struct Known {
    /// The URL that last served the file.
    end: Option<Url>,
    /// Whether the file's URL is expected to redirect to another origin. If so, the first origin is
    /// sent no `Range` header, because the Hugging Face Hub would sign a URL for that range alone.
    is_elsewhere: bool,
}

impl Route {
    pub fn new(server: Server, url: Url) -> Self {
        let known = Known { end: None, is_elsewhere: matches!(server, Server::Hub(_)) };
        Self { server, url, known: known.into() }
    }

    /// Requests `range` of the file. The server may ignore the range and send the whole file.
    pub async fn get(&self, range: Option<&Range<u64>>) -> Result<Response, Failure> {
        let mut known = self.known.lock().await;
        // Try the cached URL. The loop repeats only if another request has cached a newer one.
        while let Some(end) = known.end.clone() {
            drop(known);
            let failure = match self.server.get(&end, range).await {
                Err(failure) if end != self.url => failure,
                outcome => return outcome,
            };
            known = self.known.lock().await;
            known.end.take_if(|latest| *latest == end);
            // The caller retries a transient failure after a pause. Any other failure may mean that
            // the signed URL has expired, so follow the redirects again.
            if matches!(failure, Failure::Transient(..)) {
                return Err(failure);
            }
        }

        let (origin, was_elsewhere) = (self.url.origin(), known.is_elsewhere);
        let with_range = |url: &Url| !was_elsewhere || url.origin() != origin;
        let (response, end) = self.server.follow(self.url.clone(), range, with_range).await?;
        *known = Known { end: Some(end.clone()), is_elsewhere: end.origin() != origin };
        drop(known);
        if !with_range(&end) && range.is_some_and(|range| range.start > 0) {
            // No redirect left the origin, so the range was never sent. Ask again with the range.
            drop(response);
            return self.server.get(&end, range).await;
        }
        Ok(response)
    }
}
