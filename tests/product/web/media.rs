//! The types of files, as the tools that people use save them.
