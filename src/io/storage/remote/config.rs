//! The keys, region and endpoint for S3, from where the AWS tools take them: the `AWS_*` variables
//! first, then a profile, and last the role of the container or the machine.
//!
//! The `aws-config` crate would replace three short files here, but is not used: it would add the
//! AWS SDK's runtime, its STS client and a second HTTP stack to every build.

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::client::{HttpClient, HttpConnector};
use object_store::{Certificate, ClientConfigKey, ClientOptions, RetryConfig};

use super::credentials::{ExpiringKeys, Source};
use super::profile::{self, Profile};
use super::transport::Connector;
use super::{certificates, variable};

pub struct Client {
    pub s3: AmazonS3,
    pub region: String,
    connector: Connector,
    http: OnceLock<HttpClient>,
}

impl Client {
    /// Builds an S3 client without making a request. `region`, if given, is the bucket's region as
    /// reported by the server, and overrides the configured region.
    pub fn new(bucket: &str, region: Option<&str>) -> io::Result<Arc<Self>> {
        let name = variable("AWS_PROFILE").or_else(|| variable("AWS_DEFAULT_PROFILE"));
        let profile = profile::read(name.as_deref().unwrap_or("default"))?;
        let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket);
        let region = region.map(String::from).or_else(|| given(&builder, Key::Region));
        let region = region.or_else(|| setting(&profile, "region")).unwrap_or("us-east-1".into());
        let endpoint = endpoint(&builder, &profile)?;
        let is_plain = endpoint.as_ref().is_some_and(|endpoint| endpoint.starts_with("http://"));
        if let Some(endpoint) = endpoint {
            builder = builder.with_config(Key::S3Endpoint, endpoint);
        }
        let sts = given(&builder, Key::StsEndpoint).or(profile.get("sts.endpoint_url").cloned());
        if let Some(endpoint) = sts {
            builder = builder.with_config(Key::StsEndpoint, endpoint);
        }
        let connector = Connector(certificates(&profile)?);
        // The caller handles retries and stalls, so turn retries off. The client's timeout covers a
        // whole download, so set it to a day.
        let retries =
            RetryConfig { max_retries: 0, retry_timeout: Duration::ZERO, ..Default::default() };
        let s3 = with_credentials(builder, name.as_deref(), &profile)?
            .with_region(&region)
            .with_retry(retries)
            .with_config(Key::Client(ClientConfigKey::Timeout), "1day")
            .with_allow_http(is_plain)
            .with_http_connector(connector.clone())
            .build();
        let unusable = |why| io::Error::other(format!("the AWS_* settings are not usable: {why}"));
        Ok(Arc::new(Self { s3: s3.map_err(unusable)?, region, connector, http: OnceLock::new() }))
    }

    /// Returns a plain HTTP client, for requests that [`Self::s3`] can sign but has no method for.
    pub fn http(&self) -> object_store::Result<&HttpClient> {
        if let Some(http) = self.http.get() {
            return Ok(http);
        }
        let http = self.connector.connect(&ClientOptions::new().with_allow_http(true))?;
        Ok(self.http.get_or_init(|| http))
    }
}

/// The value that an `AWS_*` environment variable set for `key`, unless it is empty.
fn given(builder: &AmazonS3Builder, key: Key) -> Option<String> {
    builder.get_config_value(&key).filter(|value| !value.is_empty())
}

/// The profile's setting for S3, or else the one for all services.
fn setting(profile: &Profile, name: &str) -> Option<String> {
    profile.get(&format!("s3.{name}")).or(profile.get(name)).cloned()
}

fn endpoint(builder: &AmazonS3Builder, profile: &Profile) -> io::Result<Option<String>> {
    let endpoint = given(builder, Key::S3Endpoint).or_else(|| given(builder, Key::Endpoint));
    match endpoint.or_else(|| setting(profile, "endpoint_url")) {
        Some(url) if !url.starts_with("http") || reqwest::Url::parse(&url).is_err() => {
            Err(io::Error::other(
                "AWS_ENDPOINT_URL, or the profile's endpoint_url, must be a URL such as \
                 https://HOST:PORT",
            ))
        }
        endpoint => Ok(endpoint),
    }
}

fn certificates(profile: &Profile) -> io::Result<Vec<Certificate>> {
    let parse = Certificate::from_pem_bundle;
    match variable("AWS_CA_BUNDLE").or_else(|| setting(profile, "ca_bundle")) {
        Some(path) => certificates::read(&path, "AWS_CA_BUNDLE, or ca_bundle", parse),
        None => certificates::from_environment(parse),
    }
}

fn with_credentials(
    builder: AmazonS3Builder,
    name: Option<&str>,
    profile: &Profile,
) -> io::Result<AmazonS3Builder> {
    let given = |key| given(&builder, key);
    let program = |command: &[&str]| Source::Program(command.iter().map(|&w| w.into()).collect());
    let in_container = given(Key::ContainerCredentialsRelativeUri)
        .map(|path| format!("http://169.254.170.2{path}"))
        .or_else(|| given(Key::ContainerCredentialsFullUri));
    let source = if given(Key::SkipSignature).is_some_and(|value| value == "true") {
        Source::None
    } else if given(Key::AccessKeyId).is_some()
        || given(Key::WebIdentityTokenFile).and(given(Key::RoleArn)).is_some()
    {
        return Ok(builder);
    } else if ["role_arn", "sso_session", "sso_start_url"].iter().any(|k| profile.contains_key(*k))
    {
        // The AWS command line knows how to log in and to assume a role, and caches the outcome.
        program(&["aws", "configure", "export-credentials", "--profile", name.unwrap_or("default")])
    } else if let Some(id) = profile.get("aws_access_key_id") {
        let rest =
            [(Key::SecretAccessKey, "aws_secret_access_key"), (Key::Token, "aws_session_token")];
        let rest = rest.into_iter().filter_map(|(key, setting)| Some((key, profile.get(setting)?)));
        return Ok(
            rest.fold(builder.with_access_key_id(id), |b, (key, value)| b.with_config(key, value))
        );
    } else if let Some(command) = profile.get("credential_process") {
        program(&["sh", "-c", command])
    } else if let Some(name) = name.filter(|_| profile.is_empty()) {
        return Err(io::Error::other(format!("there is no profile {name:?}; check AWS_PROFILE")));
    } else if let Some(url) = in_container {
        let token_file = given(Key::ContainerAuthorizationTokenFile).map(Into::into);
        Source::Container { url, token: variable("AWS_CONTAINER_AUTHORIZATION_TOKEN"), token_file }
    } else if variable("AWS_EC2_METADATA_DISABLED").is_some_and(|v| v.eq_ignore_ascii_case("true"))
    {
        Source::None
    } else {
        let url = variable("AWS_EC2_METADATA_SERVICE_ENDPOINT")
            .or_else(|| given(Key::MetadataEndpoint))
            .or_else(|| setting(profile, "ec2_metadata_service_endpoint"));
        Source::Machine(url.unwrap_or("http://169.254.169.254".into()))
    };
    Ok(builder.with_credentials(ExpiringKeys::new(source)))
}
