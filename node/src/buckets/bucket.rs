//! A client for one [`Location`].

use std::{path::Path, sync::Arc, time::Duration};

use futures::{StreamExt, stream};
use object_store::{
    ClientOptions, ObjectStore, RetryConfig, aws::AmazonS3Builder, local::LocalFileSystem, path::Path as Key,
    prefix::PrefixStore,
};
use scrim_storage::internal::platform;

use super::{
    credentials::{Credentials, variable},
    location::{Location, Place, http_url},
};
use crate::error::{Error, Result, on, with_causes};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// The most keys that S3 removes in one request.
const REMOVALS_A_REQUEST: usize = 1000;

/// What a bucket is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Blocks,
    Mirror,
    /// Nothing is written, and no folder is made.
    Looking,
}

pub(crate) struct Bucket {
    pub(crate) location: Location,
    pub(crate) store: Arc<dyn ObjectStore>,
    credentials: Option<Credentials>,
}

impl Bucket {
    /// Blocks on files, and contacts nobody.
    pub(crate) fn open(location: &Location, data_dir: &Path, purpose: Purpose) -> Result<Self> {
        let failed = |error| Error::Request(format!("{location}: {error}"));
        let (bucket, prefix) = match &location.place {
            Place::S3 { bucket, prefix } => (bucket, prefix),
            Place::Folder(folder) => {
                match purpose {
                    Purpose::Blocks => platform::create_private_folder(folder).map_err(on(folder))?,
                    Purpose::Mirror => platform::create_public_folder(folder).map_err(on(folder))?,
                    Purpose::Looking => {}
                }
                let store = Arc::new(LocalFileSystem::new_with_prefix(folder).map_err(failed)?.with_fsync(true));
                return Ok(Self { location: location.clone(), store, credentials: None });
            }
        };
        let credentials = Credentials::find(data_dir, location.option("profile").as_deref())?;
        let timeout = Duration::from_secs(if purpose == Purpose::Blocks { 15 } else { 60 });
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
        let store = Arc::new(PrefixStore::new(builder.build().map_err(failed)?, prefix.clone()));
        Ok(Self { location: location.clone(), store, credentials: Some(credentials) })
    }

    /// A failure as one short line that holds no secret, and so may be logged and stored.
    pub(crate) fn describe(&self, error: &dyn std::error::Error) -> String {
        let text = self.credentials.iter().fold(with_causes(error), |text, credentials| credentials.redact(text));
        scrim_proto::text::printable(&text.chars().take(600).collect::<String>()).into_owned()
    }

    /// Removes objects in bulk, and says for each why it failed, if it did. One that is not there is no failure.
    pub(crate) async fn remove(&self, keys: &[Key]) -> Vec<Option<String>> {
        let mut failures = Vec::with_capacity(keys.len());
        for keys in keys.chunks(REMOVALS_A_REQUEST) {
            let failure = |result: object_store::Result<Key>| match result {
                // S3 says "not found" only of the bucket, which may be back with all its objects.
                Err(object_store::Error::NotFound { .. }) if self.credentials.is_none() => None,
                result => result.err().map(|error| self.describe(&error)),
            };
            let asked: Vec<_> = keys.iter().cloned().map(Ok).collect();
            let results: Vec<_> = self.store.delete_stream(stream::iter(asked).boxed()).map(failure).collect().await;
            if results.len() == keys.len() {
                failures.extend(results);
            } else {
                let cause = results.into_iter().flatten().next().unwrap_or_else(|| "the answer was cut short".into());
                failures.extend(keys.iter().map(|_| Some(cause.clone())));
            }
        }
        failures
    }
}
