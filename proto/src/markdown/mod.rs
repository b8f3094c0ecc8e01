//! Between Markdown and the blocks that the network's apps show.
//!
//! | Markdown | blocks |
//! | --- | --- |
//! | heading | `Heading`, with its section as children |
//! | list, quote | the children of an empty `Paragraph`, or of the list item above, with a `childrenType` |
//! | code | `Code` with a `language`; `Math` if that is `math` |
//! | image | `Image`, with the description as its caption. It splits the paragraph that it stands in |
//! | a paragraph that is one link to a local file or to `ipfs://` | `File`, with the link's text as its `name` |
//! | emphasis, code spans, links, and the same in paired HTML tags | annotations |
//! | table, HTML block, front matter besides the title | `Code` that holds the source |
//! | rule, footnote, other inline HTML, a link's title, an unused link definition | plain text |
//! | a list that starts at a number other than 1 | paragraphs that start with their numbers |

mod files;
mod front_matter;
mod parse;
mod parse_inline;
mod render;
mod render_inline;
mod vocabulary;

pub use self::{
    files::{LocalFile, local_files},
    parse::{Parsed, parse},
    render::render,
};
