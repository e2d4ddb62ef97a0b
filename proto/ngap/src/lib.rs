//! NGAP (TS 38.413) messages and their aligned PER codec.
