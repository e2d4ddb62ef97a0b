//! A small NRF (TS 29.510).
