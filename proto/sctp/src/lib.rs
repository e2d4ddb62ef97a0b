//! SCTP for N2 (TS 38.412), from the kernel or in user space.
