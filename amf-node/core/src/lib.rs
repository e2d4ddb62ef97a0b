//! The AMF's procedures as pure steps: no runtime, socket or clock.
