//! Short forms of cached statements, and column types for the network's names.

pub(crate) mod meter;

use std::str::FromStr;

use rusqlite::{
    Connection, OptionalExtension, Params, Row,
    types::{FromSql, FromSqlError, FromSqlResult, ValueRef},
};
use scrim_proto::{Cid, Principal, block::Multihash};

use crate::Result;

/// Something that a result row converts to: a tuple of columns, or a struct.
pub(crate) trait FromRow: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error> {}
impl<T: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error>> FromRow for T {}

pub(crate) trait Sql {
    /// Runs a statement, and returns how many rows it changed.
    fn run(&self, sql: &str, params: impl Params) -> Result<usize>;
    /// Runs an insert, and returns the new row's id.
    fn add<T: From<i64>>(&self, sql: &str, params: impl Params) -> Result<T>;
    fn row<T: FromRow>(&self, sql: &str, params: impl Params) -> Result<Option<T>>;
    fn rows<T: FromRow>(&self, sql: &str, params: impl Params) -> Result<Vec<T>>;

    /// The first column of the first row.
    fn value<T: FromSql>(&self, sql: &str, params: impl Params) -> Result<Option<T>> {
        Ok(self.row::<(T,)>(sql, params)?.map(|(value,)| value))
    }

    /// The first column of every row.
    fn values<T: FromSql>(&self, sql: &str, params: impl Params) -> Result<Vec<T>> {
        Ok(self.rows::<(T,)>(sql, params)?.into_iter().map(|(value,)| value).collect())
    }

    fn any(&self, sql: &str, params: impl Params) -> Result<bool> {
        Ok(self.row::<()>(sql, params)?.is_some())
    }
}

impl Sql for Connection {
    fn run(&self, sql: &str, params: impl Params) -> Result<usize> {
        meter::counted(&mut *self.prepare_cached(sql)?, |statement| Ok(statement.execute(params)?))
    }

    fn add<T: From<i64>>(&self, sql: &str, params: impl Params) -> Result<T> {
        self.run(sql, params).map(|_| self.last_insert_rowid().into())
    }

    fn row<T: FromRow>(&self, sql: &str, params: impl Params) -> Result<Option<T>> {
        meter::counted(&mut *self.prepare_cached(sql)?, |statement| {
            Ok(statement.query_row(params, |row| row.try_into()).optional()?)
        })
    }

    fn rows<T: FromRow>(&self, sql: &str, params: impl Params) -> Result<Vec<T>> {
        meter::counted(&mut *self.prepare_cached(sql)?, |statement| {
            Ok(statement.query_map(params, |row| row.try_into())?.collect::<Result<_, _>>()?)
        })
    }
}

/// A column that holds a value's text.
pub(crate) struct Text<T>(pub(crate) T);

impl<T: FromStr> FromSql for Text<T> {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        value.as_str()?.parse().map(Self).map_err(|_| FromSqlError::InvalidType)
    }
}

/// A column that holds a principal's bytes.
pub(crate) struct Key(pub(crate) Principal);

impl FromSql for Key {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        Principal::from_bytes(value.as_blob()?).map(Self).map_err(|_| FromSqlError::InvalidType)
    }
}

/// A column that holds a multihash.
pub(crate) struct Hash(pub(crate) Multihash);

impl Hash {
    pub(crate) fn cid(&self, codec: i64) -> Cid {
        Cid::new_v1(codec.cast_unsigned(), self.0)
    }
}

impl FromSql for Hash {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        Multihash::from_bytes(value.as_blob()?).map(Self).map_err(|_| FromSqlError::InvalidType)
    }
}

/// The `multihash` and `codec` columns of a CID.
pub(crate) fn cid_columns(cid: &Cid) -> (Vec<u8>, i64) {
    (cid.hash().to_bytes(), cid.codec().cast_signed())
}

/// A column that holds a list of numbers.
pub(crate) fn write_numbers(numbers: impl IntoIterator<Item = i64>) -> Vec<u8> {
    numbers.into_iter().flat_map(i64::to_le_bytes).collect()
}

pub(crate) fn read_numbers(bytes: &[u8]) -> impl Iterator<Item = i64> {
    bytes.as_chunks().0.iter().map(|number| i64::from_le_bytes(*number))
}
