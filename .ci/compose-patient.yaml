# Longer timers, so that a busy host causes no false alarm.
x-patient: &patient
  environment:
    AMFSET__CLUSTER__HEARTBEAT: 1s
    AMFSET__CLUSTER__SILENCE: 6s
  healthcheck:
    interval: 30s

services:
  amf-1: *patient
  amf-2: *patient
  amf-3: *patient
  front:
    environment:
      AMFSET__CLUSTER__HEARTBEAT: 1s
      AMFSET__CLUSTER__SILENCE: 6s
