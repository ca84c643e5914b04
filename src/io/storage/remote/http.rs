//! One file on a web server. The URL is sent as it was typed, so that a signed one works.

use std::fs::File;
use std::io::{self, ErrorKind, Seek, Write};
use std::ops::Range;

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use reqwest::header::{CONTENT_RANGE, ETAG, HeaderName, LAST_MODIFIED, RANGE};
use reqwest::{Client, Response, StatusCode, Url};

use super::bucket::ObjectInfo;
use super::object::{Body, Object};
use super::retry::{Backoff, Failure, is_transient, unless_stalled, with_retries};

pub struct WebFile {
    client: Client,
    url: Url,
    /// `None` if the server sends only whole files.
    pub size: Option<u64>,
    /// Its ETag, or else when it last changed. Empty if the server gives neither.
    pub version: String,
}

/// The URL as results and messages show it: without its user, password, query and fragment.
pub fn without_secrets(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or_default();
    let rest = rest.split(['?', '#']).next().unwrap_or_default();
    let authority = rest.split('/').next().unwrap_or_default();
    format!("{scheme}://{}", &rest[authority.rfind('@').map_or(0, |at| at + 1)..])
}

pub fn client() -> io::Result<Client> {
    let builder = || Client::builder().user_agent(concat!("nearjoin/", env!("CARGO_PKG_VERSION")));
    // A machine with no certificates at all can still speak plain HTTP.
    builder().build().or_else(|_| builder().tls_certs_only([]).build()).map_err(io::Error::other)
}

fn header(response: &Response, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

fn version(response: &Response) -> &str {
    header(response, ETAG).or(header(response, LAST_MODIFIED)).unwrap_or_default()
}

/// Where the part that was sent starts, and the size of the whole.
fn content_range(response: &Response) -> Option<(Option<u64>, u64)> {
    let (part, size) = header(response, CONTENT_RANGE)?.strip_prefix("bytes ")?.split_once('/')?;
    Some((part.split('-').next()?.parse().ok(), size.parse().ok()?))
}

fn lost(error: reqwest::Error) -> Failure {
    match error.is_redirect() {
        true => Failure::permanent(ErrorKind::Other, "it redirects without end; check the URL"),
        false => Failure::of_transport(&error.without_url()),
    }
}

impl WebFile {
    /// Asks for the first byte and not for the head, which a URL signed for GET does not allow.
    pub async fn open(client: Client, url: &str) -> io::Result<Self> {
        let url =
            Url::parse(url).map_err(|cause| io::Error::new(ErrorKind::InvalidInput, cause))?;
        let mut file = Self { client, url, size: None, version: String::new() };
        let response = with_retries(0, || file.request(Some(0..1))).await?;
        file.version = version(&response).into();
        file.size = match response.status() {
            StatusCode::RANGE_NOT_SATISFIABLE => Some(0),
            StatusCode::PARTIAL_CONTENT => content_range(&response).map(|(_, size)| size),
            _ => None,
        };
        Ok(file)
    }

    /// What must stay the same during a run. A file that is copied at once has nothing such.
    pub fn versions(&self) -> Vec<ObjectInfo> {
        let info = |size| ObjectInfo { key: String::new(), size, etag: Some(self.version.clone()) };
        self.size.map(info).into_iter().collect()
    }

    /// Copies the whole file. With no ranges, a download that breaks off must start again.
    pub async fn download(&self, to: &mut File) -> io::Result<()> {
        let mut backoff = Backoff::default();
        while let Err(failure) = self.copy(to).await {
            backoff.after(failure).await?;
            to.rewind().and_then(|()| to.set_len(0))?;
        }
        Ok(())
    }

    async fn copy(&self, to: &mut File) -> Result<(), Failure> {
        let mut response = unless_stalled(0, self.request(None)).await?;
        while let Some(piece) =
            unless_stalled(0, async { response.chunk().await.map_err(lost) }).await?
        {
            to.write_all(&piece).map_err(Failure::Permanent)?;
        }
        Ok(())
    }

    async fn request(&self, range: Option<Range<u64>>) -> Result<Response, Failure> {
        let mut request = self.client.get(self.url.clone());
        if let Some(range) = range {
            request = request.header(RANGE, format!("bytes={}-{}", range.start, range.end - 1));
        }
        let response = request.send().await.map_err(lost)?;
        let said = format!("the server answers {}", response.status());
        let (kind, remedy) = match response.status().as_u16() {
            200 | 206 | 416 => return Ok(response),
            status if is_transient(status) => return Err(Failure::Transient(said)),
            401 | 403 => (ErrorKind::PermissionDenied, "a signed URL may have expired"),
            404 | 410 => (ErrorKind::NotFound, "check the URL"),
            _ => (ErrorKind::Other, "check the URL"),
        };
        Err(Failure::permanent(kind, format!("{said}; {remedy}")))
    }
}

impl Object for WebFile {
    fn get(&self, range: Range<u64>) -> BoxFuture<'_, Result<Body, Failure>> {
        Box::pin(async move {
            let response = self.request(Some(range.clone())).await?;
            // A server may answer a range that is the whole file as it would no range.
            let whole = || Some((Some(0), response.content_length()?));
            let sent = content_range(&response).or_else(whole);
            if version(&response) != self.version || sent.map(|(_, size)| size) != self.size {
                return Err(Failure::changed());
            }
            if sent.and_then(|(start, _)| start) != Some(range.start) {
                return Err(Failure::Transient("the server sent another range".into()));
            }
            let next = |mut response: Response| async {
                Ok(response.chunk().await.map_err(lost)?.map(|piece| (piece, response)))
            };
            Ok(stream::try_unfold(response, next).boxed())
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
