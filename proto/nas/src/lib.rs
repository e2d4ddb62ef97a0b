//! 5GS NAS (TS 24.501) messages and their security (TS 33.501).
