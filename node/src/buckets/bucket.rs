//! A client for one [`Location`].

use std::{path::Path, sync::Arc, time::Duration};

use futures::{StreamExt, stream};
use object_store::{ObjectStore, local::LocalFileSystem, path::Path as Key};
use scrim_storage::internal::platform;

use super::{
    credentials::Credentials,
    location::{Location, Place},
};
use crate::error::{Error, Result, on, with_causes};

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
        let (store, credentials): (Arc<dyn ObjectStore>, _) = match &location.place {
            Place::Folder(folder) => {
                match purpose {
                    Purpose::Blocks => platform::create_private_folder(folder).map_err(on(folder))?,
                    Purpose::Mirror => platform::create_public_folder(folder).map_err(on(folder))?,
                    Purpose::Looking => {}
                }
                (Arc::new(LocalFileSystem::new_with_prefix(folder).map_err(failed)?.with_fsync(true)), None)
            }
            #[cfg(feature = "s3")]
            Place::S3 { bucket, prefix } => {
                let credentials = Credentials::find(data_dir, location.option("profile").as_deref())?;
                let timeout = Duration::from_secs(if purpose == Purpose::Blocks { 15 } else { 60 });
                (super::s3::client(location, bucket, prefix, &credentials, timeout)?, Some(credentials))
            }
            #[cfg(not(feature = "s3"))]
            Place::S3 { .. } => return Err(location.out_of_reach()),
        };
        Ok(Self { location: location.clone(), store, credentials })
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
