//! CAR archives: reads versions 1 and 2, and writes version 1, over any byte stream.

use std::io::{self, Read, Write};

use bytes::Bytes;
use cid::Cid;
use ipld_core::ipld;

use crate::{block::MAX_BLOCK_BYTES, cbor};

const MAX_HEADER_BYTES: u64 = 1 << 20;
const MAX_CID_BYTES: usize = 128;
const V2_HEADER_BYTES: usize = 40;

/// Why an archive cannot be read further. The blocks before the fault are good.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CarError {
    /// The stream failed.
    #[error("cannot read the CAR: {0}")]
    Io(io::Error),
    /// It ends in the middle of something.
    #[error("the CAR is truncated: it ends at byte {0}, inside a section")]
    Truncated(u64),
    /// It does not start as a CAR does.
    #[error("not a CAR file: {0}")]
    Header(&'static str),
    /// A section's length is unusable.
    #[error("the CAR is damaged: a malformed section length at byte {0}")]
    Length(u64),
}

/// One section of an archive.
#[derive(Debug, PartialEq, Eq)]
pub enum Section {
    /// A CID, and the bytes that it claims to name.
    Block(Cid, Bytes),
    /// A block of this many bytes, over the size limit. It is passed over without being held in memory.
    Oversized(Cid, usize),
    /// A section at this offset that does not start with a CID.
    MalformedCid(u64),
}

/// Reads the sections of an archive. Give it a buffered stream.
pub struct CarReader<R> {
    input: R,
    offset: u64,
    /// Where the blocks of a version 2 archive end.
    end: Option<u64>,
}

impl<R: Read> CarReader<R> {
    /// Reads the header.
    pub fn new(input: R) -> Result<Self, CarError> {
        let mut reader = Self { input, offset: 0, end: None };
        let mut version = reader.header()?;
        if version == 2 {
            let header = reader.take(V2_HEADER_BYTES)?;
            let field = |at: usize| header[at..at + 8].iter().rev().fold(0, |n, &digit| n << 8 | u64::from(digit));
            let (start, size) = (field(16), field(24));
            reader
                .skip(start.checked_sub(reader.offset).ok_or(CarError::Header("its data starts inside its header"))?)?;
            reader.end = Some(start.saturating_add(size));
            version = reader.header()?;
        }
        if version == 1 { Ok(reader) } else { Err(CarError::Header("its version is neither 1 nor 2")) }
    }

    /// How many bytes have been read.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// The next section, or `None` at the end.
    pub fn section(&mut self) -> Result<Option<Section>, CarError> {
        let start = self.offset;
        if self.end.is_some_and(|end| start >= end) {
            return Ok(None);
        }
        let length = match self.varint()? {
            None if self.end.is_some() => return Err(CarError::Truncated(start)),
            None => return Ok(None),
            Some(0) => return Err(CarError::Length(start)),
            Some(length) if self.end.is_some_and(|end| self.offset.saturating_add(length) > end) => {
                return Err(CarError::Length(start));
            }
            Some(length) => length,
        };
        let oversized = length > (MAX_BLOCK_BYTES + MAX_CID_BYTES) as u64;
        let bytes = Bytes::from(self.take(if oversized { MAX_CID_BYTES } else { length as usize })?);
        self.skip(length - bytes.len() as u64)?;
        let mut data = &bytes[..];
        Ok(Some(match Cid::read_bytes(&mut data) {
            Err(_) => Section::MalformedCid(start),
            Ok(cid) if oversized || data.len() > MAX_BLOCK_BYTES => {
                Section::Oversized(cid, length as usize - (bytes.len() - data.len()))
            }
            Ok(cid) => Section::Block(cid, bytes.slice_ref(data)),
        }))
    }

    fn header(&mut self) -> Result<u64, CarError> {
        let length = self.varint()?.ok_or(CarError::Header("it is empty"))?;
        if length > MAX_HEADER_BYTES {
            return Err(CarError::Header("its header is larger than 1 MiB"));
        }
        let header = self.take(length as usize).map_err(|error| match error {
            CarError::Truncated(_) => CarError::Header("it is truncated inside its header, or has none"),
            other => other,
        })?;
        let fields = cbor::parse(&header).ok().and_then(|(item, _)| item.map()).unwrap_or_default();
        let version = fields.iter().find(|(key, _)| *key == "version").and_then(|(_, item)| item.unsigned());
        version.ok_or(CarError::Header("it does not start with a CAR header"))
    }

    fn varint(&mut self) -> Result<Option<u64>, CarError> {
        let mut value = 0;
        for position in 0..9 {
            let mut byte = [0];
            match self.input.read_exact(&mut byte) {
                Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => return Err(CarError::Io(error)),
                Err(_) if position == 0 => return Ok(None),
                Err(_) => return Err(CarError::Truncated(self.offset)),
                Ok(()) => self.offset += 1,
            }
            value |= u64::from(byte[0] & 0x7f) << (7 * position);
            if byte[0] < 0x80 {
                return Ok(Some(value));
            }
        }
        Err(CarError::Length(self.offset - 9))
    }

    fn take(&mut self, length: usize) -> Result<Vec<u8>, CarError> {
        let mut bytes = Vec::with_capacity(length);
        let read = self.input.by_ref().take(length as u64).read_to_end(&mut bytes);
        self.advance(read.map(|read| read as u64), length as u64).map(|()| bytes)
    }

    fn skip(&mut self, length: u64) -> Result<(), CarError> {
        if length == 0 {
            return Ok(());
        }
        let skipped = io::copy(&mut self.input.by_ref().take(length), &mut io::sink());
        self.advance(skipped, length)
    }

    fn advance(&mut self, read: io::Result<u64>, expected: u64) -> Result<(), CarError> {
        let read = read.map_err(CarError::Io)?;
        self.offset += read;
        if read == expected { Ok(()) } else { Err(CarError::Truncated(self.offset)) }
    }
}

/// Writes the header of a version 1 archive.
pub fn write_header(output: &mut impl Write, roots: &[Cid]) -> io::Result<()> {
    let roots: Vec<_> = roots.iter().copied().map(ipld::Ipld::Link).collect();
    let header = ipld_core::ipld!({ "roots": roots, "version": 1 });
    write_section(output, &serde_ipld_dagcbor::to_vec(&header).map_err(io::Error::other)?, &[])
}

/// Writes one block.
pub fn write_block(output: &mut impl Write, cid: &Cid, data: &[u8]) -> io::Result<()> {
    write_section(output, &cid.to_bytes(), data)
}

fn write_section(output: &mut impl Write, first: &[u8], second: &[u8]) -> io::Result<()> {
    let mut start = Vec::with_capacity(10 + first.len());
    prost::encoding::encode_varint((first.len() + second.len()) as u64, &mut start);
    start.extend_from_slice(first);
    output.write_all(&start)?;
    output.write_all(second)
}
