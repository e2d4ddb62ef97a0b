# From the root of the repository:
#
#   docker build -f deploy/Dockerfile -t amfset .
#
# Where no image can be pulled, give local ones and a binary that is inside the build context:
#
#   docker build -f deploy/Dockerfile -t amfset --build-arg BUILDER=base --build-arg BASE=base --build-arg BINARY=dist/amfset .

# With BINARY it needs only sh and install.
ARG BUILDER=rust:1.95-bookworm
# It needs glibc and libgcc, and sh for the Kubernetes preStop hook.
ARG BASE=debian:bookworm-slim

FROM ${BUILDER} AS build
ARG BINARY
WORKDIR /src
COPY . .
RUN if [ -z "$BINARY" ]; then CARGO_PROFILE_DIST_STRIP=true cargo build --profile dist --locked; fi \
 && install -D "${BINARY:-target/dist/amfset}" /out/usr/local/bin/amfset \
 && install -d -o 65532 -g 65532 /out/etc/amfset /out/var/lib/amfset

FROM ${BASE}
# The two folders are the user's, because a new volume takes the owner of the folder that it covers.
COPY --from=build /out /
USER 65532:65532
# N2, N2 in UDP, SBI, cluster, admin
EXPOSE 38412/sctp 9899/udp 7777 7000 9090
ENTRYPOINT ["/usr/local/bin/amfset"]
CMD ["--help"]
