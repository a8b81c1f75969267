# Any image with Go and a shell will do.
ARG BUILDER=golang:1.26

FROM ${BUILDER} AS build
# Go's build cache is keyed by path, so a builder that brings a cache can name the path it is for.
ARG SOURCE=/src
WORKDIR ${SOURCE}
COPY . .
RUN CGO_ENABLED=0 go build -ldflags='-s -w' -o /image/bin/quorate ./cmd/quorate && \
    ln -s quorate /image/bin/etcd && \
    mkdir -p /image/lib/etcd

# The paths and the command are those of etcd's image. No ETCD_* variable is set, since it
# would conflict with the user's flag of the same name.
FROM scratch
COPY --from=build /image/bin /usr/local/bin
COPY --from=build --chown=65532:65532 /image/lib /var/lib
ENV PATH=/usr/local/bin
USER 65532:65532
WORKDIR /var/lib/etcd
VOLUME /var/lib/etcd
EXPOSE 2379 2380
HEALTHCHECK --interval=5s --timeout=15s --start-period=1m CMD ["quorate", "health", "--pid=1"]
CMD ["/usr/local/bin/etcd"]
