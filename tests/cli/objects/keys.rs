//! Where keys, the endpoint and certificates come from, against mocks of the services on loopback.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use jiff::Timestamp;
use serde_json::json;

use super::mock::{ISSUER, Response, serve, serve_tls};
use super::mock_s3::{MockS3, refusal};
use super::rules::small;
use crate::support::*;

/// A bucket that only the role may read.
fn bucket_of_the_role() -> MockS3 {
    let s3 = MockS3::with_rule(|request| {
        let is_role = request.header("authorization").contains("=dummy-role/")
            && request.header("x-amz-security-token") == "dummy-session";
        (!is_role).then(|| refusal(403, "AccessDenied"))
    });
    s3.put("in.jsonl", small());
    s3
}

fn keys_of_the_role(expiry: Timestamp) -> Response {
    let keys = json!({
        "AccessKeyId": "dummy-role", "SecretAccessKey": "dummy-secret", "Token": "dummy-session",
        "Expiration": expiry.to_string(),
    });
    Response::new(200, keys.to_string())
}

/// Reads the bucket with these variables in place of those that are `removed`.
fn join(s3: &MockS3, removed: &[&str], variables: &[(&str, &str)]) -> Run {
    let mut command = s3.command("join S3/in.jsonl");
    removed.iter().fold(&mut command, Command::env_remove);
    Run::of(command.envs(variables.iter().copied()).spawn().unwrap())
}

const KEYS: &[&str] = &["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"];

#[test]
fn a_503_while_the_machines_keys_are_renewed_is_outlasted() {
    let issued = Arc::new(AtomicUsize::new(0));
    let counted = issued.clone();
    let service = serve(move |request| match (&*request.method, &*request.path) {
        ("PUT", "/latest/api/token") => Response::new(200, "dummy-token"),
        _ if request.header("x-aws-ec2-metadata-token") != "dummy-token" => Response::new(401, ""),
        (_, "/latest/meta-data/iam/security-credentials/") => Response::new(200, "worker"),
        _ if counted.fetch_add(1, Relaxed) % 2 == 1 => Response::new(503, ""),
        // These are due for renewal at once.
        _ => keys_of_the_role(Timestamp::now()),
    });
    let variables =
        [("AWS_EC2_METADATA_SERVICE_ENDPOINT", &*service), ("AWS_EC2_METADATA_DISABLED", "false")];
    join(&bucket_of_the_role(), KEYS, &variables).says(0, &["1 pair"]);
    assert!(issued.load(Relaxed) > 2);
}

#[test]
fn a_containers_keys_are_fetched_with_its_token() {
    let service = serve(|request| match request.header("authorization") {
        "dummy-token" => keys_of_the_role("2999-01-01T00:00:00Z".parse().unwrap()),
        _ => Response::new(401, ""),
    });
    let s3 = bucket_of_the_role();
    s3.sandbox.write("token", "dummy-token\n");
    for (token, code, word) in [
        (("AWS_CONTAINER_AUTHORIZATION_TOKEN", "dummy-token"), 0, "1 pair"),
        (("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", "token"), 0, "1 pair"),
        (("AWS_CONTAINER_AUTHORIZATION_TOKEN", "dummy-wrong"), 1, "AWS_CONTAINER_"),
    ] {
        let variables = [("AWS_CONTAINER_CREDENTIALS_FULL_URI", &*service), token];
        join(&s3, KEYS, &variables).says(code, &[word]);
    }
}

#[test]
fn a_services_section_comes_before_the_profiles_own_endpoint() {
    let (s3, other) = (MockS3::new(), serve(|_| refusal(404, "NoSuchBucket")));
    s3.put("in.jsonl", small());
    for (named, code, word) in [("mine", 0, "1 pair"), ("absent", 1, "[services absent]")] {
        let config = format!(
            "[default]\nendpoint_url = {other}\nservices = {named}\n[services mine]\n\
             s3 =\n  endpoint_url = {}\nsqs =\n  endpoint_url = {other}\n",
            s3.url
        );
        s3.sandbox.write("home/.aws/config", config);
        join(&s3, &["AWS_ENDPOINT_URL"], &[]).says(code, &[word]);
    }
}

#[test]
fn a_private_issuer_is_trusted_only_if_it_is_named() {
    let mut s3 = MockS3::new();
    s3.put("in.jsonl", small());
    let objects = s3.objects.clone();
    s3.url = serve_tls(move |request| objects.lock().unwrap().answer(request));
    join(&s3, &[], &[]).says(1, &["trust its issuer", "AWS_CA_BUNDLE"]);
    join(&s3, &[], &[("AWS_CA_BUNDLE", ISSUER)]).says(0, &["1 pair"]);
    join(&s3, &[], &[("AWS_CA_BUNDLE", "absent.pem")]).says(1, &["absent.pem"]);
    s3.sandbox.write("home/.aws/config", format!("[default]\nca_bundle = {ISSUER}"));
    join(&s3, &[], &[]).says(0, &["1 pair"]);
}
