//! The keys, region and endpoint for S3, from where the AWS tools take them: the `AWS_*` variables
//! first, then a profile, and last the machine's role.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{env, fs, io};

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::{ClientConfigKey, RetryConfig};

use super::credentials::CredentialProcess;
use super::diagnose::NoCredentials;

type Profile = BTreeMap<String, String>;

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// Makes no request.
pub fn client(bucket: &str) -> io::Result<AmazonS3> {
    let name = variable("AWS_PROFILE").or_else(|| variable("AWS_DEFAULT_PROFILE"));
    let profile = read_profile(name.as_deref().unwrap_or("default"))?;
    let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket);
    for (key, setting) in [(Key::Region, "region"), (Key::Endpoint, "endpoint_url")] {
        if let (None, Some(value)) = (builder.get_config_value(&key), profile.get(setting)) {
            builder = builder.with_config(key, value);
        }
    }
    let is_set = |key| builder.get_config_value(&key).is_some_and(|value| !value.is_empty());
    let is_public = builder.get_config_value(&Key::SkipSignature).is_some_and(|v| v == "true");
    if !is_public && !is_set(Key::AccessKeyId) && !is_set(Key::WebIdentityTokenFile) {
        builder = with_credentials(builder, name.as_deref(), &profile)?;
    }

    let endpoint =
        [Key::S3Endpoint, Key::Endpoint].iter().find_map(|key| builder.get_config_value(key));
    let is_plain = endpoint.as_ref().is_some_and(|endpoint| endpoint.starts_with("http://"));
    if endpoint.is_some_and(|url| !url.starts_with("http") || reqwest::Url::parse(&url).is_err()) {
        return Err(io::Error::other("AWS_ENDPOINT_URL must be a URL, such as https://HOST:PORT"));
    }
    let client = |key| Key::Client(key);
    // Retries and stalls are handled by the caller. The client's own time limit covers a whole
    // download, so it is put out of reach.
    let retries =
        RetryConfig { max_retries: 0, retry_timeout: Duration::ZERO, ..Default::default() };
    builder
        .with_retry(retries)
        .with_config(client(ClientConfigKey::Timeout), "1day")
        .with_allow_http(is_plain)
        .build()
        .map_err(|cause| io::Error::other(format!("the AWS_* settings are not usable: {cause}")))
}

/// Takes the keys from the profile, or else leaves them to the machine's role.
fn with_credentials(
    builder: AmazonS3Builder,
    name: Option<&str>,
    profile: &Profile,
) -> io::Result<AmazonS3Builder> {
    let process = |command: &[&str]| Arc::new(CredentialProcess::new(command));
    if ["role_arn", "sso_session", "sso_start_url"].iter().any(|key| profile.contains_key(*key)) {
        // The AWS command line knows how to log in and to assume a role, and caches the outcome.
        let name = name.unwrap_or("default");
        let export = ["aws", "configure", "export-credentials", "--profile", name];
        return Ok(builder.with_credentials(process(&export)));
    }
    if let Some(id) = profile.get("aws_access_key_id") {
        let rest =
            [(Key::SecretAccessKey, "aws_secret_access_key"), (Key::Token, "aws_session_token")];
        let rest = rest.into_iter().filter_map(|(key, setting)| Some((key, profile.get(setting)?)));
        return Ok(
            rest.fold(builder.with_access_key_id(id), |b, (key, value)| b.with_config(key, value))
        );
    }
    if let Some(command) = profile.get("credential_process") {
        return Ok(builder.with_credentials(process(&["sh", "-c", command])));
    }
    if let Some(name) = name.filter(|_| profile.is_empty()) {
        return Err(io::Error::other(format!("there is no profile {name:?}; check AWS_PROFILE")));
    }
    let in_container = [Key::ContainerCredentialsRelativeUri, Key::ContainerCredentialsFullUri]
        .iter()
        .any(|key| builder.get_config_value(key).is_some());
    let is_disabled =
        variable("AWS_EC2_METADATA_DISABLED").is_some_and(|v| v.eq_ignore_ascii_case("true"));
    match variable("AWS_EC2_METADATA_SERVICE_ENDPOINT") {
        _ if is_disabled && !in_container => Err(io::Error::other(NoCredentials::found())),
        Some(endpoint) => Ok(builder.with_metadata_endpoint(endpoint.trim_end_matches('/'))),
        None => Ok(builder),
    }
}

/// The settings of both files. Those of `credentials` win.
fn read_profile(name: &str) -> io::Result<Profile> {
    let mut profile = Profile::new();
    for (named_by, file) in
        [("AWS_CONFIG_FILE", "config"), ("AWS_SHARED_CREDENTIALS_FILE", "credentials")]
    {
        let usual = || Some(Path::new(&variable("HOME")?).join(".aws").join(file));
        let Some(path) = variable(named_by).map(PathBuf::from).or_else(usual) else { continue };
        match fs::read_to_string(&path) {
            Ok(text) => profile.extend(section(&text, name)),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            Err(cause) => return Err(io::Error::other(format!("{}: {cause}", path.display()))),
        }
    }
    Ok(profile)
}

/// The settings under `[NAME]` or `[profile NAME]`. Those nested under `s3 =` count as its own.
fn section(text: &str, name: &str) -> Profile {
    let (mut settings, mut is_inside, mut service) = (Profile::new(), false, None);
    for line in text.lines().filter(|line| !line.trim_start().starts_with(['#', ';'])) {
        if let Some((title, _)) =
            line.trim().strip_prefix('[').and_then(|rest| rest.split_once(']'))
        {
            let title = title.trim();
            is_inside = title.strip_prefix("profile ").unwrap_or(title).trim() == name;
        } else if let Some((key, value)) = line.split_once('=').filter(|_| is_inside) {
            let is_nested = key.starts_with([' ', '\t']) && service.is_some();
            let (key, value) = (key.trim().to_lowercase(), value.trim());
            if !is_nested {
                service = value.is_empty().then(|| key.clone());
            }
            if !value.is_empty() && service.as_deref().is_none_or(|service| service == "s3") {
                settings.insert(key, value.into());
            }
        }
    }
    settings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_has_its_own_settings_and_those_for_s3() {
        let text = "[default]\nregion=a\n[profile work] # mine\r\nRegion = b\n; x = 1\n\
                    sqs =\n  endpoint_url = no\ns3 =\n  endpoint_url = yes\nkey = c=d\n[other]\nz=1";
        let settings = [("region", "b"), ("endpoint_url", "yes"), ("key", "c=d")];
        assert_eq!(section(text, "work"), settings.map(|(k, v)| (k.into(), v.into())).into());
        assert!(section(text, "absent").is_empty());
    }
}
