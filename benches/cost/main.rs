//! Rule 11 at scale.

fn main() {}
