//! One AMF of the Set: the runtime around the procedures.
