//! Brings a copy of the index up to date by writing only the pages that differ.
//!
//! They are written as a write-ahead log (<https://sqlite.org/fileformat.html#the_write_ahead_log>) of one transaction.
//! So the copy is the old index until that file gets its name, and the new one from then on.

use std::{
    fs::File,
    io::{self, BufReader, BufWriter, Read, Write},
    path::Path,
};

use super::files;
use crate::{Result, error::on};

/// Starts a log whose checksums are over big-endian words.
const MAGIC: u32 = 0x377f_0683;
const FORMAT: u32 = 3_007_000;

/// Writes the log that turns the database file `old` into `new`, and returns its size. It is empty if they are equal.
pub(crate) fn write_difference(old: &Path, new: &Path, page_size: u32, to: &Path) -> Result<u64> {
    let open = |path: &Path| File::open(path).map(|file| BufReader::with_capacity(1 << 20, file)).map_err(on(path));
    let (mut old_file, mut new_file) = (open(old)?, open(new)?);
    let pages = (files::length(new)?.unwrap_or(0) / u64::from(page_size)) as u32;
    let salt = uuid::Uuid::new_v4().as_u64_pair().1.to_be_bytes();
    let mut log = Log { file: BufWriter::new(files::create(to)?), salt, checksum: [0; 2] };
    // The last frame commits, so each page is held back until the next is known.
    let mut held: Option<(u32, Vec<u8>)> = None;
    let mut old_page = vec![0; page_size as usize];
    let mut new_page = old_page.clone();
    for number in 1..=pages {
        new_file.read_exact(&mut new_page).map_err(on(new))?;
        let same = match old_file.read_exact(&mut old_page) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => false,
            read => read.map_err(on(old)).map(|()| old_page == new_page)?,
        };
        if !same {
            match held.replace((number, new_page.clone())) {
                Some((number, page)) => log.frame(number, 0, &page),
                None => log.header(page_size),
            }
            .map_err(on(to))?;
        }
    }
    let finish = || {
        held.map_or(Ok(()), |(number, page)| log.frame(number, pages, &page))?;
        let file = log.file.into_inner()?;
        file.sync_all()?;
        Ok(file.metadata()?.len())
    };
    finish().map_err(on(to))
}

struct Log {
    file: BufWriter<File>,
    salt: [u8; 8],
    checksum: [u32; 2],
}

impl Log {
    fn header(&mut self, page_size: u32) -> io::Result<()> {
        let words = [MAGIC, FORMAT, page_size, 0].map(u32::to_be_bytes);
        let header = [words.as_flattened(), &self.salt].concat();
        let checksum = self.sum(&header);
        self.file.write_all(&[header, checksum].concat())
    }

    /// `pages` is the database's size if the frame commits, and else 0.
    fn frame(&mut self, number: u32, pages: u32, page: &[u8]) -> io::Result<()> {
        let head = [number, pages].map(u32::to_be_bytes).concat();
        self.sum(&head);
        let checksum = self.sum(page);
        self.file.write_all(&[&head[..], &self.salt, &checksum, page].concat())
    }

    /// Adds bytes to the running checksum, and returns it.
    fn sum(&mut self, bytes: &[u8]) -> Vec<u8> {
        let [first, second] = &mut self.checksum;
        for [even, odd] in bytes.as_chunks().0.as_chunks().0 {
            *first = first.wrapping_add(u32::from_be_bytes(*even)).wrapping_add(*second);
            *second = second.wrapping_add(u32::from_be_bytes(*odd)).wrapping_add(*first);
        }
        self.checksum.map(u32::to_be_bytes).concat()
    }
}
