//! An OpenFlow 1.3 switch without I/O or a heap.
