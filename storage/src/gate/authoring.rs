//! What a writer asks of its own view before it signs.
