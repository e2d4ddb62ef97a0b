//! What an AMF talks to, made for tests: gNBs and UEs in `ran`, and an AUSF, UDM, PCF and SMF in `peers`.
//!
//! They share the codecs with the AMF, and none of its procedures.

pub mod openapi;
pub mod peers;
pub mod ran;
