//! One file on a web server. The URL is sent as it was typed, so that a signed one works.

use std::fs::File;
use std::io::{self, ErrorKind, Seek, Write};
use std::ops::Range;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use reqwest::header::{AsHeaderName, CONTENT_RANGE, CONTENT_TYPE, ETAG, LAST_MODIFIED};
use reqwest::redirect::Policy;
use reqwest::{Certificate, Client, Response, StatusCode, Url};

use super::bucket::ObjectInfo;
use super::certificates;
use super::hub::Hub;
use super::object::{Body, Object, part_of};
use super::retry::{Backoff, Failure, is_transient, retry_after, unless_stalled, with_retries};
use super::route::{Route, Server};

/// How much of a file is fetched to see that it is no web page.
const HEAD_BYTES: usize = 256;

pub struct WebFile {
    route: Route,
    /// The file's size in bytes. `None` if the server does not support range requests.
    pub size: Option<u64>,
    /// The file's ETag, or else its `Last-Modified` time. Empty if the server sends neither.
    pub version: String,
}

/// The URL as results and messages show it: without its user, password, query and fragment.
pub fn without_secrets(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or_default();
    let rest = rest.split(['?', '#']).next().unwrap_or_default();
    let authority = rest.split('/').next().unwrap_or_default();
    format!("{scheme}://{}", &rest[authority.rfind('@').map_or(0, |at| at + 1)..])
}

/// Builds an HTTP client that does not follow redirects, because [`Route`] follows them itself.
pub fn client() -> io::Result<Client> {
    let agent = concat!("nearjoin/", env!("CARGO_PKG_VERSION"));
    let builder = || Client::builder().user_agent(agent).redirect(Policy::none());
    let trusted = certificates::from_environment(Certificate::from_pem_bundle)?;
    if !trusted.is_empty() {
        return builder().tls_certs_only(trusted).build().map_err(io::Error::other);
    }
    // A machine with no certificates at all can still speak plain HTTP.
    builder().build().or_else(|_| builder().tls_certs_only([]).build()).map_err(io::Error::other)
}

pub fn header(response: &Response, name: impl AsHeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

fn version(response: &Response) -> &str {
    let etag = header(response, ETAG).map(|etag| etag.trim_start_matches("W/"));
    etag.or(header(response, LAST_MODIFIED)).unwrap_or_default()
}

/// Whether the response body starts like HTML. `Content-Type` alone is not enough, because many
/// servers label any file as HTML.
async fn is_page(response: &mut Response) -> Result<bool, Failure> {
    let says_html = header(response, CONTENT_TYPE).is_some_and(|kind| kind.contains("html"));
    let mut head = Vec::new();
    while head.len() < HEAD_BYTES
        && response.status().is_success()
        && let Some(piece) = response.chunk().await.map_err(lost)?
    {
        head.extend(piece.iter().take(HEAD_BYTES).map(u8::to_ascii_lowercase));
    }
    let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&head).trim_ascii_start();
    let starts = |text: &str| head.starts_with(text.as_bytes());
    Ok(starts("<!doctype html") || starts("<html") || says_html && starts("<"))
}

/// Parses `Content-Range` into the offset of the bytes sent and the size of the whole file.
fn content_range(response: &Response) -> Option<(Option<u64>, u64)> {
    let (part, size) = header(response, CONTENT_RANGE)?.strip_prefix("bytes ")?.split_once('/')?;
    Some((part.split('-').next()?.parse().ok(), size.parse().ok()?))
}

pub fn lost(error: reqwest::Error) -> Failure {
    Failure::of_transport(&error.without_url())
}

/// Converts an HTTP error status into a `Failure`. Returns `None` if the response is usable.
pub fn refusal(response: &Response) -> Option<Failure> {
    let said = format!("the server answers {}", response.status());
    let (kind, remedy) = match response.status().as_u16() {
        200 | 206 | 416 => return None,
        status if is_transient(status) => {
            return Some(Failure::Transient(said, retry_after(response.headers())));
        }
        401 | 403 => (ErrorKind::PermissionDenied, "a signed URL may have expired"),
        404 | 410 => (ErrorKind::NotFound, "check the URL"),
        _ => (ErrorKind::Other, "check the URL"),
    };
    Some(Failure::permanent(kind, format!("{said}; {remedy}")))
}

