//! What the HTTP routes ask of a view, besides blocks.
