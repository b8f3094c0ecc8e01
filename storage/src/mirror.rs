//! Which files the public mirror should hold, and which it does.
