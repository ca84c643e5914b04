//! Follows redirects, and remembers where those of a file lead.
//!
//! A server such as the Hub answers each request for a file with a signed URL elsewhere, and limits
//! how often it may be asked. A run reads a file in hundreds of ranges, so it asks once, and again
//! only when the signed URL fails.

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
    /// Gives the answer at the end of the redirects, and the URL that gave it. `range` is asked for
    /// where `with_range` says so of the URL.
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

/// Where an answer sends the client next. A user and password go along only to the same origin.
fn redirect(from: &Url, response: &Response) -> Option<Url> {
    let redirects = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
    let location = response.headers().get(LOCATION).filter(|_| redirects)?;
    let mut to = from.join(str::from_utf8(location.as_bytes()).ok()?).ok()?;
    if to.origin() == from.origin() && to.username().is_empty() && to.password().is_none() {
        to.set_username(from.username()).and_then(|()| to.set_password(from.password())).ok()?;
    }
    matches!(to.scheme(), "http" | "https").then_some(to)
}

/// The way to one file.
pub struct Route {
    pub server: Server,
    pub url: Url,
    /// It is held while the redirects are followed, so that ranges that start together ask once.
    known: Mutex<Known>,
}

struct Known {
    /// The URL that last served the file.
    end: Option<Url>,
    /// Whether the file is expected to lie at another origin. The first is then not told the range,
    /// for the Hub would sign a URL for that range alone.
    is_elsewhere: bool,
}

impl Route {
    pub fn new(server: Server, url: Url) -> Self {
        let known = Known { end: None, is_elsewhere: matches!(server, Server::Hub(_)) };
        Self { server, url, known: known.into() }
    }

    /// The answer may hold the whole file, whatever the range.
    pub async fn get(&self, range: Option<&Range<u64>>) -> Result<Response, Failure> {
        let mut known = self.known.lock().await;
        // This goes round again only if another request has found a newer URL meanwhile.
        while let Some(end) = known.end.clone() {
            drop(known);
            let failure = match self.server.get(&end, range).await {
                Err(failure) if end != self.url => failure,
                outcome => return outcome,
            };
            known = self.known.lock().await;
            known.end.take_if(|latest| *latest == end);
            // The caller pauses before it tries again. Any other failure may be an expiry.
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
            // The file was here after all, and this answer starts at its first byte.
            drop(response);
            return self.server.get(&end, range).await;
        }
        Ok(response)
    }
}