impl WebFile {
    pub fn on_hub(hub: Arc<Hub>, url: Url, size: u64) -> Self {
        Self { route: Route::new(Server::Hub(hub), url), size: Some(size), version: String::new() }
    }

    /// Finds the file's size and version by fetching its first bytes. HEAD is not used, because a
    /// URL signed for GET does not allow it.
    pub async fn open(client: Client, url: &str) -> io::Result<Self> {
        let url =
            Url::parse(url).map_err(|cause| io::Error::new(ErrorKind::InvalidInput, cause))?;
        let name = url.path().to_lowercase();
        let route = Route::new(Server::Plain(client), url);
        let mut file = Self { route, size: None, version: String::new() };
        let is_named_a_page = [".html", ".htm", ".xhtml"].iter().any(|end| name.ends_with(end));
        let response = with_retries(0, || async {
            let mut response = file.route.get(Some(&(0..HEAD_BYTES as u64))).await?;
            match !is_named_a_page && is_page(&mut response).await? {
                false => Ok(response),
                true => Err(Failure::permanent(
                    ErrorKind::InvalidData,
                    "the server sent an HTML page, such as an error or a login; \
                     give the URL of the data itself, or save the page to read it as a document",
                )),
            }
        })
        .await?;
        file.version = version(&response).into();
        file.size = match response.status() {
            StatusCode::RANGE_NOT_SATISFIABLE => Some(0),
            StatusCode::PARTIAL_CONTENT => content_range(&response).map(|(_, size)| size),
            _ => None,
        };
        Ok(file)
    }

    /// The file's size and version, for checking that it does not change during the run. Empty if
    /// the server has no range requests, because the file is then downloaded only once.
    pub fn versions(&self) -> Vec<ObjectInfo> {
        let info = |size| ObjectInfo { key: String::new(), size, etag: Some(self.version.clone()) };
        self.size.map(info).into_iter().collect()
    }

    /// Downloads the whole file into `to`. The server has no range requests, so a retry starts
    /// over.
    pub async fn download(&self, to: &mut File) -> io::Result<()> {
        let mut backoff = Backoff::default();
        while let Err(failure) = self.copy(to).await {
            backoff.after(failure).await?;
            to.rewind().and_then(|()| to.set_len(0))?;
        }
        Ok(())
    }

    async fn copy(&self, to: &mut File) -> Result<(), Failure> {
        let mut response = unless_stalled(0, self.route.get(None)).await?;
        while let Some(piece) =
            unless_stalled(0, async { response.chunk().await.map_err(lost) }).await?
        {
            to.write_all(&piece)?;
        }
        Ok(())
    }
}

impl Object for WebFile {
    fn get(&self, range: Range<u64>) -> BoxFuture<'_, Result<Body, Failure>> {
        Box::pin(async move {
            let response = self.route.get(Some(&range)).await?;
            let is_whole = response.status() == StatusCode::OK;
            let (start, size) = match is_whole {
                true => (Some(0), response.content_length()),
                false => content_range(&response).map_or((None, None), |(at, all)| (at, Some(all))),
            };
            // A Hugging Face Hub URL names a commit, so the file cannot change: ignore its ETags.
            let is_pinned = matches!(self.route.server, Server::Hub(_));
            // A chunked response has no size to check, so accept it only if the version is known.
            let has_version = is_pinned || !self.version.is_empty();
            let has_size = size.map_or(is_whole && has_version, |_| size == self.size);
            if !(has_size && (is_pinned || version(&response) == self.version)) {
                let is_page = header(&response, CONTENT_TYPE).is_some_and(|t| t.contains("html"));
                return Err(match is_whole && is_page {
                    true => Failure::transient("the server sent an HTML page in place of the file"),
                    false => Failure::changed(),
                });
            } else if !is_whole && start != Some(range.start) {
                return Err(Failure::transient("the server sent another range"));
            }
            let next = |mut response: Response| async {
                Ok(response.chunk().await.map_err(lost)?.map(|piece| (piece, response)))
            };
            let body = stream::try_unfold(response, next).boxed();
            Ok(if is_whole { part_of(body, range) } else { body })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shown_url_has_no_secret() {
        assert_eq!(
            without_secrets("https://me:p@ss@host:1/a@b.gz?sig=x/y#z"),
            "https://host:1/a@b.gz"
        );
        assert_eq!(without_secrets("http://host?token=a@b"), "http://host");
    }
}
