//! The network's tables: a `Table` holds its `TableColumn`s and `TableRow`s, and a row holds a block for each cell.
//!
//! A cell names its column's id in `columnId`. Blocks that have no ids yet leave that out, and go by position.

use std::collections::HashMap;

use super::{
    matching::Shape,
    outline::{flatten, nest},
};
use crate::blob::{Content, Ipld};

pub(crate) const TABLE: &str = "Table";
pub(crate) const COLUMN: &str = "TableColumn";
pub(crate) const ROW: &str = "TableRow";
pub(crate) const COLUMN_ID: &str = "columnId";

/// A grid has at most this many places for each block of its table, so that it costs about what the table does.
const MAX_PLACES_PER_BLOCK: usize = 32;

/// A table, laid out.
#[derive(Debug)]
#[non_exhaustive]
pub struct Grid<'a> {
    /// Its `TableColumn` blocks, of which there is at least one.
    pub columns: Vec<&'a Content>,
    /// Its rows, the header among them.
    pub rows: Vec<Row<'a>>,
}

/// A row of a [`Grid`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Row<'a> {
    /// The `TableRow` block.
    pub block: &'a Content,
    /// What it has in each column. A cell whose column is gone is in none.
    pub cells: Vec<Option<&'a Content>>,
}

impl<'a> Grid<'a> {
    /// Lays a block out, unless it is no table, has no columns, or is almost all gaps.
    pub fn of(table: &'a Content) -> Option<Self> {
        if table.kind != TABLE {
            return None;
        }
        let of_kind = |kind| table.children.iter().filter(move |child| child.kind == kind);
        let columns: Vec<&Content> = of_kind(COLUMN).collect();
        let blocks = columns.len() + of_kind(ROW).map(|row| 1 + row.children.len()).sum::<usize>();
        if columns.is_empty() || columns.len().saturating_mul(of_kind(ROW).count()) > blocks * MAX_PLACES_PER_BLOCK {
            return None;
        }
        let by_id: HashMap<&str, usize> = columns.iter().map(|column| column.id.as_str()).zip(0..).collect();
        let lay_out = |block: &'a Content| {
            let mut cells = vec![None; columns.len()];
            for (position, cell) in block.children.iter().enumerate() {
                if let Some(place) = column_of(cell, position, &by_id).and_then(|column| cells.get_mut(column)) {
                    *place = Some(cell);
                }
            }
            Row { block, cells }
        };
        let rows = of_kind(ROW).map(lay_out).collect();
        Some(Self { columns, rows })
    }
}

fn column_of(cell: &Content, position: usize, by_id: &HashMap<&str, usize>) -> Option<usize> {
    match cell.attributes.get(COLUMN_ID) {
        Some(Ipld::String(id)) => by_id.get(id.as_str()).copied(),
        _ => Some(position),
    }
}

/// A cell of a [`Shape`], by the numbers of its blocks.
pub(super) struct Cell {
    pub(super) block: usize,
    pub(super) row: usize,
    pub(super) column: usize,
}

/// The cells of a table that are in a column, row by row.
pub(super) fn cells(shape: &Shape<'_>, table: usize) -> Vec<Cell> {
    let of_kind = |kind| shape.children[table].iter().copied().filter(move |&at| shape.contents[at].kind == kind);
    let columns: Vec<usize> = of_kind(COLUMN).collect();
    let by_id: HashMap<&str, usize> = columns.iter().map(|&at| shape.contents[at].id.as_str()).zip(0..).collect();
    let mut cells = Vec::new();
    for row in of_kind(ROW) {
        for (position, &block) in shape.children[row].iter().enumerate() {
            let column = column_of(shape.contents[block], position, &by_id).and_then(|column| columns.get(column));
            cells.extend(column.map(|&column| Cell { block, row, column }));
        }
    }
    cells
}

/// Puts each table in the form that Markdown is read into: its columns, then its rows, each with a cell for every
/// column, in their order and with no `columnId`. What the table does not show is dropped.
pub fn cells_by_position(blocks: &mut [Content]) {
    let placed = |cell: &Option<&Content>| {
        let mut cell = cell.cloned().unwrap_or_else(|| Content { kind: "Paragraph".into(), ..Content::default() });
        cell.attributes.remove(COLUMN_ID);
        cell
    };
    let mut pending: Vec<&mut Content> = blocks.iter_mut().collect();
    while let Some(block) = pending.pop() {
        let Some(Grid { columns, rows }) = Grid::of(block) else {
            pending.extend(&mut block.children);
            continue;
        };
        let rows =
            rows.iter().map(|row| Content { children: row.cells.iter().map(placed).collect(), ..row.block.clone() });
        block.children = columns.into_iter().cloned().chain(rows).collect();
    }
}

/// Gives each block a new id, in reading order, and has each cell name its column by it.
pub fn with_ids(blocks: Vec<Content>, new_id: impl FnMut() -> String) -> Vec<Content> {
    let mut outline = flatten(blocks);
    let ids: Vec<String> = std::iter::repeat_with(new_id).take(outline.len()).collect();
    bind_cells(&mut outline, &ids);
    nest(outline.into_iter().zip(ids).map(|((depth, block), id)| (depth, Content { id, ..block })))
}

/// Has each cell of an outline name its column by the id that the column is about to get.
pub(super) fn bind_cells(outline: &mut [(usize, Content)], ids: &[String]) {
    for table in 0..outline.len() {
        if outline[table].1.kind != TABLE {
            continue;
        }
        let columns = children(outline, table, Some(COLUMN));
        let by_id: HashMap<&str, usize> = columns.iter().map(|&at| outline[at].1.id.as_str()).zip(0..).collect();
        let mut bound = Vec::new();
        for row in children(outline, table, Some(ROW)) {
            for (position, cell) in children(outline, row, None).into_iter().enumerate() {
                let column = column_of(&outline[cell].1, position, &by_id).and_then(|column| columns.get(column));
                bound.extend(column.map(|&column| (cell, column)));
            }
        }
        for (cell, column) in bound {
            outline[cell].1.attributes.insert(COLUMN_ID.to_owned(), ids[column].as_str().into());
        }
    }
}

/// Where the children of a block are in an outline: all of them, or those of one type.
fn children(outline: &[(usize, Content)], parent: usize, kind: Option<&str>) -> Vec<usize> {
    let depth = outline[parent].0 + 1;
    let below = (parent + 1..outline.len()).take_while(|&at| outline[at].0 >= depth);
    below.filter(|&at| outline[at].0 == depth && kind.is_none_or(|kind| outline[at].1.kind == kind)).collect()
}
