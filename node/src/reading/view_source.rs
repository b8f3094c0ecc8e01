//! Whose views a viewer reads.

use bytes::Bytes;
use scrim_proto::Cid;
use scrim_storage::{Operator, Subject, View};

use crate::{error::Result, reader::Reader, tasks::blocking};

#[derive(Clone)]
pub(super) enum ViewSource {
    Subject(Reader, Subject),
    Operator(Operator),
}

impl ViewSource {
    pub(super) async fn view<T: Send + 'static>(
        &self,
        work: impl FnOnce(View<'_>) -> scrim_storage::Result<T> + Send + 'static,
    ) -> Result<T> {
        match self.clone() {
            Self::Subject(reader, subject) => reader.view(subject, work).await,
            Self::Operator(operator) => blocking(move || work(operator.view()?)).await,
        }
    }

    pub(super) async fn block(&self, cid: Cid) -> Result<Option<Bytes>> {
        match self.clone() {
            // The operator also reads a block that nothing links to.
            Self::Operator(operator) => blocking(move || operator.read(&cid)).await,
            source => source.view(move |view| Ok(view.read(&[cid])?.pop().flatten())).await,
        }
    }
}
