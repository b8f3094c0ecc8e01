//! A data folder's index, and the handles that it gives out.

use std::{
    ops::ControlFlow,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

use parking_lot::{Mutex, MutexGuard};

use crate::{
    Arrival, Clock, Error, Gate, MirrorLedger, Operator, Outcome, RemoteBlocks, Result, Sites, Source,
    database::{self, Database, schema},
    error::on,
    folder::{
        history::{self, Point},
        scratch::Scratch,
        stamp::Stamper,
    },
    gate::Caches,
    index::{Tx, Workload},
    packs::Packs,
    turns::{Turns, Waiting},
};

type Listener = Box<dyn Fn(Clock) + Send + Sync>;

/// What every handle shares.
pub(crate) struct Core {
    pub(crate) folder: PathBuf,
    pub(crate) database: Database,
    pub(crate) packs: Packs,
    pub(crate) caches: Caches,
    pub(crate) workload: Workload,
    pub(crate) turns: Arc<Turns>,
    /// Held by an import of a denylist, which takes what another is adding for what an earlier one left.
    pub(crate) denylists: Mutex<()>,
    /// Held by work that moves blocks between packs, or needs them to stay where they are.
    pub(crate) maintenance: Mutex<()>,
    /// Held for a step of a search update, so that two updates share the work instead of each doing it.
    pub(crate) searching: Mutex<()>,
    listener: OnceLock<Listener>,
    /// Where the index is, if it is a copy of that of a folder which must not change. It goes after the database.
    copy: Option<Scratch>,
}

impl Core {
    pub(crate) fn new(folder: &Path, database: Database, packs: Packs) -> Self {
        Self {
            folder: folder.to_owned(),
            database,
            packs,
            caches: Caches::default(),
            workload: Workload::default(),
            turns: Arc::default(),
            denylists: Mutex::default(),
            maintenance: Mutex::default(),
            searching: Mutex::default(),
            listener: OnceLock::new(),
            copy: None,
        }
    }

    /// The core of a copy of an index, in which only what a read sets off may change.
    pub(crate) fn read_only(copy: Scratch, database: Database, packs: Packs) -> Self {
        let core = Self::new(copy.path(), database, packs);
        Self { copy: Some(copy), ..core }
    }

    pub(crate) fn into_store(self) -> Result<Store> {
        self.upgrade()?;
        // A full disk must leave the store readable. What is not done keeps blobs closed, until the next arrival.
        if self.copy.is_none()
            && let Err(error) = self.resume_put_off()
        {
            tracing::warn!("some blobs are not indexed yet, and are not served until a write succeeds: {error}");
        }
        let store = Store(Arc::new(self));
        store.operator().end_expired_exclusions().map(|()| store)
    }

    /// Runs work in one durable transaction.
    pub(crate) fn write<T>(&self, work: impl FnOnce(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        if self.copy.is_some() {
            return Err(Error::Request("the data folder is open for reading only".into()));
        }
        self.transact(self.packs.stamper.as_ref(), Some(self.turns.wait()), work)
    }

    /// The same, for work that a mere read sets off. It is no part of the history, so a backup that was read is
    /// still the backup, and it cuts no long work short.
    pub(crate) fn write_derived<T>(&self, work: impl FnOnce(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        self.transact(None, None, work)
    }

    fn transact<T>(
        &self,
        counted_by: Option<&Stamper>,
        waiting: Option<Waiting<'_>>,
        work: impl FnOnce(&mut Tx<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut writer = self.database.writer()?;
        drop(waiting);
        let commit = || {
            let transaction = writer.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
            let changes = transaction.total_changes();
            let mut tx = Tx::begin(&transaction, &self.packs)?;
            let result = work(&mut tx)?;
            let clock = tx.finish()?;
            let counted_by = counted_by.filter(|_| transaction.total_changes() != changes);
            let point = counted_by.map(|stamper| Point::advance(&transaction, stamper.run())).transpose()?;
            transaction.commit()?;
            Ok::<_, Error>((result, clock, point))
        };
        let (result, clock, point) = commit().inspect_err(|_| self.packs.take_back_appended())?;
        self.packs.keep_appended();
        self.packs.stamper.iter().for_each(|stamper| stamper.committed(point));
        if let Some((listener, clock)) = self.listener.get().zip(clock) {
            listener(clock);
        }
        // A takedown must not wait behind the rest of an import.
        MutexGuard::unlock_fair(writer);
        Ok(result)
    }

    /// Call it after a commit that gave something up, so that no earlier backup, which may have it, is replaced.
    pub(crate) fn branch(&self) -> Result<()> {
        self.write(|tx| Ok(history::branch(tx.db, self.packs.stamper.as_ref().and_then(Stamper::run))?))
    }

    /// Brings a database of an earlier version up to date, in one transaction.
    pub(crate) fn upgrade(&self) -> Result<()> {
        let mut writer = self.database.writer()?;
        if schema::is_current(&writer)? {
            return Ok(());
        }
        tracing::info!("upgrading the index in {}, which takes as long as a reindex", self.folder.display());
        let transaction = writer.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
        schema::upgrade(&transaction)?;
        let mut tx = Tx::begin(&transaction, &self.packs)?;
        tx.rebuild(&mut |_| {})?;
        tx.finish()?;
        Ok(transaction.commit()?)
    }
}

/// The blobs and the index in one data folder. Only one process may have a folder open for writing.
#[derive(Clone)]
pub struct Store(Arc<Core>);

impl Store {
    /// Opens, for reading only, an index that another program copies from a primary.
    pub fn follow(folder: &Path) -> Result<Self> {
        let path = folder.join(database::FILE);
        path.metadata().map_err(on(&path))?;
        Ok(Self(Arc::new(Core::new(folder, Database::follow(&path)?, Packs::new(folder)))))
    }

    /// The way to read on behalf of a subject.
    pub fn gate(&self) -> Gate {
        Gate(self.0.clone())
    }

    /// The way to store what others send.
    pub fn intake(&self) -> Intake {
        Intake(self.0.clone())
    }

    /// The spaces' sites.
    pub fn sites(&self) -> Sites {
        Sites(self.0.clone())
    }

    /// The record of what the public mirror holds.
    pub fn mirror(&self) -> MirrorLedger {
        MirrorLedger(self.0.clone())
    }

    /// The way to bring the search entries up to date.
    #[doc(hidden)]
    pub fn search_updater(&self) -> SearchUpdater {
        SearchUpdater(self.operator())
    }

    /// The all-seeing view, and every decision that is the operator's.
    pub fn operator(&self) -> Operator {
        Operator(self.0.clone())
    }

    /// Sets the function that hears of each commit that moves the [`Clock`]. It runs with the writer held.
    pub fn on_commit(&self, listener: impl Fn(Clock) + Send + Sync + 'static) -> Result<()> {
        self.0.listener.set(Box::new(listener)).map_err(|_| Error::Request("the store already has a listener".into()))
    }

    /// Makes all long work end its transaction wherever it may, so that a test can look at each state between.
    #[doc(hidden)]
    pub fn slice_finely(&self) {
        self.0.turns.slice_finely();
    }

    /// Sets the object store that holds the blocks moved out of the packs.
    pub fn set_remote(&self, remote: Arc<dyn RemoteBlocks>) -> Result<()> {
        self.0.packs.remote.set(remote).map_err(|_| Error::Request("the store already has an object store".into()))
    }
}

/// Stores blobs that others send, and reads nothing.
#[derive(Clone)]
pub struct Intake(Arc<Core>);

impl Operator {
    /// Whether the store is a copy of a folder that must not change.
    #[doc(hidden)]
    pub fn is_a_copy(&self) -> bool {
        self.0.copy.is_some()
    }
}

impl Intake {
    /// Whether the node takes any pushes at all.
    pub fn takes_pushes(&self) -> Result<bool> {
        Ok(crate::Policy::read(&*self.0.database.snapshot()?)?.pushers != crate::Pushers::Nobody)
    }

    /// Stores at once those of some blobs that revoke a grant to a home space, for a caller that queues the rest.
    #[doc(hidden)]
    pub fn take_revocations(&self, source: Source, blobs: Vec<crate::Verified>) -> Result<()> {
        let mut urgent = Vec::new();
        for blob in blobs {
            if self.0.is_takedown(&blob, &source)? {
                urgent.push(blob);
            }
        }
        if urgent.is_empty() { Ok(()) } else { self.take(vec![Arrival { source, blobs: urgent }]).map(drop) }
    }

    /// Stores the arrivals, and returns for each blob whether it was refused.
    ///
    /// Whether a blob was new, known or waiting is not told, since that depends on what else is held.
    pub fn take(&self, arrivals: Vec<Arrival>) -> Result<Vec<Vec<Option<crate::Refusal>>>> {
        if arrivals.iter().any(|arrival| arrival.source == Source::Operator) {
            return Err(Error::Request("only the operator stores blobs as the operator's".into()));
        }
        let outcomes = self.0.take(arrivals)?;
        Ok(outcomes.into_iter().map(|batch| batch.into_iter().map(Outcome::refusal).collect()).collect())
    }
}

/// Brings the search entries up to date, and reads nothing.
#[derive(Clone)]
pub struct SearchUpdater(Operator);

impl SearchUpdater {
    /// As [`Operator::update_search`].
    pub fn update(&self, stepped: &mut dyn FnMut(u64) -> ControlFlow<()>) -> Result<Option<Clock>> {
        self.0.update_search(stepped)
    }
}
