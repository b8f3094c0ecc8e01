//! Whose views a viewer reads.

use bytes::Bytes;
use scrim_proto::Cid;
use scrim_storage::{Operator, ReadAhead, Subject, View};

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

    /// The first of some blocks. Those after it start on their way from the object store.
    pub(super) async fn next_block(&self, upcoming: Vec<Cid>, ahead: &mut ReadAhead) -> Result<Option<Bytes>> {
        let mut seen = std::mem::take(ahead);
        let source = self.clone();
        let read = move |view: View<'_>| {
            view.read_ahead(&mut seen, upcoming.iter().copied());
            let data = match (source, upcoming.first()) {
                (_, None) => None,
                // The operator also reads a block that nothing links to.
                (Self::Operator(operator), Some(cid)) => {
                    drop(view);
                    operator.read(cid)?
                }
                (Self::Subject(..), Some(cid)) => view.read(&[*cid])?.pop().flatten(),
            };
            Ok((data, seen))
        };
        let (data, seen) = self.view(read).await?;
        *ahead = seen;
        Ok(data)
    }
}
