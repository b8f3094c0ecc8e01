//! A client for one [`Location`].

use std::{
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
use object_store::{ObjectStore, local::LocalFileSystem, path::Path as Key};
use scrim_storage::internal::platform;

use super::location::{Location, Place};
#[cfg(feature = "s3")]
use super::s3::{Patience, S3};
use crate::{
    error::{Error, Result, on, with_causes},
    tasks::blocking,
};

/// The most keys that S3 removes in one request.
const REMOVALS_A_REQUEST: usize = 1000;
/// The most names in a page of a folder's listing.
const NAMES_A_PAGE: usize = 1000;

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
    #[cfg(feature = "s3")]
    s3: Option<S3>,
}

impl Bucket {
    /// Blocks on files, and contacts nobody.
    pub(crate) fn open(location: &Location, data_dir: &Path, purpose: Purpose) -> Result<Self> {
        let failed = |error| Error::Request(format!("{location}: {error}"));
        match &location.place {
            Place::Folder(folder) => {
                match purpose {
                    Purpose::Blocks => platform::create_private_folder(folder).map_err(on(folder))?,
                    Purpose::Mirror => platform::create_public_folder(folder).map_err(on(folder))?,
                    Purpose::Looking => {}
                }
                Ok(Self {
                    location: location.clone(),
                    store: Arc::new(LocalFileSystem::new_with_prefix(folder).map_err(failed)?.with_fsync(true)),
                    #[cfg(feature = "s3")]
                    s3: None,
                })
            }
            #[cfg(feature = "s3")]
            Place::S3 { bucket, prefix } => {
                // A reader waits for a block. Nobody waits for the mirror, where one lost part costs a whole file.
                let patience = match purpose {
                    Purpose::Blocks => Patience { stall: Duration::from_secs(15), retries: Duration::from_secs(3) },
                    _ => Patience { stall: Duration::from_secs(60), retries: Duration::from_secs(600) },
                };
                let s3 = S3::open(location, bucket, prefix, data_dir, &patience)?;
                Ok(Self { location: location.clone(), store: s3.store.clone(), s3: Some(s3) })
            }
            #[cfg(not(feature = "s3"))]
            Place::S3 { .. } => Err(location.out_of_reach()),
        }
    }

    /// A failure as one short line that holds no secret, and so may be logged and stored.
    pub(crate) fn describe(&self, error: &dyn std::error::Error) -> String {
        let text = with_causes(error);
        #[cfg(feature = "s3")]
        let text = self.s3.iter().fold(text, |text, s3| s3.redact(text));
        scrim_proto::text::printable(&text.chars().take(600).collect::<String>()).into_owned()
    }

    /// The names of the objects that lie directly in the location, in pages. Others' objects may have any name.
    pub(crate) fn names(&self) -> BoxStream<'_, Result<Vec<String>>> {
        #[cfg(feature = "s3")]
        if let Some(s3) = &self.s3 {
            let pages = stream::try_unfold(Some(None), move |next: Option<Option<String>>| async move {
                let Some(token) = next else { return Ok(None) };
                let page = s3.list(token.as_deref()).await.map_err(|error| Error::Request(self.describe(&error)))?;
                Ok::<_, Error>(Some((page.names, page.next.map(Some))))
            });
            return pages.boxed();
        }
        match &self.location.place {
            Place::Folder(folder) => files_in(folder.clone()),
            Place::S3 { .. } => stream::iter([Err(self.location.out_of_reach())]).boxed(),
        }
    }

    /// Removes objects in bulk, and says for each why it failed, if it did. One that is not there is no failure.
    pub(crate) async fn remove(&self, keys: &[Key]) -> Vec<Option<String>> {
        let mut failures = Vec::with_capacity(keys.len());
        for keys in keys.chunks(REMOVALS_A_REQUEST) {
            let failure = |result: object_store::Result<Key>| match result {
                // S3 says "not found" only of the bucket, which may be back with all its objects.
                Err(object_store::Error::NotFound { .. }) if matches!(self.location.place, Place::Folder(_)) => None,
                // The error itself starts with every key of the request.
                result => result.err().map(|error| self.describe(std::error::Error::source(&error).unwrap_or(&error))),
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

/// It enters no other folder, and passes over a name that is not text.
fn files_in(folder: PathBuf) -> BoxStream<'static, Result<Vec<String>>> {
    let page = move |entries: Option<fs::ReadDir>| {
        let folder = folder.clone();
        blocking(move || {
            let mut entries = entries.map_or_else(|| fs::read_dir(&folder), Ok).map_err(on(&folder))?;
            let page = entries.by_ref().take(NAMES_A_PAGE).collect::<io::Result<Vec<_>>>().map_err(on(&folder))?;
            let files = page.iter().filter(|entry| entry.path().is_file());
            let names = files.filter_map(|entry| entry.file_name().into_string().ok()).collect::<Vec<_>>();
            Ok::<_, Error>((!page.is_empty()).then_some((names, Some(entries))))
        })
    };
    stream::try_unfold(None, page).boxed()
}
