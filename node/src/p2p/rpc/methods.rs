//! What each call does. Every answer comes from the caller's view.

use std::{sync::Arc, time::Duration};

use futures::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use scrim_proto::{Cid, auth::Ends, block::parse_cid, wire::*};
use scrim_storage::{Page, Scope, now};
use tonic::Status;

use crate::{
    address::principal_of,
    error::Error,
    p2p::{peer::Peer, serving::Serving, take_push::take_push},
};

/// A push this small is taken however many large ones run.
const SMALL_PUSH: usize = 4096;
const BLOBS_A_PAGE: usize = 1024;
const MAX_SPACES_A_PAGE: usize = 1000;
/// The token that stands before every space.
const FIRST_PAGE: &str = "0";
/// The least time between two looks for one watch.
const NOTICE_EVERY: Duration = Duration::from_millis(100);

/// A method's responses. A unary method has one.
pub(super) type Responses<T> = BoxStream<'static, Result<T, Status>>;

/// A call from a peer.
#[derive(Clone)]
pub(super) struct Call {
    pub(super) serving: Arc<Serving>,
    pub(super) peer: Arc<Peer>,
}

fn invalid(error: impl ToString) -> Status {
    Status::invalid_argument(error.to_string())
}

impl From<Error> for Status {
    /// An internal error can name a file or a blob, so the peer is told only its kind.
    fn from(error: Error) -> Self {
        match error {
            Error::Storage(scrim_storage::Error::Request(cause)) => invalid(cause),
            Error::Storage(scrim_storage::Error::DiskFull) => Self::resource_exhausted("the node's disk is full"),
            Error::Closed | Error::Peer { .. } => Self::unavailable(error.to_string()),
            _ => {
                tracing::warn!("a peer's call failed: {error}");
                Self::internal("the node failed; its log says why")
            }
        }
    }
}

impl Call {
    pub(super) async fn authenticate(self, proof: AuthenticateRequest) -> Result<AuthenticateResponse, Status> {
        if !self.peer.may_try_proof() {
            return Err(Status::resource_exhausted("more than 128 Authenticate calls in a minute"));
        }
        let caller = principal_of(&self.peer.id)
            .ok_or_else(|| invalid("only a peer with an Ed25519 key can prove an account"))?;
        let account = Ends { caller, callee: self.serving.principal }.check(&proof, now()).map_err(invalid)?;
        match self.peer.add_account(account) {
            true => Ok(AuthenticateResponse {}),
            false => Err(Status::resource_exhausted("a peer may prove at most 64 accounts")),
        }
    }

    pub(super) async fn list_blobs(self, request: ListBlobsRequest) -> Result<Responses<ListedBlob>, Status> {
        let cursor = (!request.cursor.is_empty()).then(|| parse_cid(&request.cursor)).transpose().map_err(invalid)?;
        let first = self
            .serving
            .view_of(&self.peer, move |view| view.as_outsider().blobs(cursor.as_ref(), BLOBS_A_PAGE))
            .await?;
        let pages = stream::try_unfold((Some(first), None), move |(ready, last): (Option<Page>, Option<Page>)| {
            let call = self.clone();
            async move {
                let mut page = match (ready, last) {
                    (Some(page), _) => page,
                    (None, Some(last)) if !last.is_last() => {
                        call.serving
                            .view_of(&call.peer, move |view| view.as_outsider().next_blobs(&last, BLOBS_A_PAGE))
                            .await?
                    }
                    _ => return Ok::<_, Status>(None),
                };
                let row = |cid: Cid| Ok(ListedBlob { cid: cid.to_bytes().into(), cursor: cid.to_string() });
                Ok(Some((stream::iter(std::mem::take(&mut page.cids)).map(row), (None, Some(page)))))
            }
        });
        Ok(pages.try_flatten().boxed())
    }

    pub(super) async fn list_spaces(self, request: ListSpacesRequest) -> Result<ListSpacesResponse, Status> {
        let token = Some(request.page_token).filter(|token| !token.is_empty() && token != FIRST_PAGE);
        let after = token
            .map(|token| token.parse())
            .transpose()
            .map_err(|_| invalid("the page token is not one that this node gives out"))?;
        let size = usize::try_from(request.page_size)
            .ok()
            .filter(|size| (1..MAX_SPACES_A_PAGE).contains(size))
            .unwrap_or(MAX_SPACES_A_PAGE);
        let mut spaces = self.serving.view_of(&self.peer, move |view| view.spaces(after, size + 1)).await?;
        let has_more_results = spaces.len() > size;
        spaces.truncate(size);
        let next_page_token =
            spaces.last().or(after.as_ref()).map_or_else(|| FIRST_PAGE.to_owned(), ToString::to_string);
        Ok(ListSpacesResponse {
            spaces: spaces.iter().map(ToString::to_string).collect(),
            next_page_token,
            has_more_results,
        })
    }

    /// Always empty: who connects to a node says who its members are, and where.
    pub(super) async fn list_peers(self, _: ListPeersRequest) -> Result<ListPeersResponse, Status> {
        Ok(ListPeersResponse::default())
    }

    pub(super) async fn reconcile(self, request: ReconcileBlobsRequest) -> Result<ReconcileBlobsResponse, Status> {
        let (scope, peer) = (Scope::from_wire(&request.filters).map_err(invalid)?, self.peer.clone());
        let ranges = self
            .serving
            .view_of(&self.peer, move |view| view.reconcile(&scope, &request.ranges, &peer.allowlist))
            .await?;
        Ok(ReconcileBlobsResponse { ranges })
    }

    pub(super) async fn announce(
        self,
        request: AnnounceBlobsRequest,
    ) -> Result<Responses<AnnounceBlobsProgress>, Status> {
        let share = if request.cids.len() > SMALL_PUSH { request.cids.len() as u32 } else { 0 };
        let share = self.serving.announced.clone().try_acquire_many_owned(share);
        let share = share.map_err(|_| Status::resource_exhausted("too many large pushes are running: try again"))?;
        let responses = take_push(self.serving, self.peer, request.cids).await?;
        Ok(responses.inspect(move |_| _ = &share).boxed())
    }

    pub(super) async fn watch(self, request: WatchRequest) -> Result<Responses<Notice>, Status> {
        let scope = Scope::from_wire(&request.filters).map_err(invalid)?;
        let state = (self.serving.clock.clone(), self.peer.subject.subscribe(), None);
        let notices = stream::try_unfold(state, move |(mut clock, mut subject, last)| {
            let (call, scope) = (self.clone(), scope.clone());
            async move {
                loop {
                    if last.is_some() {
                        tokio::time::sleep(NOTICE_EVERY).await;
                        tokio::select! { _ = clock.changed() => {}, _ = subject.changed() => {} }
                    }
                    let scope = scope.clone();
                    let now = Some(call.serving.view_of(&call.peer, move |view| view.fingerprint(&scope)).await?);
                    if now != last {
                        return Ok::<_, Status>(Some((Notice {}, (clock, subject, now))));
                    }
                }
            }
        });
        Ok(notices.boxed())
    }
}
