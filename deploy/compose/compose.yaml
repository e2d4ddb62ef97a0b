# Three AMFs on embedded Raft, an N2 front, the NRF stub and the stand-in AUSF, UDM, PCF and SMF. See docs/deploy.md.

x-amfset: &amfset
  image: ${AMFSET_IMAGE:-amfset}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-node: &node
  <<: *amfset
  command: node
  depends_on:
    init: { condition: service_completed_successfully }
  # SIGTERM drains a node, for at most 25 s.
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, amfset, ready]
    interval: 5s
    start_period: 30s

services:
  # Writes the configuration, the certificates and the tokens, unless they are there.
  init:
    <<: *amfset
    restart: "no"
    network_mode: none
    command: init --dir /etc/amfset --hosts amf-1,amf-2,amf-3 --front front --nrf http://nrf:7777
    volumes: ["config:/etc/amfset"]

  amf-1:
    <<: *node
    environment: { AMFSET_CONFIG: /etc/amfset/amf-1.toml }
    volumes: ["config:/etc/amfset:ro", "amf-1:/var/lib/amfset"]
    ports: ["127.0.0.1:${AMFSET_PORTS:-909}1:9090"]

  amf-2:
    <<: *node
    environment: { AMFSET_CONFIG: /etc/amfset/amf-2.toml }
    volumes: ["config:/etc/amfset:ro", "amf-2:/var/lib/amfset"]
    ports: ["127.0.0.1:${AMFSET_PORTS:-909}2:9090"]

  amf-3:
    <<: *node
    environment: { AMFSET_CONFIG: /etc/amfset/amf-3.toml }
    volumes: ["config:/etc/amfset:ro", "amf-3:/var/lib/amfset"]
    ports: ["127.0.0.1:${AMFSET_PORTS:-909}3:9090"]

  # The gNBs' one address. The AMFs are known by name, and may get any.
  front:
    <<: *node
    command: front
    environment:
      AMFSET_CONFIG: /etc/amfset/front.toml
      AMFSET__N2__SCTP: ${AMFSET_SCTP:-auto}
    volumes: ["config:/etc/amfset:ro"]
    networks:
      default: { ipv4_address: "${AMFSET_NET:-172.30.0}.100" }

  nrf:
    <<: *amfset
    command: nrf --config /dev/null
    environment:
      AMFSET_NRF__LISTEN: 0.0.0.0:7777
      AMFSET_NRF__API_ROOT: http://nrf:7777
    networks:
      default: { ipv4_address: "${AMFSET_NET:-172.30.0}.10" }

  stand-ins:
    <<: *amfset
    command: stand-ins --listen 0.0.0.0:7777 --api-root http://stand-ins:7777 --nrf http://nrf:7777

networks:
  default:
    ipam:
      config:
        - subnet: ${AMFSET_NET:-172.30.0}.0/24
          gateway: ${AMFSET_NET:-172.30.0}.1
          ip_range: ${AMFSET_NET:-172.30.0}.128/25

volumes:
  config:
  amf-1:
  amf-2:
  amf-3:
