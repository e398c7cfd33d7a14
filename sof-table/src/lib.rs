//! OpenFlow flow tables, with or without a heap.
