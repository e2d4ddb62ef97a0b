# The scenario's stand-ins run on the host, which cannot resolve the containers' names.
services:
  amf-1:
    environment:
      AMFSET__SBI__API_ROOT: http://127.0.0.1:19081
      AMFSET__STORE__RAFT__ELECTION_TIMEOUT: 4s
    ports: ["127.0.0.1:19081:7777"]
  amf-2:
    environment:
      AMFSET__SBI__API_ROOT: http://127.0.0.1:19082
      AMFSET__STORE__RAFT__ELECTION_TIMEOUT: 4s
    ports: ["127.0.0.1:19082:7777"]
  amf-3:
    environment:
      AMFSET__SBI__API_ROOT: http://127.0.0.1:19083
      AMFSET__STORE__RAFT__ELECTION_TIMEOUT: 4s
    ports: ["127.0.0.1:19083:7777"]
