//! The client for S3.

use std::{sync::Arc, time::Duration};

use object_store::{
    ClientOptions, ObjectStore, RetryConfig, aws::AmazonS3Builder, path::Path as Key, prefix::PrefixStore,
};

use super::{
    credentials::{Credentials, variable},
    location::{Location, http_url},
};
use crate::error::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// Contacts nobody. `timeout` bounds each request.
pub(super) fn client(
    location: &Location,
    bucket: &str,
    prefix: &Key,
    credentials: &Credentials,
    timeout: Duration,
) -> Result<Arc<dyn ObjectStore>> {
    // With both keys given, and nothing else taken from the environment, the client asks no one for credentials.
    let mut builder = AmazonS3Builder::new()
        .with_access_key_id(credentials.key_id.as_str())
        .with_secret_access_key(credentials.secret.as_str())
        .with_bucket_name(bucket)
        .with_client_options(ClientOptions::new().with_connect_timeout(CONNECT_TIMEOUT).with_timeout(timeout))
        .with_retry(RetryConfig { max_retries: 2, retry_timeout: CONNECT_TIMEOUT, ..RetryConfig::default() });
    if let Some(token) = &credentials.token {
        builder = builder.with_token(token.as_str());
    }
    if let Some(region) = location.option("region").or_else(|| variable("AWS_REGION")) {
        builder = builder.with_region(region);
    }
    if let Some(endpoint) = location.option("endpoint").or_else(|| variable("AWS_ENDPOINT_URL")) {
        let endpoint = http_url("the endpoint", &endpoint)?;
        builder = builder.with_allow_http(endpoint.starts_with("http:")).with_endpoint(endpoint);
    }
    let store = builder.build().map_err(|error| Error::Request(format!("{location}: {error}")))?;
    Ok(Arc::new(PrefixStore::new(store, prefix.clone())))
}
